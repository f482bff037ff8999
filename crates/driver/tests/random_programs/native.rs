//! Runs a program in the JIT.

use crate::behaviour::{Behaviour, Ending};
use kempe::{Compiler, Error, Jit, Module};
use std::cell::RefCell;

thread_local! {
    static PRINTED: RefCell<String> = const { RefCell::new(String::new()) };
}

/// Stands for `printf`, to which the programs give only one format.
#[cfg(not(all(target_arch = "aarch64", target_os = "macos")))]
extern "C" fn print_word(_format: usize, word: u64) -> i32 {
    print(word)
}

/// Apple passes a variadic argument on the stack, where a ninth parameter is.
#[cfg(all(target_arch = "aarch64", target_os = "macos"))]
extern "C" fn print_word(_: u64, _: u64, _: u64, _: u64, _: u64, _: u64, _: u64, _: u64, word: u64) -> i32 {
    print(word)
}

fn print(word: u64) -> i32 {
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
