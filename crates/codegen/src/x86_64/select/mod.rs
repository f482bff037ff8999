//! Instruction selection.

pub mod address;
mod arithmetic;
mod atomics;
mod bits;
pub mod conditions;
mod conversions;
pub mod memory;
pub mod op;
mod operands;
pub mod overflow;

use super::X86_64;
use super::features::Features;
use crate::Selector;
use kempe_ir::{AtomicOp, Op, UnaryOp, Var};

pub type Cx<'a> = Selector<'a, X86_64>;

pub fn operation(cx: &mut Cx, features: Features, dest: Option<Var>, op: &Op) {
    match (dest, op) {
        (Some(dest), &Op::Unary(UnaryOp::LeadingZeros, a)) => bits::leading_zeros(cx, features, dest, a),
        (Some(dest), &Op::Unary(UnaryOp::TrailingZeros, a)) => bits::trailing_zeros(cx, features, dest, a),
        (Some(dest), &Op::Unary(op, a)) => conversions::unary(cx, dest, op, a),
        (Some(dest), &Op::Binary(op, a, b)) => arithmetic::binary(cx, dest, op, a, b),
        (Some(dest), &Op::Compare(condition, a, b)) => conditions::compare(cx, dest, condition, a, b),
        (Some(dest), &Op::Select(condition, a, b)) => conditions::select(cx, dest, condition, a, b),
        (Some(dest), &Op::Load(scalar, from)) => memory::load(cx, dest, scalar, from),
        (Some(dest), &Op::Alloca(size)) => memory::alloca(cx, dest, size),
        (_, &Op::Store(scalar, to, value)) => memory::store(cx, scalar, to, value),
        (_, &Op::CopyMemory { to, from, size }) => memory::copy(cx, to, from, size),
        (Some(dest), &Op::Overflows(op, a, b)) => overflow::test(cx, dest, op, a, b),
        // Loads are ordered as they are, since every atomic store is locked.
        (Some(dest), &Op::AtomicLoad(ty, from)) => memory::load(cx, dest, ty.into(), from),
        (_, &Op::AtomicStore(ty, to, value)) => atomics::update(cx, None, AtomicOp::Swap, ty, to, value),
        (_, &Op::AtomicUpdate(op, ty, to, value)) => atomics::update(cx, dest, op, ty, to, value),
        (_, &Op::AtomicCas(ty, to, ref values)) => atomics::compare_and_swap(cx, dest, ty, to, **values),
        (_, Op::Fence) => operands::emit(cx, |_| op::Form::Fence),
        _ => cx.unknown(op.name()),
    }
}
