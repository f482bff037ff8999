//! Atomic updates. A locked instruction is also a full fence, and `xchg` with memory is always locked.

use super::Cx;
use super::op::{Form, Idiom};
use super::operands::emit;
use crate::x86_64::inst::{Binary, Exchange};
use crate::x86_64::registers::RAX;
use kempe_ir::{Address, AtomicOp, Op, Operand, Type, UnaryOp, Var};
use kempe_regalloc::Operand as Reg;

pub fn update(cx: &mut Cx, dest: Option<Var>, op: AtomicOp, ty: Type, to: Address, value: Operand) {
    let old = dest.filter(|&dest| cx.is_read(dest));
    let op = match op {
        AtomicOp::Add => Binary::Add,
        AtomicOp::Sub => Binary::Sub,
        AtomicOp::And => Binary::And,
        AtomicOp::Or => Binary::Or,
        AtomicOp::Xor => Binary::Xor,
        AtomicOp::Swap => return exchange(cx, Exchange::Swap, old, ty, to, value),
        _ => return cx.unknown(op.name()),
    };
    match (op, old) {
        (_, None) => emit(cx, |asm| Form::Locked(op, ty.into(), asm.address(to), asm.register_or_immediate(value))),
        (Binary::Add, old) => exchange(cx, Exchange::Add, old, ty, to, value),
        (Binary::Sub, old) => {
            let negated = match value.as_int() {
                Some(value) => Operand::int(ty, value.wrapping_neg()),
                None => cx.compute(ty, Op::Unary(UnaryOp::Neg, value)),
            };
            exchange(cx, Exchange::Add, old, ty, to, negated);
        }
        // No instruction gives the old value of these.
        (_, Some(old)) => {
            let new = cx.temporary(ty);
            emit(cx, |asm| Idiom::UpdateLoop {
                op,
                size: ty.into(),
                at: asm.address(to),
                value: asm.register(value),
                old: asm.operand(Reg::write(old).fixed(RAX).early()),
                new: asm.operand(Reg::write(new).early()),
            });
        }
    }
}

/// An instruction that leaves the old value in the register that had its operand.
fn exchange(cx: &mut Cx, op: Exchange, old: Option<Var>, ty: Type, to: Address, value: Operand) {
    let old = old.unwrap_or_else(|| cx.temporary(ty));
    emit(cx, |asm| Form::Exchange(op, ty.into(), asm.address(to), asm.overwrite(old, value)));
}

pub fn compare_and_swap(cx: &mut Cx, dest: Option<Var>, ty: Type, to: Address, [expected, new]: [Operand; 2]) {
    let old = dest.unwrap_or_else(|| cx.temporary(ty));
    emit(cx, |asm| {
        let form = Form::Exchange(Exchange::IfEqual, ty.into(), asm.address(to), asm.register(new));
        asm.input(expected, RAX);
        asm.output(old, RAX);
        form
    });
}
