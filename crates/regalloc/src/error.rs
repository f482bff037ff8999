//! What can go wrong.

use crate::Inst;

/// Malformed code, constraints that cannot be met, or an allocation that the checker rejects.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{}{message}", inst.map_or(String::new(), |inst| format!("instruction {}: ", inst.as_u32())))]
pub struct Error {
    inst: Option<Inst>,
    message: String,
}

impl Error {
    /// An error at an instruction, or in the function as a whole.
    #[cold]
    pub fn new(inst: impl Into<Option<Inst>>, message: impl Into<String>) -> Self {
        Self { inst: inst.into(), message: message.into() }
    }

    /// The instruction at fault.
    pub fn inst(&self) -> Option<Inst> {
        self.inst
    }

    /// What is wrong.
    pub fn message(&self) -> &str {
        &self.message
    }
}
