//! Links compiled units into this process's memory, and calls them. Use it through `kempe::Jit`.
//!
//! # Trust
//!
//! IR can read and write any address and call any function, so adding a module is like linking a C library: the process is
//! only as safe as that code is right. kempe checks a module's types, and that each call from Rust has the function's
//! signature. It is no sandbox.
//!
//! The interface is safe to call so that a program which forbids `unsafe` can use it. It is sound as long as the modules keep
//! to the IR's rules, call each function as its type says, and are given only addresses that stay valid for what they do with
//! them. Each `unsafe` block here says why it is sound on those terms.

mod emulate;
mod fields;
mod function;
mod host;
mod layout;
mod lifecycle;
mod link;
mod loader;
mod prepare;
mod symbols;
mod trap;

pub use function::{Function, Signature, Value};
#[doc(hidden)]
pub use host::{act_as_program, flush_output};
#[doc(hidden)]
pub use loader::Loader;
#[doc(hidden)]
pub use prepare::Prepared;
pub use trap::Trap;
