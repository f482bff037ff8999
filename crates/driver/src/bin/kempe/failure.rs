//! The ways that a command can fail, with their messages and exit statuses.

use crate::input::Inputs;
use crate::output::note;
use kempe::Error;
use kempe::exec::RunError;
use std::process::ExitCode;

const BAD_INPUT: u8 = 1;
const BAD_USAGE: u8 = 2;
pub const TRAP: u8 = 70;

pub type Outcome = Result<ExitCode, Failure>;

pub enum Failure {
    Input(Error),
    Usage(Error),
    Trap(Error),
    /// Whoever read the output has seen enough.
    ClosedPipe,
}

impl Failure {
    pub fn usage(message: impl Into<String>) -> Self {
        Self::Usage(Error::new(message))
    }

    pub fn unwritable(what: impl std::fmt::Display, error: std::io::Error) -> Self {
        match error.kind() {
            std::io::ErrorKind::BrokenPipe => Self::ClosedPipe,
            _ => Self::Input(Error::new(format!("cannot write {what}: {error}"))),
        }
    }

    pub fn report(self, inputs: &Inputs) -> ExitCode {
        let (error, status) = match self {
            Self::Input(error) => (error, BAD_INPUT),
            Self::Usage(error) => (error, BAD_USAGE),
            Self::Trap(error) => (error, TRAP),
            Self::ClosedPipe => return ExitCode::SUCCESS,
        };
        note(error.render(inputs.sources()));
        status.into()
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Input(error)
    }
}

impl From<RunError> for Failure {
    fn from(error: RunError) -> Self {
        match error {
            RunError::Trap(error) => Self::Trap(error),
            RunError::Output(error) => Self::unwritable("the program's output", error),
            other => Self::Input(other.into()),
        }
    }
}
