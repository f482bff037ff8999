//! Simplify, coalesce, freeze, spill and select, on one round's graph.
//!
//! Two nodes merge if that cannot make the graph harder to colour: by Briggs's test, or by George's. A node that may
//! have to spill is still pushed, and spills only if it finds no colour (optimistic colouring).

use super::build::{Node, Round};
use crate::{InterferenceGraph, Reg, RegSet, RegisterClass};
use cranelift_entity::{EntityRef, SecondaryMap};
use std::cmp::Reverse;
use std::collections::{BTreeSet, BinaryHeap};

/// What a callee-saved register costs on first use, relative to the entry's frequency.
const SAVE_AND_RESTORE: f32 = 2.0;
/// Coalescing tests stop after this many steps for each node and copy.
const TEST_STEPS_PER_ITEM: usize = 2000;

#[derive(Default)]
pub(super) struct Colors {
    leaders: SecondaryMap<Node, Option<Node>>,
    regs: SecondaryMap<Node, Option<Reg>>,
}

impl Colors {
    /// The node that `node` was merged into.
    pub fn leader(&self, mut node: Node) -> Node {
        while let Some(next) = self.leaders[node] {
            node = next;
        }
        node
    }

    pub fn of(&self, node: Node) -> Option<Reg> {
        let leader = self.leader(node);
        leader.as_reg().or(self.regs[leader])
    }
}

#[derive(Clone, Copy, PartialEq)]
enum CopyState {
    /// To be tried.
    Waiting,
    /// Failed the tests, but may pass once degrees fall.
    Deferred,
    Settled,
}

#[derive(Clone, Default)]
struct NodeState {
    degree: usize,
    cost: f32,
    copies: Vec<u32>,
    unsettled_copies: usize,
    /// Merged into another node, or on the stack.
    is_removed: bool,
}

struct Coalescer<'a> {
    round: &'a Round,
    graph: InterferenceGraph,
    k: usize,
    nodes: SecondaryMap<Node, NodeState>,
    copy_states: Vec<CopyState>,
    /// Hottest first.
    waiting: BinaryHeap<(u32, Reverse<u32>)>,
    to_simplify: Vec<Node>,
    to_freeze: BTreeSet<Node>,
    /// Cheapest first. Entries may be stale.
    to_spill: BinaryHeap<Reverse<(u32, Node)>>,
    stack: Vec<Node>,
    colors: Colors,
    budget: usize,
}

pub(super) fn color(round: &Round, class: &RegisterClass) -> Colors {
    let mut coalescer = Coalescer {
        round,
        graph: round.graph.clone(),
        k: class.allocatable().len(),
        nodes: SecondaryMap::new(),
        copy_states: vec![CopyState::Waiting; round.copies.len()],
        waiting: (0..).zip(&round.copies).map(|(number, copy)| (copy.frequency.to_bits(), Reverse(number))).collect(),
        to_simplify: Vec::new(),
        to_freeze: BTreeSet::new(),
        to_spill: BinaryHeap::new(),
        stack: Vec::new(),
        colors: Colors::default(),
        budget: TEST_STEPS_PER_ITEM * (round.graph.node_count() + round.copies.len()),
    };
    coalescer.reduce();
    coalescer.select(class)
}

impl Coalescer<'_> {
    fn reduce(&mut self) {
        for (number, copy) in (0..).zip(&self.round.copies) {
            for end in copy.ends {
                self.nodes[end].copies.push(number);
                self.nodes[end].unsettled_copies += 1;
            }
        }
        for node in self.round.nodes() {
            (self.nodes[node].degree, self.nodes[node].cost) =
                (self.round.neighbors(node).count(), self.round.costs[node]);
            self.classify(node);
        }
        loop {
            if let Some(node) = self.to_simplify.pop() {
                self.simplify(node);
            } else if let Some((_, Reverse(copy))) = self.waiting.pop() {
                self.coalesce(copy);
            } else if let Some(node) = self.to_freeze.pop_first().or_else(|| self.cheapest_spill()) {
                self.freeze(node);
            } else {
                break;
            }
        }
    }

    fn spill_priority(&self, node: Node) -> u32 {
        (self.nodes[node].cost / self.nodes[node].degree.max(1) as f32).to_bits()
    }

    fn cheapest_spill(&mut self) -> Option<Node> {
        loop {
            let Reverse((priority, node)) = self.to_spill.pop()?;
            match self.spill_priority(node) {
                _ if self.nodes[node].is_removed => {}
                current if current > priority => self.to_spill.push(Reverse((current, node))),
                _ => return Some(node),
            }
        }
    }

    /// Puts a node on the list that its degree and copies call for.
    fn classify(&mut self, node: Node) {
        self.to_freeze.remove(&node);
        match &self.nodes[node] {
            state if node.as_reg().is_some() || state.is_removed => {}
            state if state.degree >= self.k => self.to_spill.push(Reverse((self.spill_priority(node), node))),
            state if state.unsettled_copies > 0 => _ = self.to_freeze.insert(node),
            _ => self.to_simplify.push(node),
        }
    }

    fn adjacent(&self, node: Node) -> impl Iterator<Item = Node> {
        self.graph
            .neighbors(node.as_u32())
            .iter()
            .map(|&other| Node::from_u32(other))
            .filter(|&other| !self.nodes[other].is_removed)
    }

    fn interferes(&self, a: Node, b: Node) -> bool {
        self.graph.has_edge(a.as_u32(), b.as_u32())
    }

    fn is_significant(&self, node: Node) -> bool {
        node.as_reg().is_some() || self.nodes[node].degree >= self.k
    }

    fn simplify(&mut self, node: Node) {
        if !std::mem::replace(&mut self.nodes[node].is_removed, true) {
            self.stack.push(node);
            self.adjacent(node).collect::<Vec<_>>().into_iter().for_each(|other| self.lower_degree(other));
        }
    }

    fn lower_degree(&mut self, node: Node) {
        if node.as_reg().is_some() {
            return;
        }
        self.nodes[node].degree -= 1;
        if self.nodes[node].degree + 1 == self.k {
            let affected: Vec<Node> =
                self.adjacent(node).filter(|other| other.as_reg().is_none()).chain([node]).collect();
            affected.into_iter().for_each(|other| self.retry_copies(other));
            self.classify(node);
        }
    }

    fn retry_copies(&mut self, node: Node) {
        let Some(left) = self.budget.checked_sub(self.nodes[node].copies.len()) else { return };
        self.budget = left;
        for &copy in &self.nodes[node].copies {
            if self.copy_states[copy as usize] == CopyState::Deferred {
                self.copy_states[copy as usize] = CopyState::Waiting;
                self.waiting.push((self.round.copies[copy as usize].frequency.to_bits(), Reverse(copy)));
            }
        }
    }

    fn ends(&self, copy: u32) -> [Node; 2] {
        self.round.copies[copy as usize].ends.map(|end| self.colors.leader(end))
    }

    fn settle(&mut self, copy: u32) {
        if std::mem::replace(&mut self.copy_states[copy as usize], CopyState::Settled) != CopyState::Settled {
            for end in self.ends(copy) {
                self.nodes[end].unsettled_copies -= 1;
                if self.nodes[end].unsettled_copies == 0 {
                    self.classify(end);
                }
            }
        }
    }

    fn coalesce(&mut self, copy: u32) {
        if self.copy_states[copy as usize] != CopyState::Waiting {
            return;
        }
        // The larger node absorbs the smaller, which keeps chains of leaders short.
        let mut ends = self.ends(copy);
        ends.sort_by_key(|&end| (end.as_reg().is_none(), Reverse(self.nodes[end].copies.len())));
        let [kept, merged] = ends;
        if kept == merged || merged.as_reg().is_some() || self.interferes(kept, merged) || self.budget == 0 {
            self.settle(copy);
        } else if self.is_safe(kept, merged) {
            self.merge(kept, merged);
            self.settle(copy);
        } else {
            self.copy_states[copy as usize] = CopyState::Deferred;
        }
    }

    fn is_safe(&mut self, kept: Node, merged: Node) -> bool {
        self.budget = self.budget.saturating_sub(self.graph.neighbors(merged.as_u32()).len());
        let is_new =
            |other: Node| !(self.interferes(other, kept) || (kept.as_reg().is_some() && other.as_reg().is_some()));
        let added = self.adjacent(merged).filter(|&other| self.is_significant(other) && is_new(other)).count();
        let passes_george = added == 0;
        if passes_george || kept.as_reg().is_some() {
            return passes_george;
        }
        self.budget = self.budget.saturating_sub(self.graph.neighbors(kept.as_u32()).len());
        added + self.adjacent(kept).filter(|&other| self.is_significant(other)).count() < self.k
    }

    fn merge(&mut self, kept: Node, merged: Node) {
        self.retry_copies(merged);
        self.to_freeze.remove(&merged);
        self.colors.leaders[merged] = Some(kept);
        let gone = std::mem::replace(&mut self.nodes[merged], NodeState { is_removed: true, ..NodeState::default() });
        let state = &mut self.nodes[kept];
        state.copies.extend(gone.copies);
        state.unsettled_copies += gone.unsettled_copies;
        // A temporary that joins a virtual register can be spilled with it.
        state.cost =
            if state.cost.max(gone.cost).is_finite() { state.cost + gone.cost } else { state.cost.min(gone.cost) };
        for other in self.adjacent(merged).collect::<Vec<_>>() {
            if self.graph.add_edge(other.as_u32(), kept.as_u32()) {
                self.nodes[kept].degree += 1;
            } else {
                self.lower_degree(other);
            }
        }
        self.classify(kept);
    }

    /// Gives up a node's copies, so that it can be simplified.
    fn freeze(&mut self, node: Node) {
        self.nodes[node].copies.clone().into_iter().for_each(|copy| self.settle(copy));
        self.simplify(node);
    }

    fn select(mut self, class: &RegisterClass) -> Colors {
        let mut paid_for = class.caller_saved();
        while let Some(node) = self.stack.pop() {
            let neighbors = self.graph.neighbors(node.as_u32()).iter().map(|&other| Node::new(other as usize));
            let free = class.allocatable() - neighbors.filter_map(|other| self.colors.of(other)).collect::<RegSet>();
            let copies = self.nodes[node].copies.iter().flat_map(|&copy| {
                let copy = &self.round.copies[copy as usize];
                copy.ends
                    .map(|end| Some((copy.frequency.to_bits(), self.colors.of(end).filter(|&reg| free.contains(reg))?)))
            });
            let chosen = copies.flatten().max().map(|(_, reg)| reg).or(free.prefer(paid_for).lowest());
            self.colors.regs[node] =
                chosen.filter(|&reg| paid_for.contains(reg) || self.nodes[node].cost > SAVE_AND_RESTORE);
            paid_for |= self.colors.regs[node].into_iter().collect();
        }
        self.colors
    }
}
