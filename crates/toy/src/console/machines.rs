//! The machines that the REPL runs on. They report a trap in the same words.

use kempe::exec::{RunError, Session};
use kempe::ir::Location;
use kempe::{Compiler, Entry, Error, Module, Runner};
use kempe_toy::repl::{ENTRY, Machine};
use std::io::{self, Write};

pub fn open(_choice: Option<&str>) -> Result<Box<dyn Machine>, Error> {
    Ok(Box::new(Simulated::new()))
}

fn trap(reason: &str, location: Option<&Location>) -> RunError {
    RunError::Trap(Error::new(format!("trap: {reason}")).at(location.cloned()))
}

struct Simulated {
    compiler: Compiler,
    session: Session<'static>,
}

impl Simulated {
    fn new() -> Self {
        // Native code has no limit on memory either.
        Self { compiler: Compiler::new(), session: Runner::new().memory_limit(u64::MAX).keep_traps(true).session() }
    }
}

impl Machine for Simulated {
    fn run(&mut self, module: Module) -> Result<i64, RunError> {
        let output = &mut io::stdout().lock();
        self.session.add(self.compiler.compile(module)?.load()?, output)?;
        let outcome = self.session.call(&Entry::function(ENTRY, [0i64; 0]), output)?;
        output.flush().map_err(RunError::Output)?;
        match outcome.trap {
            Some(stopped) => Err(trap(&stopped.reason, stopped.error.location())),
            None => Ok(outcome.value as i64),
        }
    }
}
