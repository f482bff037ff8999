//! Inlines a small function into itself, where the odds say that most of its runs come from its own calls.
//!
//! Each frame then serves several levels of the recursion. The function must have no memory of its own, so that the frame
//! grows only by what those levels would have saved in theirs.

use super::heat::{Heat, Heats};
use super::{called, splice};
use crate::Context;
use crate::surroundings::Summary;
use kempe_ir::{Block, Function};

/// Own calls for each run of the function. It nears 1 as the recursion grows, whatever its shape.
const FEWEST_OWN_CALLS: f32 = 0.6;
const MOST_ROUNDS: usize = 2;
const MOST_GROWTH: usize = 300;

/// The blocks and indices of the function's calls to itself.
fn own_calls(function: &Function) -> impl Iterator<Item = (Block, usize)> {
    function.blocks.iter().flat_map(move |(id, block)| {
        let calls = block
            .insts
            .iter()
            .enumerate()
            .filter(move |(_, inst)| called(inst).is_some_and(|call| function.is_own_call(call)));
        calls.map(move |(index, _)| (id, index))
    })
}

pub fn is_hot(function: &Function, heats: &Heats) -> bool {
    if heats.frequency(Block::ENTRY).is_none() {
        return false;
    }
    let hot = own_calls(function).filter(|&(block, _)| heats.of(block, &function.blocks[block]) == Heat::Hot);
    hot.filter_map(|(block, _)| heats.frequency(block)).sum::<f32>() >= FEWEST_OWN_CALLS
}

/// Returns whether it did. The result is not in SSA form.
pub fn unroll(function: &mut Function, context: &Context) -> bool {
    let surroundings = context.surroundings;
    let can_unroll = function.size() <= MOST_GROWTH
        && function.frame_size(surroundings.declarations) == 0
        && function.can_reuse_frame()
        && surroundings.own_symbols.contains(function.symbol)
        && Summary::new(surroundings.declarations, 0, function).can_be_inlined;
    let Some(original) = can_unroll.then(|| function.clone()) else { return false };
    let mut budget = MOST_GROWTH;
    for _ in 0..MOST_ROUNDS {
        let sites: Vec<_> = own_calls(function).collect();
        let Some(left) = budget.checked_sub(sites.len() * original.size()) else { break };
        budget = left;
        for &(block, index) in sites.iter().rev() {
            splice::inline(function, context, block, index, &original);
        }
    }
    budget < MOST_GROWTH
}
