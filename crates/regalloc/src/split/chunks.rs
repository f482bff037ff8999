//! Merges nodes along their affinities into chunks, hottest affinity first, as long as they do not interfere.
//!
//! This is aggressive coalescing, but only as a plan: the graph is not changed, so it stays colourable.
//!
//! **Needs** the graph. **Leaves** each node in one chunk, in which no two are neighbours. It has a linear budget.

use super::graph::{Affinity, Graph};
use super::index::{Node, Table};
use cranelift_entity::packed_option::PackedOption;

/// Merging stops when it has looked at this many members for each node.
const MEMBERS_PER_NODE: usize = 32;

/// The totals of a chunk's nodes.
#[derive(Clone, Copy)]
pub(super) struct Totals {
    pub size: u32,
    pub weight: f32,
    pub hint_weight: f32,
    /// The cost of its call hazards, if it has any.
    pub calls: Option<f32>,
}

#[derive(Clone, Copy)]
struct Member {
    /// The node that stands for its chunk, and heads the list of members.
    leader: Node,
    next: PackedOption<Node>,
}

#[derive(Default)]
pub(super) struct Chunks {
    members: Table<Node, Member>,
    /// By leader.
    totals: Table<Node, Totals>,
}

impl Chunks {
    pub fn form(&mut self, graph: &Graph) {
        self.members.clear();
        self.members.as_vec().extend(graph.nodes.keys().map(|leader| Member { leader, next: None.into() }));
        self.totals.clear();
        self.totals.as_vec().extend(graph.nodes.iter().map(|node| Totals {
            size: 1,
            weight: node.weight,
            hint_weight: node.hint_weight,
            calls: node.crosses_call().then_some(node.calls.cost),
        }));
        let mut budget = MEMBERS_PER_NODE * graph.nodes.len();
        for &Affinity { weight, ends } in &graph.affinities {
            let [a, b] = ends.map(|node| self.members[node].leader);
            let (small, large) = if self.totals[a].size < self.totals[b].size { (a, b) } else { (b, a) };
            let size = self.totals[small].size as usize;
            if small == large || budget < size || self.is_better_cut(small, large, weight) {
                continue;
            }
            budget -= size;
            let is_in_large = |node: Node| self.members[node].leader == large;
            if !self.members(small).any(|node| graph.neighbors(node).any(is_in_large)) {
                self.merge(small, large);
            }
        }
    }

    /// Whether to leave two chunks apart because one crosses a call and the other has hints.
    ///
    /// Hints are mostly for caller-saved registers, which the merged chunk could not have. Merging would save the move of
    /// the affinity and cost those of the hints, so it pays only if the affinity is the hotter.
    #[inline]
    fn is_better_cut(&self, a: Node, b: Node, affinity: f32) -> bool {
        match [self.totals[a], self.totals[b]] {
            [Totals { calls: Some(_), .. }, hinted @ Totals { calls: None, .. }]
            | [hinted @ Totals { calls: None, .. }, Totals { calls: Some(_), .. }] => hinted.hint_weight >= affinity,
            _ => false,
        }
    }

    fn merge(&mut self, small: Node, large: Node) {
        let mut last = small;
        loop {
            self.members[last].leader = large;
            let Some(next) = self.members[last].next.expand() else { break };
            last = next;
        }
        self.members[last].next = std::mem::replace(&mut self.members[large].next, small.into());
        let added = self.totals[small];
        let totals = &mut self.totals[large];
        totals.size += added.size;
        totals.weight += added.weight;
        totals.hint_weight += added.hint_weight;
        totals.calls = [totals.calls, added.calls].into_iter().flatten().reduce(|a, b| a + b);
    }

    /// Each chunk, by its leader.
    #[inline]
    pub fn iter(&self) -> impl Iterator<Item = (Node, &Totals)> {
        self.totals.pairs().filter(|&(node, _)| self.members[node].leader == node)
    }

    #[inline]
    pub fn members(&self, leader: Node) -> impl Iterator<Item = Node> + Clone {
        std::iter::successors(Some(leader), |&node| self.members[node].next.expand())
    }
}
