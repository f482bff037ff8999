//! Colours the graph in dominance order, guided by a plan.
//!
//! First chunks get tentative colours, the most constrained first. Then each node in turn keeps its colour if no earlier
//! neighbour has it, and otherwise takes the cheapest that is free. It has fewer than K earlier neighbours, so one is.
//!
//! **Needs** the graph and its chunks. **Leaves** a colour on every node, and different ones on neighbours. The cost is
//! linear in the edges, and that of sorting the chunks.

use super::Job;
use super::chunks::Chunks;
use super::cost;
use super::graph::{Graph, Hazard};
use super::index::{Node, Table};
use crate::{Reg, RegSet};
use std::cmp::Reverse;

/// The order in which chunks choose: those with the fewest good registers first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Urgency {
    CrossesCall,
    HasHint,
    HasAffinity,
}

#[derive(Default)]
pub(super) struct Coloring {
    /// Each node's register as a set, which is empty until it has one.
    colors: Table<Node, RegSet>,
    /// The registers that cost nothing more to use.
    pub paid_for: RegSet,
    pub all: RegSet,
    queue: Vec<(Urgency, Reverse<u32>, Node)>,
}

/// What each free register would cost the nodes that are choosing.
struct Prices {
    free: RegSet,
    /// The free registers whose price is not zero.
    priced: RegSet,
    prices: [f32; Reg::LIMIT],
}

impl Prices {
    #[inline]
    fn add(&mut self, regs: RegSet, price: f32) {
        self.priced |= regs & self.free;
        for reg in (regs & self.free).iter() {
            self.prices[reg.table_index()] += price;
        }
    }

    fn cheapest(&self) -> Option<Reg> {
        let mut best = (self.free - self.priced).lowest().map(|reg| (0.0, reg));
        for reg in self.priced.iter() {
            let price = self.prices[reg.table_index()];
            if best.is_none_or(|(least, _)| price < least) {
                best = Some((price, reg));
            }
        }
        best.map(|(_, reg)| reg)
    }
}

impl Coloring {
    pub fn run(&mut self, job: Job, graph: &Graph, chunks: &Chunks) {
        self.all = job.registers.allocatable();
        // Values that cross a call will be put in callee-saved registers, by their colours or else by repair.
        let saved_anyway = job.registers.callee_saved().iter().take(graph.most_across_call);
        self.paid_for = job.registers.caller_saved() | saved_anyway.collect();
        self.colors.refill(graph.nodes.len(), RegSet::EMPTY);
        self.plan(graph, chunks);
        job.release(&mut self.queue);
        for node in graph.nodes.keys() {
            let free = self.all - self.colors_of(&graph.earlier[node]);
            if (self.colors[node] & free).is_empty() {
                let reg = self.choose(graph, node, free).expect("a node has fewer than K earlier neighbours");
                self.paint(node, reg);
            }
        }
    }

    #[inline]
    pub fn of(&self, node: Node) -> Reg {
        self.colors[node].lowest().expect("every node has been coloured")
    }

    #[inline]
    pub fn as_set(&self, node: Node) -> RegSet {
        self.colors[node]
    }

    #[inline]
    pub fn colors_of(&self, nodes: &[Node]) -> RegSet {
        nodes.iter().fold(RegSet::EMPTY, |set, &node| set | self.colors[node])
    }

    /// The colours of a node's neighbours.
    #[inline]
    pub fn around(&self, graph: &Graph, node: Node) -> RegSet {
        self.colors_of(&graph.earlier[node]) | self.colors_of(&graph.later[node])
    }

    #[inline]
    pub fn paint(&mut self, node: Node, reg: Reg) {
        self.colors[node] = RegSet::of(reg);
        self.paid_for.insert(reg);
    }

    fn plan(&mut self, graph: &Graph, chunks: &Chunks) {
        let mut queue = std::mem::take(&mut self.queue);
        queue.clear();
        for (chunk, totals) in chunks.iter() {
            let (urgency, stake) = match totals.calls {
                Some(repairs) => (Urgency::CrossesCall, repairs),
                None if totals.hint_weight > 0.0 => (Urgency::HasHint, totals.weight),
                None if totals.weight > 0.0 => (Urgency::HasAffinity, totals.weight),
                None => continue,
            };
            queue.push((urgency, cost::descending(stake), chunk));
        }
        queue.sort_unstable();
        for &(_, _, chunk) in &queue {
            let whole = self.color_for_all(graph, chunks.members(chunk));
            for node in chunks.members(chunk) {
                // A node whose neighbours have planned for every register is left to the final pass.
                if let Some(reg) = whole.or_else(|| self.choose(graph, node, self.all - self.around(graph, node))) {
                    self.paint(node, reg);
                }
            }
        }
        self.queue = queue;
    }

    /// The cheapest register that all `nodes` can have, unless a call that one of them crosses destroys it.
    fn color_for_all(&self, graph: &Graph, nodes: impl Iterator<Item = Node> + Clone) -> Option<Reg> {
        let (mut taken, mut destroyed) = (RegSet::EMPTY, RegSet::EMPTY);
        for node in nodes.clone() {
            taken |= self.around(graph, node);
            destroyed |= graph.nodes[node].calls.regs;
        }
        let mut prices = self.base_prices(self.all - taken);
        for node in nodes {
            self.add_preferences(graph, node, &mut prices);
        }
        prices.cheapest().filter(|&reg| !destroyed.contains(reg))
    }

    /// The best of `free` for one node, counting the plans of later neighbours that it would upset.
    #[inline]
    fn choose(&self, graph: &Graph, node: Node, free: RegSet) -> Option<Reg> {
        let data = &graph.nodes[node];
        if data.weight == 0.0 {
            let harmless = (free & self.paid_for) - data.hazards() - self.colors_of(&graph.later[node]);
            if !harmless.is_empty() {
                return harmless.lowest();
            }
        }
        let mut prices = self.base_prices(free);
        self.add_preferences(graph, node, &mut prices);
        for &other in &graph.later[node] {
            prices.add(self.colors[other], graph.nodes[other].weight + graph.nodes[other].calls.cost);
        }
        prices.cheapest()
    }

    #[inline]
    fn base_prices(&self, free: RegSet) -> Prices {
        let mut prices = Prices { free, priced: RegSet::EMPTY, prices: [0.0; Reg::LIMIT] };
        prices.add(self.all - self.paid_for, cost::SAVE_AND_RESTORE);
        prices
    }

    fn add_preferences(&self, graph: &Graph, node: Node, prices: &mut Prices) {
        for Hazard { regs, cost } in [graph.nodes[node].calls, graph.nodes[node].contested] {
            prices.add(regs, cost);
        }
        for &(reg, weight) in &graph.preferences.hints[node] {
            prices.add(RegSet::of(reg), -weight);
        }
        for &(partner, weight) in &graph.preferences.partners[node] {
            prices.add(self.colors[partner], -weight);
        }
    }
}
