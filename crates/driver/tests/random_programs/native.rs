//! Runs a program on this processor: linked as an executable, or in the JIT.

use crate::behaviour::{Behaviour, Ending};
use kempe::{Compiler, Error, Jit, Linker, Module};
use std::cell::RefCell;
use std::path::Path;

pub fn from_assembly(mut compiler: Compiler, module: Module) -> Result<Behaviour, String> {
    execute(|program| Linker::new().link(&[compiler.compile(module)?], program))
}

pub fn from_object(mut compiler: Compiler, module: Module) -> Result<Behaviour, String> {
    execute(|program| Linker::new().link_objects(&[compiler.compile_object(module)?], program))
}

fn execute(link: impl FnOnce(&Path) -> Result<(), Error>) -> Result<Behaviour, String> {
    let folder = tempfile::tempdir().unwrap();
    let program = folder.path().join("program");
    link(&program).map_err(|error| error.to_string())?;
    let output = std::process::Command::new("timeout").arg("20").arg(program).output().unwrap();
    let how = output.status.to_string();
    let ending = match output.status.code() {
        Some(status) => Ending::Status(status as u8),
        None if how.contains("SIGILL") || how.contains("SIGFPE") => Ending::Trap(None),
        None => return Err(how),
    };
    Ok(Behaviour { printed: String::from_utf8_lossy(&output.stdout).into(), ending, accesses: None })
}

thread_local! {
    static PRINTED: RefCell<String> = const { RefCell::new(String::new()) };
}

/// Stands for `printf`, to which the programs give only one format.
extern "C" fn print_word(_format: usize, word: u64) -> i32 {
    let line = format!("{word:x}\n");
    PRINTED.with_borrow_mut(|printed| printed.push_str(&line));
    line.len() as i32
}

pub fn in_jit(compiler: Compiler, module: Module) -> Result<Behaviour, String> {
    let run = || {
        let mut jit = Jit::with(compiler)?;
        jit.define_data("printf", print_word as *const ());
        jit.add(module)?;
        Ok(match jit.function::<extern "C" fn() -> i32>("main")?.try_call() {
            Ok(status) => Ending::Status(status as u8),
            Err(trap) => Ending::Trap(Some(trap.reason)),
        })
    };
    let ending = run().map_err(|error: Error| error.to_string());
    let printed = PRINTED.take();
    Ok(Behaviour { printed, ending: ending?, accesses: None })
}
