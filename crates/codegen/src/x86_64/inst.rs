//! The instructions, with their registers. Each value is one machine instruction, and its destination comes first.

use super::registers::{Gpr, Xmm};
use crate::emit::{Landing, Table};
use kempe_ir::{Scalar, Symbol, Type};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Inst {
    Binary(Binary, Size, Pair),
    /// The same on memory, atomically.
    Locked(Binary, Size, Pair),
    Exchange(Exchange, Size, Memory, Gpr),
    Fence,
    /// `movabs`.
    MoveWide(Gpr, i64),
    Extend(Extension, Gpr, Rm<Gpr>),
    Lea(Size, Gpr, Memory),
    Unary(Unary, Size, Rm<Gpr>),
    Compute(Compute, Size, Gpr, Rm<Gpr>),
    MultiplyBy(Size, Gpr, Rm<Gpr>, i32),
    Shift(Shift, Size, Gpr, Count),
    ByteSwap(Size, Gpr),
    /// Fills `rdx` with the sign of `rax`.
    SpreadSign(Size),
    Set(Code, Gpr),
    MoveIf(Code, Size, Gpr, Rm<Gpr>),
    Push(Rm<Gpr>),
    Pop(Gpr),
    /// `rep movsb`.
    CopyBytes,

    Float(Float, Precision, Xmm, Rm<Xmm>),
    Load(Lanes, Xmm, Memory),
    Store(Lanes, Memory, Xmm),
    Vector(Vector, Xmm, Xmm),
    Round(Precision, Xmm, Xmm, u8),
    IntToFloat(Precision, Size, Xmm, Rm<Gpr>),
    FloatToInt(Size, Precision, Gpr, Rm<Xmm>),
    BitsToFloat(Size, Xmm, Gpr),
    BitsToInt(Size, Gpr, Xmm),

    Jump(Landing),
    JumpIf(Code, Landing),
    JumpTo(Callee),
    JumpThrough(Rm<Gpr>),
    /// The same with a REX.W prefix, by which Windows's unwinder knows the end of an epilogue.
    JumpOut(Gpr),
    Call(Callee),
    CallThrough(Gpr),
    /// Calls the function of a thread-local's descriptor, whose address is in `rax`.
    CallDescriptor(Symbol),
    /// Returns, and pops this many bytes more.
    Return(u16),
    Trap,
}

/// The size of an integer operand.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Size {
    Byte,
    Word,
    Long,
    Quad,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Precision {
    Single,
    Double,
}

/// How much of a vector register is moved.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Lanes {
    One(Precision),
    /// The memory need not be aligned.
    All,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Memory {
    /// `base + index * scale + offset`, with at least one register. The index cannot be `rsp`.
    At {
        base: Option<Gpr>,
        index: Option<(Gpr, u8)>,
        offset: i32,
    },
    /// `base + offset`, which is written out even if it is zero.
    Offset(Gpr, i32),
    /// The same for `base - distance`.
    Below(Gpr, i32),
    /// A symbol plus an offset. This and those down to `Table` are relative to the instruction pointer.
    Symbol(Symbol, i32),
    /// A symbol's entry in the global offset table. The linker may rewrite the instruction to do without it.
    Got(Symbol),
    /// The same, but the linker will not make the address an immediate, which fails for data at 2 GiB.
    StrictGot(Symbol),
    /// A thread-local's descriptor.
    Descriptor(Symbol),
    /// A read-only word of the unit's own that holds a symbol's address. Windows has no global offset table.
    AddressOf(Symbol),
    /// `_tls_index`, the number of the block that has this thread-local.
    ThreadIndex(Symbol),
    /// Eight read-only bytes that hold this.
    Literal(u64),
    Table(Table),
    /// `%fs:0`, which holds the thread pointer.
    ThreadPointer,
    /// `%gs:88`, which on Windows holds the address of the thread's array of blocks.
    ThreadBlocks,
    /// A register plus a symbol's offset in its section.
    InSection(Gpr, Symbol),
}

/// A register or memory.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Rm<R> {
    Reg(R),
    Memory(Memory),
}

/// A destination and a source, which are not both in memory.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Pair {
    Register(Rm<Gpr>, Gpr),
    Memory(Gpr, Memory),
    /// It fits the size with either sign, and for 64 bits it is a signed 32.
    Immediate(Rm<Gpr>, i64),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Binary {
    Add,
    Or,
    And,
    Sub,
    Xor,
    Cmp,
    Test,
    Mov,
}

/// Atomic instructions that leave what was in memory in a register.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Exchange {
    Swap,
    Add,
    /// Compares with `rax`, and loads into it.
    IfEqual,
}

/// From the first size to the second. Zeros always fill the whole register.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Extension {
    Sign(Size, Size),
    Zero(Size),
}

/// All but `Neg` work in `rdx:rax`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Unary {
    Neg,
    Mul,
    Imul,
    Div,
    Idiv,
}

/// Operations whose destination must be a register.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Compute {
    Imul,
    Bsf,
    Bsr,
    Lzcnt,
    Tzcnt,
    Popcnt,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Shift {
    Rol,
    Ror,
    Shl,
    Shr,
    Sar,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Count {
    Immediate(u8),
    Cl,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Float {
    Add,
    Sub,
    Mul,
    Div,
    Sqrt,
    /// To the other precision.
    Convert,
    /// `ucomiss` or `ucomisd`.
    Compare,
}

/// Operations on all the bits of two vector registers.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Vector {
    Mov,
    And,
    Or,
    Xor,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Callee {
    /// This many bytes into a function.
    Direct(Symbol, i32),
    /// Through the procedure linkage table.
    Plt(Symbol),
}

/// A condition on the flags. Its value is the hardware's number.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Code {
    Overflow,
    NoOverflow,
    Below,
    AboveOrEqual,
    Equal,
    NotEqual,
    BelowOrEqual,
    Above,
    Sign,
    NoSign,
    Parity,
    NoParity,
    Less,
    GreaterOrEqual,
    LessOrEqual,
    Greater,
}

impl Code {
    /// In the hardware's order, where each is next to its negation.
    pub const ALL: [Self; 16] = {
        use Code::*;
        [
            Overflow,
            NoOverflow,
            Below,
            AboveOrEqual,
            Equal,
            NotEqual,
            BelowOrEqual,
            Above,
            Sign,
            NoSign,
            Parity,
            NoParity,
            Less,
            GreaterOrEqual,
            LessOrEqual,
            Greater,
        ]
    };

    #[inline]
    pub fn negated(self) -> Self {
        Self::ALL[self as usize ^ 1]
    }
}

impl Memory {
    #[inline]
    pub fn at(base: Gpr, offset: i32) -> Self {
        Self::At { base: Some(base), index: None, offset }
    }

    pub fn indexed(base: Gpr, index: Gpr, scale: u8) -> Self {
        Self::At { base: Some(base), index: Some((index, scale)), offset: 0 }
    }
}

impl Pair {
    #[inline]
    pub fn new(to: Rm<Gpr>, from: Rm<Gpr>) -> Self {
        match (to, from) {
            (_, Rm::Reg(from)) => Self::Register(to, from),
            (Rm::Reg(to), Rm::Memory(from)) => Self::Memory(to, from),
            (Rm::Memory(_), Rm::Memory(_)) => unreachable!("only one operand of an instruction may be spilled"),
        }
    }

    #[inline]
    pub fn registers(to: Gpr, from: Gpr) -> Self {
        Self::Register(Rm::Reg(to), from)
    }

    #[inline]
    pub fn immediate(to: Gpr, value: impl Into<i64>) -> Self {
        Self::Immediate(Rm::Reg(to), value.into())
    }
}

impl From<Scalar> for Size {
    #[inline]
    fn from(scalar: Scalar) -> Self {
        match scalar {
            Scalar::I8 | Scalar::U8 => Self::Byte,
            Scalar::I16 | Scalar::U16 => Self::Word,
            Scalar::I32 | Scalar::U32 | Scalar::F32 => Self::Long,
            Scalar::I64 | Scalar::F64 => Self::Quad,
        }
    }
}

impl From<Type> for Size {
    #[inline]
    fn from(ty: Type) -> Self {
        Scalar::from(ty).into()
    }
}

impl From<Type> for Precision {
    #[inline]
    fn from(ty: Type) -> Self {
        debug_assert!(ty.is_float());
        if ty == Type::F32 { Self::Single } else { Self::Double }
    }
}
