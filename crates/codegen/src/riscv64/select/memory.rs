//! Accesses, atomics and thread-locals. Atomics follow the psABI's mapping, with a fence after each store.

use super::Cx;
use crate::INT;
use crate::emit::{Landing, Local};
use crate::risc::memory::{Transport, in_register};
use crate::risc::{Access, Form, emit};
use crate::riscv64::inst::{Atomic, Binary, Fence, Inst, Offset, Reference, Test};
use crate::riscv64::registers::{A0, T6, TP, ZERO};
use kempe_ir::{Address, AtomicOp, Binding, Op, Operand, Symbol, Type, UnaryOp, Var};
use kempe_regalloc::{Operand as Reg, Reg as Number};

#[inline]
pub fn access(cx: &mut Cx, transport: Transport, address: Address) {
    transport.emit(cx, transport.peeled(cx, address));
}

pub fn fenced(cx: &mut Cx, [before, after]: [Fence; 2], transport: Transport, address: Address) {
    emit(cx, |_| Inst::Fence(before));
    access(cx, transport, address);
    emit(cx, |_| Inst::Fence(after));
}

pub fn update(cx: &mut Cx, dest: Option<Var>, op: AtomicOp, ty: Type, at: Address, value: Operand) {
    let (op, value) = match op {
        AtomicOp::Add => (Atomic::Add, value),
        AtomicOp::Sub => (Atomic::Add, cx.compute(ty, Op::Unary(UnaryOp::Neg, value))),
        AtomicOp::And => (Atomic::And, value),
        AtomicOp::Or => (Atomic::Or, value),
        AtomicOp::Xor => (Atomic::Xor, value),
        AtomicOp::Swap => (Atomic::Swap, value),
        _ => return cx.unknown(op.name()),
    };
    let at = in_register(cx, at);
    emit(cx, |asm| {
        Inst::Atomic(op, ty.into(), dest.map_or(ZERO, |old| asm.write(old)), asm.or_zero(value), asm.read(at))
    });
}

pub fn compare_and_swap(cx: &mut Cx, dest: Option<Var>, ty: Type, at: Address, [expected, new]: [Operand; 2]) {
    let (at, old) = (in_register(cx, at), dest.unwrap_or_else(|| cx.temporary(ty)));
    emit(cx, |asm| {
        let (at, old, expected, new) = (asm.read(at), asm.write_early(old), asm.or_zero(expected), asm.or_zero(new));
        asm.push(Form::Local(Local::First));
        asm.push(Inst::Atomic(Atomic::Reserve, ty.into(), old, ZERO, at));
        asm.push(Inst::JumpIf(Test::NotEqual, old, expected, Landing::Ahead(Local::Second)));
        asm.push(Inst::Atomic(Atomic::StoreIfReserved, ty.into(), T6, new, at));
        asm.push(Inst::jump_unless_zero(T6, Landing::Behind(Local::First)));
        Form::Local(Local::Second)
    });
}

/// A call finds a thread-local also in a library that is loaded late. No linker removes it, so a `direct` symbol, which suits
/// only an executable, does without.
pub fn thread_local(cx: &mut Cx, dest: Var, symbol: Symbol) {
    if cx.unit().declarations().symbols[symbol].binding == Binding::Direct {
        return emit(cx, |asm| {
            asm.push(Inst::High(T6, Reference::ThreadOffset(symbol)));
            asm.push(Inst::Access(Access::word(true, INT), T6, T6, Offset::Low));
            Inst::Binary(Binary::Add, asm.write(dest), T6, TP)
        });
    }
    cx.use_stack_for_call();
    emit(cx, |asm| {
        asm.operand(Reg::write(dest).fixed(Number::new(0)));
        asm.clobbers = asm.cx.caller_saved();
        asm.push(Inst::High(A0, Reference::ThreadIndex(symbol)));
        asm.push(Inst::AddLow(A0));
        Inst::FindThreadLocal
    });
}
