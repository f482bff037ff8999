//! A record of how each line of assembly came about, made only on request.

use kempe_ir::{Block, Var};
use kempe_regalloc::{Class, ColoredGraph, Inst, Location, Reason, RegisterFile};
use std::ops::Range;

/// How one function was allocated and printed.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Trace {
    /// The function's lines, in order.
    pub lines: Vec<TracedLine>,
    /// The graph that the allocator coloured. Variables past those of the IR are temporaries.
    pub graph: ColoredGraph,
    /// The registers that it had.
    pub registers: RegisterFile,
}

/// A label, or one machine instruction or edit.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct TracedLine {
    /// Its bytes in the function's text. There may be none, or several lines' worth.
    pub text: Range<usize>,
    /// The IR block that it belongs to, unless it is on an edge.
    pub block: Option<Block>,
    /// The instruction that reasons call it.
    pub inst: Option<Inst>,
    /// For an edit, why it is there.
    pub reason: Option<Reason>,
    /// The values that it reads.
    pub reads: Vec<Mention>,
    /// The values that it writes.
    pub writes: Vec<Mention>,
    /// The indices of the lines that can run next.
    pub successors: Vec<usize>,
}

/// A value in a place.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Mention {
    /// Its variable.
    pub var: Var,
    /// Its class.
    pub class: Class,
    /// The register or slot.
    pub location: Location,
}
