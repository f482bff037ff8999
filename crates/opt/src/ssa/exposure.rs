//! What each operation does with an address, and so how much of a slot's use the function cannot see. The cost is linear.

use super::provenance::Provenance;
use crate::Context;
use crate::surroundings::Surroundings;
use crate::table::Table;
use kempe_ir::{AbiType, Function, Inst, Op, Operand, Slot, Terminator};

/// What is done with an operand, should it be an address.
#[derive(Clone, Copy, PartialEq)]
pub enum Usage {
    Read,
    Write,
    /// It is kept where the function cannot follow it.
    Escape,
    /// The result depends on where the object lies.
    Inspect,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Exposure {
    /// Every access is an operand of the function's own.
    Private,
    /// Once its address has escaped, anything may access it.
    Escaped,
    /// Its address is compared or computed with, so it must differ from any other for as long as the slot exists.
    Inspected,
}

/// Visits the operands of `inst` that it does more with than to pass them on to its result.
#[inline]
pub fn usages(
    inst: &Inst,
    provenance: &Provenance,
    surroundings: &Surroundings,
    mut visit: impl FnMut(Operand, Usage),
) {
    match inst.op {
        Op::Copy(_) | Op::BeginSlot(_) | Op::EndSlot(_) => {}
        Op::Binary(..) if provenance.is_offset(&inst.op) || provenance.is_distance(&inst.op) => {}
        Op::Compare(_, a, b) if is_same_anywhere(provenance, a, b) => {}
        Op::Select(condition, ..) => visit(condition, Usage::Inspect),
        Op::Load(_, from) => visit(from.base, Usage::Read),
        Op::Store(_, to, value) => {
            visit(to.base, Usage::Write);
            visit(value, Usage::Escape);
        }
        Op::CopyMemory { to, from, .. } => {
            visit(to, Usage::Write);
            visit(from, Usage::Read);
        }
        Op::VaStart(list) => visit(list, Usage::Write),
        Op::VaArg(list) => {
            visit(list, Usage::Read);
            visit(list, Usage::Write);
        }
        Op::Call(ref call) => {
            visit(call.callee, Usage::Inspect);
            let only_borrows = surroundings.only_borrows(call, inst.dest.is_some());
            let fills_first = surroundings.filled_place(call).is_some();
            for (index, arg) in call.args.iter().enumerate() {
                if index > 0 || !fills_first {
                    visit(arg.value, Usage::Read);
                }
                if !matches!(arg.abi, AbiType::Aggregate(_)) {
                    visit(arg.value, if only_borrows { Usage::Write } else { Usage::Escape });
                }
            }
        }
        // `Op` may grow, and this is safe for any operation. A volatile or atomic access keeps its slot apart from others.
        ref other => other.operands(|operand| visit(operand, Usage::Inspect)),
    }
}

/// The same for a terminator. What is returned, or passed to a tail call, may be an aggregate.
pub fn terminator_usages(terminator: &Terminator, mut visit: impl FnMut(Operand, Usage)) {
    let usage = if matches!(terminator, Terminator::Return(_) | Terminator::TailCall(_)) {
        Usage::Read
    } else {
        Usage::Inspect
    };
    terminator.own_operands(|operand| visit(operand, usage));
}

/// Whether comparing `a` with `b` gives the same wherever their objects lie.
fn is_same_anywhere(provenance: &Provenance, a: Operand, b: Operand) -> bool {
    let is_null_test = matches!(a, Operand::Slot(..)) && b.as_int() == Some(0);
    is_null_test || provenance.are_in_one_object(a, b)
}

pub fn of_slots<'a>(function: &Function, provenance: &Provenance, context: &Context<'a>) -> Table<'a, Slot, Exposure> {
    let mut exposures = Table::new(context.scratch, function.slots.len(), Exposure::Private);
    for slot in function.slots.keys().filter(|&slot| provenance.is_lost(slot)) {
        exposures[slot] = Exposure::Inspected;
    }
    let mut expose = |operand, usage| {
        let exposure = match usage {
            Usage::Read | Usage::Write => return,
            Usage::Escape => Exposure::Escaped,
            Usage::Inspect => Exposure::Inspected,
        };
        provenance.slots(operand, |slot| exposures[slot] = exposures[slot].max(exposure));
    };
    for block in function.blocks.values().filter(|_| !function.slots.is_empty()) {
        for inst in block.insts.iter().filter(|inst| provenance.mentions_a_slot(&inst.op)) {
            usages(inst, provenance, context.surroundings, &mut expose);
        }
        terminator_usages(&block.terminator, &mut expose);
    }
    exposures
}
