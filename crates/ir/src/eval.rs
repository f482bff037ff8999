//! The meaning of each operation. The folder, the interpreter and the simulator all call these functions.
//!
//! Values are passed as bits. The upper half of a 32-bit operand is ignored, and that of a result is zero.
//! Arithmetic that makes a NaN gives the canonical one here; on a real machine its sign and payload are unspecified.

use crate::{AtomicOp, BinaryOp, Condition, Const, Overflow, Type, UnaryOp};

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
        UnaryOp::Neg if from.is_float() => bits ^ from.sign_bit(),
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
        UnaryOp::LeadingZeros => (value.bits().leading_zeros() - (64 - from.bits())).into(),
        UnaryOp::TrailingZeros => bits.trailing_zeros().min(from.bits()).into(),
        UnaryOp::PopCount => value.bits().count_ones().into(),
        UnaryOp::ByteSwap => bits.swap_bytes() >> (64 - from.bits()),
        UnaryOp::Abs if from.is_float() => bits & !from.sign_bit(),
        UnaryOp::Abs => value.signed().unsigned_abs(),
        UnaryOp::Floor => rounded(to, value.float().floor()),
        UnaryOp::Ceil => rounded(to, value.float().ceil()),
        UnaryOp::FloatTruncate => rounded(to, value.float().trunc()),
        UnaryOp::Nearest => rounded(to, value.float().round_ties_even()),
    };
    result & to.mask()
}

/// Applies `op` to two values of type `ty`. Gives `None` for an integer division by zero, which traps.
///
/// Integers wrap, `MIN / -1` is `MIN`, and shift counts are taken modulo the width.
#[inline(always)]
pub fn binary(op: BinaryOp, ty: Type, left: u64, right: u64) -> Option<u64> {
    let (a, b) = (Const::new(ty, left), Const::new(ty, right));
    let count = right as u32 & (ty.bits() - 1);
    let rotated = |up: u32| a.bits() << up | a.bits() >> (up.wrapping_neg() & (ty.bits() - 1));
    let result = match op {
        // A double holds enough digits that rounding twice gives the correctly rounded single.
        BinaryOp::Add if ty.is_float() => rounded(ty, a.float() + b.float()),
        BinaryOp::Sub if ty.is_float() => rounded(ty, a.float() - b.float()),
        BinaryOp::Mul if ty.is_float() => rounded(ty, a.float() * b.float()),
        BinaryOp::Div if ty.is_float() => rounded(ty, a.float() / b.float()),
        BinaryOp::CopySign => left & !ty.sign_bit() | right & ty.sign_bit(),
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
        BinaryOp::RotateLeft => rotated(count),
        BinaryOp::RotateRight => rotated(count.wrapping_neg() & (ty.bits() - 1)),
        BinaryOp::Min => a.signed().min(b.signed()) as u64,
        BinaryOp::Max => a.signed().max(b.signed()) as u64,
        BinaryOp::Umin => a.bits().min(b.bits()),
        BinaryOp::Umax => a.bits().max(b.bits()),
    };
    Some(result & ty.mask())
}

/// Whether the exact result of `op` on two integers of type `ty` lies outside that type.
#[inline]
pub fn overflows(op: Overflow, ty: Type, left: u64, right: u64) -> bool {
    let number = |bits| {
        let value = Const::new(ty, bits);
        if op.is_signed() { i128::from(value.signed()) } else { i128::from(value.bits()) }
    };
    let exact = match op {
        Overflow::Add | Overflow::Uadd => number(left).checked_add(number(right)),
        Overflow::Sub | Overflow::Usub => number(left).checked_sub(number(right)),
        Overflow::Mul | Overflow::Umul => number(left).checked_mul(number(right)),
    };
    exact.is_none_or(|exact| number(exact as u64) != exact)
}

/// What an atomic update leaves in memory that held `old`.
#[inline]
pub fn atomic(op: AtomicOp, ty: Type, old: u64, operand: u64) -> u64 {
    let new = match op {
        AtomicOp::Add => old.wrapping_add(operand),
        AtomicOp::Sub => old.wrapping_sub(operand),
        AtomicOp::And => old & operand,
        AtomicOp::Or => old | operand,
        AtomicOp::Xor => old ^ operand,
        AtomicOp::Swap => operand,
    };
    new & ty.mask()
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
    let least = to.sign_bit();
    if value.abs() < least as f64 { value as i64 as u64 } else { least }
}
