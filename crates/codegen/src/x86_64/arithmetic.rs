//! Operations on two values.

use super::Cx;
use super::address::{self, Addressing};
use super::conditions::Code;
use super::op::{Asm, TWO_OPERANDS, as_immediate, foldable_load};
use super::registers::{RAX, RCX, RDX, Width};
use kempe_ir::{BinaryOp, Op, Operand, Type, UnaryOp, Var};
use kempe_regalloc::{Operand as Reg, RegSet};

/// The instruction for an operation that overwrites its first operand, in a register or in memory.
pub fn two_address_name(op: BinaryOp) -> Option<&'static str> {
    matches!(op, BinaryOp::Add | BinaryOp::Sub | BinaryOp::And | BinaryOp::Or | BinaryOp::Xor).then(|| op.name())
}

pub fn binary(cx: &mut Cx, dest: Var, op: BinaryOp, a: Operand, b: Operand) {
    let ty = cx.ty(dest);
    let (a, b) = in_best_order(cx, op, ty, a, b);
    let constant = b.as_int();
    let lea = |cx: &mut Cx, addressing| Asm::new(cx, "lea", ty).write(dest).addressing(addressing).emit(TWO_OPERANDS);
    match (op, constant) {
        (BinaryOp::CopySign, _) => super::bits::copy_sign(cx, dest, a, b),
        (BinaryOp::Add | BinaryOp::Sub | BinaryOp::Mul | BinaryOp::Div, _) if ty.is_float() => {
            Asm::new(cx, op.name(), ty).overwrite(dest, a, ty).register_or_memory(b, ty).emit(TWO_OPERANDS)
        }
        // `lea` needs no copy, and prints as `add` where the registers allow.
        (BinaryOp::Add, _) if foldable_load(cx, b, ty.into()).is_none() => lea(cx, address::sum(cx, a, b)),
        (BinaryOp::Sub, Some(value)) => lea(cx, address::sum(cx, a, Operand::int(ty, value.wrapping_neg()))),
        (BinaryOp::Mul, Some(factor @ (3 | 5 | 9))) => {
            lea(cx, Addressing { base: Some(a), index: Some((a, factor as u8 - 1)), offset: 0 })
        }
        (BinaryOp::Shl, Some(1)) => lea(cx, Addressing { base: Some(a), index: Some((a, 1)), offset: 0 }),
        (BinaryOp::Shl, Some(count @ (2 | 3))) if !cx.is_last_use(a) => {
            lea(cx, Addressing { base: None, index: Some((a, 1 << count)), offset: 0 })
        }
        (BinaryOp::Mul, Some(factor)) if as_immediate(b).is_some() => {
            Asm::new(cx, "imul", ty)
                .write(dest)
                .register_or_memory(a, ty)
                .immediate(factor)
                .emit("{n}{s} {2}, {1}, {0}");
        }
        (BinaryOp::Mul, _) => {
            Asm::new(cx, "imul", ty).overwrite(dest, a, ty).register_or_memory(b, ty).emit(TWO_OPERANDS)
        }
        (BinaryOp::And, Some(0xff)) => super::conversions::unary(cx, dest, UnaryOp::ExtendU8, a),
        (BinaryOp::And, Some(0xffff)) => super::conversions::unary(cx, dest, UnaryOp::ExtendU16, a),
        (BinaryOp::And, Some(0xffff_ffff)) => super::conversions::unary(cx, dest, UnaryOp::ExtendU32, a),
        (BinaryOp::And, Some(mask @ 0..=0xffff_ffff)) => {
            Asm::new(cx, "and", Width::Long)
                .overwrite(dest, a, Width::Long)
                .immediate((mask as i32).into())
                .emit(TWO_OPERANDS);
        }
        (BinaryOp::Or | BinaryOp::Xor, _)
            if let Some((value, count)) = rotation(cx, a, b, ty).or_else(|| rotation(cx, b, a, ty)) =>
        {
            Asm::new(cx, "rol", ty).overwrite(dest, value, ty).immediate(count).emit(TWO_OPERANDS);
        }
        (_, Some(count)) if let Some(name) = shift_name(op) => {
            let count = count & i64::from(ty.bits() - 1);
            Asm::new(cx, name, ty).overwrite(dest, a, ty).immediate(count).emit(TWO_OPERANDS);
        }
        (_, None) if let Some(name) = shift_name(op) => {
            Asm::new(cx, name, ty).overwrite(dest, a, ty).input(b, RCX).emit("{n}{s} %cl, {0}")
        }
        _ if let Some(name) = two_address_name(op) => {
            Asm::new(cx, name, ty).overwrite(dest, a, ty).source(b, ty).emit(TWO_OPERANDS)
        }
        (BinaryOp::Min, _) => second_if(cx, Code::Greater, dest, a, b),
        (BinaryOp::Max, _) => second_if(cx, Code::Less, dest, a, b),
        (BinaryOp::Umin, _) => second_if(cx, Code::AboveOrEqual, dest, a, b),
        (BinaryOp::Umax, _) => second_if(cx, Code::Below, dest, a, b),
        _ => double_width(cx, dest, op, a, b),
    }
}

fn shift_name(op: BinaryOp) -> Option<&'static str> {
    match op {
        BinaryOp::Shl | BinaryOp::Shr | BinaryOp::Sar => Some(op.name()),
        BinaryOp::RotateLeft => Some("rol"),
        BinaryOp::RotateRight => Some("ror"),
        _ => None,
    }
}

/// `b` if comparing `a` with it gives `code`, and otherwise `a`.
fn second_if(cx: &mut Cx, code: Code, dest: Var, a: Operand, b: Operand) {
    let ty = cx.ty(dest);
    let mut asm = Asm::new(cx, "cmp", ty);
    asm.overwrite(dest, a, ty).spillable(b, ty).op.code = code;
    asm.emit("{n}{s} {1}, {0}\ncmov{c} {1}, {0}");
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
        _ if foldable_load(cx, operand, ty.into()).is_some() => 3,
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
    let (ty, is_long) = (cx.ty(dest), cx.ty(dest) == Type::I32);
    let template = match op {
        BinaryOp::MulHigh => "imul{s} {0}",
        BinaryOp::UmulHigh => "mul{s} {0}",
        BinaryOp::Udiv | BinaryOp::Urem => "xorl %edx, %edx\ndiv{s} {0}",
        BinaryOp::Div | BinaryOp::Rem if b.as_int().is_some_and(|divisor| divisor != -1) => "{n}\nidiv{s} {0}",
        // The hardware faults on `MIN / -1`, which the IR defines.
        BinaryOp::Div if is_long => "cmpl $-1, {0}\njne 1f\nnegl %eax\njmp 2f\n1:\ncltd\nidivl {0}\n2:",
        BinaryOp::Div => "cmpq $-1, {0}\njne 1f\nnegq %rax\njmp 2f\n1:\ncqto\nidivq {0}\n2:",
        BinaryOp::Rem => "xorl %edx, %edx\ncmp{s} $-1, {0}\nje 1f\n{n}\nidiv{s} {0}\n1:",
        _ => return cx.unknown(op.name()),
    };
    let (result, other) = if matches!(op, BinaryOp::Div | BinaryOp::Udiv) { (RAX, RDX) } else { (RDX, RAX) };
    let operand = Reg::read(cx.register(b)).or_memory();
    let mut asm = Asm::new(cx, if is_long { "cltd" } else { "cqto" }, ty);
    asm.operand(if op.is_division() { operand.late() } else { operand }, ty)
        .input(a, RAX)
        .implicit(Reg::write(dest).fixed(result));
    asm.emit_clobbering(template, RegSet::of(other));
}
