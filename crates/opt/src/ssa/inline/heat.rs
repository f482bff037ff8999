//! How often a call runs: by the function's odds if it has any, and otherwise by its loops.

use kempe_dataflow::{Flow, Frequencies};
use kempe_ir::{BasicBlock, Block, Declarations, Function, odds};

/// Runs of a block for each run of its function.
const RARE_BELOW: f32 = 0.02;
const REPEATED_FROM: f32 = 2.0;

#[derive(Clone, Copy)]
pub enum Heat {
    /// The odds say that it hardly ever runs.
    Rare,
    /// It is on the way to a trap.
    Doomed,
    Usual,
    Repeated,
}

pub struct Heats<'a> {
    flow: &'a Flow,
    by_odds: Option<Frequencies>,
}

impl<'a> Heats<'a> {
    pub fn new(declarations: &Declarations, function: &Function, flow: &'a Flow) -> Self {
        let by_odds = odds::are_given(function).then(|| {
            let mut frequencies = Frequencies::default();
            odds::estimate(declarations, function, flow, &mut frequencies);
            frequencies
        });
        Self { flow, by_odds }
    }

    pub fn of(&self, id: Block, block: &BasicBlock) -> Heat {
        match self.by_odds.as_ref().map(|frequencies| frequencies.block(id)) {
            _ if block.terminator.is_trap() => Heat::Doomed,
            Some(..RARE_BELOW) => Heat::Rare,
            Some(REPEATED_FROM..) => Heat::Repeated,
            None if self.flow.loops.depth(id) > 0 => Heat::Repeated,
            _ => Heat::Usual,
        }
    }

    /// Higher for a block that runs more often.
    pub fn rank(&self, block: Block) -> u32 {
        // Floats that are not negative are in the order of their bits.
        self.by_odds.as_ref().map_or(self.flow.loops.depth(block), |frequencies| frequencies.block(block).to_bits())
    }
}
