//! Operations on one value.
//!
//! The upper half of an `i32`'s register is unspecified, so truncation is free. But most instructions clear it, and
//! then zero extension is free too.

use super::Cx;
use super::bits::mask_float;
use super::op::{Asm, TWO_OPERANDS};
use super::registers::Width;
use kempe_ir::{BinaryOp, Condition, Const, Op, Operand, Scalar, Type, UnaryOp, Var};
use smallvec::{SmallVec, smallvec};

/// How many values the search for a cleared upper half may look at.
const MOST_MERGED: usize = 24;

/// The instruction that widens a `scalar` to `to`, and the width that it writes.
pub fn widening(scalar: Scalar, to: Type) -> (&'static str, Width) {
    match (scalar, to) {
        (Scalar::I8, _) => ("movsb", to.into()),
        (Scalar::I16, _) => ("movsw", to.into()),
        (Scalar::I32, Type::I64) => ("movsl", Width::Quad),
        (Scalar::U8, _) => ("movzb", Width::Long),
        (Scalar::U16, _) => ("movzw", Width::Long),
        _ => ("mov", scalar.into()),
    }
}

pub fn unary(cx: &mut Cx, dest: Var, op: UnaryOp, a: Operand) {
    let (from, to) = (cx.ty(a), cx.ty(dest));
    match op {
        UnaryOp::ExtendU32 if from == Type::I32 && is_upper_half_clear(cx, a) => cx.copy(dest, a),
        _ if let Some(scalar) = op.extends() => {
            let (name, width) = widening(scalar, to);
            Asm::new(cx, name, width)
                .operand(kempe_regalloc::Operand::write(dest), width)
                .register_or_memory(a, scalar)
                .emit(TWO_OPERANDS);
        }
        UnaryOp::Neg if to.is_float() => mask_float(cx, "xorps", dest, a, to.sign_bit()),
        UnaryOp::Abs if to.is_float() => mask_float(cx, "andps", dest, a, !to.sign_bit()),
        UnaryOp::Abs => Asm::new(cx, "neg", to)
            .operand(kempe_regalloc::Operand::write(dest).early(), to)
            .spillable(a, to)
            .emit("mov{s} {1}, {0}\n{n}{s} {0}\ncmovs {1}, {0}"),
        UnaryOp::ByteSwap => Asm::new(cx, "bswap", to).overwrite(dest, a, to).emit("{n}{s} {0}"),
        UnaryOp::PopCount => Asm::new(cx, "popcnt", to).write(dest).register_or_memory(a, to).emit(TWO_OPERANDS),
        UnaryOp::Nearest => round(cx, dest, a, 0),
        UnaryOp::Floor => round(cx, dest, a, 1),
        UnaryOp::Ceil => round(cx, dest, a, 2),
        UnaryOp::FloatTruncate => round(cx, dest, a, 3),
        UnaryOp::Neg => Asm::new(cx, "neg", to).overwrite(dest, a, to).emit("{n}{s} {0}"),
        UnaryOp::Sqrt => Asm::new(cx, "sqrt", to).overwrite(dest, a, to).emit("{n}{s} {0}, {0}"),
        UnaryOp::FloatToFloat => Asm::new(cx, if from == Type::F32 { "cvtss2" } else { "cvtsd2" }, to)
            .overwrite(dest, a, to)
            .emit("{n}{s} {0}, {0}"),
        UnaryOp::Bitcast => Asm::new(cx, if to.bits() == 32 { "movd" } else { "movq" }, to)
            .write(dest)
            .register(a, from)
            .emit("{n} {1}, {0}"),
        // Clearing the destination first spares a wait for its old value.
        UnaryOp::IntToFloat => {
            let name = if to == Type::F32 { "cvtsi2ss" } else { "cvtsi2sd" };
            Asm::new(cx, name, from).write(dest).register_or_memory(a, from).emit("xorps {0}, {0}\n{n}{s} {1}, {0}");
        }
        UnaryOp::FloatToInt => {
            Asm::new(cx, "cvtt", from).write(dest).register_or_memory(a, from).emit("{n}{s}2si {1}, {0}")
        }
        UnaryOp::UintToFloat => unsigned_to_float(cx, dest, a),
        UnaryOp::FloatToUint => float_to_unsigned(cx, dest, a),
        UnaryOp::Truncate => cx.copy(dest, a),
        _ => cx.unknown(op.name()),
    }
}

fn round(cx: &mut Cx, dest: Var, a: Operand, mode: i64) {
    const IGNORE_INEXACT: i64 = 8;
    let ty = cx.ty(dest);
    Asm::new(cx, "round", ty).overwrite(dest, a, ty).immediate(mode | IGNORE_INEXACT).emit("{n}{s} {1}, {0}, {0}");
}

fn is_upper_half_clear(cx: &Cx, value: Operand) -> bool {
    let (mut found, mut done): (SmallVec<[Operand; 8]>, _) = (smallvec![value], 0);
    while let Some(&value) = found.get(done) {
        done += 1;
        match (cx.merged(value), cx.definition(value)) {
            (Some(args), _) if found.len() + args.len() <= MOST_MERGED => {
                args.for_each(|arg| found.extend(Some(arg).filter(|arg| !found.contains(arg))))
            }
            (_, Some(Op::Unary(UnaryOp::Truncate | UnaryOp::FloatToUint, _) | Op::Copy(Operand::Var(_)))) => {
                return false;
            }
            (_, Some(op)) if op.is_arithmetic() || matches!(op, Op::Load(..)) => {}
            _ if value.as_int().is_some() => {}
            _ => return false,
        }
    }
    true
}

fn long(value: i64) -> Operand {
    Operand::int(Type::I64, value)
}

/// A number with its top bit set is halved, keeping a sticky bit for rounding, and then doubled as a float.
fn unsigned_to_float(cx: &mut Cx, dest: Var, a: Operand) {
    let to = cx.ty(dest);
    if cx.ty(a) == Type::I32 {
        let wide = cx.compute(Type::I64, Op::Unary(UnaryOp::ExtendU32, a));
        return unary(cx, dest, UnaryOp::IntToFloat, wide);
    }
    let mut integer = |op| cx.compute(Type::I64, op);
    let is_large = integer(Op::Compare(Condition::Lt, a, long(0)));
    let half = integer(Op::Binary(BinaryOp::Shr, a, long(1)));
    let sticky = integer(Op::Binary(BinaryOp::And, a, long(1)));
    let halved = integer(Op::Binary(BinaryOp::Or, half, sticky));
    let chosen = integer(Op::Select(is_large, halved, a));
    let converted = cx.compute(to, Op::Unary(UnaryOp::IntToFloat, chosen));
    let doubled = cx.compute(to, Op::Binary(BinaryOp::Add, converted, converted));
    super::conditions::select(cx, dest, is_large, doubled, converted);
}

/// Where the signed conversion overflows to its top bit, that of `a - 2^63` gives the rest.
fn float_to_unsigned(cx: &mut Cx, dest: Var, a: Operand) {
    let from = cx.ty(a);
    let signed = cx.compute(Type::I64, Op::Unary(UnaryOp::FloatToInt, a));
    if cx.ty(dest) == Type::I32 {
        return cx.copy(dest, signed);
    }
    let bias = if from == Type::F32 { Const::from(2f32.powi(63)) } else { Const::from(2f64.powi(63)) };
    let reduced = cx.compute(from, Op::Binary(BinaryOp::Sub, a, bias.into()));
    let mut integer = |op| cx.compute(Type::I64, op);
    let rest = integer(Op::Unary(UnaryOp::FloatToInt, reduced));
    let overflowed = integer(Op::Binary(BinaryOp::Sar, signed, long(63)));
    let rest = integer(Op::Binary(BinaryOp::And, rest, overflowed));
    super::arithmetic::binary(cx, dest, BinaryOp::Or, signed, rest);
}
