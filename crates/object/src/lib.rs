//! Writes a unit's machine code, data and relocations as an object file, with unwind tables and line tables.
//!
//! Use it through `kempe::Compiler::compile_object`. Nothing here is part of the stable interface.

mod elf;
mod lines;

#[doc(hidden)]
pub use elf::write as write_elf;
