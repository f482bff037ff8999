//! Known zero bits, and the extensions and truncations that they make redundant.

use super::Facts;
use kempe_ir::{BinaryOp, Op, Operand, Scalar, Type, UnaryOp};

fn low_bits(count: u32) -> u64 {
    !u64::MAX.unbounded_shl(count)
}

fn high_bits(count: u32) -> u64 {
    !u64::MAX.unbounded_shr(count)
}

/// The bits of an integer result that are zero whatever the operands hold, including those beyond its type.
#[inline]
pub fn known_zeros(facts: &impl Facts, ty: Type, op: &Op) -> u64 {
    let zeros = match *op {
        _ if ty.is_float() => 0,
        Op::Compare(..) | Op::Overflows(..) => !1,
        Op::Copy(a) | Op::Unary(UnaryOp::Truncate, a) => facts.zeros(a),
        Op::Select(_, a, b) => facts.zeros(a) & facts.zeros(b),
        Op::Load(scalar, _) => !scalar.extend(u64::MAX),
        Op::Unary(UnaryOp::LeadingZeros | UnaryOp::TrailingZeros | UnaryOp::PopCount, _) => {
            !u64::from(2 * ty.bits() - 1)
        }
        Op::Unary(op, a) => op.extends().map_or(0, |scalar| !scalar.extend(!facts.zeros(a))),
        Op::Binary(op, a, b) => {
            let left = facts.zeros(a);
            let right = facts.zeros(b);
            let count = b.as_int().map(|count| count as u32 & (ty.bits() - 1));
            match (op, count) {
                (BinaryOp::And, _) => left | right,
                (BinaryOp::Or | BinaryOp::Xor | BinaryOp::Min | BinaryOp::Max | BinaryOp::Umax, _) => left & right,
                (BinaryOp::Add, _) => {
                    high_bits((left & right).leading_ones().saturating_sub(1))
                        | low_bits((left & right).trailing_ones())
                }
                (BinaryOp::Mul, _) => {
                    high_bits((left.leading_ones() + right.leading_ones()).saturating_sub(64))
                        | low_bits(left.trailing_ones() + right.trailing_ones())
                }
                (BinaryOp::Shl, Some(count)) => !(!left << count),
                (BinaryOp::Shr, Some(count)) => !(!left >> count),
                (BinaryOp::Shr | BinaryOp::Udiv, _) => high_bits(left.leading_ones()),
                (BinaryOp::Urem | BinaryOp::Umin, _) => high_bits(left.leading_ones().max(right.leading_ones())),
                _ => 0,
            }
        }
        _ => 0,
    };
    zeros | !ty.mask()
}

/// Whether extending from `outer` changes nothing about a value that was extended from `inner`.
fn is_implied(inner: Scalar, outer: Scalar) -> bool {
    inner == outer || (inner.size() < outer.size() && (outer.is_signed() || !inner.is_signed()))
}

#[inline]
pub(super) fn unary(facts: &impl Facts, ty: Type, op: UnaryOp, a: Operand) -> Option<Op> {
    let (from, definition) = (facts.ty(a), facts.definition(a));
    let Some(scalar) = op.extends() else {
        return match (op, definition?) {
            (UnaryOp::Neg | UnaryOp::Bitcast | UnaryOp::ByteSwap, &Op::Unary(inner, x)) if inner == op => {
                Some(Op::Copy(x))
            }
            (UnaryOp::Neg, &Op::Binary(BinaryOp::Sub, x, y)) if !ty.is_float() => Some(Op::Binary(BinaryOp::Sub, y, x)),
            (UnaryOp::Truncate, &Op::Unary(inner, x)) if inner.extends()?.size() < 4 => Some(Op::Unary(inner, x)),
            (UnaryOp::Truncate, &Op::Unary(UnaryOp::ExtendI32 | UnaryOp::ExtendU32, x)) => {
                Some(if facts.ty(x) == ty { Op::Copy(x) } else { Op::Unary(op, x) })
            }
            _ => None,
        };
    };
    let value_bits = 8 * scalar.size() - u32::from(scalar.is_signed());
    let fits_unsigned = facts.zeros(a) | low_bits(value_bits) == u64::MAX;
    let earlier = match definition {
        Some(&Op::Load(loaded, _)) => Some(loaded),
        Some(&Op::Unary(inner, _)) => inner.extends(),
        _ => None,
    };
    match definition {
        _ if from == ty && (fits_unsigned || earlier.is_some_and(|earlier| is_implied(earlier, scalar))) => {
            Some(Op::Copy(a))
        }
        // Machines often clear the upper half for nothing.
        _ if (from, ty) == (Type::I32, Type::I64) && fits_unsigned && op != UnaryOp::ExtendU32 => {
            Some(Op::Unary(UnaryOp::ExtendU32, a))
        }
        Some(&Op::Unary(UnaryOp::Truncate, x)) => Some(Op::Unary(op, x)),
        Some(&Op::Unary(inner, x)) if inner.extends()?.size() >= scalar.size() => Some(Op::Unary(op, x)),
        Some(&Op::Unary(inner, x)) if inner.extends()?.is_signed() && scalar.is_signed() => Some(Op::Unary(inner, x)),
        Some(&Op::Binary(BinaryOp::And, x, mask)) if !mask.as_int()? as u64 & low_bits(8 * scalar.size()) == 0 => {
            Some(Op::Unary(op, x))
        }
        _ => None,
    }
}
