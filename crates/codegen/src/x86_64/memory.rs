//! Loads, stores, block copies and dynamic stack allocation.

use super::Cx;
use super::arithmetic::two_address_name;
use super::conversions::widening;
use super::op::{Asm, TWO_OPERANDS, as_immediate};
use super::registers::{RCX, RDI, RSI, Width};
use kempe_ir::{Address, BinaryOp, Const, Op, Operand, Scalar, Type, UnaryOp, Var};
use kempe_regalloc::Operand as Reg;

/// Longer copies use a string instruction.
const LONGEST_UNROLLED_COPY: u32 = 128;

pub fn load(cx: &mut Cx, dest: Var, scalar: Scalar, from: Address) {
    let (name, width) = widening(scalar, cx.ty(dest));
    Asm::new(cx, name, width).operand(Reg::write(dest), width).address(from).emit(TWO_OPERANDS);
}

pub fn store(cx: &mut Cx, mut scalar: Scalar, to: Address, mut value: Operand) {
    if let (Operand::Const(constant), true) = (value, scalar.is_float()) {
        let ty = if scalar == Scalar::F32 { Type::I32 } else { Type::I64 };
        scalar = ty.into();
        value = Const::new(ty, constant.bits()).into();
    }
    let (name, value) = update_in_place(cx, scalar, to, value).unwrap_or(("mov", value));
    let narrowed = value.as_int().map(|value| {
        if scalar.size() < 8 {
            Operand::int(Type::I32, scalar.extend(value as u64) as i64)
        } else {
            Operand::int(Type::I64, value)
        }
    });
    let mut asm = Asm::new(cx, name, scalar);
    match narrowed.and_then(as_immediate) {
        Some(value) => asm.address(to).immediate(value.into()),
        None => asm.address(to).register(value, scalar),
    }
    .emit(TWO_OPERANDS);
}

/// The instruction and its source, if `value` is what is at `to` combined with something else.
fn update_in_place(cx: &Cx, scalar: Scalar, to: Address, value: Operand) -> Option<(&'static str, Operand)> {
    let &Op::Binary(op, a, b) = cx.foldable(value).filter(|_| cx.has_one_use(value) && !scalar.is_float())? else {
        return None;
    };
    let is_old_value =
        |operand| cx.foldable_load(operand).is_some_and(|(loaded, from)| from == to && loaded.size() == scalar.size());
    let source = if is_old_value(a) { b } else { Some(a).filter(|_| op.is_commutative() && is_old_value(b))? };
    Some((two_address_name(op)?, source))
}

pub fn copy(cx: &mut Cx, to: Operand, from: Operand, size: u32) {
    if size > LONGEST_UNROLLED_COPY {
        let mut asm = Asm::new(cx, "rep movsb", Width::Byte);
        asm.input(to, RDI).input(from, RSI).input(Operand::int(Type::I64, size.into()), RCX);
        return asm.emit_clobbering("{n}", [RDI, RSI, RCX].into_iter().collect());
    }
    let Some(chunk) = [16, 8, 4, 2, 1].into_iter().find(|&chunk| chunk <= size) else { return };
    // The last chunk may overlap the one before.
    for offset in (0..size).step_by(chunk as usize).map(|offset| offset.min(size - chunk) as i32) {
        let [to, from] = [to, from].map(|base| Address { base, offset });
        match [Scalar::U8, Scalar::U16, Scalar::U32, Scalar::I64].into_iter().find(|scalar| scalar.size() == chunk) {
            Some(scalar) => {
                let value = cx.compute(Type::I64, Op::Load(scalar, from));
                store(cx, scalar, to, value);
            }
            None => {
                // Spill slots hold only 8 bytes, so the vector must not outlive one instruction. The two halves share
                // a memory operand, so the source's address goes in a register.
                let (vector, source) = (cx.temporary(Type::F64), from.base);
                let mut asm = Asm::new(cx, "movups", Width::Double);
                asm.write(vector)
                    .register(source, Width::Quad)
                    .address(to)
                    .immediate(offset.into())
                    .emit("{n} {i}({1}), {0}\n{n} {0}, {2}");
            }
        }
    }
}

pub fn alloca(cx: &mut Cx, dest: Var, size: Operand) {
    let padded = cx.compute(Type::I64, Op::Binary(BinaryOp::Add, size, Operand::int(Type::I64, 15)));
    let rounded = cx.compute(Type::I64, Op::Binary(BinaryOp::And, padded, Operand::int(Type::I64, -16)));
    let negated = cx.compute(Type::I64, Op::Unary(UnaryOp::Neg, rounded));
    // Each page is touched on the way down, so that the stack cannot jump over its guard.
    Asm::new(cx, "", Width::Quad).overwrite(dest, negated, Width::Quad).emit(
        "addq %rsp, {0}\n1:\ntestb $0, (%rsp)\nsubq $4096, %rsp\ncmpq {0}, %rsp\njg 1b\nmovq {0}, %rsp\naddq ${o}, {0}",
    );
}
