//! The outside programs that link and run a platform's code, as the environment names them.

use kempe_codegen::Platform;
use kempe_ir::Error;
use std::path::Path;
use std::process::Command;

/// The command in an environment variable: a program and its options, with spaces between.
fn command_in(variable: &str) -> Option<Command> {
    let setting = std::env::var(variable).ok()?;
    let mut words = setting.split_whitespace();
    let mut command = Command::new(words.next()?);
    command.args(words);
    Some(command)
}

/// On a host that kempe does not know, its own tools get a try.
pub(crate) fn is_foreign(platform: Platform) -> bool {
    Platform::host().is_some_and(|host| host != platform)
}

pub(super) fn c_compiler(platform: Platform) -> Result<Command, Error> {
    match command_in("CC") {
        Some(command) => Ok(command),
        None if is_foreign(platform) => {
            let message = format!("this machine's C compiler cannot link a program for {platform}");
            Err(Error::new(message).with_help(name_a_compiler(platform)))
        }
        None => Ok(Command::new(if cfg!(windows) { "gcc" } else { "cc" })),
    }
}

pub(super) fn name_a_compiler(platform: Platform) -> String {
    let example = match platform {
        Platform::X86_64Windows => "x86_64-w64-mingw32-gcc".into(),
        Platform::AArch64Apple => "'clang --target=arm64-apple-macos -fuse-ld=lld -isysroot SDK'".into(),
        linux => format!("{linux}-linux-gnu-gcc"),
    };
    format!("name a C compiler for {platform} in `CC`, as in CC={example}")
}

/// The command that starts `program`. Another platform's needs the emulator that `KEMPE_EMULATOR` names. Not part of the
/// stable interface.
pub fn launcher(platform: Platform, program: &Path) -> Result<Command, Error> {
    if !is_foreign(platform) {
        return Ok(Command::new(program));
    }
    let mut command = command_in("KEMPE_EMULATOR").ok_or_else(|| {
        let example = match platform {
            Platform::X86_64Windows => ", as in KEMPE_EMULATOR=wine".into(),
            Platform::AArch64Apple => String::new(),
            linux => format!(", as in KEMPE_EMULATOR='qemu-{linux} -L /usr/{linux}-linux-gnu'"),
        };
        Error::new(format!("this machine cannot run a program for {platform}"))
            .with_help(format!("name an emulator in `KEMPE_EMULATOR`{example}"))
    })?;
    command.arg(program);
    Ok(command)
}
