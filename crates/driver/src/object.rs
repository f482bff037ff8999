//! Compiles a module to an object file.

use crate::Compiler;
use kempe_codegen::{Counts, Platform};
use kempe_ir::{Error, Module};

/// One module's machine code, for a linker.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Object {
    /// The file's contents. It is ELF for Linux, Mach-O for macOS and COFF for Windows.
    pub bytes: Vec<u8>,
    /// The instructions of all its functions, by kind.
    pub counts: Counts,
    pub(crate) platform: Platform,
}

impl Compiler {
    /// Like [`compile`](Self::compile), but gives what an assembler would make of that text. It is an error for a target that
    /// has only assembly, as the pseudo machine does.
    ///
    /// ```
    /// # let module = kempe::Module::new();
    /// let object = kempe::Compiler::new().target(kempe::X86_64::default()).compile_object(module)?;
    /// assert!(object.bytes.starts_with(b"\x7fELF"));
    /// # Ok::<(), kempe::Error>(())
    /// ```
    pub fn compile_object(&mut self, module: Module) -> Result<Object, Error> {
        let platform = self.platform()?;
        let format = platform.format();
        self.check_for_target(&module)?;
        let (image, counts) = self.encode_as(format, module)?;
        Ok(Object { bytes: self.timed("write", || kempe_object::write(&image))?, counts, platform })
    }
}
