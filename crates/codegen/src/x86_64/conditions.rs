//! Comparisons, fused with the branch, move or set that uses their flags; and jump tables.

use super::Cx;
use super::op::{Asm, TWO_OPERANDS, as_immediate, foldable_load};
use super::registers::Width;
use kempe_ir::{BinaryOp, Condition, Op, Operand, Type, UnaryOp, Var};
use kempe_regalloc::Operand as Reg;

/// A table covers all values of a mask up to this, which spares the range check.
const WIDEST_MASK: i64 = 255;

/// A condition code. Each is next to its negation.
#[derive(Clone, Copy, PartialEq)]
pub enum Code {
    Equal,
    NotEqual,
    Less,
    GreaterOrEqual,
    LessOrEqual,
    Greater,
    Below,
    AboveOrEqual,
    BelowOrEqual,
    Above,
    Parity,
    NoParity,
    Overflow,
    NoOverflow,
    /// These two also depend on the parity flag.
    FloatEqual,
    FloatNotEqual,
}

impl Code {
    pub fn name(self) -> &'static str {
        ["e", "ne", "l", "ge", "le", "g", "b", "ae", "be", "a", "p", "np", "o", "no", "e", "ne"][self as usize]
    }

    pub fn negated(self) -> Self {
        use Code::*;
        [
            NotEqual,
            Equal,
            GreaterOrEqual,
            Less,
            Greater,
            LessOrEqual,
            AboveOrEqual,
            Below,
            Above,
            BelowOrEqual,
            NoParity,
            Parity,
            NoOverflow,
            Overflow,
            FloatNotEqual,
            FloatEqual,
        ][self as usize]
    }

    fn of_integers(condition: Condition, is_signed: bool) -> Self {
        match condition {
            Condition::Eq => Self::Equal,
            Condition::Lt if is_signed => Self::Less,
            Condition::Le if is_signed => Self::LessOrEqual,
            Condition::Gt if is_signed => Self::Greater,
            Condition::Ge if is_signed => Self::GreaterOrEqual,
            Condition::Lt | Condition::Ult => Self::Below,
            Condition::Le | Condition::Ule => Self::BelowOrEqual,
            Condition::Gt | Condition::Ugt => Self::Above,
            Condition::Ge | Condition::Uge => Self::AboveOrEqual,
            Condition::Ne => Self::NotEqual,
            Condition::Ordered | Condition::Unordered => unreachable!("`{condition}` is not defined on integers"),
        }
    }
}

/// Starts an instruction whose first two arguments, name, width and code make up a test.
fn test<'s, 'a>(cx: &'s mut Cx<'a>, condition: Condition, a: Operand, b: Operand) -> Asm<'s, 'a> {
    let ty = cx.ty(a);
    if ty.is_float() {
        let (a, b) = if matches!(condition, Condition::Lt | Condition::Le) { (b, a) } else { (a, b) };
        let mut asm = Asm::new(cx, "ucomi", ty);
        asm.register(a, ty).register_or_memory(b, ty).op.code = match condition {
            Condition::Eq => Code::FloatEqual,
            Condition::Ne => Code::FloatNotEqual,
            Condition::Lt | Condition::Gt => Code::Above,
            Condition::Le | Condition::Ge => Code::AboveOrEqual,
            Condition::Ordered => Code::NoParity,
            Condition::Unordered => Code::Parity,
            Condition::Ult | Condition::Ule | Condition::Ugt | Condition::Uge => {
                unreachable!("`{condition}` is not defined on floats")
            }
        };
        return asm;
    }
    let prefers_left = a.as_int().is_some() || (b.as_int().is_none() && foldable_load(cx, a, ty.into()).is_some());
    let (condition, a, b) = if prefers_left { (condition.swapped(), b, a) } else { (condition, a, b) };
    let masked = match cx.foldable(a) {
        Some(&Op::Binary(BinaryOp::And, value, mask)) if b.as_int() == Some(0) && cx.has_one_use(a) => {
            Some((value, mask))
        }
        _ => None,
    };
    let narrow = cx.foldable_load(a).zip(b.as_int()).filter(|&((scalar, _), value)| {
        scalar.size() != 2 && scalar.size() * 8 < ty.bits() && scalar.extend(value as u64) == value as u64
    });
    let mut asm = Asm::new(cx, if masked.is_some() { "test" } else { "cmp" }, ty);
    asm.op.code = Code::of_integers(condition, true);
    match (masked, narrow, as_immediate(b)) {
        (Some((value, mask)), ..) => match as_immediate(mask) {
            Some(mask @ 0..=0xff) if matches!(condition, Condition::Eq | Condition::Ne) => {
                asm.register_or_memory(value, Width::Byte).immediate(mask.into()).op.width = Width::Byte;
            }
            Some(mask) => _ = asm.register_or_memory(value, ty).immediate(mask.into()),
            None => _ = asm.register(value, ty).register_or_memory(mask, ty),
        },
        (_, Some(((scalar, from), value)), _) => {
            asm.op.width = scalar.into();
            asm.op.code = Code::of_integers(condition, scalar.is_signed());
            asm.address(from).immediate((value as i32).into());
        }
        (.., Some(value)) => _ = asm.register_or_memory(a, ty).immediate(value.into()),
        _ => _ = asm.register(a, ty).register_or_memory(b, ty),
    }
    asm
}

/// The comparison that is true when `value` is not zero.
fn truth(cx: &Cx, value: Operand, allows_parity: bool) -> (Condition, Operand, Operand) {
    match cx.foldable(value) {
        Some(&Op::Compare(condition, a, b))
            if cx.is_local(value)
                && (allows_parity || !cx.ty(a).is_float() || !matches!(condition, Condition::Eq | Condition::Ne)) =>
        {
            (condition, a, b)
        }
        _ => (Condition::Ne, value, Operand::int(cx.ty(value), 0)),
    }
}

pub fn branch(cx: &mut Cx, value: Operand) {
    let (condition, a, b) = truth(cx, value, true);
    test(cx, condition, a, b).emit(TWO_OPERANDS);
}

pub fn compare(cx: &mut Cx, dest: Var, condition: Condition, a: Operand, b: Operand) {
    let mut asm = test(cx, condition, a, b);
    asm.write(dest);
    let template = match asm.op.code {
        Code::FloatEqual => "{n}{s} {1}, {0}\nsete {2b}\nsetnp {3b}\nandb {3b}, {2b}\nmovzbl {2b}, {2l}",
        Code::FloatNotEqual => "{n}{s} {1}, {0}\nsetne {2b}\nsetp {3b}\norb {3b}, {2b}\nmovzbl {2b}, {2l}",
        _ => return asm.emit("{n}{s} {1}, {0}\nset{c} {2b}\nmovzbl {2b}, {2l}"),
    };
    let parity = asm.cx.temporary(Type::I32);
    asm.write(parity).emit(template);
}

pub fn select(cx: &mut Cx, dest: Var, value: Operand, mut if_true: Operand, mut if_false: Operand) {
    let ty = cx.ty(dest);
    let (condition, a, b) = truth(cx, value, false);
    let is_swapped = cx.is_last_use(if_true) && !cx.is_last_use(if_false);
    let mut asm = test(cx, condition, a, b);
    if is_swapped != ty.is_float() {
        asm.op.code = asm.op.code.negated();
    }
    if is_swapped {
        (if_true, if_false) = (if_false, if_true);
    }
    asm.overwrite(dest, if_false, ty);
    match ty.is_float() {
        true => asm.register(if_true, ty).emit("{n}{s} {1}, {0}\nj{c} 1f\nmovaps {3}, {2}\n1:"),
        false => asm.spillable(if_true, ty).emit("{n}{s} {1}, {0}\ncmov{c} {3}, {2}"),
    }
}

pub fn switch(cx: &mut Cx, value: Operand, cases: &[i64]) {
    let ty = cx.ty(value);
    let mut low = cases[0];
    let mut high = cases[cases.len() - 1];
    let mask = match cx.definition(value) {
        Some(&Op::Binary(BinaryOp::And, _, mask)) => mask.as_int().filter(|mask| (0..=WIDEST_MASK).contains(mask)),
        _ => None,
    };
    if let Some(mask) = mask {
        (low, high) = (0, mask);
    } else if (0..8).contains(&low) {
        low = 0;
    }
    let mut index =
        if low == 0 { value } else { cx.compute(ty, Op::Binary(BinaryOp::Sub, value, Operand::int(ty, low))) };
    if ty == Type::I32 {
        index = cx.compute(Type::I64, Op::Unary(UnaryOp::ExtendU32, index));
    }
    let table = cx.temporary(Type::I64);
    let mut asm = Asm::new(cx, if mask.is_some() { "" } else { "cmp" }, Width::Quad);
    asm.op.table = (low..=high).map(|case| cases.binary_search(&case).unwrap_or(cases.len()) as u32).collect();
    asm.op.code = Code::Above;
    asm.register(index, Width::Quad)
        .immediate(high - low)
        .operand(Reg::write(table).early(), Width::Quad)
        .emit(TWO_OPERANDS);
}
