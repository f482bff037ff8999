//! Bounds on what a module may ask for, so that a short input cannot demand unbounded memory.

/// The largest data object or aggregate, and the largest sum of one function's stack slots and of the aggregates that
/// its calls return: 1 GiB.
pub const MAX_OBJECT_SIZE: u64 = 1 << 30;

/// The largest alignment: 64 KiB.
pub const MAX_ALIGN: u32 = 1 << 16;

/// The most parameters of one function, or arguments of one call.
pub const MAX_ARGUMENTS: usize = 1 << 16;

/// The deepest nesting of types or expressions that a reader accepts.
pub const MAX_NESTING: usize = 200;

/// The most nodes of a graph to colour.
pub const MAX_GRAPH_NODES: usize = 1 << 22;
