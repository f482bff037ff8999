//! Removes the hottest remaining moves by Kempe-chain swaps, within a linear budget.
//!
//! To give a node another colour, the two colours are exchanged throughout the component that they form around it. The
//! result is always a valid colouring, and is kept if it is cheaper.

use super::color::{Coloring, SAVE_AND_RESTORE};
use super::graph::Graph;
use super::refill;
use super::segments::Node;
use crate::{Reg, RegSet};
use cranelift_entity::EntityRef;

const LONGEST_CHAIN: usize = 48;
/// How many nodes the search may visit for each node of the graph.
const VISITS_PER_NODE: usize = 2;
const FREE_VISITS: usize = 100;

#[derive(Default)]
pub(super) struct Recoloring {
    chain: Vec<Node>,
    is_in_chain: Vec<bool>,
    wishes: Vec<(f32, Node, Wish)>,
    budget: usize,
}

#[derive(Clone, Copy)]
enum Wish {
    Share(Node),
    Take(Reg),
    AvoidHazards,
}

/// What a node costs in `reg`, apart from its affinities.
fn own_cost(graph: &Graph, node: Node, reg: Reg) -> f32 {
    let hazards =
        [graph.nodes[node].calls, graph.nodes[node].contested].into_iter().filter(|hazard| hazard.regs.contains(reg));
    let hints = graph.hints[node].iter().filter(|&&(hint, _)| hint == reg);
    hazards.map(|hazard| hazard.cost).sum::<f32>() - hints.map(|&(_, weight)| weight).sum::<f32>()
}

impl Recoloring {
    pub fn run(&mut self, graph: &Graph, coloring: &mut Coloring) {
        let mut wishes = std::mem::take(&mut self.wishes);
        wishes.clear();
        let broken = graph.affinities.iter().filter(|&&(_, a, b)| coloring.of(a) != coloring.of(b));
        wishes.extend(broken.map(|&(weight, a, b)| (weight, a, Wish::Share(b))));
        for (node, data) in &graph.nodes {
            let reg = coloring.of(node);
            let missed = graph.hints[node].iter().filter(|&&(hint, _)| hint != reg && !data.calls.regs.contains(hint));
            wishes.extend(missed.map(|&(hint, weight)| (weight, node, Wish::Take(hint))));
            if (data.calls.regs | data.contested.regs).contains(reg) {
                wishes.push((data.calls.cost + data.contested.cost, node, Wish::AvoidHazards));
            }
        }
        wishes.sort_by_key(|&(weight, ..)| std::cmp::Reverse(weight.to_bits()));
        refill(&mut self.is_in_chain, graph.nodes.len(), false);
        self.budget = FREE_VISITS + VISITS_PER_NODE * graph.nodes.len();
        for &(_, node, wish) in &wishes {
            let data = &graph.nodes[node];
            _ = match wish {
                _ if self.budget == 0 => break,
                Wish::Share(other) => {
                    self.improve(graph, coloring, node, coloring.of(other))
                        || self.improve(graph, coloring, other, coloring.of(node))
                }
                Wish::Take(reg) => self.improve(graph, coloring, node, reg),
                Wish::AvoidHazards => (coloring.paid_for - data.calls.regs - data.contested.regs)
                    .iter()
                    .any(|reg| self.improve(graph, coloring, node, reg)),
            };
        }
        self.wishes = wishes;
        self.untangle_swaps(graph, coloring);
    }

    /// Two moves that exchange registers take a third. If one of their values can go elsewhere for less, they do not.
    fn untangle_swaps(&mut self, graph: &Graph, coloring: &mut Coloring) {
        // The moves of one edge are equally hot, so they follow each other.
        let mut previous = None;
        for &(weight, a, b) in &graph.affinities {
            if coloring.of(a) == coloring.of(b) {
                continue;
            }
            let Some((earlier_weight, c, d)) = previous.replace((weight, a, b)) else { continue };
            let ends = [a, b, c, d];
            if weight != earlier_weight
                || coloring.colors_of([a, b].into_iter()) != coloring.colors_of([c, d].into_iter())
            {
                continue;
            }
            let taken = coloring.colors_of(ends.into_iter());
            for node in ends.into_iter().filter(|node| ends.iter().filter(|&end| end == node).count() == 1) {
                let size = graph.later[node].len() + graph.partners[node].len();
                let Some(left) = self.budget.checked_sub(1 + size / 32) else { return };
                self.budget = left;
                self.chain.push(node);
                let free = coloring.all - taken - coloring.colors_of(graph.neighbors(node));
                let worth_saving = (free - coloring.paid_for).lowest().filter(|_| weight >= SAVE_AND_RESTORE);
                let mut candidates = (free & coloring.paid_for).iter().chain(worth_saving);
                let harmless = candidates.find(|&reg| self.change(graph, coloring, |_| reg) <= 0.0);
                self.chain.clear();
                if harmless.is_some() {
                    coloring.paint(node, harmless);
                    break;
                }
            }
        }
    }

    /// Tries to give `node` the colour `to`: first taking along the partners that share its colour, and then alone.
    fn improve(&mut self, graph: &Graph, coloring: &mut Coloring, node: Node, to: Reg) -> bool {
        let from = coloring.of(node);
        let other = |reg: Reg| if reg == from { to } else { from };
        from == to
            || [true, false].into_iter().any(|with_partners| {
                let is_better = self.grow(graph, coloring, node, RegSet::of(from) | RegSet::of(to), with_partners)
                    && self.change(graph, coloring, other) < -1e-6;
                for member in self.chain.drain(..) {
                    self.is_in_chain[member.index()] = false;
                    if is_better {
                        coloring.paint(member, Some(other(coloring.of(member))));
                    }
                }
                is_better
            })
    }

    /// Collects the chain, unless it is too long.
    fn grow(&mut self, graph: &Graph, coloring: &Coloring, node: Node, colors: RegSet, with_partners: bool) -> bool {
        self.chain.push(node);
        self.is_in_chain[node.index()] = true;
        let mut done = 0;
        while let Some(&member) = self.chain.get(done) {
            let size = graph.later[member].len() + graph.partners[member].len();
            self.budget = self.budget.saturating_sub(1 + size / 32);
            if self.chain.len() > LONGEST_CHAIN || self.budget == 0 {
                return false;
            }
            done += 1;
            let partners = graph.partners[member].iter().map(|&(partner, _)| partner);
            let partners =
                partners.filter(|&partner| with_partners && coloring.as_set(partner) == coloring.as_set(member));
            graph
                .neighbors(member)
                .filter(|&next| !(colors & coloring.as_set(next)).is_empty())
                .chain(partners)
                .for_each(|next| {
                    if !std::mem::replace(&mut self.is_in_chain[next.index()], true) {
                        self.chain.push(next);
                    }
                });
        }
        true
    }

    /// How the cost changes if each member of the chain takes the `other` colour.
    fn change(&self, graph: &Graph, coloring: &Coloring, other: impl Fn(Reg) -> Reg) -> f32 {
        let mut change = 0.0;
        for &member in &self.chain {
            let old = coloring.of(member);
            let new = other(coloring.of(member));
            change += own_cost(graph, member, new) - own_cost(graph, member, old);
            for &(partner, weight) in
                graph.partners[member].iter().filter(|(partner, _)| !self.is_in_chain[partner.index()])
            {
                change += weight * (f32::from(coloring.of(partner) == old) - f32::from(coloring.of(partner) == new));
            }
        }
        change
    }
}
