//! Identities of operations on two values.

use super::{Facts, known_zeros};
use kempe_ir::BinaryOp::{self, Add, And, Div, Mul, Or, Rem, Sar, Shl, Shr, Sub, Udiv, Urem, Xor};
use kempe_ir::BinaryOp::{Max, Min, RotateLeft, RotateRight, Umax, Umin};
use kempe_ir::{Const, Op, Operand, Type, UnaryOp, eval};

/// Commutative operands go in this order: older variables, newer ones, addresses, numbers.
#[inline]
pub(super) fn is_out_of_order(a: Operand, b: Operand) -> bool {
    let rank = |operand| match operand {
        Operand::Var(var) => var.as_u32(),
        Operand::Symbol(..) | Operand::Slot(..) => u32::MAX - 1,
        Operand::Const(_) => u32::MAX,
    };
    rank(a) > rank(b)
}

pub fn multiplication_as_shift(ty: Type, value: Operand, factor: i64) -> Option<Op> {
    let bits = factor as u64 & ty.mask();
    bits.is_power_of_two().then(|| Op::Binary(Shl, value, Operand::int(ty, bits.trailing_zeros().into())))
}

#[inline]
pub(super) fn binary(facts: &impl Facts, ty: Type, op: BinaryOp, a: Operand, b: Operand) -> Option<Op> {
    match b {
        _ if op.is_commutative() && is_out_of_order(a, b) => Some(Op::Binary(op, b, a)),
        Operand::Const(value) if ty.is_float() => float(op, a, value),
        _ if ty.is_float() => None,
        Operand::Const(value) => {
            with_constant(facts, ty, op, a, value.signed()).or_else(|| by_known_bits(facts, ty, op, a, b))
        }
        _ => with_variable(facts, ty, op, a, b).or_else(|| by_known_bits(facts, ty, op, a, b)),
    }
}

/// Only rules that are exact for every value, signed zeros and infinities included.
fn float(op: BinaryOp, a: Operand, b: Const) -> Option<Op> {
    const FRACTION: u64 = (1 << 52) - 1;
    let is_power_of_two = b.float().to_bits() & FRACTION == 0 && (1e-30..1e30).contains(&b.float().abs());
    match op {
        Mul if b.float() == 2.0 => Some(Op::Binary(Add, a, a)),
        Div if is_power_of_two => {
            let reciprocal =
                if b.ty() == Type::F32 { Const::from(1.0 / b.float() as f32) } else { Const::from(1.0 / b.float()) };
            Some(Op::Binary(Mul, a, reciprocal.into()))
        }
        _ => None,
    }
}

#[inline]
fn with_constant(facts: &impl Facts, ty: Type, op: BinaryOp, a: Operand, b: i64) -> Option<Op> {
    let int = |value| Operand::int(ty, value);
    let width = i64::from(ty.bits());
    let b = if op.is_shift() { b & (width - 1) } else { b };
    let unsigned = b as u64 & ty.mask();
    Some(match (op, b) {
        (Add | Sub | Or | Xor | Shl | Shr | Sar, 0) | (Mul | Div | Udiv, 1) | (And, -1) => Op::Copy(a),
        (RotateLeft | RotateRight | Umax, 0) | (Umin, -1) => Op::Copy(a),
        (RotateRight, _) => Op::Binary(RotateLeft, a, int(width - b)),
        (Mul | And | Umin, 0) | (Rem | Urem, 1) | (Rem, -1) => Op::Copy(int(0)),
        (Or, -1) => Op::Copy(int(-1)),
        (Mul | Div, -1) => Op::Unary(UnaryOp::Neg, a),
        (Sub, _) => Op::Binary(Add, a, int(b.wrapping_neg())),
        (Mul, _) if let Some(shift) = multiplication_as_shift(ty, a, b) => shift,
        (Udiv, _) if unsigned.is_power_of_two() => Op::Binary(Shr, a, int(unsigned.trailing_zeros().into())),
        (Urem, _) if unsigned.is_power_of_two() => Op::Binary(And, a, int(b.wrapping_sub(1))),
        _ => match *facts.definition(a)? {
            Op::Binary(inner, x, Operand::Const(c)) if inner == op && matches!(op, Add | Mul | And | Or | Xor) => {
                Op::Binary(op, x, int(eval::binary(op, ty, c.bits(), unsigned)? as i64))
            }
            Op::Binary(inner, x, Operand::Const(c)) if inner.is_shift() && op.is_shift() => {
                match c.signed() & (width - 1) {
                    first if inner == op && first + b < width => Op::Binary(op, x, int(first + b)),
                    first if (inner, op, first) == (Shl, Shr, b) && width - b < 32 => {
                        Op::Binary(And, x, int((ty.mask() >> b) as i64))
                    }
                    first if matches!(inner, Shr | Sar) && (op, first) == (Shl, b) && b < 31 => {
                        Op::Binary(And, x, int(-1 << b))
                    }
                    _ => return None,
                }
            }
            Op::Binary(Sub, Operand::Const(c), x) if op == Add => Op::Binary(Sub, int(c.signed().wrapping_add(b)), x),
            Op::Compare(condition, x, y) if (op, b) == (Xor, 1) => Op::Compare(condition.negated(facts.ty(x))?, x, y),
            Op::Unary(extend, x)
                if op == And && facts.ty(x) == ty && unsigned >> (8 * extend.extends()?.size()) == 0 =>
            {
                Op::Binary(And, x, int(b))
            }
            _ => return None,
        },
    })
}

#[inline]
fn with_variable(facts: &impl Facts, ty: Type, op: BinaryOp, a: Operand, b: Operand) -> Option<Op> {
    Some(match (op, facts.definition(a), facts.definition(b)) {
        (Sub | Xor, ..) if a == b => Op::Copy(Operand::int(ty, 0)),
        (And | Or | Min | Max | Umin | Umax, ..) if a == b => Op::Copy(a),
        (Sub, ..) if a.as_int() == Some(0) => Op::Unary(UnaryOp::Neg, b),
        (Add, _, Some(&Op::Unary(UnaryOp::Neg, x))) => Op::Binary(Sub, a, x),
        (Add, Some(&Op::Unary(UnaryOp::Neg, x)), _) => Op::Binary(Sub, b, x),
        (Sub, _, Some(&Op::Unary(UnaryOp::Neg, x))) => Op::Binary(Add, a, x),
        (Sub, Some(&Op::Binary(Add, x, y)), _) if x == b || y == b => Op::Copy(if x == b { y } else { x }),
        (Add, _, Some(&Op::Binary(Sub, x, y))) if y == a => Op::Copy(x),
        // A count is taken modulo the width, so only its low bits matter.
        (_, _, Some(&Op::Unary(convert, x)))
            if op.is_shift() && (convert.extends().is_some() || convert == UnaryOp::Truncate) =>
        {
            Op::Binary(op, a, x)
        }
        (_, _, Some(&Op::Binary(And, x, mask))) if op.is_shift() && !mask.as_int()? & i64::from(ty.bits() - 1) == 0 => {
            Op::Binary(op, a, x)
        }
        _ => return None,
    })
}

#[inline]
fn by_known_bits(facts: &impl Facts, ty: Type, op: BinaryOp, a: Operand, b: Operand) -> Option<Op> {
    Some(match op {
        And | Shl | Shr if known_zeros(facts, ty, &Op::Binary(op, a, b)) == u64::MAX => Op::Copy(Operand::int(ty, 0)),
        And if b.as_int().is_some_and(|mask| mask as u64 | facts.zeros(a) == u64::MAX) => Op::Copy(a),
        Sar if facts.is_non_negative(a) => Op::Binary(Shr, a, b),
        Div | Rem if facts.is_non_negative(a) && facts.is_non_negative(b) => {
            Op::Binary(if op == Div { Udiv } else { Urem }, a, b)
        }
        _ => return None,
    })
}
