//! The `.kir` text form. `docs/ir.md` is its reference.

mod advice;
pub mod data;
mod function;
pub mod literal;
pub mod parse;
pub mod positions;
pub mod print;
pub mod scanner;
pub mod strtod;
