//! Static estimates of how often blocks and edges run, in one pass over the loop order.
//!
//! A loop multiplies what enters it by a fixed trip count, and its exits are scaled so that what enters also leaves.

use crate::{BitSet, Block, Cfg, Edge, Flow, Loop};
use cranelift_entity::SecondaryMap;

const TRIP_COUNT: f32 = 8.0;
/// Deeper loops count as part of their parent, which bounds both the figures and the cost of scaling exits.
const MAX_DEPTH: usize = 10;
/// Nothing is so cold that its cost rounds to zero.
const FLOOR: f32 = 1e-6;
const CEILING: f32 = 1.0 / (FLOOR * FLOOR);
/// Enough to rank the edges of a join. More rounds changed no allocation that was measured by more than a thousandth.
const FITTING_ROUNDS: usize = 4;

/// Expected executions of each block and edge for one execution of the entry.
#[derive(Clone, Default)]
pub struct Frequencies {
    blocks: SecondaryMap<Block, f32>,
    edges: SecondaryMap<Edge, f32>,
    exits: Vec<Edge>,
    open: Vec<OpenLoop>,
    /// The blocks with several edges to joins, which their own frequencies do not determine.
    forks: Vec<Block>,
    joins: Vec<Block>,
    is_fork: BitSet<Block>,
}

#[derive(Clone, Copy)]
struct OpenLoop {
    id: Loop,
    inflow: f32,
    first_exit: usize,
}

impl Frequencies {
    /// Estimates from the graph's shape. `weight` gives the relative odds of the edges that leave one block, 1 being
    /// neutral; an edge that leaves a loop is made less likely on top of that.
    pub fn estimate(&mut self, flow: &Flow, weight: impl Fn(Edge) -> f32) {
        let Flow { cfg, loops, .. } = flow;
        self.reset(flow);
        for &block in loops.order() {
            while let Some(open) = self.open.pop_if(|open| !loops.contains(open.id, block)) {
                self.close_loop(flow, open);
            }
            let entering: f32 = cfg.incoming(block).iter().map(|&edge| self.edges[edge]).sum();
            let mut frequency = if block == Block::ENTRY { 1.0 } else { entering.max(FLOOR) };
            if let Some(id) = loops.headed_by(block).filter(|_| self.open.len() < MAX_DEPTH) {
                self.open.push(OpenLoop { id, inflow: frequency, first_exit: self.exits.len() });
                frequency *= TRIP_COUNT;
            }
            self.blocks[block] = frequency;

            let mut total = 0.0;
            for edge in cfg.outgoing(block) {
                let mut odds = weight(edge).max(FLOOR);
                if self.open.last().is_some_and(|open| !loops.contains(open.id, cfg.target(edge))) {
                    odds /= TRIP_COUNT - 1.0;
                    self.exits.push(edge);
                }
                self.edges[edge] = odds;
                total += odds;
            }
            cfg.outgoing(block).for_each(|edge| self.edges[edge] *= frequency / total);
        }
    }

    fn close_loop(&mut self, flow: &Flow, closed: OpenLoop) {
        let outflow: f32 = self.exits[closed.first_exit..].iter().map(|&edge| self.edges[edge]).sum();
        let mut kept = closed.first_exit;
        for index in closed.first_exit..self.exits.len() {
            let edge = self.exits[index];
            // The cap keeps a loop's only exit cold when the client says that it is.
            let scaled = self.edges[edge] * (closed.inflow / outflow).min(TRIP_COUNT * TRIP_COUNT);
            self.edges[edge] = scaled.min(self.blocks[flow.cfg.source(edge)]);
            if self.open.last().is_some_and(|outer| !flow.loops.contains(outer.id, flow.cfg.target(edge))) {
                self.exits[kept] = edge;
                kept += 1;
            }
        }
        self.exits.truncate(kept);
    }

    /// Corrects an [estimate](Self::estimate) with the relative odds of the edges that leave some blocks. The others divide
    /// as they did. A loop now runs as often as its odds imply (Wu and Larus), and its blocks are scaled once that is known.
    pub fn refine<'a>(&mut self, flow: &Flow, odds: impl Fn(Block) -> Option<&'a [u64]>) {
        let Flow { cfg, loops, .. } = flow;
        let mut open = Vec::new();
        for &block in loops.order() {
            while let Some(closed) = open.pop_if(|&mut open| !loops.contains(open, block)) {
                self.repeat_loop(flow, closed);
            }
            let forward = cfg.incoming(block).iter().filter(|&&edge| !cfg.is_retreating(edge));
            let entering: f32 = forward.map(|&edge| self.edges[edge]).sum();
            let frequency = if block == Block::ENTRY { 1.0 } else { entering.clamp(FLOOR, CEILING) };
            open.extend(loops.headed_by(block).filter(|_| open.len() < MAX_DEPTH));
            self.blocks[block] = frequency;
            for (edge, &count) in cfg.outgoing(block).zip(odds(block).unwrap_or_default()) {
                self.edges[edge] = count as f32;
            }
            let total = cfg.outgoing(block).map(|edge| self.edges[edge]).sum::<f32>().max(f32::MIN_POSITIVE);
            for edge in cfg.outgoing(block) {
                self.edges[edge] = frequency * (self.edges[edge] / total).max(FLOOR);
            }
        }
        while let Some(closed) = open.pop() {
            self.repeat_loop(flow, closed);
        }
    }

    /// Turns the figures for one iteration of a loop into those for all of them.
    fn repeat_loop(&mut self, Flow { cfg, loops, .. }: &Flow, of: Loop) {
        let (mut again, mut leaving) = (0.0, 0.0);
        for edge in loops.body(of).iter().flat_map(|&block| cfg.outgoing(block)) {
            if cfg.target(edge) == loops.header(of) {
                again += self.edges[edge];
            } else if !loops.contains(of, cfg.target(edge)) {
                leaving += self.edges[edge];
            }
        }
        let trips = if leaving > 0.0 { ((again + leaving) / leaving).min(1.0 / FLOOR) } else { TRIP_COUNT };
        for &block in loops.body(of) {
            self.blocks[block] = (self.blocks[block] * trips).min(CEILING);
            for edge in cfg.outgoing(block) {
                self.edges[edge] = (self.edges[edge] * trips).min(CEILING);
            }
        }
    }

    /// Takes known block frequencies and derives those of the edges. What enters and what leaves each
    /// block add up to it, as nearly as the figures allow.
    pub fn adopt(&mut self, flow: &Flow, frequency: impl Fn(Block) -> f32) {
        let cfg = &flow.cfg;
        self.reset(flow);
        let entry = frequency(Block::ENTRY).max(FLOOR);
        for &block in cfg.reverse_postorder() {
            let relative = frequency(block) / entry;
            self.blocks[block] = if relative.is_nan() { FLOOR } else { relative.clamp(FLOOR, CEILING) };
        }
        for &block in cfg.reverse_postorder() {
            let (mut left, mut sharers) = (self.blocks[block], 0.0);
            for &target in cfg.successors(block) {
                if cfg.incoming(target).len() == 1 { left -= self.blocks[target] } else { sharers += 1.0 }
            }
            if sharers > 1.0 {
                self.forks.push(block);
            }
            for edge in cfg.outgoing(block) {
                let target = cfg.target(edge);
                let share = if cfg.incoming(target).len() == 1 { self.blocks[block] } else { left / sharers };
                self.edges[edge] = share.min(self.blocks[target]).max(FLOOR);
            }
        }
        if !self.forks.is_empty() {
            self.fit_critical_edges(cfg);
        }
    }

    /// Iterative proportional fitting: scales the edges from forks to joins by turns to suit the one and the other.
    fn fit_critical_edges(&mut self, cfg: &Cfg) {
        let Self { blocks, edges, forks, joins, is_fork, .. } = self;
        let is_join = |block| cfg.incoming(block).len() > 1;
        is_fork.clear();
        joins.clear();
        for &fork in &*forks {
            is_fork.insert(fork);
            joins.extend(cfg.successors(fork).iter().filter(|&&next| is_join(next)));
        }
        joins.sort_unstable();
        joins.dedup();
        for _ in 0..FITTING_ROUNDS {
            for &join in &*joins {
                let entering = blocks[join] - if join == Block::ENTRY { 1.0 } else { 0.0 };
                scale(edges, cfg.incoming(join).iter().copied(), entering, |edge| is_fork.contains(cfg.source(edge)));
            }
            for &fork in &*forks {
                scale(edges, cfg.outgoing(fork), blocks[fork], |edge| is_join(cfg.target(edge)));
            }
        }
    }

    fn reset(&mut self, flow: &Flow) {
        self.blocks.clear();
        self.blocks.resize(flow.cfg.block_count());
        self.edges.clear();
        self.edges.resize(flow.cfg.edge_count());
        self.exits.clear();
        self.open.clear();
        self.forks.clear();
    }

    /// How often `block` runs; 0 if it is unreachable.
    #[inline]
    pub fn block(&self, block: Block) -> f32 {
        self.blocks[block]
    }

    /// How often `edge` is taken.
    #[inline]
    pub fn edge(&self, edge: Edge) -> f32 {
        self.edges[edge]
    }
}

/// Scales the edges of `group` that are free, so that the whole group adds up to `total`.
fn scale(
    frequencies: &mut SecondaryMap<Edge, f32>,
    group: impl Iterator<Item = Edge> + Clone,
    total: f32,
    is_free: impl Fn(Edge) -> bool,
) {
    let (mut free, mut left) = (0.0, total);
    for edge in group.clone() {
        if is_free(edge) { free += frequencies[edge] } else { left -= frequencies[edge] }
    }
    for edge in group.filter(|&edge| is_free(edge)) {
        frequencies[edge] = (frequencies[edge] / free * left).max(FLOOR);
    }
}
