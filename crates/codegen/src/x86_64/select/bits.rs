//! Counts of zeros, and operations on a float's sign bit.

use super::Cx;
use super::op::{Form, Idiom};
use super::operands::emit;
use crate::x86_64::features::Features;
use crate::x86_64::inst::{Compute, Vector};
use kempe_ir::{Const, Operand, Var};
use kempe_regalloc::Operand as Reg;

pub fn leading_zeros(cx: &mut Cx, features: Features, dest: Var, a: Operand) {
    match features.lzcnt {
        true => count(cx, Compute::Lzcnt, dest, a),
        // Flipping the low bits of this index gives the width.
        false => scan(cx, Compute::Bsr, dest, a, 2 * cx.ty(dest).bits() - 1),
    }
}

pub fn trailing_zeros(cx: &mut Cx, features: Features, dest: Var, a: Operand) {
    match features.bmi1 {
        true => count(cx, Compute::Tzcnt, dest, a),
        false => scan(cx, Compute::Bsf, dest, a, cx.ty(dest).bits()),
    }
}

pub fn count(cx: &mut Cx, op: Compute, dest: Var, a: Operand) {
    let ty = cx.ty(dest);
    emit(cx, |asm| Form::Compute(op, ty.into(), asm.write(dest), asm.place(a, ty)));
}

fn scan(cx: &mut Cx, op: Compute, dest: Var, a: Operand, for_zero: u32) {
    let ty = cx.ty(dest);
    let for_zero = Reg::read(cx.register(Operand::int(ty, for_zero.into()))).late();
    emit(cx, |asm| Idiom::Scan {
        op,
        size: ty.into(),
        to: asm.write(dest),
        from: asm.place(a, ty),
        for_zero: asm.operand(for_zero),
    });
}

/// A bitwise instruction on the float `a` and the bits of `mask`.
pub fn mask_float(cx: &mut Cx, op: Vector, dest: Var, a: Operand, mask: u64) {
    let mask = Const::new(cx.ty(dest), mask).into();
    emit(cx, |asm| Form::Vector(op, asm.overwrite(dest, a), asm.register(mask)));
}

pub fn copy_sign(cx: &mut Cx, dest: Var, a: Operand, b: Operand) {
    let ty = cx.ty(dest);
    let [magnitude, sign] = [(); 2].map(|()| cx.temporary(ty));
    mask_float(cx, Vector::And, magnitude, a, !ty.sign_bit());
    mask_float(cx, Vector::And, sign, b, ty.sign_bit());
    emit(cx, |asm| Form::Vector(Vector::Or, asm.overwrite(dest, magnitude.into()), asm.register(sign.into())));
}
