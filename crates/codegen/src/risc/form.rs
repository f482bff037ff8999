//! What selection chooses: instructions that wait for their registers, and the steps that also wait for the frame.

use crate::emit::{Landing, Local};
use crate::{FLOAT, INT};
use kempe_ir::{Scalar, Slot, Symbol, Type};
use kempe_regalloc::Class;
use smallvec::SmallVec;

/// A register of either class. Until allocation it may stand for one of an operation's operands.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Register(u8);

impl Register {
    const FLOAT: u8 = 1 << 5;
    const ALIAS: u8 = 1 << 6;
    const OPERAND: u8 = 1 << 7;

    pub const fn int(number: u8) -> Self {
        Self(number)
    }

    pub const fn float(number: u8) -> Self {
        Self(number | Self::FLOAT)
    }

    /// Another register, which the hardware knows by the same number.
    pub const fn alias(self) -> Self {
        Self(self.0 | Self::ALIAS)
    }

    #[inline]
    pub(super) fn operand(class: Class, index: usize) -> Self {
        debug_assert!(index < Self::FLOAT.into());
        Self(Self::OPERAND | if class == FLOAT { Self::FLOAT } else { 0 } | index as u8)
    }

    /// The index of the operand that it stands for.
    #[inline]
    pub(super) fn as_operand(self) -> Option<usize> {
        (self.0 & Self::OPERAND != 0).then_some(self.number() as usize)
    }

    /// What an encoding calls it.
    #[inline]
    pub fn number(self) -> u32 {
        (self.0 % Self::FLOAT).into()
    }

    #[inline]
    pub fn is_float(self) -> bool {
        self.0 & Self::FLOAT != 0
    }

    #[inline]
    pub fn class(self) -> Class {
        if self.is_float() { FLOAT } else { INT }
    }
}

/// How much of its registers an instruction works on.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Width {
    /// 32 bits.
    Narrow,
    /// 64 bits.
    Wide,
}

impl Width {
    #[inline]
    pub fn bits(self) -> u8 {
        32 << self as u8
    }
}

impl From<Type> for Width {
    #[inline]
    fn from(ty: Type) -> Self {
        if ty.bits() == 32 { Self::Narrow } else { Self::Wide }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Direction {
    /// To a value of this width.
    Load(Width),
    Store,
}

/// A load or a store, but for its registers and its address.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Access {
    pub direction: Direction,
    pub scalar: Scalar,
    /// Whether it must stay apart from its neighbours.
    pub is_volatile: bool,
}

impl Access {
    #[inline]
    pub fn load(scalar: Scalar, width: Width) -> Self {
        Self { direction: Direction::Load(width), scalar, is_volatile: false }
    }

    #[inline]
    pub fn store(scalar: Scalar) -> Self {
        Self { direction: Direction::Store, scalar, is_volatile: false }
    }

    /// An access to all of a register of `class`.
    #[inline]
    pub fn word(is_load: bool, class: Class) -> Self {
        let scalar = if class == FLOAT { Scalar::F64 } else { Scalar::I64 };
        if is_load { Self::load(scalar, Width::Wide) } else { Self::store(scalar) }
    }

    #[inline]
    pub fn is_load(self) -> bool {
        self.direction != Direction::Store
    }

    /// The logarithm of its size.
    #[inline]
    pub fn scale(self) -> u8 {
        self.scalar.size().trailing_zeros() as u8
    }
}

/// What an offset counts from.
#[derive(Clone, Copy)]
pub enum Base {
    Register(Register),
    Slot(Slot),
    Symbol(Symbol),
}

/// Where a branch to one of its block's successors goes, until the blocks have their order.
pub const SUCCESSOR: Landing = Landing::Ahead(Local::Second);

/// One step of an operation.
pub enum Form<I> {
    Inst(I),
    Local(Local),
    Access(Access, Register, Base, i32),
    /// The first register takes the second, plus a constant.
    Add(Register, Register, i32),
    /// Goes back to the first local label unless two registers are equal.
    RepeatUntilEqual(Register, Register),
    /// Takes this conditional branch past a trap for division by zero.
    TrapUnless(I),
    /// Moves the stack pointer down to `limit`, and gives the address of the new memory.
    Alloca {
        to: Register,
        limit: Register,
    },
    /// A conditional branch to the first of two successors. It ends its operation.
    Branch(I),
    /// A conditional branch to a switch's last successor.
    Otherwise(I),
    /// A jump to the successor that the table has for an index. It ends its operation.
    Dispatch(Register, Box<[u32]>),
}

/// Steps that no edit may come between.
pub struct Op<I>(pub(super) SmallVec<[Form<I>; 2]>);

impl<I> From<I> for Form<I> {
    #[inline]
    fn from(inst: I) -> Self {
        Self::Inst(inst)
    }
}
