//! Bril: the core language with the float, memory, character, bit-cast and SSA extensions.
//!
//! Both syntaxes are read into one tree, which is then type-checked and lowered.

mod advice;
mod function;
mod json;
mod operations;
mod origins;
mod program;
mod text;
mod tree;
mod windows;

pub use windows::adapt_bril_to_windows;

use kempe_ir::{Error, Module, Source};

/// How a Bril program's `main` is to be called.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum BrilEntry {
    /// From the command line: the module gets a C `main` that parses the arguments, and the code for printing.
    #[default]
    CommandLine,
    /// Not at all: the module holds just the functions as written, for analysis.
    None,
}

/// Reads Bril's text form.
pub fn read_bril(source: &Source, entry: BrilEntry) -> Result<Module, Error> {
    program::lower(entry, |declarations| text::read(source, declarations))
}

/// Reads Bril's JSON form.
pub fn read_bril_json(source: &Source, entry: BrilEntry) -> Result<Module, Error> {
    let unescaped = bumpalo::Bump::new();
    program::lower(entry, |declarations| json::read(source, &unescaped, declarations))
}

const NO_IMPORTS: &str = "Bril's import extension is not supported";
const NO_DYNAMIC: &str = "Bril's dynamic extension (the type `any`) is not supported";
