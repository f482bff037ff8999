//! Interference graphs.

use crate::{Class, Reg, Var};
use hashbrown::HashSet;

/// Up to here a triangular bit matrix takes at most 1 MiB, and is faster than hashing.
const MATRIX_NODES: usize = 4096;

/// An undirected graph on the nodes `0..n`. Edge tests use a bit matrix while it is small, and a hash set after.
#[derive(Clone, Debug, Default)]
pub struct InterferenceGraph {
    neighbors: Vec<Vec<u32>>,
    matrix: Vec<u64>,
    large_edges: HashSet<(u32, u32)>,
}

impl InterferenceGraph {
    /// A graph of `count` nodes and no edges.
    pub fn new(count: usize) -> Self {
        Self { neighbors: vec![Vec::new(); count], ..Self::default() }
    }

    /// How many nodes there are.
    pub fn node_count(&self) -> usize {
        self.neighbors.len()
    }

    /// Adds a node, and returns its number.
    pub fn add_node(&mut self) -> u32 {
        self.neighbors.push(Vec::new());
        self.neighbors.len() as u32 - 1
    }

    /// Joins two nodes, adding any that are missing. Returns whether the edge is new; a loop never is.
    pub fn add_edge(&mut self, a: u32, b: u32) -> bool {
        let (low, high) = (a.min(b), a.max(b));
        if high as usize >= self.neighbors.len() {
            self.neighbors.resize(high as usize + 1, Vec::new());
        }
        let is_new = match matrix_bit(low, high) {
            _ if low == high => false,
            Some((word, bit)) => {
                self.matrix.resize(self.matrix.len().max(word + 1), 0);
                let before = self.matrix[word];
                self.matrix[word] |= bit;
                before & bit == 0
            }
            None => self.large_edges.insert((low, high)),
        };
        if is_new {
            self.neighbors[a as usize].push(b);
            self.neighbors[b as usize].push(a);
        }
        is_new
    }

    /// Whether two nodes are joined.
    pub fn has_edge(&self, a: u32, b: u32) -> bool {
        match matrix_bit(a.min(b), a.max(b)) {
            Some((word, bit)) => self.matrix.get(word).is_some_and(|word| word & bit != 0),
            None => self.large_edges.contains(&(a.min(b), a.max(b))),
        }
    }

    /// The nodes joined to `node`, in the order that they were joined.
    pub fn neighbors(&self, node: u32) -> &[u32] {
        self.neighbors.get(node as usize).map_or(&[], Vec::as_slice)
    }
}

fn matrix_bit(low: u32, high: u32) -> Option<(usize, u64)> {
    let (low, high) = (low as usize, high as usize);
    (high < MATRIX_NODES).then(|| high * (high + 1) / 2 + low).map(|bit| (bit / 64, 1 << (bit % 64)))
}

/// The graph that an allocator coloured, for showing to people.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct ColoredGraph {
    /// The live ranges. A virtual register that was split has several.
    pub nodes: Vec<ColoredNode>,
    /// Pairs of indices of nodes that interfere.
    pub edges: Vec<(u32, u32)>,
    /// Pairs that would save a move by sharing a register.
    pub copies: Vec<(u32, u32)>,
}

/// One live range.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct ColoredNode {
    /// The virtual register that it belongs to.
    pub var: Var,
    /// Its class.
    pub class: Class,
    /// Its colour, or `None` if it was spilled.
    pub reg: Option<Reg>,
}
