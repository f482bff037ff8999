//! The meaning of each operation at its edges, written out. Every other test trusts `eval`, so this one does not.

use kempe::Type::{F32, F64, I32, I64};
use kempe::ir::{BinaryOp::*, Condition, UnaryOp::*, eval};

const MIN: u64 = 1 << 63;
const ALL: u64 = u64::MAX;

#[test]
fn integers() {
    let cases = [
        (Add, I32, 0xffff_ffff, 2, Some(1)),
        (Sub, I64, 0, 1, Some(ALL)),
        (Mul, I32, 0x1_0001, 0x1_0000, Some(0x1_0000)),
        (Div, I64, MIN, ALL, Some(MIN)),
        (Div, I32, 0x8000_0000, 0xffff_ffff, Some(0x8000_0000)),
        (Div, I64, -7i64 as u64, 2, Some(-3i64 as u64)),
        (Rem, I64, -7i64 as u64, 2, Some(ALL)),
        (Rem, I64, MIN, ALL, Some(0)),
        (Udiv, I32, 0xffff_fffe, 2, Some(0x7fff_ffff)),
        (Urem, I64, ALL, 10, Some(5)),
        (Div, I32, 1, 1 << 32, None),
        (Urem, I64, 1, 0, None),
        (MulHigh, I64, ALL, 2, Some(ALL)),
        (UmulHigh, I64, ALL, 2, Some(1)),
        (Shl, I32, 1, 33, Some(2)),
        (Shr, I32, ALL, 31, Some(1)),
        (Sar, I32, 0x8000_0000, 31, Some(0xffff_ffff)),
        (Sar, I64, MIN, 64, Some(MIN)),
    ];
    for (op, ty, left, right, expected) in cases {
        assert_eq!(eval::binary(op, ty, left, right), expected, "{op}.{ty} {left:#x}, {right:#x}");
    }
}

#[test]
fn conversions() {
    let (double, single) = (f64::to_bits, |value: f32| u64::from(value.to_bits()));
    let cases = [
        (Neg, F64, F64, double(0.0), double(-0.0)),
        (ExtendI8, I32, I32, 0x180, 0xffff_ff80),
        (ExtendU16, I64, I64, ALL, 0xffff),
        (ExtendI32, I32, I64, 0x8000_0000, 0xffff_ffff_8000_0000),
        (Truncate, I64, I32, MIN + 5, 5),
        (IntToFloat, I32, F64, 0xffff_ffff, double(-1.0)),
        (UintToFloat, I64, F32, ALL, single(18446744073709551616.0)),
        (FloatToInt, F64, I32, double(-2.9), 0xffff_fffe),
        (FloatToInt, F64, I32, double(3e9), 0x8000_0000),
        (FloatToInt, F32, I64, single(f32::NAN), MIN),
        (FloatToUint, F64, I64, double(1e19), 10_000_000_000_000_000_000),
        (FloatToFloat, F64, F32, double(1e300), single(f32::INFINITY)),
    ];
    for (op, from, to, bits, expected) in cases {
        assert_eq!(eval::unary(op, from, to, bits), expected, "{op} {bits:#x}");
    }
}

#[test]
fn comparisons() {
    let holding = |ty, left, right| {
        let holds = |condition: &&Condition| condition.accepts(ty) && eval::compare(**condition, ty, left, right);
        Condition::ALL.iter().filter(holds).map(|condition| condition.name()).collect::<Vec<_>>().join(" ")
    };
    assert_eq!(holding(I32, 0xffff_ffff, 1), "ne lt le ugt uge");
    assert_eq!(holding(I32, 1 << 32, 0), "eq le ge ule uge");
    assert_eq!(holding(F64, (-0.0f64).to_bits(), 0), "eq le ge ordered");
    assert_eq!(holding(F64, f64::NAN.to_bits(), f64::NAN.to_bits()), "ne unordered");
}
