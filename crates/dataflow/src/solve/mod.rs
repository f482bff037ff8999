//! The solvers: one for gen/kill problems over sets, and one for any monotone lattice.

mod dense;
mod iterate;
pub mod lattice;
pub mod options;
pub mod problem;
mod rows;
pub mod solution;
mod sparse;
mod statements;
mod worklist;
