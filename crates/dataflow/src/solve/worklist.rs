//! Orders of blocks, and a worklist that always yields the earliest.

use crate::{BitSet, Block, Cfg, Direction, Order};
use cranelift_entity::{EntityRef, SecondaryMap};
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
    ranks: SecondaryMap<Block, u32>,
    unvisited: u32,
    again: BinaryHeap<Reverse<u32>>,
    is_queued: Vec<bool>,
}

impl Worklist {
    pub fn new(sequence: Vec<Block>) -> Self {
        let mut ranks = SecondaryMap::new();
        ranks.resize(sequence.len());
        sequence.iter().zip(0..).for_each(|(&block, rank)| ranks[block] = rank);
        Self { is_queued: vec![true; sequence.len()], sequence, ranks, unvisited: 0, again: BinaryHeap::new() }
    }

    #[inline]
    pub fn push(&mut self, block: Block) {
        let rank = self.ranks[block];
        if !std::mem::replace(&mut self.is_queued[rank as usize], true) {
            self.again.push(Reverse(rank));
        }
    }

    /// The earliest block, and its rank.
    #[inline]
    pub fn pop(&mut self) -> Option<(Block, u32)> {
        let rank = self.again.pop().map_or(self.unvisited, |Reverse(rank)| rank);
        let block = *self.sequence.get(rank as usize)?;
        self.unvisited = self.unvisited.max(rank + 1);
        self.is_queued[rank as usize] = false;
        Some((block, rank))
    }
}
