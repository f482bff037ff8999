//! Follows the addresses of a function's frame: those of its slots, and of the aggregates that its calls return.
//!
//! They spread through arithmetic and block parameters, and escape where they are stored or passed. The cost is linear.

use crate::surroundings::Surroundings;
use kempe_dataflow::{BitSet, Cfg, Lists};
use kempe_ir::{AbiType, Block, Function, Inst, Op, Operand, Var};

/// Whether an address in the frame may have escaped by the time that one of `calls` starts. Each is a block and an index.
pub fn escape_before(function: &Function, cfg: &Cfg, surroundings: &Surroundings, calls: &[(Block, usize)]) -> bool {
    let holders = holders(function);
    let is_in_frame = |operand| match operand {
        Operand::Slot(..) => true,
        Operand::Var(var) => holders.contains(var),
        Operand::Const(_) | Operand::Symbol(..) => false,
    };
    let lets_escape = |inst: &Inst| match &inst.op {
        Op::Load(..) | Op::CopyMemory { .. } | Op::VaStart(_) | Op::VaArg(_) | Op::BeginSlot(_) | Op::EndSlot(_) => {
            false
        }
        Op::Store(_, _, value) => is_in_frame(*value),
        Op::Call(call) => {
            !surroundings.only_borrows(call, inst.dest.is_some())
                && call.args.iter().any(|arg| !is_aggregate(arg.abi) && is_in_frame(arg.value))
        }
        op if op.is_arithmetic() => false,
        // This is safe for any operation.
        other => {
            let mut is_any = false;
            other.operands(|operand| is_any |= is_in_frame(operand));
            is_any
        }
    };
    let mut pending = calls.iter().map(|&(block, index)| (block, index + 1)).collect::<Vec<_>>();
    let mut seen = BitSet::default();
    while let Some((block, end)) = pending.pop() {
        if function.blocks[block].insts[..end].iter().any(lets_escape) {
            return true;
        }
        let earlier = cfg.predecessors(block).filter(|&earlier| seen.insert(earlier));
        pending.extend(earlier.map(|earlier| (earlier, function.blocks[earlier].insts.len())));
    }
    false
}

fn is_aggregate(abi: AbiType) -> bool {
    matches!(abi, AbiType::Aggregate(_))
}

/// The variables that may hold an address in the frame.
fn holders(function: &Function) -> BitSet<Var> {
    let mut pending = Vec::new();
    let mut flows = Vec::new();
    let mut flow = |from: Operand, to: Var, pending: &mut Vec<Var>| match from {
        Operand::Slot(..) => pending.push(to),
        Operand::Var(from) => flows.push((from, to)),
        Operand::Const(_) | Operand::Symbol(..) => {}
    };
    for block in function.blocks.values() {
        for (dest, op) in block.insts.iter().filter_map(|inst| Some((inst.dest?, &inst.op))) {
            match op {
                Op::Call(call) if call.result.is_some_and(is_aggregate) => pending.push(dest),
                // An address must escape before anything can load or return it.
                Op::Call(_) | Op::Load(..) | Op::VaArg(_) | Op::Compare(..) => {}
                other => other.operands(|operand| flow(operand, dest, &mut pending)),
            }
        }
        for jump in block.terminator.jumps() {
            for (&arg, &param) in jump.args.iter().zip(&function.blocks[jump.block].params) {
                flow(arg, param, &mut pending);
            }
        }
    }
    let flows = Lists::grouped(function.vars.len(), flows.iter().copied());
    let mut holders = BitSet::default();
    while let Some(var) = pending.pop() {
        if holders.insert(var) {
            pending.extend(&flows[var]);
        }
    }
    holders
}
