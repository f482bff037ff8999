//! Identities of comparisons, overflow tests, selects and branch conditions.

use super::arithmetic::is_out_of_order;
use super::{Facts, is_equality};
use kempe_ir::Condition::{self, Eq, Ne, Uge, Ugt, Ule, Ult};
use kempe_ir::{BinaryOp, Op, Operand, Overflow, Type, UnaryOp, eval};

#[inline]
pub(super) fn compare(facts: &impl Facts, ty: Type, condition: Condition, a: Operand, b: Operand) -> Option<Op> {
    let of = facts.ty(a);
    let answer = |holds: bool| Op::Copy(Operand::int(ty, holds.into()));
    if is_out_of_order(a, b) {
        return Some(Op::Compare(condition.swapped(), b, a));
    } else if of.is_float() {
        return None;
    } else if a == b {
        return Some(answer(eval::compare(condition, of, 0, 0)));
    }
    let (constant, largest) = (b.as_int()?, !facts.zeros(a));
    let bits = constant as u64 & of.mask();
    let at = |value| eval::compare(condition, of, value, constant as u64);
    let is_monotone =
        matches!(condition, Ult | Ule | Ugt | Uge) || (!is_equality(condition) && facts.is_non_negative(a));
    let with = |condition, value, constant| Op::Compare(condition, value, Operand::int(facts.ty(value), constant));
    Some(match (condition, constant, facts.definition(a)) {
        _ if is_monotone && at(0) == at(largest) => answer(at(0)),
        (Eq | Ne, ..) if bits & !largest != 0 => answer(condition == Ne),
        (Ugt, 0, _) | (Uge, 1, _) => with(Ne, a, 0),
        (Ule, 0, _) | (Ult, 1, _) => with(Eq, a, 0),
        (Eq | Ne, 1, _) if largest == 1 => with(condition.negated(of)?, a, 0),
        (Ne, 0, _) if largest == 1 && of == ty => Op::Copy(a),
        (Eq, 0, Some(&Op::Compare(inner, x, y))) => Op::Compare(inner.negated(facts.ty(x))?, x, y),
        (Ne, 0, Some(&Op::Compare(inner, x, y))) => Op::Compare(inner, x, y),
        (Eq | Ne, 0, Some(&Op::Binary(BinaryOp::Xor, x, y))) => Op::Compare(condition, x, y),
        (Eq | Ne, _, Some(&Op::Unary(UnaryOp::ExtendI32 | UnaryOp::ExtendU32, x)))
            if facts.ty(x) == Type::I32 && bits < 1 << 31 =>
        {
            with(condition, x, constant)
        }
        _ => return None,
    })
}

pub(super) fn overflows(facts: &impl Facts, ty: Type, op: Overflow, a: Operand, b: Operand) -> Option<Op> {
    if op.wrapping().is_commutative() && is_out_of_order(a, b) {
        return Some(Op::Overflows(op, b, a));
    }
    let of = facts.ty(a);
    let are_ordered = !op.is_signed() || (facts.is_non_negative(a) && facts.is_non_negative(b));
    let always_fits = match (op.wrapping(), b.as_int()) {
        (_, Some(0)) | (BinaryOp::Mul, Some(1)) => true,
        (BinaryOp::Sub, _) => a == b || (op.is_signed() && are_ordered),
        // The result grows with each operand, so the largest that they can be decide.
        (BinaryOp::Add | BinaryOp::Mul, _) => are_ordered && !eval::overflows(op, of, !facts.zeros(a), !facts.zeros(b)),
        _ => false,
    };
    always_fits.then(|| Op::Copy(Operand::int(ty, 0)))
}

/// A simpler value that is zero exactly when `value` is, or with `true`, exactly when it is not.
#[inline]
pub fn same_truth(facts: &impl Facts, value: Operand) -> Option<(Operand, bool)> {
    match *facts.definition(value)? {
        Op::Compare(condition, x, zero) if is_equality(condition) && zero.as_int() == Some(0) => {
            Some((x, condition == Eq))
        }
        Op::Unary(UnaryOp::ExtendI32 | UnaryOp::ExtendU32, x) if facts.ty(x) == Type::I32 => Some((x, false)),
        _ => None,
    }
}

pub(super) fn select(facts: &impl Facts, ty: Type, condition: Operand, a: Operand, b: Operand) -> Option<Op> {
    let zero = Operand::int(facts.ty(condition), 0);
    Some(match (condition.as_int(), a.as_int(), b.as_int()) {
        (Some(0), ..) => Op::Copy(b),
        (known, ..) if known.is_some() || a == b => Op::Copy(a),
        (_, Some(1), Some(0)) if !ty.is_float() => Op::Compare(Ne, condition, zero),
        (_, Some(0), Some(1)) if !ty.is_float() => Op::Compare(Eq, condition, zero),
        _ => match same_truth(facts, condition)? {
            (inner, false) => Op::Select(inner, a, b),
            (inner, true) => Op::Select(inner, b, a),
        },
    })
}
