//! Removes the hottest remaining moves by Kempe-chain swaps.
//!
//! To give a node another colour, the two colours are exchanged throughout the component that they form around it. No
//! two neighbours come to agree that way, so any such swap is valid, and it is kept if it is cheaper.
//!
//! **Needs** a valid colouring. **Leaves** one that costs no more. It has a linear budget.

use super::color::Coloring;
use super::cost;
use super::graph::{Affinity, Graph};
use super::index::{Node, Table};
use crate::{Reg, RegSet};

/// Longer chains upset too much to be worth finishing.
const LONGEST_CHAIN: usize = 48;
/// How many nodes the search may visit: this many for each node of the graph, and some to get a small one done.
const VISITS_PER_NODE: usize = 2;
const FREE_VISITS: usize = 100;
/// A node with many neighbours and partners counts as one more visit for each this many.
const EDGES_PER_VISIT: usize = 32;

/// What a node could do to remove a move that the colouring has left.
#[derive(Clone, Copy)]
enum Remedy {
    Share(Node),
    Take(Reg),
    AvoidHazards,
}

/// Whether a chain takes in the nodes that share a member's colour by affinity, so as not to break those.
#[derive(Clone, Copy, PartialEq)]
enum Partners {
    Follow,
    Leave,
}

#[derive(Default)]
pub(super) struct Recoloring {
    remedies: Vec<(f32, Node, Remedy)>,
    chain: Vec<Node>,
    is_in_chain: Table<Node, bool>,
    /// Whether the chain has a member that came in as a partner.
    has_followed: bool,
    budget: usize,
}

impl Recoloring {
    pub fn run(&mut self, graph: &Graph, coloring: &mut Coloring) {
        self.collect_remedies(graph, coloring);
        if self.remedies.is_empty() {
            return;
        }
        self.is_in_chain.refill(graph.nodes.len(), false);
        self.budget = FREE_VISITS + VISITS_PER_NODE * graph.nodes.len();
        for index in 0..self.remedies.len() {
            let (_, node, remedy) = self.remedies[index];
            match remedy {
                _ if self.budget == 0 => break,
                // A phi and its argument may interfere, and then no colouring removes their move.
                Remedy::Share(other) if graph.earlier[node.max(other)].contains(&node.min(other)) => {}
                Remedy::Share(other) => {
                    if !self.improve(graph, coloring, node, coloring.of(other)) {
                        self.improve(graph, coloring, other, coloring.of(node));
                    }
                }
                Remedy::Take(reg) => _ = self.improve(graph, coloring, node, reg),
                Remedy::AvoidHazards => {
                    for reg in (coloring.paid_for - graph.nodes[node].hazards()).iter() {
                        if self.improve(graph, coloring, node, reg) {
                            break;
                        }
                    }
                }
            }
        }
        self.untangle_swaps(graph, coloring);
    }

    /// Lists them, hottest first.
    fn collect_remedies(&mut self, graph: &Graph, coloring: &Coloring) {
        self.remedies.clear();
        for &Affinity { weight, ends: [a, b] } in &graph.affinities {
            if coloring.as_set(a) != coloring.as_set(b) {
                self.remedies.push((weight, a, Remedy::Share(b)));
            }
        }
        for (node, data) in graph.nodes.pairs() {
            let color = coloring.as_set(node);
            if data.hint_weight > 0.0 {
                for &(hint, weight) in &graph.preferences.hints[node] {
                    if !color.contains(hint) {
                        self.remedies.push((weight, node, Remedy::Take(hint)));
                    }
                }
            }
            if !(data.hazards() & color).is_empty() {
                self.remedies.push((data.calls.cost + data.contested.cost, node, Remedy::AvoidHazards));
            }
        }
        self.remedies.sort_by_key(|&(weight, ..)| cost::descending(weight));
    }

    /// Gives `node` the colour `to` if that is cheaper, and returns whether it has it.
    fn improve(&mut self, graph: &Graph, coloring: &mut Coloring, node: Node, to: Reg) -> bool {
        let from = coloring.of(node);
        if from == to {
            return true;
        }
        let exchanged = |reg: Reg| if reg == from { to } else { from };
        for partners in [Partners::Follow, Partners::Leave] {
            let is_whole = self.grow(graph, coloring, node, RegSet::of(from) | RegSet::of(to), partners);
            let is_better = is_whole && self.change(graph, coloring, exchanged) < -cost::LEAST_SAVING;
            for member in self.chain.drain(..) {
                self.is_in_chain[member] = false;
                if is_better {
                    coloring.paint(member, exchanged(coloring.of(member)));
                }
            }
            // If no partner was followed, the next chain would be the same.
            if is_better || !self.has_followed {
                return is_better;
            }
        }
        false
    }

    /// Collects the chain of `colors` around `node`. Returns false if it is too long, or the budget ran out.
    fn grow(&mut self, graph: &Graph, coloring: &Coloring, node: Node, colors: RegSet, partners: Partners) -> bool {
        self.add(node);
        self.has_followed = false;
        let mut done = 0;
        while let Some(&member) = self.chain.get(done) {
            if !self.spend(graph, member) || self.chain.len() > LONGEST_CHAIN {
                return false;
            }
            done += 1;
            for neighbors in [&graph.earlier[member], &graph.later[member]] {
                for &next in neighbors.iter().filter(|&&next| !(colors & coloring.as_set(next)).is_empty()) {
                    self.add(next);
                }
            }
            if partners == Partners::Follow {
                for &(partner, _) in &graph.preferences.partners[member] {
                    if coloring.as_set(partner) == coloring.as_set(member) {
                        self.has_followed |= !self.is_in_chain[partner];
                        self.add(partner);
                    }
                }
            }
        }
        true
    }

    #[inline]
    fn add(&mut self, node: Node) {
        if !std::mem::replace(&mut self.is_in_chain[node], true) {
            self.chain.push(node);
        }
    }

    /// Pays for a visit to `node`, and returns whether any budget is left.
    #[inline]
    fn spend(&mut self, graph: &Graph, node: Node) -> bool {
        let edges = graph.later[node].len() + graph.preferences.partners[node].len();
        self.budget = self.budget.saturating_sub(1 + edges / EDGES_PER_VISIT);
        self.budget > 0
    }

    /// How the cost changes if each member of the chain takes its `new` colour.
    fn change(&self, graph: &Graph, coloring: &Coloring, new: impl Fn(Reg) -> Reg) -> f32 {
        let mut change = 0.0;
        for &member in &self.chain {
            let (old, data) = (coloring.of(member), &graph.nodes[member]);
            let new = new(old);
            // +1 if the member enters `regs`, and -1 if it leaves them.
            let entering = |regs: RegSet| f32::from(regs.contains(new)) - f32::from(regs.contains(old));
            change += data.calls.cost * entering(data.calls.regs) + data.contested.cost * entering(data.contested.regs);
            for &(hint, weight) in &graph.preferences.hints[member] {
                change -= weight * entering(RegSet::of(hint));
            }
            // Two members agree after the exchange if they did before.
            for &(partner, weight) in &graph.preferences.partners[member] {
                if !self.is_in_chain[partner] {
                    change -= weight * entering(coloring.as_set(partner));
                }
            }
        }
        change
    }

    /// Two moves that exchange registers take a third. If one of their values can go elsewhere for less, they do not.
    fn untangle_swaps(&mut self, graph: &Graph, coloring: &mut Coloring) {
        // The moves of one edge are equally hot, so they follow each other.
        let mut previous: Option<Affinity> = None;
        for &this in &graph.affinities {
            let colors = coloring.colors_of(&this.ends);
            if colors.len() == 1 {
                continue;
            }
            let Some(other) = previous.replace(this) else { continue };
            if this.weight != other.weight || colors != coloring.colors_of(&other.ends) {
                continue;
            }
            let ends = [this.ends, other.ends];
            let ends = ends.as_flattened();
            for &node in ends.iter().filter(|node| ends.iter().filter(|end| end == node).count() == 1) {
                if !self.spend(graph, node) {
                    return;
                }
                if self.step_aside(graph, coloring, node, colors, this.weight) {
                    break;
                }
            }
        }
    }

    /// Gives `node` a colour outside `colors`, if one costs no more. That will save a move of frequency `saving`.
    fn step_aside(&mut self, graph: &Graph, coloring: &mut Coloring, node: Node, colors: RegSet, saving: f32) -> bool {
        let free = coloring.all - colors - coloring.around(graph, node);
        let worth_saving = (free - coloring.paid_for).lowest().filter(|_| saving >= cost::SAVE_AND_RESTORE);
        let mut candidates = (free & coloring.paid_for).iter().chain(worth_saving);
        self.chain.push(node);
        let harmless = candidates.find(|&reg| self.change(graph, coloring, |_| reg) <= 0.0);
        self.chain.clear();
        harmless.inspect(|&reg| coloring.paint(node, reg)).is_some()
    }
}
