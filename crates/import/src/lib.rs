//! Readers for other people's formats: [Bril](https://capra.cs.cornell.edu/bril/) as text and JSON,
//! [QBE](https://c9x.me/compile/)'s intermediate language, and DIMACS graphs.
//!
//! Each module that they return passes the verifier.
//!
//! ```
//! use kempe_ir::Source;
//!
//! let text = "export function w $twice(w %x) {\n@start\n  %y =w add %x, %x\n  ret %y\n}";
//! let module = kempe_import::read_qbe(&Source::new("twice.ssa", text))?;
//! assert!(module.to_string().contains("%y: i32 = add %x, %x"));
//! # Ok::<(), kempe_ir::Error>(())
//! ```

mod bril;
mod dimacs;
mod qbe;

pub use bril::{BrilEntry, adapt_bril_to_windows, read_bril, read_bril_json};
pub use dimacs::{Dimacs, read_dimacs};
pub use qbe::{read_qbe, read_qbe_files, read_qbe_unverified};
