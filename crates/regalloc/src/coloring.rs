//! Colours any graph: Brélaz's DSATUR order, with Kempe-chain swaps before a new colour is opened.
//!
//! DSATUR takes O((n + m) log n). The swaps have a budget that is linear in the graph.

use crate::InterferenceGraph;
use hashbrown::HashSet;
use std::cmp::Reverse;
use std::collections::BinaryHeap;

const SWAP_STEPS_PER_ITEM: usize = 200;

/// A colour from 0 for each node, such that neighbours differ. With a `limit`, nodes that would need a colour at or
/// past it get `None`.
pub fn color(graph: &InterferenceGraph, limit: Option<usize>) -> Vec<Option<u32>> {
    let nodes = 0..graph.node_count() as u32;
    let degree = |node| graph.neighbors(node).len();
    let budget = SWAP_STEPS_PER_ITEM * nodes.clone().map(|node| degree(node) + 1).sum::<usize>();
    let mut coloring = Coloring { graph, colors: vec![None; graph.node_count()], used: 0, budget };
    let mut is_done = vec![false; graph.node_count()];
    let mut saturation = vec![0; graph.node_count()];
    let mut seen_colors = HashSet::new();
    let mut queue: BinaryHeap<_> = nodes.map(|node| (0, degree(node), Reverse(node))).collect();
    while let Some((_, _, Reverse(node))) = queue.pop() {
        if std::mem::replace(&mut is_done[node as usize], true) {
            continue;
        }
        let opened = (limit.is_none_or(|limit| (coloring.used as usize) < limit)).then_some(coloring.used);
        let Some(chosen) = coloring.lowest_free(node).or_else(|| coloring.free_by_swap(node)).or(opened) else {
            continue;
        };
        coloring.colors[node as usize] = Some(chosen);
        coloring.used = coloring.used.max(chosen + 1);
        for &other in graph.neighbors(node) {
            if !is_done[other as usize] && seen_colors.insert((other, chosen)) {
                saturation[other as usize] += 1;
                queue.push((saturation[other as usize], degree(other), Reverse(other)));
            }
        }
    }
    coloring.colors
}

struct Coloring<'a> {
    graph: &'a InterferenceGraph,
    colors: Vec<Option<u32>>,
    used: u32,
    budget: usize,
}

impl Coloring<'_> {
    fn lowest_free(&self, node: u32) -> Option<u32> {
        let taken: HashSet<u32> =
            self.graph.neighbors(node).iter().filter_map(|&other| self.colors[other as usize]).collect();
        (0..self.used).find(|color| !taken.contains(color))
    }

    /// Frees a colour by exchanging it with another in the chains of the neighbours that have it.
    fn free_by_swap(&mut self, node: u32) -> Option<u32> {
        for freed in 0..self.used {
            for other in (0..self.used).filter(|&other| other != freed) {
                self.budget = self.budget.checked_sub(self.graph.neighbors(node).len())?;
                let Some(chain) = self.chain(node, freed, other) else { continue };
                for member in chain {
                    self.colors[member as usize] = self.colors[member as usize].map(|color| color ^ freed ^ other);
                }
                return Some(freed);
            }
        }
        None
    }

    /// The nodes to swap, unless that would only give `freed` to another neighbour.
    fn chain(&mut self, node: u32, freed: u32, other: u32) -> Option<Vec<u32>> {
        let color_of = |member: u32| self.colors[member as usize];
        let mut chain: Vec<u32> =
            self.graph.neighbors(node).iter().copied().filter(|&next| color_of(next) == Some(freed)).collect();
        let (mut members, mut done): (HashSet<u32>, _) = (chain.iter().copied().collect(), 0);
        while let Some(&member) = chain.get(done) {
            done += 1;
            self.budget = self.budget.checked_sub(self.graph.neighbors(member).len())?;
            for &next in self.graph.neighbors(member) {
                if color_of(next).is_some_and(|color| color == freed || color == other) && members.insert(next) {
                    if self.graph.has_edge(node, next) {
                        return None;
                    }
                    chain.push(next);
                }
            }
        }
        Some(chain)
    }
}
