//! Makes an executable with the system's C compiler.

use crate::Compiled;
use kempe_ir::Error;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

/// Assembles x86-64 `units` and links them with libc, libm and `other_files`, which may be anything that `cc` takes.
///
/// The environment variable `CC` names another compiler. `output` is replaced only if linking succeeds.
pub fn link_executable(units: &[Compiled], other_files: &[PathBuf], output: &Path) -> Result<(), Error> {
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
    for (index, unit) in units.iter().enumerate() {
        let path = folder.path().join(format!("unit{index}.s"));
        std::fs::write(&path, &unit.text).map_err(unwritable)?;
        command.arg(path);
    }
    for path in other_files {
        command.arg(
            std::path::absolute(path)
                .map_err(|error| Error::new(format!("cannot find `{}`: {error}", path.display())))?,
        );
    }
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
