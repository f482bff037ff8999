//! Loads, stores, block copies, dynamic stack allocation and thread-locals.

use super::Cx;
use super::arithmetic::two_address;
use super::conversions::widen;
use super::op::{Form, Idiom};
use super::operands::emit;
use crate::x86_64::System;
use crate::x86_64::inst::Binary;
use crate::x86_64::registers::{RAX, RCX, RDI, RSI, VECTOR_COUNT};
use crate::{FLOAT, INT};
use kempe_ir::{Address, BinaryOp, Const, Op, Operand, Scalar, Symbol, Type, UnaryOp, Var};
use kempe_regalloc::RegSet;

/// Longer copies use a string instruction.
const LONGEST_UNROLLED_COPY: u32 = 128;

pub fn load(cx: &mut Cx, dest: Var, scalar: Scalar, from: Address) {
    let ty = cx.ty(dest);
    emit(cx, |asm| match (asm.write(dest), asm.address(from)) {
        (to, from) if scalar.is_float() => Form::Load(ty.into(), to, from),
        (to, from) => widen(scalar, ty, to, from.into()),
    });
}

pub fn store(cx: &mut Cx, mut scalar: Scalar, to: Address, mut value: Operand) {
    if let (Operand::Const(constant), true) = (value, scalar.is_float()) {
        let ty = if scalar == Scalar::F32 { Type::I32 } else { Type::I64 };
        scalar = ty.into();
        value = Const::new(ty, constant.bits()).into();
    }
    if scalar.is_float() {
        return emit(cx, |asm| Form::Store(scalar.ty().into(), asm.address(to), asm.register(value)));
    }
    let (op, value) = update_in_place(cx, scalar, to, value).unwrap_or((Binary::Mov, value));
    let value = match value.as_int() {
        Some(number) if scalar.size() < 8 => Operand::int(Type::I32, scalar.extend(number as u64) as i64),
        _ => value,
    };
    emit(cx, |asm| Form::Binary(op, scalar.into(), asm.address(to).into(), asm.register_or_immediate(value)));
}

/// The instruction and its source, if `value` is what is at `to` combined with something else.
fn update_in_place(cx: &Cx, scalar: Scalar, to: Address, value: Operand) -> Option<(Binary, Operand)> {
    let &Op::Binary(op, a, b) = cx.foldable(value).filter(|_| cx.has_one_use(value))? else {
        return None;
    };
    let is_old_value =
        |operand| cx.foldable_load(operand).is_some_and(|(loaded, from)| from == to && loaded.size() == scalar.size());
    let source = if is_old_value(a) { b } else { Some(a).filter(|_| op.is_commutative() && is_old_value(b))? };
    Some((two_address(op)?, source))
}

pub fn copy(cx: &mut Cx, to: Operand, from: Operand, size: u32) {
    if size > LONGEST_UNROLLED_COPY {
        return emit(cx, |asm| {
            asm.input(to, RDI);
            asm.input(from, RSI);
            asm.input(Operand::int(Type::I64, size.into()), RCX);
            asm.clobber(INT, [RDI, RSI, RCX].into_iter().collect());
            Form::CopyBytes
        });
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
                // Spill slots hold only 8 bytes, so the vector must not outlive one instruction.
                let vector = cx.temporary(Type::F64);
                emit(cx, |asm| Idiom::CopyVector {
                    through: asm.write(vector),
                    from: asm.register(from.base),
                    offset,
                    to: asm.address(to),
                });
            }
        }
    }
}

pub fn alloca(cx: &mut Cx, dest: Var, size: Operand) {
    let padded = cx.compute(Type::I64, Op::Binary(BinaryOp::Add, size, Operand::int(Type::I64, 15)));
    let rounded = cx.compute(Type::I64, Op::Binary(BinaryOp::And, padded, Operand::int(Type::I64, -16)));
    let negated = cx.compute(Type::I64, Op::Unary(UnaryOp::Neg, rounded));
    emit(cx, |asm| Idiom::Alloca(asm.overwrite(dest, negated)));
}

pub fn thread_local(cx: &mut Cx, dest: Var, symbol: Symbol, offset: i32) {
    let start = if offset == 0 { dest } else { cx.temporary(Type::I64) };
    match cx.target().system {
        System::Linux => through_descriptor(cx, start, symbol),
        System::Windows => {
            let blocks = cx.temporary(Type::I64);
            emit(cx, |asm| Idiom::InThreadBlock { symbol, to: asm.write(start), blocks: asm.write(blocks) });
        }
    }
    if offset != 0 {
        super::arithmetic::binary(cx, dest, BinaryOp::Add, start.into(), Operand::int(Type::I64, offset.into()));
    }
}

/// A descriptor works in a library that is loaded late. In an executable, the linker puts a constant or a load in place of
/// the call.
fn through_descriptor(cx: &mut Cx, dest: Var, symbol: Symbol) {
    cx.use_stack_for_call();
    emit(cx, |asm| {
        asm.output(dest, RAX);
        // The call should keep every other register, but glibc before 2.40 does not keep the vector registers.
        asm.clobber(FLOAT, RegSet::first(VECTOR_COUNT));
        Idiom::ThreadLocal(symbol)
    });
}
