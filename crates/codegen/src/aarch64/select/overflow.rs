//! Arithmetic whose flags say whether it overflowed. No edit changes the flags, so the next operation can read them.

use super::operands::{Last, with_opposite};
use super::{Cx, arithmetic};
use crate::Checked;
use crate::aarch64::inst::{Alu, Binary, Code, Extension, Inst, Multiply, Second, Select, Shift, Test};
use crate::aarch64::registers::{X16, ZERO};
use crate::risc::Width::{Narrow, Wide};
use crate::risc::{Form, SUCCESSOR, emit};
use kempe_ir::{BinaryOp, Operand, Overflow, Type, Var};

pub fn branch(cx: &mut Cx, checked: Checked) {
    let code = arithmetic(cx, checked);
    emit(cx, |_| Form::Branch(Inst::JumpIf(Test::Flags(code), SUCCESSOR)));
}

pub fn test(cx: &mut Cx, dest: Var, op: Overflow, a: Operand, b: Operand) {
    let result = cx.temporary(cx.ty(a));
    let code = arithmetic(cx, Checked { result, op, a, b });
    emit(cx, |asm| Inst::Select(Select::Increment, Narrow, asm.write(dest), ZERO, ZERO, code.negated()));
}

/// Writes the result, and returns the code for overflow.
fn arithmetic(cx: &mut Cx, Checked { result, op, a, b }: Checked) -> Code {
    let ty = cx.ty(result);
    let (alu, carried) = match op.wrapping() {
        BinaryOp::Add => (Alu::Adds, Code::AboveOrEqual),
        BinaryOp::Sub => (Alu::Subs, Code::Below),
        _ => return multiply(cx, Checked { result, op, a, b }),
    };
    let (alu, last) = with_opposite(alu, ty, b).unwrap_or_else(|| (alu, Last::of(cx, alu, b)));
    arithmetic::alu(cx, result, alu, a, last);
    if op.is_signed() { Code::Overflow } else { carried }
}

/// Compares the upper half of the product with the extension of the lower.
fn multiply(cx: &mut Cx, Checked { result, op, a, b }: Checked) -> Code {
    let is_wide = cx.ty(result) == Type::I64;
    let (high, long, extension) = match op.is_signed() {
        true => (Binary::MulHigh, Multiply::LongAdd, Extension::I32),
        false => (Binary::UmulHigh, Multiply::UnsignedLongAdd, Extension::U32),
    };
    emit(cx, |asm| {
        let (product, a, b) = (asm.write(result), asm.read(a), asm.read(b));
        if !is_wide {
            asm.push(Inst::Multiply(long, Wide, product, a, b, ZERO));
            return Inst::compare(Wide, product, Second::Extended(product, extension, 0));
        }
        asm.push(Inst::Binary(high, Wide, X16, a, b));
        asm.push(Inst::Multiply(Multiply::Add, Wide, product, a, b, ZERO));
        Inst::compare(
            Wide,
            X16,
            if op.is_signed() { Second::Shifted(product, Shift::Signed, 63) } else { Second::Immediate(0) },
        )
    });
    Code::NotEqual
}
