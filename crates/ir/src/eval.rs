//! The meaning of each operation. The folder, the interpreter and the simulator all call these functions.
//!
//! Values are passed as bits. The upper half of a 32-bit operand is ignored, and that of a result is zero.
//! Arithmetic that makes a NaN gives the canonical one here; on a real machine its sign and payload are unspecified.

use crate::{BinaryOp, Condition, Const, Type, UnaryOp};

const QUIET_NAN_32: u64 = 0x7fc0_0000;
const QUIET_NAN_64: u64 = 0x7ff8_0000_0000_0000;
const TWO_TO_THE_63: f64 = 9_223_372_036_854_775_808.0;

/// Applies `op` to a value of type `from`, giving one of type `to`.
///
/// `ftoi` of a NaN or of a number out of range gives the least integer. `ftou` of a number in range is exact;
/// otherwise it is what `ftoi` to 64 bits gives, cut to the width.
#[inline]
pub fn unary(op: UnaryOp, from: Type, to: Type, bits: u64) -> u64 {
    let value = Const::new(from, bits);
    let result = match op {
        UnaryOp::Neg if from.is_float() => bits ^ (1 << (from.bits() - 1)),
        UnaryOp::Neg => bits.wrapping_neg(),
        UnaryOp::Sqrt => rounded(to, value.float().sqrt()),
        UnaryOp::ExtendI8 => bits as i8 as u64,
        UnaryOp::ExtendU8 => bits as u8 as u64,
        UnaryOp::ExtendI16 => bits as i16 as u64,
        UnaryOp::ExtendU16 => bits as u16 as u64,
        UnaryOp::ExtendI32 => bits as i32 as u64,
        UnaryOp::ExtendU32 => bits as u32 as u64,
        UnaryOp::Truncate | UnaryOp::Bitcast => bits,
        UnaryOp::IntToFloat if to == Type::F32 => (value.signed() as f32).to_bits().into(),
        UnaryOp::IntToFloat => (value.signed() as f64).to_bits(),
        UnaryOp::UintToFloat if to == Type::F32 => (value.bits() as f32).to_bits().into(),
        UnaryOp::UintToFloat => (value.bits() as f64).to_bits(),
        UnaryOp::FloatToInt => truncated(value.float(), to),
        UnaryOp::FloatToUint if (TWO_TO_THE_63..2.0 * TWO_TO_THE_63).contains(&value.float()) && to == Type::I64 => {
            value.float() as u64
        }
        UnaryOp::FloatToUint => truncated(value.float(), Type::I64),
        UnaryOp::FloatToFloat => rounded(to, value.float()),
    };
    result & to.mask()
}

/// Applies `op` to two values of type `ty`. Gives `None` for an integer division by zero, which traps.
///
/// Integers wrap, `MIN / -1` is `MIN`, and shift counts are taken modulo the width.
#[inline(always)]
pub fn binary(op: BinaryOp, ty: Type, left: u64, right: u64) -> Option<u64> {
    let (a, b) = (Const::new(ty, left), Const::new(ty, right));
    if ty.is_float() {
        // A double holds enough digits that rounding twice gives the correctly rounded single.
        let exact = match op {
            BinaryOp::Add => a.float() + b.float(),
            BinaryOp::Sub => a.float() - b.float(),
            BinaryOp::Mul => a.float() * b.float(),
            _ => a.float() / b.float(),
        };
        return Some(rounded(ty, exact));
    }
    let count = right as u32 & (ty.bits() - 1);
    let result = match op {
        BinaryOp::Add => left.wrapping_add(right),
        BinaryOp::Sub => left.wrapping_sub(right),
        BinaryOp::Mul => left.wrapping_mul(right),
        BinaryOp::Div | BinaryOp::Rem if b.bits() == 0 => return None,
        BinaryOp::Div => a.signed().wrapping_div(b.signed()) as u64,
        BinaryOp::Rem => a.signed().wrapping_rem(b.signed()) as u64,
        BinaryOp::Udiv => a.bits().checked_div(b.bits())?,
        BinaryOp::Urem => a.bits().checked_rem(b.bits())?,
        BinaryOp::MulHigh => ((i128::from(a.signed()) * i128::from(b.signed())) >> ty.bits()) as u64,
        BinaryOp::UmulHigh => ((u128::from(a.bits()) * u128::from(b.bits())) >> ty.bits()) as u64,
        BinaryOp::And => left & right,
        BinaryOp::Or => left | right,
        BinaryOp::Xor => left ^ right,
        BinaryOp::Shl => left << count,
        BinaryOp::Shr => a.bits() >> count,
        BinaryOp::Sar => (a.signed() >> count) as u64,
    };
    Some(result & ty.mask())
}

/// Whether `condition` holds between two values of type `ty`.
#[inline(always)]
pub fn compare(condition: Condition, ty: Type, left: u64, right: u64) -> bool {
    let (a, b) = (Const::new(ty, left), Const::new(ty, right));
    let order = if ty.is_float() { a.float().partial_cmp(&b.float()) } else { Some(a.signed().cmp(&b.signed())) };
    let Some(order) = order else { return matches!(condition, Condition::Ne | Condition::Unordered) };
    match condition {
        Condition::Eq => order.is_eq(),
        Condition::Ne => order.is_ne(),
        Condition::Lt => order.is_lt(),
        Condition::Le => order.is_le(),
        Condition::Gt => order.is_gt(),
        Condition::Ge => order.is_ge(),
        Condition::Ult => a.bits() < b.bits(),
        Condition::Ule => a.bits() <= b.bits(),
        Condition::Ugt => a.bits() > b.bits(),
        Condition::Uge => a.bits() >= b.bits(),
        Condition::Ordered => true,
        Condition::Unordered => false,
    }
}

#[inline]
fn rounded(ty: Type, value: f64) -> u64 {
    match (ty, value.is_nan()) {
        (Type::F32, true) => QUIET_NAN_32,
        (Type::F32, false) => (value as f32).to_bits().into(),
        (_, true) => QUIET_NAN_64,
        (_, false) => value.to_bits(),
    }
}

fn truncated(value: f64, to: Type) -> u64 {
    let least = 1u64 << (to.bits() - 1);
    if value.abs() < least as f64 { value as i64 as u64 } else { least }
}
