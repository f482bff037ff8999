//! Optimisation passes, and the pipelines that run them.
//!
//! `-O1` works on variables, with bit-vector dataflow analysis. `-O2` works in SSA form. Both use one set of rewrite
//! rules. A [`Pass`] of your own can go anywhere in a [`Pipeline`].
//!
//! ```
//! use kempe_ir::{Source, parse};
//! use kempe_opt::{OptLevel, Pipeline};
//!
//! let text = "export function $six() -> i64 {\n@entry:\n  %a: i64 = copy 2\n  %b: i64 = mul %a, 3\n  return %b\n}";
//! let mut module = parse(&Source::new("six.kir", text))?;
//! Pipeline::new(OptLevel::O1).run(&mut module)?;
//! assert!(module.to_string().contains("return 6"));
//! # Ok::<(), kempe_ir::Error>(())
//! ```

mod alias;
mod call_graph;
mod classic;
mod library;
mod pass;
mod passes;
mod pipeline;
mod rules;
mod shape;
mod ssa;
mod surroundings;
mod table;

pub use pass::{Context, Form, Pass};
pub use pipeline::{OptLevel, Pipeline};

/// How the driver runs a pipeline in parallel and watches it. Not part of the stable interface.
#[doc(hidden)]
pub mod driving {
    pub use crate::pass::Workspace;
    pub use crate::pipeline::{Job, Settings, Step};
}
