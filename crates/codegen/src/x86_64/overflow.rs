//! Arithmetic whose flags say whether it overflowed.

use super::Cx;
use super::arithmetic::in_best_order;
use super::conditions::Code;
use super::op::{Asm, TWO_OPERANDS, as_immediate};
use super::registers::{RAX, RDX, Width};
use crate::Checked;
use kempe_ir::{BinaryOp, Operand, Overflow, Var};
use kempe_regalloc::{Operand as Reg, RegSet};

/// The arithmetic and the branch are two instructions, so that the result can be spilled between them.
pub fn branch(cx: &mut Cx, checked: Checked) {
    let code = arithmetic(cx, checked);
    let mut asm = Asm::new(cx, "", Width::Byte);
    asm.op.code = code;
    asm.emit("");
}

pub fn test(cx: &mut Cx, dest: Var, op: Overflow, a: Operand, b: Operand) {
    let result = cx.temporary(cx.ty(a));
    let code = arithmetic(cx, Checked { result, op, a, b });
    let mut asm = Asm::new(cx, "", Width::Byte);
    asm.write(dest).op.code = code;
    asm.emit("set{c} {0b}\nmovzbl {0b}, {0l}");
}

/// Emits an instruction whose flags last until the next, and returns the code for overflow.
fn arithmetic(cx: &mut Cx, Checked { result, op, a, b }: Checked) -> Code {
    let ty = cx.ty(result);
    let (a, b) = in_best_order(cx, op.wrapping(), ty, a, b);
    let mut asm = Asm::new(cx, if op == Overflow::Mul { "imul" } else { op.wrapping().name() }, ty);
    asm.op.leaves_flags = true;
    match (op, as_immediate(b)) {
        (Overflow::Umul, _) => asm
            .spillable(b, ty)
            .input(a, RAX)
            .implicit(Reg::write(result).fixed(RAX))
            .emit_clobbering("{n}{s} {0}", RegSet::of(RDX)),
        (Overflow::Mul, Some(factor)) => {
            asm.write(result).register_or_memory(a, ty).immediate(factor.into()).emit("{n}{s} {2}, {1}, {0}")
        }
        _ => asm.overwrite(result, a, ty).source(b, ty).emit(TWO_OPERANDS),
    }
    if op.is_signed() || op.wrapping() == BinaryOp::Mul { Code::Overflow } else { Code::Below }
}
