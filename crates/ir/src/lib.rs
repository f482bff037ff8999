//! kempe's intermediate representation: three-address code over typed variables that may be assigned many times.
//!
//! Make a [`Module`] with a [`Builder`] or [`parse`] one from `.kir` text; its `Display` prints that text back.
//! [`verify`] checks it, [`ssa`] converts it, and [`eval`] defines what each operation means.
//!
//! ```
//! use kempe_ir::{Module, Type};
//!
//! let mut module = Module::new();
//! let mut f = module.build_function("square", &[("x", Type::I64)], Some(Type::I64));
//! let x = f.param(0);
//! let product = f.mul(x, x);
//! f.ret(product);
//! f.finish()?;
//! assert!(module.to_string().contains("%0: i64 = mul %x, %x"));
//! # Ok::<(), kempe_ir::Error>(())
//! ```
//!
//! The structures are open, so that passes can edit them. Code that takes a [`Function`] expects one that passes the
//! verifier, and may panic on an index that is out of range.

mod builder;
mod code;
mod edit;
mod error;
pub mod eval;
mod function;
mod function_type;
mod inst;
#[doc(hidden)]
pub mod lifecycle;
pub mod limits;
mod memory;
mod module;
mod names;
#[doc(hidden)]
pub mod odds;
mod ops;
mod setjmp;
mod source;
pub mod ssa;
mod symbol;
mod tail_loop;
mod terminator;
mod text;
mod types;
mod typing;
mod verify;

pub use builder::{Builder, Label, OpenElse, OpenIf, OpenLoop, Value, Variable};
pub use code::Statement;
pub use error::{Error, Location};
pub use function::{BasicBlock, Function, Param, Slot, SlotData, VarData};
pub use function_type::FunctionType;
pub use inst::{Address, Arg, Call, Inst, Op, Operand};
pub use kempe_dataflow::{Block, Var};
pub use memory::Aliases;
pub use module::{
    Aggregate, AggregateData, Data, DataItem, Declarations, Definition, File, FileData, Module, Position,
};
pub use names::{Name, UniqueNames};
pub use ops::{AtomicOp, BinaryOp, Condition, Overflow, UnaryOp};
pub use source::Source;
pub use symbol::{Binding, Linkage, Section, Symbol, SymbolData};
pub use terminator::{Jump, Terminator};
pub use text::parse::parse;
pub use text::print::Printer;
pub use types::{AbiType, Const, Scalar, Type};
pub use verify::{verify, verify_function};

/// Lexical helpers that kempe's own readers and printers share. Not part of the stable interface.
#[doc(hidden)]
pub mod syntax {
    pub use crate::text::literal::{Quoted, Sigiled, parse_float, write_float};
    pub use crate::text::positions::Positions;
    pub use crate::text::scanner::{Mark, Scanner};
    pub use crate::text::strtod::strtod;
    pub use crate::text::{data::read_data, data::read_declaration, data::write_data, data::write_declaration};
    pub use crate::text::{data::read_version, data::write_version};
}
