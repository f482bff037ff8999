//! Shortens live ranges before code generation.
//!
//! Arithmetic that only one later block of the same loop needs moves there. And once a loop has stepped a pointer,
//! later addresses are made relative to the new value, so that the old one can die and the two can share a register.

use crate::Context;
use crate::table::Table;
use kempe_dataflow::Flow;
use kempe_ir::{Address, BinaryOp, Block, Function, Inst, Op, Operand, Var};

#[derive(Clone, Copy, PartialEq)]
enum Users {
    None,
    In(Block),
    Many,
}

pub fn run(function: &mut Function, context: &mut Context) {
    let flow = context.flow.update(function);
    let mut users = Table::<Var, _>::new(context.scratch, function.vars.len(), Users::None);
    let note = |users: &mut Table<Var, Users>, var: Var, block| {
        users[var] = if matches!(users[var], Users::None) || users[var] == Users::In(block) {
            Users::In(block)
        } else {
            Users::Many
        };
    };
    let mut moved: Vec<(Block, Inst)> = Vec::new();
    for &id in flow.cfg.reverse_postorder().iter().rev() {
        let block = &mut function.blocks[id];
        block.terminator.operands(|operand| operand.as_var().into_iter().for_each(|var| note(&mut users, var, id)));
        let mut leaving = Vec::new();
        for (index, inst) in block.insts.iter().enumerate().rev() {
            // Inputs that later blocks read anyway stay live no longer for it.
            let mut inputs = 0;
            inst.op.uses(|var| inputs += usize::from(matches!(users[var], Users::None) || users[var] == Users::In(id)));
            let is_light =
                inputs <= 1 && inst.op.is_arithmetic() && !matches!(inst.op, Op::Binary(op, ..) if op.is_division());
            let home = match inst.dest.map(|dest| users[dest]) {
                Some(Users::In(user)) if is_light && is_conditional(flow, id, user) => user,
                _ => id,
            };
            inst.op.uses(|var| note(&mut users, var, home));
            if home != id {
                leaving.push(index);
                moved.push((home, inst.clone()));
            }
        }
        crate::ssa::remove_insts(&mut block.insts, leaving);
    }
    moved.reverse();
    moved.sort_by_key(|&(home, _)| home);
    for group in moved.chunk_by(|a, b| a.0 == b.0) {
        function.blocks[group[0].0].insts.splice(..0, group.iter().map(|(_, inst)| inst.clone()));
    }
    if !flow.loops.is_empty() {
        rebase(function, context);
    }
}

fn is_conditional(flow: &Flow, from: Block, to: Block) -> bool {
    let is_reducible = flow.loops.innermost(to).is_none_or(|of| flow.loops.is_reducible(of));
    to != from
        && is_reducible
        && flow.cfg.incoming(to).len() == 1
        && flow.loops.innermost(to) == flow.loops.innermost(from)
}

fn rebase(function: &mut Function, context: &Context) {
    let flow = &*context.flow;
    let mut is_carried = Table::<Var, bool>::new(context.scratch, function.vars.len(), false);
    for block in function.blocks.values() {
        block
            .terminator
            .jumps()
            .iter()
            .flat_map(|jump| &jump.args)
            .filter_map(|arg| arg.as_var())
            .for_each(|var| is_carried[var] = true);
    }
    // For each variable, the block, result and size of its latest step.
    let mut steps = Table::<Var, Option<(Block, Var, i64)>>::new(context.scratch, function.vars.len(), None);
    for &id in flow.cfg.reverse_postorder() {
        for inst in &mut function.blocks[id].insts {
            let step_of =
                |old: Operand| steps[old.as_var()?].filter(|&(block, ..)| flow.dominators.dominates(block, id));
            match &mut inst.op {
                Op::Load(_, address) | Op::Store(_, address, _) => {
                    let rebased = |(_, new, step): (_, Var, i64)| {
                        Some(Address {
                            base: new.into(),
                            offset: i64::from(address.offset).checked_sub(step)?.try_into().ok()?,
                        })
                    };
                    *address = step_of(address.base).and_then(rebased).unwrap_or(*address);
                }
                Op::Binary(BinaryOp::Add, old @ Operand::Var(_), Operand::Const(added)) if !added.ty().is_float() => {
                    let (original, total) = (*old, added.signed());
                    if let Some((_, new, step)) = step_of(original) {
                        *old = new.into();
                        *added = kempe_ir::Const::new(added.ty(), total.wrapping_sub(step) as u64);
                    }
                    if let Some((old, new)) =
                        original.as_var().zip(inst.dest).filter(|&(_, new)| is_carried[new] && flow.loops.depth(id) > 0)
                    {
                        steps[old] = Some((id, new, total));
                    }
                }
                _ => {}
            }
        }
    }
}
