//! Orders of blocks, and a worklist that always yields the earliest.

use super::rows::Stripes;
use crate::{BitSet, Block, Cfg, Direction, Order};
use cranelift_entity::EntityRef;
use std::cmp::Reverse;
use std::collections::BinaryHeap;

/// Every block once, in `order`.
pub fn sequence(cfg: &Cfg, order: &Order, direction: Direction) -> Vec<Block> {
    let mut blocks: Vec<Block> = match order {
        Order::Program | Order::Reverse => cfg.blocks().collect(),
        Order::DepthFirst => {
            let unreachable = cfg.blocks().filter(|&block| !cfg.is_reachable(block));
            cfg.reverse_postorder().iter().copied().chain(unreachable).collect()
        }
        Order::Given(first) => {
            let mut seen = BitSet::default();
            let known = first.iter().copied().filter(|block| block.index() < cfg.block_count());
            known.chain(cfg.blocks()).filter(|&block| seen.insert(block)).collect()
        }
    };
    if *order == Order::Reverse || (*order == Order::DepthFirst && direction == Direction::Backward) {
        blocks.reverse();
    }
    blocks
}

/// Starts with every block on it. Blocks from `unvisited` on need no bookkeeping, so an acyclic problem never
/// touches the heap.
pub struct Worklist {
    sequence: Vec<Block>,
    ranks: Vec<u32>,
    unvisited: u32,
    again: BinaryHeap<Reverse<u32>>,
    /// By rank, what a visit must redo. It is empty for a block that is not on the list.
    pending: Vec<Stripes>,
}

impl Worklist {
    pub fn new(sequence: Vec<Block>) -> Self {
        let mut ranks = vec![0; sequence.len()];
        sequence.iter().zip(0..).for_each(|(&block, rank)| ranks[block.index()] = rank);
        Self { pending: vec![Stripes::ALL; sequence.len()], sequence, ranks, unvisited: 0, again: BinaryHeap::new() }
    }

    #[inline]
    pub fn push(&mut self, block: Block, stripes: Stripes) {
        let rank = self.ranks[block.index()];
        let pending = &mut self.pending[rank as usize];
        if pending.is_empty() && !stripes.is_empty() {
            self.again.push(Reverse(rank));
        }
        *pending = pending.union(stripes);
    }

    pub fn is_empty(&self) -> bool {
        self.again.is_empty() && self.unvisited as usize == self.sequence.len()
    }

    /// The earliest block, and what to redo.
    pub fn pop(&mut self) -> Option<(Block, Stripes)> {
        self.pop_after(&mut None)
    }

    /// The same, unless its rank is no later than `previous`, which ends a sweep. Its rank becomes `previous`.
    #[inline(always)]
    pub fn pop_after(&mut self, previous: &mut Option<u32>) -> Option<(Block, Stripes)> {
        let rank = self.again.peek().map_or(self.unvisited, |&Reverse(rank)| rank);
        let block = *self.sequence.get(rank as usize).filter(|_| previous.replace(rank) < Some(rank))?;
        if rank == self.unvisited {
            self.unvisited += 1;
        } else {
            self.again.pop();
        }
        Some((block, std::mem::replace(&mut self.pending[rank as usize], Stripes::NONE)))
    }
}
