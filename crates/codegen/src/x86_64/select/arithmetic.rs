//! Operations on two values.

use super::Cx;
use super::address::{self, Addressing, Usage};
use super::op::{Division, Form, Idiom, Source};
use super::operands::{Asm, as_immediate, emit, foldable_load};
use crate::INT;
use crate::x86_64::inst::{Binary, Code, Compute, Count, Float, Shift, Size, Unary};
use crate::x86_64::registers::{RAX, RCX, RDX};
use kempe_ir::{BinaryOp, Op, Operand, Type, UnaryOp, Var};
use kempe_regalloc::{Operand as Reg, RegSet};

/// The instruction for an operation that overwrites its first operand, in a register or in memory.
pub fn two_address(op: BinaryOp) -> Option<Binary> {
    match op {
        BinaryOp::Add => Some(Binary::Add),
        BinaryOp::Sub => Some(Binary::Sub),
        BinaryOp::And => Some(Binary::And),
        BinaryOp::Or => Some(Binary::Or),
        BinaryOp::Xor => Some(Binary::Xor),
        _ => None,
    }
}

fn shift(op: BinaryOp) -> Option<Shift> {
    match op {
        BinaryOp::Shl => Some(Shift::Shl),
        BinaryOp::Shr => Some(Shift::Shr),
        BinaryOp::Sar => Some(Shift::Sar),
        BinaryOp::RotateLeft => Some(Shift::Rol),
        BinaryOp::RotateRight => Some(Shift::Ror),
        _ => None,
    }
}

pub fn binary(cx: &mut Cx, dest: Var, op: BinaryOp, a: Operand, b: Operand) {
    let ty = cx.ty(dest);
    let size = Size::from(ty);
    let (a, b) = in_best_order(cx, op, ty, a, b);
    let float = |cx: &mut Cx, op| emit(cx, |asm| Form::Float(op, ty.into(), asm.overwrite(dest, a), asm.place(b, ty)));
    let lea = |cx: &mut Cx, sum| emit(cx, |asm| Form::Lea(size, asm.write(dest), asm.addressing(sum, Usage::Address)));
    let shift_by = |cx: &mut Cx, op, value, count: i64| {
        let count = Count::Immediate((count & i64::from(ty.bits() - 1)) as u8);
        emit(cx, |asm| Form::Shift(op, size, asm.overwrite(dest, value), count))
    };
    let second_if =
        |cx: &mut Cx, code| emit(cx, |asm| Idiom::SecondIf(code, size, asm.overwrite(dest, a), asm.spillable(b)));
    match (op, b.as_int()) {
        (BinaryOp::CopySign, _) => super::bits::copy_sign(cx, dest, a, b),
        (BinaryOp::Add, _) if ty.is_float() => float(cx, Float::Add),
        (BinaryOp::Sub, _) if ty.is_float() => float(cx, Float::Sub),
        (BinaryOp::Mul, _) if ty.is_float() => float(cx, Float::Mul),
        (BinaryOp::Div, _) if ty.is_float() => float(cx, Float::Div),
        // `lea` needs no copy.
        (BinaryOp::Add, _) if foldable_load(cx, b, ty).is_none() => lea(cx, address::sum(cx, a, b)),
        (BinaryOp::Sub, Some(value)) => lea(cx, address::sum(cx, a, Operand::int(ty, value.wrapping_neg()))),
        (BinaryOp::Mul, Some(factor @ (3 | 5 | 9))) => {
            lea(cx, Addressing { base: Some(a), index: Some((a, factor as u8 - 1)), offset: 0 })
        }
        (BinaryOp::Shl, Some(1)) => lea(cx, Addressing { base: Some(a), index: Some((a, 1)), offset: 0 }),
        (BinaryOp::Shl, Some(count @ (2 | 3))) if !cx.is_last_use(a) => {
            lea(cx, Addressing { base: None, index: Some((a, 1 << count)), offset: 0 })
        }
        (BinaryOp::Mul, _) => emit(cx, |asm| multiply(asm, dest, a, b)),
        (BinaryOp::And, Some(0xff)) => super::conversions::unary(cx, dest, UnaryOp::ExtendU8, a),
        (BinaryOp::And, Some(0xffff)) => super::conversions::unary(cx, dest, UnaryOp::ExtendU16, a),
        (BinaryOp::And, Some(0xffff_ffff)) => super::conversions::unary(cx, dest, UnaryOp::ExtendU32, a),
        (BinaryOp::And, Some(mask @ 0..=0xffff_ffff)) => {
            let mask = Source::Immediate(mask as i32);
            emit(cx, |asm| Form::Binary(Binary::And, Size::Long, asm.overwrite(dest, a).into(), mask))
        }
        (BinaryOp::Or | BinaryOp::Xor, _)
            if let Some((value, count)) = rotation(cx, a, b, ty).or_else(|| rotation(cx, b, a, ty)) =>
        {
            shift_by(cx, Shift::Rol, value, count)
        }
        (_, Some(count)) if let Some(op) = shift(op) => shift_by(cx, op, a, count),
        (_, None) if let Some(op) = shift(op) => emit(cx, |asm| {
            let shifted = asm.overwrite(dest, a);
            asm.input(b, RCX);
            Form::Shift(op, size, shifted, Count::Cl)
        }),
        _ if let Some(op) = two_address(op) => {
            emit(cx, |asm| Form::Binary(op, size, asm.overwrite(dest, a).into(), asm.source(b, ty)))
        }
        (BinaryOp::Min, _) => second_if(cx, Code::Greater),
        (BinaryOp::Max, _) => second_if(cx, Code::Less),
        (BinaryOp::Umin, _) => second_if(cx, Code::AboveOrEqual),
        (BinaryOp::Umax, _) => second_if(cx, Code::Below),
        _ => double_width(cx, dest, op, a, b),
    }
}

/// An `imul`, whose flags say whether the signed product overflowed.
pub fn multiply(asm: &mut Asm, dest: Var, a: Operand, b: Operand) -> Form {
    let ty = asm.cx.ty(dest);
    match as_immediate(b) {
        Some(factor) => Form::MultiplyBy(ty.into(), asm.write(dest), asm.place(a, ty), factor),
        None => Form::Compute(Compute::Imul, ty.into(), asm.overwrite(dest, a), asm.place(b, ty)),
    }
}

/// The operands, with the one to overwrite first if there is a choice.
#[inline]
pub fn in_best_order(cx: &Cx, op: BinaryOp, ty: Type, a: Operand, b: Operand) -> (Operand, Operand) {
    if op.is_commutative() && rank_as_source(cx, a, ty) > rank_as_source(cx, b, ty) { (b, a) } else { (a, b) }
}

/// The higher, the more reason to be the operand that is not overwritten.
fn rank_as_source(cx: &Cx, operand: Operand, ty: Type) -> u8 {
    match operand {
        Operand::Const(_) => 4,
        _ if foldable_load(cx, operand, ty).is_some() => 3,
        _ if !cx.is_last_use(operand) => 2,
        // A value that goes round a loop should stay in its register.
        _ => u8::from(cx.merged(operand).is_none()),
    }
}

fn rotation(cx: &Cx, left: Operand, right: Operand, ty: Type) -> Option<(Operand, i64)> {
    let (&Op::Binary(BinaryOp::Shl, value, up), &Op::Binary(BinaryOp::Shr, same, down)) =
        (cx.foldable(left)?, cx.foldable(right)?)
    else {
        return None;
    };
    let (up, bits) = (up.as_int()?, i64::from(ty.bits()));
    (value == same && (1..bits).contains(&up) && down.as_int() == Some(bits - up)).then_some((value, up))
}

/// Divisions and high products, which work in `rdx:rax`.
fn double_width(cx: &mut Cx, dest: Var, op: BinaryOp, a: Operand, b: Operand) {
    let size = Size::from(cx.ty(dest));
    let is_safe_divisor = b.as_int().is_some_and(|divisor| divisor != -1);
    let form: fn(_, _) -> Form = match op {
        BinaryOp::MulHigh => |size, by| Form::Unary(Unary::Imul, size, by),
        BinaryOp::UmulHigh => |size, by| Form::Unary(Unary::Mul, size, by),
        BinaryOp::Udiv | BinaryOp::Urem => |size, by| Idiom::Divide(Division::Unsigned, size, by).into(),
        BinaryOp::Div | BinaryOp::Rem if is_safe_divisor => |size, by| Idiom::Divide(Division::Signed, size, by).into(),
        BinaryOp::Div => |size, by| Idiom::Divide(Division::Quotient, size, by).into(),
        BinaryOp::Rem => |size, by| Idiom::Divide(Division::Remainder, size, by).into(),
        _ => return cx.unknown(op.name()),
    };
    let (result, other) = if matches!(op, BinaryOp::Div | BinaryOp::Udiv) { (RAX, RDX) } else { (RDX, RAX) };
    let operand = Reg::read(cx.register(b)).or_memory();
    emit(cx, |asm| {
        let by = asm.operand(if op.is_division() { operand.late() } else { operand });
        asm.input(a, RAX);
        asm.output(dest, result);
        asm.clobber(INT, RegSet::of(other));
        form(size, by.into())
    });
}
