//! Where the statements of an annotated text are said to be.

use crate::{Error, Module, verify};

/// Which place a reader gives to a statement that names one in the front end's source.
#[derive(Clone, Copy, PartialEq)]
pub enum Positions {
    /// The place that it names.
    AsAnnotated,
    /// Its own.
    InThisText,
}

impl Positions {
    /// Reads and verifies a module. A fault is in the text and not in the front end's source, so it is placed there.
    pub fn read_verified(read: impl Fn(Self) -> Result<Module, Error>) -> Result<Module, Error> {
        let module = read(Self::AsAnnotated)?;
        match verify(&module) {
            Ok(()) => Ok(module),
            Err(error) => Err(verify(&read(Self::InThisText)?).err().unwrap_or(error)),
        }
    }
}
