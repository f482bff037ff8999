//! The interference graph, built once in flat arrays.
//!
//! **Needs** segments whose pressure fits, and which of them continue others. **Leaves** nodes numbered in dominance order, each joined to
//! the fewer than K nodes that are live where it starts. Those are a clique, so the numbering is a perfect elimination
//! order in reverse (Hack; Bouchez and others; Brisk and others). The graph is chordal and has at most K edges for each
//! node, and colouring in order of number cannot fail.
//!
//! Fixed registers and clobbers are not edges, since precoloured nodes would undo that promise. They are
//! [`Preferences`]: what a node costs in each register, given that the rewriter will repair whatever is chosen.

mod build;

use super::color::Coloring;
use super::index::{Node, Table};
use super::values::Values;
use crate::{Class, ColoredGraph, ColoredNode, Reg, RegSet};
use kempe_dataflow::{Lists, Value};

/// Registers that a node would have to be moved out of, and what that would cost. Every node has two, so it is packed.
#[derive(Clone, Copy, Default)]
#[repr(Rust, packed(4))]
pub(super) struct Hazard {
    pub regs: RegSet,
    pub cost: f32,
}

#[derive(Clone, Copy, Default)]
pub(super) struct NodeData {
    pub value: Value,
    /// From calls that it lives across, and from other operands' fixed registers.
    pub calls: Hazard,
    pub contested: Hazard,
    /// The total weight of its hints and affinities, and of its hints alone.
    pub weight: f32,
    pub hint_weight: f32,
}

impl NodeData {
    #[inline]
    pub fn crosses_call(&self) -> bool {
        !self.calls.regs.is_empty()
    }

    #[inline]
    pub fn hazards(&self) -> RegSet {
        self.calls.regs | self.contested.regs
    }
}

/// Two nodes that save moves of frequency `weight` by sharing a register.
#[derive(Clone, Copy)]
pub(super) struct Affinity {
    pub weight: f32,
    pub ends: [Node; 2],
}

/// Each node's affinities and hints, with their weights.
#[derive(Default)]
pub(super) struct Preferences {
    pub partners: Lists<Node, (Node, f32)>,
    pub hints: Lists<Node, (Reg, f32)>,
}

#[derive(Default)]
pub(super) struct Graph {
    pub nodes: Table<Node, NodeData>,
    /// The neighbours that start before each node, and after it.
    pub earlier: Lists<Node, Node>,
    pub later: Lists<Node, Node>,
    /// Heaviest first.
    pub affinities: Vec<Affinity>,
    pub preferences: Preferences,
    /// The most nodes that cross one call.
    pub most_across_call: usize,
    scratch: build::Scratch,
}

impl Graph {
    #[inline]
    pub fn neighbors(&self, node: Node) -> impl Iterator<Item = Node> {
        self.earlier[node].iter().chain(&self.later[node]).copied()
    }

    /// Appends the graph and its colours to `record`.
    pub fn record(&self, class: Class, values: &Values, coloring: &Coloring, record: &mut ColoredGraph) {
        let base = record.nodes.len() as u32;
        let number = |node: Node| base + node.as_u32();
        for (node, data) in self.nodes.pairs() {
            record.nodes.push(ColoredNode { var: values.data[data.value].var, class, reg: Some(coloring.of(node)) });
            record.edges.extend(self.earlier[node].iter().map(|&other| (number(other), number(node))));
        }
        record.copies.extend(self.affinities.iter().map(|&Affinity { ends: [a, b], .. }| (number(a), number(b))));
    }
}
