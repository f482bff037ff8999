//! How often each block runs. A branch's own odds decide where it has them, and elsewhere they are guessed, after Ball and
//! Larus. Not part of the stable interface.

use crate::{BasicBlock, Block, Condition, Declarations, Function, Op, Operand, Terminator};
use cranelift_entity::SecondaryMap;
use kempe_dataflow::{Flow, Frequencies};

/// A path that ends the program is almost never taken.
const DOOMED: f32 = 1e-3;
/// Two values are seldom equal, and a value is seldom negative.
const COINCIDENCE: f32 = 0.5;
/// A call on one side only is often the slow path.
const CALL: f32 = 0.5;

/// Fills `frequencies` for `function`, which `flow` describes.
pub fn estimate(declarations: &Declarations, function: &Function, flow: &Flow, frequencies: &mut Frequencies) {
    guess(declarations, function, flow, frequencies);
    if are_given(function) {
        frequencies.refine(flow, |block| informative(&function.blocks[block]));
    }
}

/// Whether any branch of `function` says how it goes.
pub fn are_given(function: &Function) -> bool {
    function.blocks.values().any(|block| informative(block).is_some())
}

/// A block's odds, unless they are all zero, as those of a branch that a profile never reached are.
#[inline]
pub fn informative(block: &BasicBlock) -> Option<&[u64]> {
    block.known_odds().filter(|odds| odds.iter().any(|&count| count > 0))
}

fn guess(declarations: &Declarations, function: &Function, flow: &Flow, frequencies: &mut Frequencies) {
    let cfg = &flow.cfg;
    let mut weights = SecondaryMap::<Block, f32>::with_default(1.0);
    weights.resize(cfg.block_count());
    for &id in cfg.reverse_postorder().iter().rev() {
        let block = &function.blocks[id];
        let mut calls = block
            .insts
            .iter()
            .filter_map(|inst| if let Op::Call(call) = &inst.op { Some(call) } else { None })
            .peekable();
        let is_only_side = calls.peek().is_some() && cfg.incoming(id).len() == 1;
        let is_doomed = calls.any(|call| call.target().is_some_and(|callee| declarations.never_returns(callee)))
            || (!matches!(block.terminator, Terminator::Return(_) | Terminator::TailCall(_))
                && cfg.successors(id).iter().all(|&next| weights[next] == DOOMED));
        weights[id] = if is_doomed {
            DOOMED
        } else if is_only_side {
            CALL
        } else {
            1.0
        };
    }
    frequencies.estimate(flow, |edge| {
        let from = cfg.source(edge);
        let stays_in_loop = |&next: &Block| flow.loops.depth(next) >= flow.loops.depth(from);
        let is_free_choice = cfg.successors(from).len() == 2 && cfg.successors(from).iter().all(stays_in_loop);
        match weights[cfg.target(edge)] {
            weight if !is_free_choice => {
                if weight == DOOMED {
                    DOOMED
                } else {
                    1.0
                }
            }
            weight if unlikely_way(&function.blocks[from]) == Some(cfg.successor_index(edge)) => weight * COINCIDENCE,
            weight => weight,
        }
    });
}

fn unlikely_way(block: &BasicBlock) -> Option<usize> {
    let Terminator::Branch(Operand::Var(tested), _) = block.terminator else { return None };
    match block.insts.iter().rev().take(4).find(|inst| inst.dest == Some(tested))?.op {
        Op::Compare(Condition::Eq, ..) => Some(0),
        Op::Compare(Condition::Ne, ..) => Some(1),
        Op::Compare(Condition::Lt | Condition::Le, _, zero) if zero.as_int() == Some(0) => Some(0),
        Op::Compare(Condition::Gt | Condition::Ge, _, zero) if zero.as_int() == Some(0) => Some(1),
        _ => None,
    }
}
