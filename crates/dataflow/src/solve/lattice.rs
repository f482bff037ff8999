//! Kildall's algorithm, for monotone problems that are not bit vectors.
//!
//! It terminates if the transfer functions are monotone and the lattice has no infinite ascending chain; a
//! [`join`](Lattice::join) may widen to make that so.

use super::iterate::is_boundary;
use super::rows::Stripes;
use super::worklist::{Worklist, sequence};
use crate::{Block, Cfg, Direction, Edge, Order};
use cranelift_entity::PrimaryMap;

/// An analysis over any join semilattice.
pub trait Lattice {
    /// What is known at one point.
    type State: Clone;
    /// Which way states travel.
    const DIRECTION: Direction;

    /// The state that nothing has reached: the identity of [`join`](Self::join).
    fn bottom(&self) -> Self::State;

    /// The state at the entry, or backward, after each block that has no successor.
    fn boundary(&self) -> Self::State;

    /// Joins `from`, which arrives along `edge`, into `into`. Returns whether `into` changed.
    fn join(&self, into: &mut Self::State, from: &Self::State, edge: Edge) -> bool;

    /// Carries `state` through `block`, in the direction of the analysis.
    fn transfer(&self, block: Block, state: &mut Self::State);

    /// Finds the least fixed point. Going forward, unreachable blocks stay at the bottom.
    fn solve(&self, cfg: &Cfg) -> LatticeSolution<Self::State> {
        let forward = Self::DIRECTION == Direction::Forward;
        let start = |block| if is_boundary(cfg, block, Self::DIRECTION) { self.boundary() } else { self.bottom() };
        let mut inputs: PrimaryMap<Block, _> = cfg.blocks().map(start).collect();
        let mut outputs: PrimaryMap<Block, _> = cfg.blocks().map(|_| self.bottom()).collect();
        let mut worklist = Worklist::new(sequence(cfg, &Order::DepthFirst, Self::DIRECTION));
        while let Some((block, _)) = worklist.pop() {
            if forward && !cfg.is_reachable(block) {
                continue;
            }
            let state = &mut outputs[block];
            state.clone_from(&inputs[block]);
            self.transfer(block, state);
            let mut send = |edge, next| {
                if self.join(&mut inputs[next], state, edge) {
                    worklist.push(next, Stripes::ALL);
                }
            };
            if forward {
                cfg.outgoing(block).for_each(|edge| send(edge, cfg.target(edge)));
            } else {
                cfg.incoming(block).iter().for_each(|&edge| send(edge, cfg.source(edge)));
            }
        }
        let (entries, exits) = if forward { (inputs, outputs) } else { (outputs, inputs) };
        LatticeSolution { entries, exits }
    }
}

/// The states around each block, in program order whatever the direction.
#[derive(Clone, Debug)]
pub struct LatticeSolution<S> {
    entries: PrimaryMap<Block, S>,
    exits: PrimaryMap<Block, S>,
}

impl<S> LatticeSolution<S> {
    /// The state before the first statement of `block`.
    pub fn at_entry(&self, block: Block) -> &S {
        &self.entries[block]
    }

    /// The state after the last statement of `block`.
    pub fn at_exit(&self, block: Block) -> &S {
        &self.exits[block]
    }
}
