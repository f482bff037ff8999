//! The formats that a module can be read from.

use kempe_import::BrilEntry;
use kempe_ir::{Error, Module, Source};
use std::path::Path;

/// A text format for modules.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// kempe's own IR: `.kir`.
    Kir,
    /// Bril's text form: `.bril`.
    Bril,
    /// Bril's JSON form: `.json`.
    BrilJson,
    /// QBE's intermediate language: `.ssa` or `.qbe`.
    Qbe,
}

impl Format {
    /// The format that a path's extension stands for, in either case.
    pub fn of_path(path: impl AsRef<Path>) -> Option<Self> {
        match path.as_ref().extension()?.to_str()?.to_ascii_lowercase().as_str() {
            "kir" => Some(Self::Kir),
            "bril" => Some(Self::Bril),
            "json" => Some(Self::BrilJson),
            "ssa" | "qbe" => Some(Self::Qbe),
            _ => None,
        }
    }

    /// Reads and verifies a module. A Bril program gets a C `main` that parses its arguments.
    pub fn read(self, source: &Source) -> Result<Module, Error> {
        match self {
            Self::Kir => kempe_ir::parse(source),
            Self::Bril => kempe_import::read_bril(source, BrilEntry::CommandLine),
            Self::BrilJson => kempe_import::read_bril_json(source, BrilEntry::CommandLine),
            Self::Qbe => kempe_import::read_qbe(source),
        }
    }
}
