//! Dominator-based value numbering (Briggs, Cooper and Simpson), on code that is not in SSA form.
//!
//! Renaming says which value each read sees, without changing the code, so it does not matter how often a variable is
//! assigned. An operation that repeats one which dominates it takes that one's number, and the operations that read it
//! then repeat theirs. So a long expression computed twice goes in one linear pass.

use super::subexpressions::{Role, is_worth_reusing};
use crate::Context;
use crate::table::{Table, definition_counts};
use cranelift_entity::EntityRef;
use hashbrown::HashMap;
use kempe_dataflow::{Point, Read, Value};
use kempe_ir::{Function, Op, Operand, Type, Var};

/// The computations that others repeat, and those that repeat them, in program order.
pub fn find(function: &mut Function, context: &mut Context) -> Vec<(Point, Role)> {
    function.remove_unreachable_blocks(context.flow.update_cfg(function));
    let flow = context.flow.update(function);
    let renaming = &mut *context.renaming;
    let (mut reads, mut writes) = (0, function.params.len());
    let mut starts = Table::new(context.scratch, function.blocks.len(), (0, 0));
    renaming.reset();
    renaming.reserve(function.size());
    for (id, block) in &function.blocks {
        renaming.enter(id);
        for param in function.params.iter().filter(|_| id == kempe_ir::Block::ENTRY) {
            renaming.write(param.var);
        }
        starts[id] = (reads, writes);
        for inst in &block.insts {
            if inst.op.is_arithmetic() {
                inst.op.uses(|var| reads = renaming.read(var).index() + 1);
            }
            if let Some(dest) = inst.dest {
                writes = renaming.write(dest).index();
            }
        }
    }
    renaming.resolve(flow);

    let definitions = definition_counts(context.scratch, function);
    // Value numbers are `Var`s too, so that operations on values are ordinary `Op`s.
    let mut numbers = Table::<Value, Option<Operand>>::new(context.scratch, renaming.value_count(), None);
    let mut latest = HashMap::<(Type, Op), (Value, Point)>::with_capacity(function.size() / 2);
    let mut sites = Vec::new();
    for &block in flow.dominators.preorder() {
        let (mut reads, mut writes) = starts[block];
        for (index, inst) in function.blocks[block].insts.iter().enumerate() {
            let Some(dest) = inst.dest else { continue };
            writes += 1;
            if !inst.op.is_arithmetic() {
                continue;
            }
            let (at, result) = (Point::new(block, index), Value::new(writes));
            let mut op = inst.op.clone();
            op.operands_mut(|operand| {
                if let Operand::Var(_) = operand {
                    let value = renaming.value(Read::new(reads));
                    *operand = numbers[value].unwrap_or(Var::new(value.index()).into());
                    reads += 1;
                }
            });
            if let Op::Copy(number) = op {
                numbers[result] = Some(number);
            } else if is_worth_reusing(&op) {
                // In this order, a computation that does not dominate this one dominates no later one.
                let earlier = latest.entry((function.vars[dest].ty, commuted(op))).or_insert((result, at));
                if !flow.dominators.dominates(earlier.1.block(), block) {
                    *earlier = (result, at);
                }
                let (first, first_at) = *earlier;
                if first != result {
                    numbers[result] = Some(Var::new(first.index()).into());
                    match renaming.var(first) {
                        holder if definitions[holder] == 1 => sites.push((at, Role::Copy(holder))),
                        _ => {
                            sites.extend([(first_at, Role::Save(first.as_u32())), (at, Role::Restore(first.as_u32()))])
                        }
                    }
                }
            }
        }
    }
    sites.sort_unstable_by_key(|&(at, _)| (at.block(), at.index()));
    sites.dedup_by_key(|&mut (at, _)| at);
    sites
}

/// One spelling for both orders of a commutative operation's variables.
fn commuted(op: Op) -> Op {
    match op {
        Op::Binary(op, a @ Operand::Var(x), b @ Operand::Var(y)) if op.is_commutative() && y < x => {
            Op::Binary(op, b, a)
        }
        other => other,
    }
}
