//! Atomics, as acquiring loads and releasing stores. An update is tried until nothing has come between the two.

use super::Cx;
use super::operands::Last;
use crate::aarch64::inst::{Alu, Code, Inst, Ordered, Test};
use crate::aarch64::registers::{X16, X17};
use crate::emit::{Landing, Local};
use crate::risc::memory::in_register;
use crate::risc::{Form, Width, emit};
use kempe_ir::{Address, AtomicOp, Operand, Type, Var};

const AGAIN: Inst = Inst::JumpIf(Test::IsZero(Width::Narrow, X17, false), Landing::Behind(Local::First));

pub fn load(cx: &mut Cx, dest: Var, ty: Type, from: Address) {
    let from = in_register(cx, from);
    emit(cx, |asm| Inst::Ordered(Ordered::Load, ty.into(), asm.write(dest), asm.read(from)));
}

pub fn store(cx: &mut Cx, ty: Type, to: Address, value: Operand) {
    let to = in_register(cx, to);
    emit(cx, |asm| Inst::Ordered(Ordered::Store, ty.into(), asm.or_zero(value), asm.read(to)));
}

pub fn update(cx: &mut Cx, dest: Option<Var>, op: AtomicOp, ty: Type, at: Address, value: Operand) {
    let op = match op {
        AtomicOp::Add => Some(Alu::Add),
        AtomicOp::Sub => Some(Alu::Sub),
        AtomicOp::And => Some(Alu::And),
        AtomicOp::Or => Some(Alu::Or),
        AtomicOp::Xor => Some(Alu::Xor),
        AtomicOp::Swap => None,
        _ => return cx.unknown(op.name()),
    };
    let (at, old, width) = (in_register(cx, at), dest.unwrap_or_else(|| cx.temporary(ty)), ty.into());
    emit(cx, |asm| {
        let (at, old) = (asm.read(at), asm.write_early(old));
        let change = op.map(|op| Inst::Alu(op, width, X16, old, Last::of(asm.cx, op, value).read(asm)));
        let new = if change.is_some() { X16 } else { asm.or_zero(value) };
        asm.push(Form::Local(Local::First));
        asm.push(Inst::Ordered(Ordered::LoadExclusive, width, old, at));
        change.into_iter().for_each(|change| asm.push(change));
        asm.push(Inst::StoreExclusive(width, X17, new, at));
        AGAIN
    });
}

pub fn compare_and_swap(cx: &mut Cx, dest: Option<Var>, ty: Type, at: Address, [expected, new]: [Operand; 2]) {
    let (at, old, width) = (in_register(cx, at), dest.unwrap_or_else(|| cx.temporary(ty)), ty.into());
    emit(cx, |asm| {
        let (at, old, new) = (asm.read(at), asm.write_early(old), asm.or_zero(new));
        let expected = Last::of(asm.cx, Alu::Subs, expected).read(asm);
        asm.push(Form::Local(Local::First));
        asm.push(Inst::Ordered(Ordered::LoadExclusive, width, old, at));
        asm.push(Inst::compare(width, old, expected));
        asm.push(Inst::JumpIf(Test::Flags(Code::NotEqual), Landing::Ahead(Local::Second)));
        asm.push(Inst::StoreExclusive(width, X17, new, at));
        asm.push(AGAIN);
        Form::Local(Local::Second)
    });
}
