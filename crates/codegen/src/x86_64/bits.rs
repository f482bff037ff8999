//! Counts of zeros, and operations on a float's sign bit.

use super::Cx;
use super::features::Features;
use super::op::{Asm, TWO_OPERANDS};
use kempe_ir::{Const, Operand, Var};
use kempe_regalloc::Operand as Reg;

pub fn leading_zeros(cx: &mut Cx, features: Features, dest: Var, a: Operand) {
    let ty = cx.ty(dest);
    if features.lzcnt {
        return Asm::new(cx, "lzcnt", ty).write(dest).register_or_memory(a, ty).emit(TWO_OPERANDS);
    }
    // Flipping the low bits of the highest one's index counts from the other end.
    let highest = i64::from(ty.bits()) - 1;
    scan(cx, "bsr", dest, a, 2 * highest + 1)
        .immediate(highest)
        .emit("{n}{s} {1}, {0}\ncmove {2}, {0}\nxor{s} {3}, {0}");
}

pub fn trailing_zeros(cx: &mut Cx, features: Features, dest: Var, a: Operand) {
    let ty = cx.ty(dest);
    if features.bmi1 {
        return Asm::new(cx, "tzcnt", ty).write(dest).register_or_memory(a, ty).emit(TWO_OPERANDS);
    }
    scan(cx, "bsf", dest, a, ty.bits().into()).emit("{n}{s} {1}, {0}\ncmove {2}, {0}");
}

/// Starts a search for a one, with the index to use if there is none as its third argument.
fn scan<'s, 'a>(cx: &'s mut Cx<'a>, name: &'static str, dest: Var, a: Operand, for_zero: i64) -> Asm<'s, 'a> {
    let ty = cx.ty(dest);
    let for_zero = cx.register(Operand::int(ty, for_zero));
    let mut asm = Asm::new(cx, name, ty);
    asm.write(dest).register_or_memory(a, ty).operand(Reg::read(for_zero).late(), ty);
    asm
}

/// A bitwise instruction on the float `a` and the bits of `mask`.
pub fn mask_float(cx: &mut Cx, name: &'static str, dest: Var, a: Operand, mask: u64) {
    let ty = cx.ty(dest);
    Asm::new(cx, name, ty).overwrite(dest, a, ty).register(Const::new(ty, mask).into(), ty).emit("{n} {1}, {0}");
}

pub fn copy_sign(cx: &mut Cx, dest: Var, a: Operand, b: Operand) {
    let ty = cx.ty(dest);
    let [magnitude, sign] = [(); 2].map(|()| cx.temporary(ty));
    mask_float(cx, "andps", magnitude, a, !ty.sign_bit());
    mask_float(cx, "andps", sign, b, ty.sign_bit());
    Asm::new(cx, "orps", ty).overwrite(dest, magnitude.into(), ty).register(sign.into(), ty).emit("{n} {1}, {0}");
}
