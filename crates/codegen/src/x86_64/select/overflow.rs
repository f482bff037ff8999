//! Arithmetic whose flags say whether it overflowed.

use super::Cx;
use super::arithmetic::{in_best_order, multiply};
use super::op::{Form, Idiom, Question, Test};
use super::operands::emit;
use crate::x86_64::inst::{Binary, Code, Unary};
use crate::x86_64::registers::{RAX, RDX};
use crate::{Checked, INT};
use kempe_ir::{BinaryOp, Operand, Overflow, Var};
use kempe_regalloc::RegSet;

/// The arithmetic and the branch are two instructions, so that the result can be spilled between them.
pub fn branch(cx: &mut Cx, checked: Checked) {
    let code = arithmetic(cx, checked);
    emit(cx, |_| Form::Branch(Test::Done, Question::Code(code)));
}

pub fn test(cx: &mut Cx, dest: Var, op: Overflow, a: Operand, b: Operand) {
    let result = cx.temporary(cx.ty(a));
    let code = arithmetic(cx, Checked { result, op, a, b });
    emit(cx, |asm| Idiom::Set(Test::Done, code, asm.write(dest)));
}

/// Emits an instruction whose flags last until the next, and returns the code for overflow.
fn arithmetic(cx: &mut Cx, Checked { result, op, a, b }: Checked) -> Code {
    let ty = cx.ty(result);
    let (a, b) = in_best_order(cx, op.wrapping(), ty, a, b);
    emit(cx, |asm| {
        asm.leaves_flags = true;
        match op.wrapping() {
            BinaryOp::Mul if op.is_signed() => multiply(asm, result, a, b),
            BinaryOp::Mul => {
                let by = asm.spillable(b);
                asm.input(a, RAX);
                asm.output(result, RAX);
                asm.clobber(INT, RegSet::of(RDX));
                Form::Unary(Unary::Mul, ty.into(), by)
            }
            wrapping => {
                let op = if wrapping == BinaryOp::Add { Binary::Add } else { Binary::Sub };
                Form::Binary(op, ty.into(), asm.overwrite(result, a).into(), asm.source(b, ty))
            }
        }
    });
    if op.is_signed() || op.wrapping() == BinaryOp::Mul { Code::Overflow } else { Code::Below }
}
