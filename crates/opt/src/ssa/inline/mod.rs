//! Inlines calls to functions that have already been optimised, and cuts off code after calls that cannot return.
//!
//! A callee is inlined if it is about as small as its call, more readily inside loops and with constant arguments, or
//! if this is its only use. Each caller has a budget of instructions that grows with its own size, up to a limit, and a
//! budget for its [frame].

mod frame;
mod splice;

use crate::Context;
use crate::surroundings::{Summary, Surroundings};
use kempe_ir::{Call, Function, Inst, Op, Terminator};

const ALWAYS: usize = 12;
const IN_LOOP: usize = 48;
const PER_CONSTANT_ARGUMENT: usize = 4;
const ONLY_USE: usize = 600;
const FREE_GROWTH: usize = 1500;
const MOST_GROWTH: usize = 30_000;

pub fn run(function: &mut Function, context: &mut Context) {
    let surroundings = context.surroundings;
    let flow = context.flow.update(function);
    let mut budget = (FREE_GROWTH + 2 * function.size()).min(MOST_GROWTH);
    let mut sites = Vec::new();
    let mut has_changed = false;
    for (id, block) in &mut function.blocks {
        let ends = block
            .insts
            .iter()
            .position(|inst| callee(surroundings, inst).is_some_and(|(_, summary)| !summary.can_return));
        if let Some(last) = ends {
            block.insts.truncate(last + 1);
            (block.terminator, has_changed) = (Terminator::Trap, true);
        }
        for (index, inst) in block.insts.iter().enumerate().filter(|_| !context.returns_twice) {
            let depth = if block.terminator == Terminator::Trap { None } else { Some(flow.loops.depth(id)) };
            let chosen =
                callee(surroundings, inst).filter(|&(call, summary)| is_worthwhile(surroundings, call, summary, depth));
            sites.extend(chosen.map(|(_, summary)| (id, index, summary)));
        }
    }
    sites.sort_by_key(|&(block, _, summary)| (std::cmp::Reverse(flow.loops.depth(block)), summary.size));
    if !sites.is_empty() {
        let mut frame = frame::Budget::new(function, surroundings, context.will_share_slots);
        sites.retain(|(.., summary)| {
            // Even a callee that is smaller than its call takes time and memory to copy.
            let cost = summary.size.saturating_sub(ALWAYS / 2).max(1);
            let Some(left) = budget.checked_sub(cost) else { return false };
            let fits = frame.spend(&surroundings.functions[summary.index]);
            budget = if fits { left } else { budget };
            fits
        });
    }
    // From the back of each block, so that indices stay valid and each instruction moves once.
    sites.sort_by_key(|&(block, index, _)| (block, std::cmp::Reverse(index)));
    for &(block, index, summary) in &sites {
        let callee = &surroundings.functions[summary.index];
        splice::inline(function, context, block, index, callee);
    }
    if has_changed || !sites.is_empty() {
        context.leave_ssa();
    }
}

fn callee<'i>(surroundings: &Surroundings, inst: &'i Inst) -> Option<(&'i Call, Summary)> {
    let Op::Call(call) = &inst.op else { return None };
    Some((call, surroundings.finished[call.target()?]?))
}

/// `depth` is that of the call's loop, or `None` on the way to a trap.
fn is_worthwhile(surroundings: &Surroundings, call: &Call, summary: Summary, depth: Option<u32>) -> bool {
    let callee = &surroundings.functions[summary.index];
    let constants = call.args.iter().filter(|arg| arg.value.as_var().is_none()).count();
    let limit = match depth {
        _ if !summary.can_be_inlined || !summary.can_return => return false,
        _ if surroundings.graph.has_single_use(callee.symbol) => ONLY_USE,
        None => call.args.len() + 2,
        Some(depth) => call.args.len() + PER_CONSTANT_ARGUMENT * constants + if depth > 0 { IN_LOOP } else { ALWAYS },
    };
    summary.size <= limit && call.matches(callee)
}
