//! Inlines calls to functions that have already been optimised, and cuts off code after calls that cannot return.
//!
//! A callee is inlined if it is about as small as its call, more readily where the call is hot or has constant arguments, or
//! if this is its only use. Each caller has a budget of instructions that grows with its own size, up to a limit, and a
//! budget for its [frame].

mod frame;
mod heat;
mod recursion;
mod splice;

use crate::Context;
use crate::surroundings::{Summary, Surroundings};
use heat::{Heat, Heats};
use kempe_ir::{Call, Function, Inst, Op, Terminator};

const ALWAYS: usize = 12;
const IN_LOOP: usize = 48;
const HOT: usize = 200;
const PER_CONSTANT_ARGUMENT: usize = 4;
const ONLY_USE: usize = 600;
const FREE_GROWTH: usize = 1500;
const MOST_GROWTH: usize = 30_000;

pub fn run(function: &mut Function, context: &mut Context) {
    let surroundings = context.surroundings;
    let flow = context.flow.update(function);
    let heats = Heats::new(function, flow, surroundings);
    let mut budget = (FREE_GROWTH + 2 * function.size()).min(MOST_GROWTH);
    let mut sites = Vec::new();
    let mut has_changed = false;
    for id in function.blocks.keys() {
        let block = &mut function.blocks[id];
        let never_returns = |inst: &Inst| {
            called(inst).and_then(|call| summary(surroundings, call)).is_some_and(|callee| !callee.can_return)
        };
        if let Some(last) = block.insts.iter().position(never_returns) {
            block.insts.truncate(last + 1);
            (block.terminator, has_changed) = (Terminator::Trap, true);
        }
        let block = &function.blocks[id];
        let tail_call = block.terminator.tail_call().filter(|call| can_end(function, call, surroundings));
        let calls = block.insts.iter().map(called).chain([tail_call]).enumerate().filter(|_| !context.returns_twice);
        for (index, call) in calls.filter_map(|(index, call)| Some((index, call?))) {
            let chosen = summary(surroundings, call)
                .filter(|&callee| is_worthwhile(surroundings, call, callee, heats.of(id, block)));
            sites.extend(chosen.map(|callee| (id, index, callee)));
        }
    }
    let unrolls = recursion::is_hot(function, &heats);
    sites.sort_by_key(|&(block, _, summary)| (std::cmp::Reverse(heats.rank(block)), summary.size));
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
    if unrolls {
        has_changed |= recursion::unroll(function, context);
    }
    if has_changed || !sites.is_empty() {
        context.leave_ssa();
    }
}

fn called(inst: &Inst) -> Option<&Call> {
    if let Op::Call(call) = &inst.op { Some(call) } else { None }
}

fn summary(surroundings: &Surroundings, call: &Call) -> Option<Summary> {
    surroundings.finished[call.target()?]
}

/// Whether the tail calls of what `call` calls could be those of `caller`. Which of them can be made depends on the
/// convention and the result of the function that they are in.
fn can_end(caller: &Function, call: &Call, surroundings: &Surroundings) -> bool {
    let Some(summary) = summary(surroundings, call) else { return false };
    let callee = &surroundings.functions[summary.index];
    let is_tail = |function: &Function| surroundings.declarations.symbols[function.symbol].is_tail;
    !summary.has_tail_calls
        || (is_tail(caller) == is_tail(callee) && (caller.result.is_none() || caller.result == callee.result))
}

fn is_worthwhile(surroundings: &Surroundings, call: &Call, summary: Summary, heat: Heat) -> bool {
    let callee = &surroundings.functions[summary.index];
    let saved =
        call.args.len() + PER_CONSTANT_ARGUMENT * call.args.iter().filter(|arg| arg.value.as_var().is_none()).count();
    let limit = match heat {
        _ if !summary.can_be_inlined || !summary.can_return => return false,
        Heat::Rare => call.args.len() + 2,
        _ if surroundings.graph.has_single_use(callee.symbol) => ONLY_USE,
        Heat::Doomed => call.args.len() + 2,
        Heat::Usual => saved + ALWAYS,
        Heat::Repeated => saved + IN_LOOP,
        Heat::Hot => saved + HOT,
    };
    summary.size <= limit && call.matches(callee)
}
