//! Colours the graph in dominance order, guided by a plan.
//!
//! Nodes with affinities are merged into chunks, hottest affinity first, as long as they do not interfere. Chunks get
//! tentative colours, the most constrained first. Then each node in turn keeps its colour if no earlier neighbour has
//! it, and otherwise takes the cheapest that is free. There always is one.

use super::graph::{Graph, Hazard};
use super::segments::Node;
use super::{Job, refill};
use crate::{Reg, RegSet};
use cranelift_entity::EntityRef;
use kempe_dataflow::release_if_large;
use std::cmp::Reverse;

/// The first use of a callee-saved register, relative to the entry's frequency.
pub(super) const SAVE_AND_RESTORE: f32 = 2.0;
/// Merging stops when it has looked at this many members for each node.
const MERGE_STEPS: usize = 32;

#[derive(Clone, Copy, Default)]
struct Member {
    chunk: Node,
    next: Option<Node>,
    /// For the node that stands for a chunk, the chunk's size.
    size: u32,
}

#[derive(Default)]
pub(super) struct Coloring {
    /// Each node's register as a set, which is empty until it has one.
    colors: Vec<RegSet>,
    /// The registers that cost nothing more to use.
    pub paid_for: RegSet,
    pub all: RegSet,
    members: Vec<Member>,
    queue: Vec<(u8, Reverse<u32>, Node)>,
}

/// The cost of each register for the nodes being coloured.
struct Costs {
    free: RegSet,
    /// The free registers whose cost is not zero.
    priced: RegSet,
    costs: [f32; Reg::LIMIT],
}

impl Costs {
    #[inline]
    fn new(free: RegSet) -> Self {
        Self { free, priced: RegSet::EMPTY, costs: [0.0; Reg::LIMIT] }
    }

    #[inline]
    fn add(&mut self, regs: RegSet, cost: f32) {
        self.priced |= regs & self.free;
        (regs & self.free).iter().for_each(|reg| self.costs[reg.index() % Reg::LIMIT] += cost);
    }

    fn cheapest(&self) -> Option<Reg> {
        let mut best = (self.free - self.priced).lowest().map_or((f32::INFINITY, None), |reg| (0.0, Some(reg)));
        for reg in self.priced.iter() {
            if self.costs[reg.index()] < best.0 || best.1.is_none() {
                best = (self.costs[reg.index()], Some(reg));
            }
        }
        best.1
    }
}

impl Coloring {
    pub fn run(&mut self, job: Job, graph: &Graph) {
        self.all = job.registers.allocatable();
        self.paid_for = job.registers.caller_saved();
        refill(&mut self.colors, graph.nodes.len(), RegSet::EMPTY);
        self.form_chunks(graph);
        self.plan(graph);
        release_if_large(&mut self.members, graph.nodes.len());
        release_if_large(&mut self.queue, graph.nodes.len());
        for node in graph.nodes.keys() {
            let free = self.all - self.colors_of(graph.earlier[node].iter().copied());
            if (self.colors[node.index()] & free).is_empty() {
                let reg = self.choose(graph, node, free);
                self.paint(node, reg);
            }
        }
    }

    #[inline]
    pub fn of(&self, node: Node) -> Reg {
        self.colors[node.index()].lowest().unwrap_or_default()
    }

    #[inline]
    pub fn as_set(&self, node: Node) -> RegSet {
        self.colors[node.index()]
    }

    #[inline]
    pub fn colors_of(&self, nodes: impl Iterator<Item = Node>) -> RegSet {
        nodes.fold(RegSet::EMPTY, |set, node| set | self.as_set(node))
    }

    #[inline]
    pub fn paint(&mut self, node: Node, reg: Option<Reg>) {
        self.colors[node.index()] = reg.map_or(RegSet::EMPTY, RegSet::of);
        self.paid_for |= self.colors[node.index()];
    }

    fn chunk(&self, first: Node) -> impl Iterator<Item = Node> + Clone {
        std::iter::successors(Some(first), |node| self.members[node.index()].next)
    }

    fn form_chunks(&mut self, graph: &Graph) {
        self.members.clear();
        self.members.extend(graph.nodes.keys().map(|chunk| Member { chunk, next: None, size: 1 }));
        let mut budget = MERGE_STEPS * graph.nodes.len();
        for &(_, a, b) in &graph.affinities {
            let [a, b] = [a, b].map(|node| self.members[node.index()].chunk);
            let (small, large) =
                if self.members[a.index()].size < self.members[b.index()].size { (a, b) } else { (b, a) };
            let size = self.members[small.index()].size;
            if small == large || budget < size as usize {
                continue;
            }
            budget -= size as usize;
            if self
                .chunk(small)
                .any(|node| graph.neighbors(node).any(|other| self.members[other.index()].chunk == large))
            {
                continue;
            }
            let mut last = small;
            loop {
                self.members[last.index()].chunk = large;
                let Some(next) = self.members[last.index()].next else { break };
                last = next;
            }
            self.members[last.index()].next = self.members[large.index()].next.replace(small);
            self.members[large.index()].size += size;
        }
    }

    fn plan(&mut self, graph: &Graph) {
        let mut queue = std::mem::take(&mut self.queue);
        queue.clear();
        for (chunk, data) in graph.nodes.iter().filter(|&(node, _)| self.members[node.index()].chunk == node) {
            if data.weight > 0.0 || !data.calls.regs.is_empty() {
                let weight: f32 = self.chunk(chunk).map(|node| graph.nodes[node].weight).sum();
                // Those that cross calls have the fewest registers to choose from, and fit best in dominance order.
                queue.push(match self.chunk(chunk).any(|node| !graph.nodes[node].calls.regs.is_empty()) {
                    true => (0, Reverse(0), chunk),
                    false if self.chunk(chunk).any(|node| !graph.hints[node].is_empty()) => {
                        (1, Reverse(weight.to_bits()), chunk)
                    }
                    false => (2, Reverse(weight.to_bits()), chunk),
                });
            }
        }
        queue.sort_unstable();
        for &(_, _, chunk) in &queue {
            let taken =
                self.chunk(chunk).fold(RegSet::EMPTY, |taken, node| taken | self.colors_of(graph.neighbors(node)));
            let mut costs = self.costs(self.all - taken);
            self.chunk(chunk).for_each(|node| self.price(graph, node, &mut costs));
            let is_safe = |&reg: &Reg| self.chunk(chunk).all(|node| !graph.nodes[node].calls.regs.contains(reg));
            let whole = costs.cheapest().filter(is_safe);
            let mut next = Some(chunk);
            while let Some(node) = next {
                let reg = whole.or_else(|| self.choose(graph, node, self.all - self.colors_of(graph.neighbors(node))));
                self.paint(node, reg);
                next = self.members[node.index()].next;
            }
        }
        self.queue = queue;
    }

    #[inline]
    fn costs(&self, free: RegSet) -> Costs {
        let mut costs = Costs::new(free);
        costs.add(self.all - self.paid_for, SAVE_AND_RESTORE);
        costs
    }

    fn price(&self, graph: &Graph, node: Node, costs: &mut Costs) {
        for Hazard { regs, cost } in [graph.nodes[node].calls, graph.nodes[node].contested] {
            costs.add(regs, cost);
        }
        graph.hints[node].iter().for_each(|&(reg, weight)| costs.add(RegSet::of(reg), -weight));
        for &(partner, weight) in &graph.partners[node] {
            costs.add(self.as_set(partner), -weight);
        }
    }

    /// The best of `free` for one node, counting the plans of later neighbours that it would upset.
    #[inline]
    fn choose(&self, graph: &Graph, node: Node, free: RegSet) -> Option<Reg> {
        let data = &graph.nodes[node];
        let harmless = (free & self.paid_for)
            - data.calls.regs
            - data.contested.regs
            - self.colors_of(graph.later[node].iter().copied());
        if data.weight == 0.0 && !harmless.is_empty() {
            return harmless.lowest();
        }
        let mut costs = self.costs(free);
        self.price(graph, node, &mut costs);
        for &other in &graph.later[node] {
            let data = &graph.nodes[other];
            costs.add(self.as_set(other), data.weight + data.calls.cost);
        }
        costs.cheapest()
    }
}
