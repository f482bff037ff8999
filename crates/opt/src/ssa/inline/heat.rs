//! How often a call runs: by the function's odds if it has any, and otherwise by its loops.
//!
//! Measured odds are counts, so they also say how often the function itself ran, beside the rest of the module.

use crate::surroundings::Surroundings;
use kempe_dataflow::{Flow, Frequencies};
use kempe_ir::{BasicBlock, Block, Function, odds};

/// Runs of a block for each run of its function.
const RARE_BELOW: f32 = 0.02;
const REPEATED_FROM: f32 = 2.0;
/// A hot block has run this share as often as the module's most frequent way, and more than once.
const HOT_SHARE: f32 = 0.001;
const FEWEST_HOT_RUNS: f32 = 1.5;

#[derive(Clone, Copy, PartialEq)]
pub enum Heat {
    /// The odds say that it hardly ever runs.
    Rare,
    /// It is on the way to a trap.
    Doomed,
    Usual,
    Repeated,
    /// The odds say that it is among the module's most frequent.
    Hot,
}

pub struct Heats<'a> {
    flow: &'a Flow,
    by_odds: Option<Frequencies>,
    /// The frequency from which a block is hot.
    hot_from: f32,
}

impl<'a> Heats<'a> {
    pub fn new(function: &Function, flow: &'a Flow, surroundings: &Surroundings) -> Self {
        let counted = |&block: &Block| Some((block, odds::informative(&function.blocks[block])?));
        let first = (surroundings.highest_odds > 0).then(|| flow.cfg.reverse_postorder().iter().find_map(counted));
        let Some((block, counts)) = first.flatten() else {
            return Self { flow, by_odds: None, hot_from: f32::INFINITY };
        };
        let mut frequencies = Frequencies::default();
        odds::estimate(surroundings.declarations, function, flow, &mut frequencies);
        let runs = counts.iter().map(|&count| count as f32).sum::<f32>() / frequencies.block(block);
        let hot_from = (surroundings.highest_odds as f32 * HOT_SHARE).max(FEWEST_HOT_RUNS) / runs;
        Self { flow, by_odds: Some(frequencies), hot_from }
    }

    /// Runs of `block` for each run of the function, if the odds say.
    pub fn frequency(&self, block: Block) -> Option<f32> {
        self.by_odds.as_ref().map(|frequencies| frequencies.block(block))
    }

    pub fn of(&self, id: Block, block: &BasicBlock) -> Heat {
        match self.frequency(id) {
            _ if block.terminator.is_trap() => Heat::Doomed,
            Some(frequency) if frequency >= self.hot_from => Heat::Hot,
            Some(..RARE_BELOW) => Heat::Rare,
            Some(REPEATED_FROM..) => Heat::Repeated,
            None if self.flow.loops.depth(id) > 0 => Heat::Repeated,
            _ => Heat::Usual,
        }
    }

    /// Higher for a block that runs more often.
    pub fn rank(&self, block: Block) -> u32 {
        // Floats that are not negative are in the order of their bits.
        self.frequency(block).map_or(self.flow.loops.depth(block), f32::to_bits)
    }
}
