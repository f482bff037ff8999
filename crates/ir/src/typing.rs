//! The type that each operand must have. The verifier checks it; the parser and the builder give literals that type;
//! the printer leaves out what it implies.

use crate::{Function, Inst, Op, Operand, Terminator, Type};
use smallvec::SmallVec;

/// What an operand's place asks of it.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Expected {
    Exactly(Type),
    Integer,
    /// The operand's own type decides.
    Any,
}

use Expected::{Any, Exactly, Integer};

const ADDRESS: Expected = Exactly(Type::I64);

impl Expected {
    /// Gives a literal the expected type where it can have it.
    pub fn coerce(self, operand: &mut Operand) {
        if let (Exactly(ty), Operand::Const(value)) = (self, &mut *operand) {
            *value = value.coerce(ty).unwrap_or(*value);
        }
    }
}

/// What is expected of the operand of `inst` at `index`. Its variables must exist.
#[inline]
pub(crate) fn of_inst(function: &Function, inst: &Inst, index: usize) -> Expected {
    let like = |other: Operand| if matches!(other, Operand::Const(_)) { Any } else { Exactly(function.type_of(other)) };
    let result = || inst.dest.map_or(Any, |dest| Exactly(function.vars[dest].ty));
    match (&inst.op, index) {
        (Op::Binary(op, ..), 1) if op.is_shift() => Integer,
        (Op::Select(..), 0) => Integer,
        (Op::Copy(_) | Op::Binary(..) | Op::Select(..), _) => result(),
        (Op::Unary(op, _), _) if op.keeps_type() => result(),
        (Op::Unary(..), _) => Any,
        (&Op::Compare(_, left, right) | &Op::Overflows(_, left, right), _) => {
            like(if index == 0 { right } else { left })
        }
        (Op::Store(scalar, ..) | Op::VolatileStore(scalar, ..), 1) if scalar.ty() == Type::I32 => Integer,
        (Op::Store(scalar, ..) | Op::VolatileStore(scalar, ..), 1) => Exactly(scalar.ty()),
        (&Op::AtomicStore(ty, ..) | &Op::AtomicUpdate(_, ty, ..) | &Op::AtomicCas(ty, ..), 1..) => Exactly(ty),
        (Op::Call(call), 1..) => Exactly(call.args[index - 1].abi.ty()),
        (Op::Load(..) | Op::Store(..) | Op::VolatileLoad(..) | Op::VolatileStore(..) | Op::CopyMemory { .. }, _)
        | (Op::AtomicLoad(..) | Op::AtomicStore(..) | Op::AtomicUpdate(..) | Op::AtomicCas(..) | Op::Fence, _)
        | (Op::Call(_) | Op::Alloca(_) | Op::VaStart(_) | Op::VaArg(_) | Op::BeginSlot(_) | Op::EndSlot(_), _) => {
            ADDRESS
        }
    }
}

/// One expectation for each operand of `terminator`, in order. Its blocks and their parameters must exist.
pub(crate) fn of_terminator(function: &Function, terminator: &Terminator) -> SmallVec<[Expected; 8]> {
    let mut expected = SmallVec::new();
    match terminator {
        Terminator::Return(Some(_)) => expected.push(function.result.map_or(Any, |abi| Exactly(abi.ty()))),
        Terminator::Branch(..) | Terminator::Switch { .. } => expected.push(Integer),
        Terminator::TailCall(call) => {
            expected.push(ADDRESS);
            expected.extend(call.args.iter().map(|arg| Exactly(arg.abi.ty())));
        }
        Terminator::Jump(_) | Terminator::Return(None) | Terminator::Trap | Terminator::TrapBecause(_) => {}
    }
    for jump in terminator.jumps() {
        let params = &function.blocks[jump.block].params;
        let param = |index| params.get(index).map_or(Any, |&param| Exactly(function.vars[param].ty));
        expected.extend((0..jump.args.len()).map(param));
    }
    expected
}

pub(crate) fn coerce_inst(function: &Function, inst: &mut Inst) {
    let mut expected = SmallVec::<[Expected; 8]>::new();
    inst.op.operands(|_| expected.push(of_inst(function, inst, expected.len())));
    let mut expected = expected.into_iter();
    inst.op.operands_mut(|operand| expected.next().unwrap_or(Any).coerce(operand));
}

pub(crate) fn coerce_terminator(function: &Function, terminator: &mut Terminator) {
    let mut expected = of_terminator(function, terminator).into_iter();
    terminator.operands_mut(|operand| expected.next().unwrap_or(Any).coerce(operand));
}
