//! The machines that the REPL runs on. They report a trap in the same words.

use kempe::exec::{RunError, Session};
use kempe::ir::Location;
use kempe::{Compiler, Entry, Error, Jit, Module, OptLevel, Pipeline, Runner, Type};
use kempe_toy::repl::{ENTRY, Machine, OUTPUT_FAILED};
use std::io::{self, Write};

const FLUSH: &str = "repl.flush";

pub fn open(choice: Option<&str>) -> Result<Box<dyn Machine>, Error> {
    match (choice != Some("sim")).then(|| Jit::with(compiler())) {
        Some(Ok(jit)) => Ok(Box::new(Native::new(jit)?)),
        Some(Err(error)) if choice.is_some() => Err(error),
        _ => Ok(Box::new(Simulated::new())),
    }
}

/// Native code cannot tell which check has led to a trap that several share.
fn compiler() -> Compiler {
    Compiler::new().pipeline(Pipeline::new(OptLevel::O2).without("share-traps"))
}

fn trap(reason: &str, location: Option<&Location>) -> RunError {
    RunError::Trap(Error::new(format!("trap: {reason}")).at(location.cloned()))
}

struct Native(Jit);

impl Native {
    /// The program prints through C's buffer, which only C can flush.
    fn new(mut jit: Jit) -> Result<Self, Error> {
        let mut module = Module::new();
        let mut f = module.build_function(FLUSH, &[], Some(Type::I32));
        let status = f.call("fflush", &[0i64.into()], Type::I32);
        f.ret(status);
        f.finish()?;
        jit.add(module).map(|()| Self(jit))
    }
}

impl Machine for Native {
    fn run(&mut self, module: Module) -> Result<i64, RunError> {
        self.0.add(module)?;
        let flush = self.0.function::<extern "C" fn() -> i32>(FLUSH)?;
        let result = self.0.function::<extern "C" fn() -> i64>(ENTRY)?.try_call();
        if result.as_ref().is_err_and(|stopped| stopped.reason == OUTPUT_FAILED) || flush.call() != 0 {
            return Err(RunError::Output(io::Error::last_os_error()));
        }
        result.map_err(|stopped| trap(&stopped.reason, stopped.error.location()))
    }
}

struct Simulated {
    compiler: Compiler,
    session: Session<'static>,
}

impl Simulated {
    fn new() -> Self {
        // Native code has no limit on memory either.
        Self { compiler: compiler(), session: Runner::new().memory_limit(u64::MAX).keep_traps(true).session() }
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
