//! The `toy` command.

mod console;

use kempe::{Compiler, Entry, Error, Linker, Platform, Pseudo, Runner, Source, exec::RunError};
use std::io::{self, Write};
use std::process::ExitCode;

const USAGE: &str = "Usage: toy run FILE [REGISTERS]   run on the pseudo machine
       toy kir FILE               print kempe's IR
       toy asm FILE [REGISTERS]   print pseudo-assembly
       toy x86 FILE               print x86-64 assembly
       toy native FILE [TARGET]   print assembly for this machine, or for a target such as riscv64
       toy build FILE EXE         make an executable for this machine
       toy repl [jit|sim]         run each line of the input, on the JIT if there is one, or the simulator";

const TRAP: u8 = 70;

fn main() -> ExitCode {
    let arguments: Vec<String> = std::env::args_os().skip(1).map(|word| word.to_string_lossy().into()).collect();
    let arguments: Vec<&str> = arguments.iter().map(String::as_str).collect();
    let (command, path, extra) = match arguments[..] {
        [command @ ("run" | "kir" | "asm" | "x86"), path] => (command, path, "16"),
        ["native", path] => ("native", path, "native"),
        [command @ ("run" | "asm" | "native" | "build"), path, extra] => (command, path, extra),
        ["repl"] => return conclude(console::run(None).map(|()| 0), &[]),
        ["repl", machine @ ("jit" | "sim")] => return conclude(console::run(Some(machine)).map(|()| 0), &[]),
        ["--help" | "-h"] => return if print(&format!("{USAGE}\n")).is_ok() { 0 } else { 1 }.into(),
        _ => return fail(USAGE, 2),
    };
    let source = match std::fs::read(path) {
        Ok(bytes) => Source::new(path, bytes),
        Err(error) => return fail(&format!("error: cannot read `{path}`: {error}"), 1),
    };
    conclude(execute(command, &source, extra), &[source])
}

fn conclude(result: Result<u8, RunError>, sources: &[Source]) -> ExitCode {
    match result {
        Ok(status) => status.into(),
        Err(RunError::Output(error)) if error.kind() == io::ErrorKind::BrokenPipe => ExitCode::SUCCESS,
        Err(RunError::Trap(error)) => fail(&error.render(&[]), TRAP),
        Err(error) => fail(&Error::from(error).render(sources), 1),
    }
}

fn execute(command: &str, source: &Source, extra: &str) -> Result<u8, RunError> {
    let module = kempe_toy::compile(source)?;
    let native = |name: &str| name.parse().map(|platform: Platform| Compiler::new().target(platform));
    let pseudo = || {
        let count = extra.parse().map_err(|_| Error::new(format!("`{extra}` is not a number of registers")))?;
        Ok::<_, Error>(Compiler::new().target(Pseudo::new(count)?))
    };
    match command {
        "kir" => print(&module.to_string())?,
        "asm" => print(&pseudo()?.compile(module)?.text)?,
        "x86" => print(&native("x86_64")?.compile(module)?.text)?,
        "native" => print(&native(extra)?.compile(module)?.text)?,
        "build" if std::fs::canonicalize(extra).ok() == std::fs::canonicalize(source.name()).ok() => {
            return Err(Error::new("the executable would replace its source").into());
        }
        "build" => Linker::new().flush_on_trap(true).link(&[native("native")?.compile(module)?], extra.as_ref())?,
        _ => {
            let assembly = pseudo()?.compile(module)?.load()?;
            return Ok(Runner::new().simulate(&[assembly], &Entry::main([""; 0]), &mut io::stdout())?.status());
        }
    }
    Ok(0)
}

fn print(text: &str) -> Result<(), RunError> {
    io::stdout().write_all(text.as_bytes()).map_err(RunError::Output)
}

fn fail(message: &str, status: u8) -> ExitCode {
    _ = writeln!(io::stderr(), "{message}");
    status.into()
}
