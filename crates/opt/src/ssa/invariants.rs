//! Loop-invariant code motion, from inner loops outwards.
//!
//! Only what runs on every iteration is hoisted, and only while the loop has registers to spare. A division that may
//! trap stays. A load moves if the loop cannot change it and would have made it anyway.

use super::loop_writes::LoopWrites;
use super::{add_preheaders, homes, preheader};
use crate::Context;
use crate::alias::{Aliasing, Place};
use crate::table::Table;
use kempe_dataflow::{Flow, Loop};
use kempe_ir::{BinaryOp, Block, Function, Inst, Op, Operand, UnaryOp, Var};

/// Each loop is scanned whole, so only this many levels around the innermost are tried.
const MOST_LEVELS: u8 = 4;
/// Registers left for the loop's own temporaries.
const WORKING_REGISTERS: usize = 3;

pub fn run(function: &mut Function, context: &mut Context) {
    add_preheaders(function, context.flow);
    let flow = &*context.flow;
    if flow.loops.is_empty() {
        return;
    }
    let (aliasing, writes, mut homes) =
        (Aliasing::new(function, context), LoopWrites::new(function, flow), homes(context.scratch, function));
    let mut heights = Table::<Loop, u8>::new(context.scratch, flow.loops.iter().len(), 0);
    let mut counted = Table::<Var, Option<Loop>>::new(context.scratch, function.vars.len(), None);
    for of in flow.loops.iter().rev() {
        flow.loops.parent(of).inspect(|&outer| heights[outer] = heights[outer].max(heights[of].saturating_add(1)));
        let Some(before) = preheader(flow, of).filter(|_| heights[of] < MOST_LEVELS) else { continue };
        let (mut in_use, mut has_call) = ([WORKING_REGISTERS; 2], false);
        let class = |function: &Function, var: Var| usize::from(function.vars[var].ty.is_float());
        function.blocks[flow.loops.header(of)].params.iter().for_each(|&param| in_use[class(function, param)] += 1);
        let usual = usual_path(flow, of);
        for &block in flow.loops.body(of) {
            function.blocks[block].operands(|operand| {
                let outside = operand
                    .as_var()
                    .filter(|&var| !flow.loops.contains(of, homes[var]) && counted[var].replace(of) != Some(of));
                outside.inspect(|&var| in_use[class(function, var)] += 1);
            });
        }
        usual.iter().for_each(|&(block, _)| {
            has_call |= function.blocks[block].insts.iter().any(|inst| matches!(inst.op, Op::Call(_)))
        });
        let available = if has_call { context.surroundings.registers / 2 } else { context.surroundings.registers };
        for (block, is_certain) in usual {
            let mut insts = std::mem::take(&mut function.blocks[block].insts);
            insts.retain(|inst| {
                let Some(dest) = inst.dest.filter(|_| function.is_removable(inst)) else { return true };
                let (mut is_invariant, mut extends_hoisted) = (true, false);
                inst.op.uses(|var| {
                    is_invariant &= !flow.loops.contains(of, homes[var]);
                    extends_hoisted |= homes[var] == before && counted[var].is_none();
                });
                let is_movable = match inst.op {
                    _ if !is_invariant => false,
                    Op::Load(scalar, from) => {
                        is_certain && !writes.may_change(of, Place::new(from, scalar.size()), &aliasing)
                    }
                    _ => inst.op.is_arithmetic() && (extends_hoisted || !is_free(inst)),
                };
                // What continues a hoisted computation usually takes over its register.
                if !is_movable || (!extends_hoisted && in_use[class(function, dest)] >= available) {
                    return true;
                }
                in_use[class(function, dest)] += usize::from(!extends_hoisted);
                (homes[dest], counted[dest]) = (before, None);
                function.blocks[before].insts.push(inst.clone());
                false
            });
            function.blocks[block].insts = insts;
        }
    }
}

/// Whether an instruction usually folds into its users.
fn is_free(inst: &Inst) -> bool {
    matches!(
        inst.op,
        Op::Compare(..)
            | Op::Copy(_)
            | Op::Unary(UnaryOp::Truncate, _)
            | Op::Binary(BinaryOp::Add, _, Operand::Const(_))
    )
}

/// The loop's own blocks that every iteration passes, in order, and whether each is sure to run once the loop starts.
fn usual_path(flow: &Flow, of: Loop) -> Vec<(Block, bool)> {
    let Flow { cfg, dominators, loops, .. } = flow;
    let latches: Vec<Block> =
        cfg.predecessors(loops.header(of)).filter(|&block| loops.contains(of, block)).take(64).collect();
    let (mut path, mut is_certain) = (Vec::new(), true);
    for &block in loops.body(of) {
        let is_own = loops.innermost(block) == Some(of);
        if is_own && latches.iter().all(|&latch| dominators.dominates(block, latch)) {
            path.push((block, is_certain));
        }
        is_certain &=
            is_own && cfg.successors(block).iter().all(|&next| loops.contains(of, next) && next != loops.header(of));
    }
    path
}
