//! The type that each operand must have. The verifier checks it; the parser and the builder give literals that type;
//! the printer leaves out what it implies.

use crate::{Function, Inst, Op, Operand, Terminator, Type, UnaryOp};
use smallvec::{SmallVec, smallvec};

/// What an operand's place asks of it.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Expected {
    Exactly(Type),
    Integer,
    /// The operand's own type decides.
    Any,
}

use Expected::{Any, Exactly, Integer};

pub(crate) type Expectations = SmallVec<[Expected; 8]>;

const ADDRESS: Expected = Exactly(Type::I64);

impl Expected {
    /// Gives a literal the expected type where it can have it.
    pub fn coerce(self, operand: &mut Operand) {
        if let (Exactly(ty), Operand::Const(value)) = (self, &mut *operand) {
            *value = value.coerce(ty).unwrap_or(*value);
        }
    }
}

/// One expectation for each operand of `inst`, in order. Its variables must exist.
pub(crate) fn of_inst(function: &Function, inst: &Inst) -> Expectations {
    let result = inst.dest.map_or(Any, |dest| Exactly(function.vars[dest].ty));
    let like = |other: Operand| if matches!(other, Operand::Const(_)) { Any } else { Exactly(function.type_of(other)) };
    match inst.op {
        Op::Copy(_) | Op::Unary(UnaryOp::Neg | UnaryOp::Sqrt, _) => smallvec![result],
        Op::Unary(..) => smallvec![Any],
        Op::Binary(op, ..) => smallvec![result, if op.is_shift() { Integer } else { result }],
        Op::Compare(_, left, right) => smallvec![like(right), like(left)],
        Op::Select(..) => smallvec![Integer, result, result],
        Op::Load(..) | Op::Alloca(_) | Op::VaStart(_) | Op::VaArg(_) => smallvec![ADDRESS],
        Op::Store(scalar, ..) if scalar.ty() == Type::I32 => smallvec![ADDRESS, Integer],
        Op::Store(scalar, ..) => smallvec![ADDRESS, Exactly(scalar.ty())],
        Op::CopyMemory { .. } => smallvec![ADDRESS, ADDRESS],
        Op::Call(ref call) => {
            std::iter::once(ADDRESS).chain(call.args.iter().map(|arg| Exactly(arg.abi.ty()))).collect()
        }
    }
}

/// One expectation for each operand of `terminator`, in order. Its blocks and their parameters must exist.
pub(crate) fn of_terminator(function: &Function, terminator: &Terminator) -> Expectations {
    let mut expected = Expectations::new();
    match terminator {
        Terminator::Return(Some(_)) => expected.push(function.result.map_or(Any, |abi| Exactly(abi.ty()))),
        _ => expected.extend(terminator.operand().map(|_| Integer)),
    }
    for jump in terminator.jumps() {
        let params = &function.blocks[jump.block].params;
        let param = |index| params.get(index).map_or(Any, |&param| Exactly(function.vars[param].ty));
        expected.extend((0..jump.args.len()).map(param));
    }
    expected
}

pub(crate) fn coerce_inst(function: &Function, inst: &mut Inst) {
    let mut expected = of_inst(function, inst).into_iter();
    inst.op.operands_mut(|operand| expected.next().unwrap_or(Any).coerce(operand));
}

pub(crate) fn coerce_terminator(function: &Function, terminator: &mut Terminator) {
    let mut expected = of_terminator(function, terminator).into_iter();
    terminator.operands_mut(|operand| expected.next().unwrap_or(Any).coerce(operand));
}
