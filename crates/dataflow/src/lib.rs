//! Dataflow analysis over small traits, with no IR in sight.
//!
//! Implement [`Graph`] for control flow and [`Code`] for what each statement reads and writes. That gives you
//! [`Dominators`], [`Loops`], SSA [`Renaming`], [`LiveSets`] and the classic analyses. An analysis of your own is a [`Problem`]
//! (bit vectors) or a [`Lattice`] (anything monotone).
//!
//! ```
//! use kempe_dataflow::{Block, Cfg, Code, Graph, Liveness, Point, Solver, Var};
//!
//! /// One block of statements `target = f(source)`.
//! struct Moves(Vec<(u32, u32)>);
//!
//! impl Graph for Moves {
//!     fn block_count(&self) -> usize { 1 }
//!     fn successors(&self, _: Block, _: impl FnMut(Block)) {}
//! }
//!
//! impl Code for Moves {
//!     fn var_count(&self) -> usize { 3 }
//!     fn statement_count(&self, _: Block) -> usize { self.0.len() }
//!     fn uses(&self, at: Point, mut visit: impl FnMut(Var)) { visit(Var::from_u32(self.0[at.index()].1)) }
//!     fn defs(&self, at: Point, mut visit: impl FnMut(Var)) { visit(Var::from_u32(self.0[at.index()].0)) }
//! }
//!
//! let code = Moves(vec![(0, 2), (1, 0)]);
//! let live = Solver::new().solve(&Cfg::new(&code), &Liveness::new(&code));
//! assert_eq!(live.at_entry(Block::ENTRY).iter().collect::<Vec<_>>(), [Var::from_u32(2)]);
//! ```
//!
//! # Panics
//!
//! Blocks, variables and facts are indices. Like a slice, everything here panics on one that is not below the count
//! that the same trait implementation declared.

mod analyses;
mod code;
mod graph;
mod lists;
mod sets;
mod solve;

pub use analyses::available::{AvailableCopies, AvailableExpressions, CopyId, ExpressionId, Expressions, Region};
pub use analyses::chains::{Chains, Use};
pub use analyses::incremental::{IncrementalLiveness, Statement};
pub use analyses::live_sets::{LiveSets, Reads};
pub use analyses::liveness::Liveness;
pub use analyses::reaching::{Definition, ReachingDefinitions};
pub use analyses::renaming::{Phi, Read, Renaming, Value};
pub use code::{Code, Point, Var};
pub use cranelift_entity::{self as entity, EntityRef};
pub use graph::cfg::{Block, Cfg, Edge, Graph};
pub use graph::dominators::Dominators;
pub use graph::flow::Flow;
pub use graph::frequency::Frequencies;
pub use graph::loops::{Loop, Loops};
pub use lists::Lists;
pub use sets::{BitSet, SetRef, SparseSet};
pub use solve::lattice::{Lattice, LatticeSolution};
pub use solve::options::{Granularity, Order, OverBudget, Representation, Solver, Strategy, Update};
pub use solve::problem::{Direction, Effects, Meet, Problem};
pub use solve::solution::{Cursor, Solution};

/// Frees working memory that served `size` instructions, if that is too much to keep for the next function. Not part of
/// the stable interface.
#[doc(hidden)]
#[inline]
pub fn release_if_large<T: Default>(memory: &mut T, size: usize) {
    if size > 50_000 {
        *memory = T::default();
    }
}
