//! Selection for the pseudo machine. Its instructions are the IR's own, with an immediate allowed as the last source,
//! addresses of the form base plus offset, and comparisons fused into branches.

use crate::machine::Operands;
use crate::{Pseudo, Selector, class_of};
use kempe_ir::{Address, BinaryOp, Condition, Op, Operand, Scalar, Type, UnaryOp, Var};
use kempe_regalloc::Class;
use smallvec::SmallVec;

#[derive(Clone)]
pub enum Mnemonic {
    Unary(UnaryOp, Type, Type),
    Binary(BinaryOp, Type),
    Compare(Condition, Type),
    Select(Type),
    Load(Scalar),
    Store(Scalar),
    CopyMemory,
    Alloca,
    Fence,
    /// A test for overflow or an atomic operation, by its name in the IR.
    Named(&'static str, Type),
    Branch(Condition, Type),
    Switch(Type, Vec<i64>),
}

/// Each register stands for the instruction's next operand.
#[derive(Clone, Copy)]
pub enum Arg {
    Reg(Class),
    Immediate(i64),
    /// A constant base, or else a register, and an offset.
    Memory(Option<Operand>, i32),
}

/// An instruction of the pseudo machine.
pub struct PseudoOp {
    pub(super) mnemonic: Mnemonic,
    pub(super) args: SmallVec<[Arg; 4]>,
}

struct Builder<'s, 'a> {
    selector: &'s mut Selector<'a, Pseudo>,
    args: SmallVec<[Arg; 4]>,
    operands: Operands,
}

impl<'s, 'a> Builder<'s, 'a> {
    fn new(selector: &'s mut Selector<'a, Pseudo>, dest: Option<Var>) -> Self {
        let args = dest.map(|dest| Arg::Reg(class_of(selector.ty(dest)))).into_iter().collect();
        Self { selector, args, operands: dest.map(kempe_regalloc::Operand::write).into_iter().collect() }
    }

    fn reg(mut self, operand: Operand) -> Self {
        self.args.push(Arg::Reg(class_of(self.selector.ty(operand))));
        self.operands.push(kempe_regalloc::Operand::read(self.selector.register(operand)));
        self
    }

    fn reg_or_immediate(mut self, operand: Operand) -> Self {
        let Some(value) = operand.as_int().filter(|&value| i32::try_from(value).is_ok()) else {
            return self.reg(operand);
        };
        self.args.push(Arg::Immediate(value));
        self
    }

    fn memory(mut self, Address { mut base, mut offset }: Address) -> Self {
        if let Some(&Op::Binary(BinaryOp::Add, inner, added)) = self.selector.foldable(base)
            && let Some(sum) = added.as_int().and_then(|added| offset.checked_add(added.try_into().ok()?))
        {
            (base, offset) = (inner, sum);
        }
        if let Operand::Slot(slot, _) = base {
            self.selector.use_slot(slot);
        }
        let constant = Some(base).filter(|base| matches!(base, Operand::Slot(..) | Operand::Symbol(..)));
        if constant.is_none() {
            self.operands.push(kempe_regalloc::Operand::read(self.selector.register(base)));
        }
        self.args.push(Arg::Memory(constant, offset));
        self
    }

    fn emit(self, mnemonic: Mnemonic) {
        self.selector.emit(PseudoOp { mnemonic, args: self.args }, &self.operands);
    }
}

pub(super) fn operation(selector: &mut Selector<Pseudo>, dest: Option<Var>, op: &Op) {
    let ty = dest.map_or(Type::I64, |dest| selector.ty(dest));
    let mut first = None;
    op.operands(|operand| _ = first.get_or_insert(operand));
    let first_type = first.map_or(ty, |first| selector.ty(first));
    // The machine's atomic updates always give the old value.
    let dest = match *op {
        Op::AtomicUpdate(_, ty, ..) | Op::AtomicCas(ty, ..) => Some(dest.unwrap_or_else(|| selector.temporary(ty))),
        _ => dest,
    };
    let named = |ty| Mnemonic::Named(op.name(), ty);
    let builder = Builder::new(selector, dest);
    match *op {
        Op::Unary(op, a) => builder.reg(a).emit(Mnemonic::Unary(op, first_type, ty)),
        Op::Binary(op, a, b) => {
            let (a, b) = if op.is_commutative() && a.as_int().is_some() { (b, a) } else { (a, b) };
            builder.reg(a).reg_or_immediate(b).emit(Mnemonic::Binary(op, ty));
        }
        Op::Compare(condition, a, b) => {
            let (condition, a, b) = constant_last(condition, a, b);
            builder.reg(a).reg_or_immediate(b).emit(Mnemonic::Compare(condition, first_type));
        }
        Op::Select(condition, a, b) => builder.reg(condition).reg(a).reg(b).emit(Mnemonic::Select(first_type)),
        Op::Load(scalar, from) => builder.memory(from).emit(Mnemonic::Load(scalar)),
        Op::Store(scalar, to, value) => builder.memory(to).reg_or_immediate(value).emit(Mnemonic::Store(scalar)),
        Op::CopyMemory { to, from, size } => {
            builder.reg(to).reg(from).reg_or_immediate(Operand::int(Type::I64, size.into())).emit(Mnemonic::CopyMemory);
        }
        Op::Alloca(size) => builder.reg_or_immediate(size).emit(Mnemonic::Alloca),
        Op::Overflows(_, a, b) => builder.reg(a).reg_or_immediate(b).emit(named(first_type)),
        Op::AtomicLoad(ty, from) => builder.memory(from).emit(named(ty)),
        Op::AtomicStore(ty, to, value) | Op::AtomicUpdate(_, ty, to, value) => {
            builder.memory(to).reg_or_immediate(value).emit(named(ty))
        }
        Op::AtomicCas(ty, to, ref values) => builder.memory(to).reg(values[0]).reg(values[1]).emit(named(ty)),
        Op::Fence => builder.emit(Mnemonic::Fence),
        _ => builder.selector.unknown(op.name()),
    }
}

fn constant_last(condition: Condition, a: Operand, b: Operand) -> (Condition, Operand, Operand) {
    if a.as_int().is_some() { (condition.swapped(), b, a) } else { (condition, a, b) }
}

pub(super) fn branch(selector: &mut Selector<Pseudo>, tested: Operand) {
    let (condition, a, b) = match selector.foldable(tested) {
        Some(&Op::Compare(condition, a, b)) if selector.is_local(tested) => constant_last(condition, a, b),
        _ => (Condition::Ne, tested, Operand::int(selector.ty(tested), 0)),
    };
    let ty = selector.ty(a);
    Builder::new(selector, None).reg(a).reg_or_immediate(b).emit(Mnemonic::Branch(condition, ty));
}

pub(super) fn switch(selector: &mut Selector<Pseudo>, value: Operand, cases: &[i64]) {
    let ty = selector.ty(value);
    Builder::new(selector, None).reg(value).emit(Mnemonic::Switch(ty, cases.to_vec()));
}
