//! The operations that a target need not select.

use kempe_ir::{BinaryOp, Function, Inst, Op, Overflow, Type, UnaryOp};

/// An operation that reaches a [`Target`](crate::Target) only if it [says so](crate::Target::selects). Each has the type of
/// its operands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Optional {
    /// `clz`, `ctz`, `popcount`, `bswap`, `abs` or a rounding. Otherwise it is expanded.
    Unary(UnaryOp, Type),
    /// A rotation, a minimum, a maximum or `copysign`. Otherwise it is expanded.
    Binary(BinaryOp, Type),
    /// A test for overflow. Otherwise it is expanded.
    Overflows(Overflow, Type),
    /// Atomic loads, stores, updates and `atomic_cas`. Otherwise they are errors.
    Atomic(Type),
    /// `fence`. Otherwise it is an error.
    Fence,
}

/// What selection can do with an instruction.
pub(crate) enum Support {
    /// Every target takes it, or shared code does.
    Universal,
    Optional(Optional),
    /// The IR has an operation that this crate has not been taught.
    Unknown,
}

impl Support {
    #[inline]
    pub fn of(function: &Function, inst: &Inst) -> Self {
        use BinaryOp::{Add, And, Div, Mul, MulHigh, Or, Rem, Sar, Shl, Shr, Sub, Udiv, UmulHigh, Urem, Xor};
        use UnaryOp::{Bitcast, ExtendI8, ExtendI16, ExtendI32, ExtendU8, ExtendU16, ExtendU32, FloatToFloat};
        use UnaryOp::{FloatToInt, FloatToUint, IntToFloat, Neg, Sqrt, Truncate, UintToFloat};
        Self::Optional(match inst.op {
            Op::Copy(_)
            | Op::Compare(..)
            | Op::Select(..)
            | Op::Load(..)
            | Op::Store(..)
            | Op::CopyMemory { .. }
            | Op::VolatileLoad(..)
            | Op::VolatileStore(..)
            | Op::Alloca(_)
            | Op::Call(_)
            | Op::VaStart(_)
            | Op::VaArg(_)
            | Op::Unary(Neg | Sqrt | Truncate | Bitcast | IntToFloat | UintToFloat | FloatToInt | FloatToUint, _)
            | Op::Unary(FloatToFloat | ExtendI8 | ExtendU8 | ExtendI16 | ExtendU16 | ExtendI32 | ExtendU32, _)
            | Op::Binary(Add | Sub | Mul | Div | Udiv | Rem | Urem | MulHigh | UmulHigh, ..)
            | Op::Binary(And | Or | Xor | Shl | Shr | Sar, ..) => return Self::Universal,
            Op::Unary(op, a) => Optional::Unary(op, function.type_of(a)),
            Op::Binary(op, a, _) => Optional::Binary(op, function.type_of(a)),
            Op::Overflows(op, a, _) => Optional::Overflows(op, function.type_of(a)),
            Op::AtomicLoad(ty, _) | Op::AtomicStore(ty, ..) | Op::AtomicUpdate(_, ty, ..) | Op::AtomicCas(ty, ..) => {
                Optional::Atomic(ty)
            }
            Op::Fence => Optional::Fence,
            _ => return Self::Unknown,
        })
    }
}
