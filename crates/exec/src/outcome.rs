//! How a run ends.

use kempe_codegen::Counts;
use kempe_ir::Error;

/// What a shell is told of a trap: `EX_SOFTWARE`.
const TRAP_STATUS: u8 = 70;

/// A run that ended normally or, if [that is asked for](crate::Runner::keep_traps), in a trap.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Outcome {
    /// The bits of the entry function's result, 0 if it has none, or the argument of `exit`. The upper half of a
    /// 32-bit result is unspecified.
    pub value: u64,
    /// The first MiB that it wrote to standard error, unless [`Runner::error_output`](crate::Runner::error_output)
    /// sent that elsewhere.
    pub error_output: Vec<u8>,
    /// What ran. The interpreter counts only IR instructions.
    pub executed: Counts,
    /// For each simulated unit, how often each line ran, by line number.
    pub line_counts: Vec<Vec<u64>>,
    /// What stopped it. The value is then 0.
    pub trap: Option<Trap>,
}

impl Outcome {
    pub(crate) fn of_value(value: u64) -> Self {
        Self { value, ..Self::default() }
    }

    /// The value as a process's exit status, or 70 after a trap.
    pub fn status(&self) -> u8 {
        if self.trap.is_some() { TRAP_STATUS } else { self.value as u8 }
    }

    /// Makes an error of its trap.
    pub(crate) fn without_trap(self) -> Result<Self, RunError> {
        match self.trap {
            Some(trap) => Err(RunError::Trap(trap.error)),
            None => Ok(self),
        }
    }
}

/// Why and where a program was stopped.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Trap {
    /// The words of `trap "…"` as the program has them, or else the machine's own, such as `division by zero`.
    pub reason: String,
    /// The same with its function and place, as [`RunError::Trap`] has it.
    pub error: Error,
}

/// A run that did not start, or did not end normally.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum RunError {
    /// The program could not start: it is ill-formed, or a symbol is missing or defined twice.
    #[error(transparent)]
    Load(#[from] Error),
    /// The program was stopped. The message starts with `trap`.
    #[error(transparent)]
    Trap(Error),
    /// Its output could not be written.
    #[error("cannot write the program's output: {0}")]
    Output(std::io::Error),
}

impl From<RunError> for Error {
    fn from(error: RunError) -> Self {
        match error {
            RunError::Load(error) | RunError::Trap(error) => error,
            RunError::Output(_) => Self::new(error.to_string()),
        }
    }
}

/// Why a host function or a memory access ends the run.
#[derive(Debug)]
pub struct Stop(pub(crate) Box<Cause>);

#[derive(Debug)]
pub(crate) enum Cause {
    Trap(String),
    Exit(u64),
    Output(std::io::Error),
}

impl Stop {
    /// The program did something wrong.
    #[cold]
    pub fn trap(message: impl Into<String>) -> Self {
        Self(Box::new(Cause::Trap(message.into())))
    }

    /// The program asked to end.
    pub fn exit(status: i32) -> Self {
        Self(Box::new(Cause::Exit(status as u64)))
    }

    #[cold]
    pub(crate) fn reached_trap(reason: Option<&str>) -> Self {
        Self::trap(reason.unwrap_or("a `trap` instruction was reached"))
    }

    #[cold]
    pub(crate) fn out_of_fuel() -> Self {
        Self::trap("the fuel ran out")
    }

    #[cold]
    pub(crate) fn division_by_zero() -> Self {
        Self::trap("division by zero")
    }

    #[cold]
    pub(crate) fn stack_overflow() -> Self {
        Self::trap("stack overflow")
    }

    /// How the program ended. A trap has the place that `locate` gives it.
    pub(crate) fn conclude(self, function: &str, locate: impl FnOnce(String) -> Error) -> Result<Outcome, RunError> {
        match *self.0 {
            Cause::Exit(status) => Ok(Outcome::of_value(status)),
            Cause::Trap(reason) => {
                let error = locate(format!("trap in function `{function}`: {reason}"));
                Ok(Outcome { trap: Some(Trap { reason, error }), ..Outcome::default() })
            }
            Cause::Output(error) => Err(RunError::Output(error)),
        }
    }
}

impl From<std::io::Error> for Stop {
    fn from(error: std::io::Error) -> Self {
        Self(Box::new(Cause::Output(error)))
    }
}
