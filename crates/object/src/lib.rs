//! Writes a unit's machine code, data and relocations as an object file, with unwind tables and line tables.
//!
//! Use it through `kempe::Compiler::compile_object`. Nothing here is part of the stable interface.

mod coff;
mod elf;
mod lines;
mod macho;
mod writer;

use kempe_codegen::binary::{Image, ObjectFormat};

/// The bytes of the object file, in the format of the image's platform.
#[doc(hidden)]
pub fn write(image: &Image) -> Result<Vec<u8>, kempe_ir::Error> {
    match image.platform.format() {
        ObjectFormat::Elf => elf::write(image),
        ObjectFormat::MachO => macho::write(image),
        ObjectFormat::Coff => coff::write(image),
    }
}
