//! `toy repl`: the loop over standard input. A machine has flushed its output before anything else is written.

mod machines;

use kempe::Error;
use kempe::exec::RunError;
use kempe_toy::repl::{Machine, Repl};
use std::io::{self, BufRead, IsTerminal, Write};

/// Native code runs on this thread's stack. This is several times what the REPL lets a program take.
const THREAD_STACK_SIZE: usize = 256 << 20;

/// `choice` is `jit`, `sim` or, for the best that the host has, nothing.
pub fn run(choice: Option<&str>) -> Result<(), RunError> {
    std::thread::scope(|scope| {
        let work = || converse(&mut *machines::open(choice)?);
        let thread = std::thread::Builder::new().stack_size(THREAD_STACK_SIZE).spawn_scoped(scope, work);
        let thread = thread.map_err(|error| Error::new(format!("cannot start a thread: {error}")))?;
        thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    })
}

fn converse(machine: &mut dyn Machine) -> Result<(), RunError> {
    let mut input = io::stdin().lock();
    let is_terminal = input.is_terminal();
    // Prompts go with the errors, so that output which is sent to a file holds only the program's.
    let prompt = |text: &str| _ = is_terminal.then(|| io::stderr().write_all(text.as_bytes()));
    let (mut repl, mut read) = (Repl::default(), Vec::new());
    loop {
        prompt(if repl.is_in_entry() { ". " } else { "> " });
        read.clear();
        input.read_until(b'\n', &mut read).map_err(|error| Error::new(format!("cannot read the input: {error}")))?;
        if read.is_empty() {
            prompt("\n");
            let ended = repl.end(machine);
            return report(&repl, ended);
        }
        for line in lines(&read) {
            let ran = repl.read_line(line, machine);
            report(&repl, ran)?;
        }
    }
}

/// As in a file, CRLF and a lone CR end a line too, and a byte-order mark is dropped.
fn lines(mut read: &[u8]) -> impl Iterator<Item = &[u8]> {
    read = read.strip_prefix("\u{feff}".as_bytes()).unwrap_or(read);
    for end in [b"\n", b"\r"] {
        read = read.strip_suffix(end).unwrap_or(read);
    }
    read.split(|&byte| byte == b'\r')
}

/// Prints an error that the REPL outlives, and gives back any other.
fn report(repl: &Repl, result: Result<(), RunError>) -> Result<(), RunError> {
    match result {
        Err(RunError::Load(error) | RunError::Trap(error)) => {
            writeln!(io::stderr(), "{}", repl.render(&error)).map_err(RunError::Output)
        }
        other => other,
    }
}
