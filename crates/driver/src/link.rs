//! Makes an executable with the system's C compiler.

use crate::{Compiled, Compiler, OptLevel, X86_64};
use kempe_ir::{Error, Module, Source};
use std::ffi::{OsStr, OsString};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

/// Assembles x86-64 `units` and links them with libc, libm and `other_files`, which may be anything that `cc` takes.
///
/// The environment variable `CC` names another compiler. `output` is replaced only if linking succeeds. [`Linker`] has
/// more settings.
pub fn link_executable(units: &[Compiled], other_files: &[PathBuf], output: &Path) -> Result<(), Error> {
    other_files.iter().fold(Linker::new(), Linker::file).link(units, output)
}

/// Links x86-64 units with libc, libm and whatever else it is given, in any order.
///
/// ```no_run
/// # let units = [kempe::Compiled::default()];
/// kempe::Linker::new().file("runtime.c").library("z").link(&units, "program".as_ref())?;
/// # Ok::<(), kempe::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct Linker {
    files: Vec<PathBuf>,
    libraries: Vec<OsString>,
    library_folders: Vec<PathBuf>,
    flushes_on_trap: bool,
}

impl Linker {
    /// A linker with only libc and libm.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds anything that `cc` takes: C, assembly, an object, an archive or a shared library.
    pub fn file(mut self, path: impl Into<PathBuf>) -> Self {
        self.files.push(path.into());
        self
    }

    /// Adds a library by name, as `-l` does.
    pub fn library(mut self, name: impl Into<OsString>) -> Self {
        self.libraries.push(name.into());
        self
    }

    /// Looks for libraries here before the system's folders, as `-L` does.
    pub fn library_folder(mut self, path: impl Into<PathBuf>) -> Self {
        self.library_folders.push(path.into());
        self
    }

    /// Makes the program write out its buffered standard output before it dies of a trap, a bad access, a stack
    /// overflow or `abort`. This takes signal handlers, which the program's own replace. It is off by default.
    pub fn flush_on_trap(self, flushes_on_trap: bool) -> Self {
        Self { flushes_on_trap, ..self }
    }

    /// Runs `cc`, or the compiler that the environment variable `CC` names. `output` is replaced only if it succeeds.
    pub fn link(&self, units: &[Compiled], output: &Path) -> Result<(), Error> {
        let support = self.flushes_on_trap.then(|| support_compiler().compile(flush_on_trap()?)).transpose()?;
        self.run(support.iter().chain(units).map(|unit| unit.text.as_bytes()), "s", output)
    }

    /// The same for objects. `cc` then runs only the linker, unless a [file](Self::file) needs more.
    #[cfg(feature = "object")]
    pub fn link_objects(&self, units: &[crate::Object], output: &Path) -> Result<(), Error> {
        let support = self.flushes_on_trap.then(|| support_compiler().compile_object(flush_on_trap()?)).transpose()?;
        self.run(support.iter().chain(units).map(|unit| &unit.bytes[..]), "o", output)
    }

    /// Any support comes first in `units`, so that its constructor runs before the program's own.
    fn run<'a>(&self, units: impl Iterator<Item = &'a [u8]>, extension: &str, output: &Path) -> Result<(), Error> {
        let unwritable = |error| Error::new(format!("cannot write `{}`: {error}", output.display()));
        // Absolute paths cannot be taken for options or response files.
        let target = output.canonicalize().or_else(|_| std::path::absolute(output)).map_err(unwritable)?;
        let is_special = target.metadata().is_ok_and(|metadata| !metadata.is_file());
        let parent = target.parent().filter(|_| !is_special).map_or_else(std::env::temp_dir, Path::to_path_buf);
        let folder = tempfile::Builder::new().prefix(".kempe").tempdir_in(parent).map_err(unwritable)?;
        let linked = folder.path().join("program");

        let setting = std::env::var("CC").unwrap_or_default();
        let mut words = setting.split_whitespace();
        let cc = words.next().unwrap_or("cc");
        let mut command = Command::new(cc);
        command.args(words).arg("-o").arg(&linked).stdin(Stdio::null());
        for (index, unit) in units.enumerate() {
            let path = folder.path().join(format!("unit{index}.{extension}"));
            std::fs::write(&path, unit).map_err(unwritable)?;
            command.arg(path);
        }
        command.args(self.arguments()?);
        let finished = command.arg("-lm").output().map_err(|error| {
            Error::new(format!("cannot run `{cc}` to link the program: {error}"))
                .with_help("install a C compiler, or name one in `CC`")
        })?;
        if !finished.status.success() {
            let complaint = String::from_utf8_lossy(&finished.stderr);
            return Err(Error::new(format!(
                "`{cc}` could not link the program ({})\n{}",
                finished.status,
                complaint.trim_end()
            )));
        }
        match is_special {
            true => std::fs::read(linked).and_then(|bytes| std::fs::write(target, bytes)),
            false => std::fs::rename(linked, target),
        }
        .map_err(unwritable)
    }

    /// A library gives only what is already wanted, so the libraries come last, as a group that is searched until
    /// nothing more is found.
    fn arguments(&self) -> Result<Vec<OsString>, Error> {
        let unreadable = |path: &Path, error| Error::new(format!("cannot read `{}`: {error}", path.display()));
        let (mut arguments, mut libraries) = (Vec::new(), Vec::new());
        for path in &self.files {
            let absolute = path.metadata().and_then(|_| std::path::absolute(path));
            let list = if is_library(path) { &mut libraries } else { &mut arguments };
            list.push(absolute.map_err(|error| unreadable(path, error))?.into());
        }
        for path in &self.library_folders {
            arguments.extend(["-L".into(), std::path::absolute(path).map_err(|error| unreadable(path, error))?.into()]);
        }
        for name in &self.libraries {
            if name.is_empty() {
                return Err(Error::new("a library's name cannot be empty"));
            }
            libraries.push([OsStr::new("-l"), name].join(OsStr::new("")));
        }
        if !libraries.is_empty() {
            arguments.push("-Wl,--start-group".into());
            arguments.append(&mut libraries);
            arguments.push("-Wl,--end-group".into());
        }
        Ok(arguments)
    }
}

/// The module behind [`Linker::flush_on_trap`]. Not part of the stable interface.
pub fn flush_on_trap() -> Result<Module, Error> {
    kempe_ir::parse(&Source::new("<flush on trap>", include_str!("flush_on_trap.kir")))
}

fn support_compiler() -> Compiler {
    Compiler::new().target(X86_64::default()).opt_level(OptLevel::O0)
}

/// An archive or a shared library, whose name may end in a version, as `libz.so.1` does.
fn is_library(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let name = name.trim_end_matches(|last: char| last.is_ascii_digit() || last == '.');
    name.ends_with(".a") || name.ends_with(".so")
}
