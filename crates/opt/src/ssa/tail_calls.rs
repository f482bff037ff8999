//! Turns a function's tail calls to itself into jumps to its start: those that say `tailcall`, and ordinary ones whose result
//! it then returns.
//!
//! All iterations share one frame, so an ordinary call becomes a jump only if [no address in it](super::frame_addresses) can
//! outlive its iteration. The cost is linear.

use super::frame_addresses;
use crate::Context;
use crate::table::Table;
use kempe_ir::{AbiType, BasicBlock, Block, Function, Inst, Op, Operand, Terminator, UnaryOp};

/// What a function is sure to do from some point on.
#[derive(Clone, Copy, PartialEq)]
enum Remainder {
    Work,
    /// It returns this, and has no other effect.
    Return(Option<Operand>),
}

pub fn run(function: &mut Function, context: &mut Context) {
    let can_loop = function.calls().any(|call| call.target() == Some(function.symbol))
        && function.can_reuse_frame()
        && !context.returns_twice
        && context.surroundings.own_symbols.contains(function.symbol);
    // A loop would never give back what `alloca` takes, and `tailcall` promises to.
    let must_free =
        || function.tail_calls().next().is_some() && function.insts().any(|inst| matches!(inst.op, Op::Alloca(_)));
    if can_loop && !must_free() {
        make_explicit(function, context);
        function.loop_own_tail_calls();
        function.remove_unreachable_blocks(context.flow.update_cfg(function));
    }
}

/// Turns the ordinary calls that can be into `tailcall`s.
fn make_explicit(function: &mut Function, context: &mut Context) {
    let cfg = context.flow.update_cfg(function);
    let mut at_entry = Table::new(context.scratch, function.blocks.len(), Remainder::Work);
    let mut sites = Vec::new();
    for &id in cfg.reverse_postorder().iter().rev() {
        let block = &function.blocks[id];
        let Remainder::Return(mut value) = at_exit(function, block, &at_entry) else { continue };
        let last_work = block.insts.iter().rposition(|inst| match inst.dest {
            Some(dest) if value == Some(dest.into()) => {
                same_result(function, &inst.op).map(|same| value = Some(same)).is_none()
            }
            _ => !function.is_removable(inst) && inst.op.marked_slot().is_none(),
        });
        match last_work {
            None => at_entry[id] = Remainder::Return(value),
            Some(last) if is_tail_call(function, &block.insts[last], value) => sites.push((id, last)),
            Some(_) => {}
        }
    }
    if sites.is_empty() || frame_addresses::escape_before(function, cfg, context.surroundings, &sites) {
        return;
    }
    for (site, index) in sites {
        let block = &mut function.blocks[site];
        let last = block.insts.drain(index..).next();
        if let Some(Inst { op: Op::Call(call), position, .. }) = last {
            (block.terminator, block.position) = (Terminator::TailCall(call), position);
        }
    }
}

fn at_exit(function: &Function, block: &BasicBlock, at_entry: &Table<Block, Remainder>) -> Remainder {
    if let Terminator::Return(value) = block.terminator {
        return Remainder::Return(value);
    }
    let mut ways = block.terminator.jumps().iter().map(|jump| match at_entry[jump.block] {
        Remainder::Return(Some(value)) => {
            let param = function.blocks[jump.block].params.iter().position(|&param| value == param.into());
            Remainder::Return(Some(param.map_or(value, |index| jump.args[index])))
        }
        other => other,
    });
    ways.next().filter(|&first| ways.all(|other| other == first)).unwrap_or(Remainder::Work)
}

fn is_tail_call(function: &Function, inst: &Inst, returned: Option<Operand>) -> bool {
    let Op::Call(call) = &inst.op else { return false };
    function.is_own_call(call) && (returned.is_none() || returned == inst.dest.map(Operand::Var))
}

/// The operand of `op`, if returning that is the same as returning the result of `op`.
fn same_result(function: &Function, op: &Op) -> Option<Operand> {
    let size = match function.result? {
        AbiType::Narrow(scalar) => scalar.size(),
        other => other.ty().bits() / 8,
    };
    match *op {
        Op::Copy(value) | Op::Unary(UnaryOp::Truncate, value) => Some(value),
        Op::Unary(op, value) if op.extends().is_some_and(|kept| kept.size() >= size) => Some(value),
        _ => None,
    }
}
