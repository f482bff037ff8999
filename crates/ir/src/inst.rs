//! Instructions and their operands.

use crate::{
    AbiType, AtomicOp, BinaryOp, Condition, Const, Overflow, Position, Scalar, Slot, Symbol, Type, UnaryOp, Var,
};

/// What an instruction reads. Everything but a variable is constant while the function runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operand {
    /// A variable.
    Var(Var),
    /// A number.
    Const(Const),
    /// The address of a function or data object, plus an offset.
    Symbol(Symbol, i32),
    /// The address of a stack slot, plus an offset.
    Slot(Slot, i32),
}

impl Operand {
    /// The integer of type `ty` with the low bits of `value`.
    #[inline]
    pub fn int(ty: Type, value: i64) -> Self {
        Self::Const(Const::new(ty, value as u64))
    }

    /// The variable, if it is one.
    #[inline]
    pub fn as_var(self) -> Option<Var> {
        if let Self::Var(var) = self { Some(var) } else { None }
    }

    /// The sign-extended value, if it is an integer constant.
    #[inline]
    pub fn as_int(self) -> Option<i64> {
        match self {
            Self::Const(value) if !value.ty().is_float() => Some(value.signed()),
            _ => None,
        }
    }

    /// A constant address moved by `bytes`, if the sum fits in an operand.
    #[inline]
    pub fn offset_by(self, bytes: i64) -> Option<Self> {
        let moved = |offset: i32| offset.checked_add(bytes.try_into().ok()?);
        match self {
            Self::Symbol(symbol, offset) => Some(Self::Symbol(symbol, moved(offset)?)),
            Self::Slot(slot, offset) => Some(Self::Slot(slot, moved(offset)?)),
            Self::Var(_) | Self::Const(_) => None,
        }
    }
}

/// One word for each operand, since value numbering hashes little else.
impl std::hash::Hash for Operand {
    #[inline]
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        let pair = |high: u32, low: i32| u64::from(high) << 32 | u64::from(low as u32);
        state.write_u64(match *self {
            Self::Var(var) => pair(var.as_u32() + 1, -1),
            Self::Const(value) => value.bits(),
            Self::Symbol(symbol, offset) => pair(symbol.as_u32(), offset),
            Self::Slot(slot, offset) => !pair(slot.as_u32(), offset),
        });
    }
}

impl From<Var> for Operand {
    #[inline]
    fn from(var: Var) -> Self {
        Self::Var(var)
    }
}

impl From<Const> for Operand {
    #[inline]
    fn from(value: Const) -> Self {
        Self::Const(value)
    }
}

/// Where a load or store goes: `base + offset`. It need not be aligned.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Address {
    /// An `i64`.
    pub base: Operand,
    /// Bytes to add.
    pub offset: i32,
}

impl From<Operand> for Address {
    #[inline]
    fn from(base: Operand) -> Self {
        Self { base, offset: 0 }
    }
}

/// One argument of a call.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Arg {
    /// What is passed.
    pub value: Operand,
    /// How it is passed.
    pub abi: AbiType,
}

/// A call, which carries all that the calling convention needs to know.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Call {
    /// The function's address.
    pub callee: Operand,
    /// Whether the call goes through a pointer, as the source had it. The verifier compares other calls with the
    /// callee's definition.
    pub is_indirect: bool,
    /// The arguments.
    pub args: Vec<Arg>,
    /// For a variadic call, how many arguments come before the `...`.
    pub fixed_args: Option<usize>,
    /// How the result comes back. An aggregate arrives in storage that belongs to this call, and stays there until
    /// the call runs again or the caller returns.
    pub result: Option<AbiType>,
}

impl Call {
    /// A call that is not variadic. It is direct if `callee` is a symbol.
    pub fn new(callee: Operand, args: Vec<Arg>, result: Option<AbiType>) -> Self {
        Self { callee, is_indirect: !matches!(callee, Operand::Symbol(_, 0)), args, fixed_args: None, result }
    }

    /// The function called, if it is known.
    #[inline]
    pub fn target(&self) -> Option<Symbol> {
        if let Operand::Symbol(symbol, 0) = self.callee { Some(symbol) } else { None }
    }
}

/// What an instruction does. The type of its result is that of its destination.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Op {
    /// The operand itself.
    Copy(Operand),
    /// An operation on one value.
    Unary(UnaryOp, Operand),
    /// An operation on two values.
    Binary(BinaryOp, Operand, Operand),
    /// 1 if the condition holds and 0 if not, in either integer type.
    Compare(Condition, Operand, Operand),
    /// The second operand if the first is not zero, otherwise the third.
    Select(Operand, Operand, Operand),
    /// Reads memory.
    Load(Scalar, Address),
    /// Writes the low bytes of a value to memory.
    Store(Scalar, Address, Operand),
    /// Copies bytes between places that are the same or do not overlap.
    CopyMemory {
        /// The address written.
        to: Operand,
        /// The address read.
        from: Operand,
        /// How many bytes.
        size: u32,
    },
    /// The address of this many fresh bytes, aligned to 16, which last until the function returns.
    Alloca(Operand),
    /// Calls a function.
    Call(Box<Call>),
    /// Makes a list of the function's variadic arguments at this address. It takes up to 24 bytes, or 32 on AArch64 Linux.
    VaStart(Operand),
    /// Takes the next argument from such a list.
    VaArg(Operand),
    /// 1 if the exact result does not fit in the operands' type and 0 if it does, in either integer type.
    Overflows(Overflow, Operand, Operand),
    /// Reads memory exactly once, in order with the other volatile and atomic accesses.
    VolatileLoad(Scalar, Address),
    /// Writes memory in the same way.
    VolatileStore(Scalar, Address, Operand),
    /// Reads an aligned integer. Like the next four, it is sequentially consistent.
    AtomicLoad(Type, Address),
    /// Writes an aligned integer.
    AtomicStore(Type, Address, Operand),
    /// Combines an aligned integer with the operand, and gives its old value. It needs no destination.
    AtomicUpdate(AtomicOp, Type, Address, Operand),
    /// Compare and swap: if an aligned integer equals the first operand, stores the second. It gives the old value either
    /// way, and needs no destination.
    AtomicCas(Type, Address, Box<[Operand; 2]>),
    /// Orders all earlier accesses before all later ones.
    Fence,
    /// Starts a lifetime of the slot at this address, with unspecified contents. A slot that has such a mark must not be
    /// used before it. No user's pass or target is shown one. Not part of the stable interface.
    #[doc(hidden)]
    BeginSlot(Operand),
    /// Ends that lifetime, even if the address has escaped. Not part of the stable interface.
    #[doc(hidden)]
    EndSlot(Operand),
}

/// The one list of each operation's operands, for shared and for mutable references.
macro_rules! each_operand {
    ($op:expr, $visit:ident, $($borrow:tt)+) => {
        match $op {
            Op::Copy(a) | Op::Unary(_, a) | Op::Alloca(a) | Op::VaStart(a) | Op::VaArg(a) => $visit(a),
            Op::BeginSlot(a) | Op::EndSlot(a) | Op::Load(_, Address { base: a, .. }) => $visit(a),
            Op::VolatileLoad(_, Address { base: a, .. }) | Op::AtomicLoad(_, Address { base: a, .. }) => $visit(a),
            Op::Binary(_, a, b)
            | Op::Compare(_, a, b)
            | Op::Overflows(_, a, b)
            | Op::VolatileStore(_, Address { base: a, .. }, b)
            | Op::AtomicStore(_, Address { base: a, .. }, b)
            | Op::AtomicUpdate(_, _, Address { base: a, .. }, b)
            | Op::Store(_, Address { base: a, .. }, b)
            | Op::CopyMemory { to: a, from: b, .. } => {
                $visit(a);
                $visit(b);
            }
            Op::Select(a, b, c) => {
                $visit(a);
                $visit(b);
                $visit(c);
            }
            Op::Call(call) => {
                $visit($($borrow)+ call.callee);
                for arg in $($borrow)+ call.args {
                    $visit($($borrow)+ arg.value);
                }
            }
            Op::AtomicCas(_, Address { base, .. }, values) => {
                $visit(base);
                $visit($($borrow)+ values[0]);
                $visit($($borrow)+ values[1]);
            }
            Op::Fence => {}
        }
    };
}

impl Op {
    /// Its spelling in the text form, without the type of an access.
    pub fn name(&self) -> &'static str {
        match self {
            Self::Copy(_) => "copy",
            Self::Unary(op, _) => op.name(),
            Self::Binary(op, ..) => op.name(),
            Self::Compare(condition, ..) => condition.name(),
            Self::Overflows(op, ..) => op.name(),
            Self::Select(..) => "select",
            Self::Load(..) | Self::VolatileLoad(..) => "load",
            Self::Store(..) | Self::VolatileStore(..) => "store",
            Self::AtomicLoad(..) => "atomic_load",
            Self::AtomicStore(..) => "atomic_store",
            Self::AtomicUpdate(op, ..) => op.name(),
            Self::AtomicCas(..) => "atomic_cas",
            Self::Fence => "fence",
            Self::CopyMemory { .. } => "memcopy",
            Self::Alloca(_) => "alloca",
            Self::Call(_) => "call",
            Self::VaStart(_) => "vastart",
            Self::VaArg(_) => "vaarg",
            Self::BeginSlot(_) => "begin",
            Self::EndSlot(_) => "end",
        }
    }

    /// Visits the operands in order.
    #[inline]
    pub fn operands(&self, mut visit: impl FnMut(Operand)) {
        let mut visit = |operand: &Operand| visit(*operand);
        each_operand!(self, visit, &);
    }

    /// Visits the operands in order, to change them.
    #[inline]
    pub fn operands_mut(&mut self, mut visit: impl FnMut(&mut Operand)) {
        each_operand!(self, visit, &mut);
    }

    /// Visits the operands that are variables.
    #[inline]
    pub fn uses(&self, mut visit: impl FnMut(Var)) {
        self.operands(|operand| operand.as_var().into_iter().for_each(&mut visit));
    }

    /// Whether the result depends on the operands alone. Such an operation may still [trap](Self::may_trap).
    #[inline]
    pub fn is_arithmetic(&self) -> bool {
        matches!(
            self,
            Self::Copy(_)
                | Self::Unary(..)
                | Self::Binary(..)
                | Self::Compare(..)
                | Self::Select(..)
                | Self::Overflows(..)
        )
    }

    /// Whether, with a result of type `ty`, this is a division whose divisor may be zero.
    #[inline]
    pub fn may_trap(&self, ty: Type) -> bool {
        matches!(self, Self::Binary(op, _, divisor) if op.is_division() && !ty.is_float() && divisor.as_int().unwrap_or(0) == 0)
    }

    /// The slot whose lifetime this begins or ends. Not part of the stable interface.
    #[doc(hidden)]
    #[inline]
    pub fn marked_slot(&self) -> Option<Slot> {
        if let Self::BeginSlot(Operand::Slot(slot, 0)) | Self::EndSlot(Operand::Slot(slot, 0)) = *self {
            Some(slot)
        } else {
            None
        }
    }

    /// Whether this may change memory. A volatile or atomic load counts, since it may reveal that something else has.
    #[inline]
    pub fn writes_memory(&self) -> bool {
        !self.is_arithmetic() && !matches!(self, Self::Load(..) | Self::Alloca(_))
    }
}

/// One three-address instruction.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Inst {
    /// The variable that takes the result.
    pub dest: Option<Var>,
    /// The operation.
    pub op: Op,
    /// Where it came from.
    pub position: Position,
}

impl Inst {
    /// `dest = op`, with no position.
    #[inline]
    pub fn new(dest: impl Into<Option<Var>>, op: Op) -> Self {
        Self { dest: dest.into(), op, position: Position::default() }
    }

    /// The same instruction at `position`.
    #[inline]
    pub fn at(self, position: Position) -> Self {
        Self { position, ..self }
    }

    /// The target and the source, if this copies one variable to another.
    #[inline]
    pub fn as_copy(&self) -> Option<(Var, Var)> {
        if let Op::Copy(Operand::Var(source)) = self.op { Some((self.dest?, source)) } else { None }
    }
}
