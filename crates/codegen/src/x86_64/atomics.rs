//! Atomic updates. A locked instruction is also a full fence, and `xchg` with memory is always locked.

use super::Cx;
use super::op::{Asm, TWO_OPERANDS, as_immediate};
use super::registers::{RAX, Width};
use kempe_ir::{Address, AtomicOp, Op, Operand, Type, UnaryOp, Var};
use kempe_regalloc::Operand as Reg;

pub fn update(cx: &mut Cx, dest: Option<Var>, op: AtomicOp, ty: Type, to: Address, value: Operand) {
    let name = match op {
        AtomicOp::Add => "add",
        AtomicOp::Sub => "sub",
        AtomicOp::And => "and",
        AtomicOp::Or => "or",
        AtomicOp::Xor => "xor",
        AtomicOp::Swap => "xchg",
        _ => return cx.unknown(op.name()),
    };
    match (op, dest.filter(|&dest| cx.is_read(dest))) {
        (AtomicOp::Swap, old) => exchange(cx, name, old, ty, to, value),
        (_, None) => {
            let mut asm = Asm::new(cx, name, ty);
            match as_immediate(value) {
                Some(value) => asm.address(to).immediate(value.into()),
                None => asm.address(to).register(value, ty),
            }
            .emit("lock {n}{s} {1}, {0}");
        }
        (AtomicOp::Add, old) => exchange(cx, "lock xadd", old, ty, to, value),
        (AtomicOp::Sub, old) => {
            let negated = match value.as_int() {
                Some(value) => Operand::int(ty, value.wrapping_neg()),
                None => cx.compute(ty, Op::Unary(UnaryOp::Neg, value)),
            };
            exchange(cx, "lock xadd", old, ty, to, negated);
        }
        // No instruction gives the old value of these, so the update is tried until nothing has come between.
        (_, Some(old)) => {
            let new = cx.temporary(ty);
            Asm::new(cx, name, ty)
                .address(to)
                .register(value, ty)
                .operand(Reg::write(old).fixed(RAX).early(), ty)
                .operand(Reg::write(new).early(), ty)
                .emit("mov{s} {0}, {2}\n1:\nmov{s} {2}, {3}\n{n}{s} {1}, {3}\nlock cmpxchg{s} {3}, {0}\njne 1b");
        }
    }
}

/// An instruction that leaves the old value in the register that had its operand.
fn exchange(cx: &mut Cx, name: &'static str, old: Option<Var>, ty: Type, to: Address, value: Operand) {
    let old = old.unwrap_or_else(|| cx.temporary(ty));
    Asm::new(cx, name, ty).address(to).overwrite(old, value, ty).emit(TWO_OPERANDS);
}

pub fn compare_and_swap(cx: &mut Cx, dest: Option<Var>, ty: Type, to: Address, [expected, new]: [Operand; 2]) {
    let old = dest.unwrap_or_else(|| cx.temporary(ty));
    let mut asm = Asm::new(cx, "lock cmpxchg", ty);
    asm.address(to).register(new, ty).input(expected, RAX).implicit(Reg::write(old).fixed(RAX)).emit(TWO_OPERANDS);
}

pub fn fence(cx: &mut Cx) {
    Asm::new(cx, "mfence", Width::Quad).emit("{n}");
}
