//! The instructions, by the families in which they are encoded. Destinations come first, as in assembly.

use super::registers::ZERO;
use crate::binary::Referent;
use crate::emit::Landing;
use crate::risc::{Access, Instruction, Register, Transfer, Width, opcodes};
use kempe_ir::Symbol;

opcodes! {
    /// The bits are those of the form with a shifted register.
    pub enum Alu {
        Add = "add" 0x0b00_0000, Adds = "adds" 0x2b00_0000, Sub = "sub" 0x4b00_0000, Subs = "subs" 0x6b00_0000,
        And = "and" 0x0a00_0000, Or = "orr" 0x2a00_0000, Xor = "eor" 0x4a00_0000, Ands = "ands" 0x6a00_0000,
        AndNot = "bic" 0x0a20_0000, OrNot = "orn" 0x2a20_0000, XorNot = "eon" 0x4a20_0000,
    }
    pub enum Shift { Left = "lsl" 0, Right = "lsr" 1, Signed = "asr" 2, Rotate = "ror" 3, }
    pub enum Extension { U8 = "uxtb" 0, U16 = "uxth" 1, U32 = "uxtw" 2, I8 = "sxtb" 4, I16 = "sxth" 5, I32 = "sxtw" 6, }
    /// What the other bits become: ones with the 16 inverted, zeros, or what they were.
    pub enum Move { Not = "movn" 0x1280_0000, Zero = "movz" 0x5280_0000, Keep = "movk" 0x7280_0000, }
    /// What lies above a field.
    pub enum Fill { Sign = "sbf" 0x1300_0000, Zero = "ubf" 0x5300_0000, }
    pub enum Unary { ReverseBits = "rbit" 0x5ac0_0000, ReverseBytes = "rev" 0x5ac0_0800, LeadingZeros = "clz" 0x5ac0_1000, }
    pub enum Binary {
        Udiv = "udiv" 0x1ac0_0800, Sdiv = "sdiv" 0x1ac0_0c00,
        Left = "lsl" 0x1ac0_2000, Right = "lsr" 0x1ac0_2400, Signed = "asr" 0x1ac0_2800, Rotate = "ror" 0x1ac0_2c00,
        MulHigh = "smulh" 0x9b40_7c00, UmulHigh = "umulh" 0x9bc0_7c00,
    }
    /// The long ones multiply two narrow registers.
    pub enum Multiply {
        Add = "madd" 0x1b00_0000, Sub = "msub" 0x1b00_8000,
        LongAdd = "smaddl" 0x9b20_0000, LongSub = "smsubl" 0x9b20_8000,
        UnsignedLongAdd = "umaddl" 0x9ba0_0000, UnsignedLongSub = "umsubl" 0x9ba0_8000,
    }
    /// What is done to the second choice.
    pub enum Select {
        Plain = "csel" 0x1a80_0000, Increment = "csinc" 0x1a80_0400, Invert = "csinv" 0x5a80_0000,
        Negate = "csneg" 0x5a80_0400, Float = "fcsel" 0x1e20_0c00,
    }
    pub enum Ordered { Load = "ldar" 0x88df_fc00, Store = "stlr" 0x889f_fc00, LoadExclusive = "ldaxr" 0x885f_fc00, }
    pub enum FloatUnary {
        Move = "fmov" 0x1e20_4000, Abs = "fabs" 0x1e20_c000, Neg = "fneg" 0x1e21_4000, Sqrt = "fsqrt" 0x1e21_c000,
        Nearest = "frintn" 0x1e24_4000, Ceil = "frintp" 0x1e24_c000, Floor = "frintm" 0x1e25_4000,
        Truncate = "frintz" 0x1e25_c000,
    }
    pub enum FloatBinary { Mul = "fmul" 0x1e20_0800, Div = "fdiv" 0x1e20_1800, Add = "fadd" 0x1e20_2800, Sub = "fsub" 0x1e20_3800, }
    pub enum Conversion {
        FromSigned = "scvtf" 0x1e22_0000, FromUnsigned = "ucvtf" 0x1e23_0000, FromBits = "fmov" 0x1e27_0000,
        ToSigned = "fcvtzs" 0x1e38_0000, ToUnsigned = "fcvtzu" 0x1e39_0000, ToBits = "fmov" 0x1e26_0000,
        Precision = "fcvt" 0x1e22_4000,
    }
    /// On a vector of eight bytes.
    pub enum Bytes { CountOnes = "cnt" 0x0e20_5800, Sum = "addv" 0x0e31_b800, }
    /// Each is next to its opposite.
    pub enum Code {
        Equal = "eq" 0, NotEqual = "ne" 1, AboveOrEqual = "hs" 2, Below = "lo" 3, Negative = "mi" 4, NotNegative = "pl" 5,
        Overflow = "vs" 6, NoOverflow = "vc" 7, Above = "hi" 8, BelowOrEqual = "ls" 9,
        GreaterOrEqual = "ge" 10, Less = "lt" 11, Greater = "gt" 12, LessOrEqual = "le" 13,
    }
}

/// The last operand of arithmetic or logic.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Second {
    /// For arithmetic, 12 bits that may be shifted by 12. For logic, a [pattern](super::immediates::pattern).
    Immediate(u64),
    Shifted(Register, Shift, u8),
    /// Arithmetic only. It is then shifted left by up to 4.
    Extended(Register, Extension, u8),
    /// A whole register. With the stack pointer it is encoded as an extended one.
    Register(Register),
}

/// What `adrp` and the instruction after it find.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Reference {
    Direct(Referent, i32),
    /// The word that holds a symbol's address.
    Got(Symbol),
    /// A thread-local's descriptor.
    Descriptor(Symbol),
}

/// Whether an access also adds its offset to its base register.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Step {
    None,
    Before,
    After,
}

/// What is added to an access's base.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Offset {
    Fixed(i32, Step),
    /// A register, extended from 32 bits or whole, and whether it is multiplied by the size of the access.
    Index(Register, Option<Extension>, bool),
    Low(Reference),
}

/// What a branch asks. The flag is the answer on which it is taken.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Test {
    Flags(Code),
    IsZero(Width, Register, bool),
    IsSet(Register, u8, bool),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Inst {
    Alu(Alu, Width, Register, Register, Second),
    /// Sixteen bits, and how far left they go.
    Move(Move, Width, Register, u16, u8),
    /// Takes the field with this lowest bit and this many bits, and puts it at the bottom.
    Extract(Fill, Width, Register, Register, u8, u8),
    /// Takes a field from the bottom, and puts it at this bit, which is not 0.
    Insert(Fill, Width, Register, Register, u8, u8),
    /// Shifts the pair of a high and a low register right.
    Funnel(Width, Register, Register, Register, u8),
    Unary(Unary, Width, Register, Register),
    Binary(Binary, Width, Register, Register, Register),
    /// The last register is added to, or subtracted from.
    Multiply(Multiply, Width, Register, Register, Register, Register),
    Select(Select, Width, Register, Register, Register, Code),
    Page(Register, Reference),
    AddLow(Register, Register, Reference),
    Access(Access, Register, Register, Offset),
    /// Two accesses, of which the second follows the first in memory.
    Pair(Access, [Register; 2], Register, i32, Step),
    Ordered(Ordered, Width, Register, Register),
    /// The first register becomes 0 if the store was made.
    StoreExclusive(Width, Register, Register, Register),
    Fence,
    FloatUnary(FloatUnary, Width, Register, Register),
    FloatBinary(FloatBinary, Width, Register, Register, Register),
    /// With no second register, against zero.
    FloatCompare(Width, Register, Option<Register>),
    /// A float in [eight bits](super::immediates::small_float).
    FloatConstant(Width, Register, u8),
    FloatZero(Register),
    Convert(Conversion, Width, Register, Width, Register),
    Bytes(Bytes, Register, Register),
    ThreadPointer(Register),
    Jump(Landing),
    JumpIf(Test, Landing),
    Transfer(Transfer, Result<Symbol, Register>),
    /// The call through an ELF descriptor, which the linker may remove.
    CallDescriptor(Symbol, Register),
    Return,
    Trap,
}

impl Code {
    #[inline]
    pub fn negated(self) -> Self {
        use Code::*;
        [NotEqual, Equal, Below, AboveOrEqual, NotNegative, Negative, NoOverflow, Overflow]
            .into_iter()
            .chain([BelowOrEqual, Above, Less, GreaterOrEqual, LessOrEqual, Greater])
            .nth(self as usize)
            .expect("each code has an opposite")
    }
}

impl Alu {
    #[inline]
    pub fn is_logic(self) -> bool {
        !matches!(self, Self::Add | Self::Adds | Self::Sub | Self::Subs)
    }

    #[inline]
    pub fn sets_flags(self) -> bool {
        matches!(self, Self::Adds | Self::Subs | Self::Ands)
    }
}

impl Multiply {
    pub fn is_long(self) -> bool {
        !matches!(self, Self::Add | Self::Sub)
    }
}

impl Inst {
    #[inline]
    pub fn copy(width: Width, to: Register, from: Register) -> Self {
        Self::Alu(Alu::Or, width, to, ZERO, Second::Register(from))
    }

    #[inline]
    pub fn compare(width: Width, a: Register, b: Second) -> Self {
        Self::Alu(Alu::Subs, width, ZERO, a, b)
    }
}

impl Instruction for Inst {
    const TRAP: Self = Self::Trap;
    const RETURN: Self = Self::Return;

    fn jump(to: Landing) -> Self {
        Self::Jump(to)
    }

    fn transfer(how: Transfer, to: Result<Symbol, Register>) -> Self {
        Self::Transfer(how, to)
    }

    #[inline]
    fn registers(&mut self, mut visit: impl FnMut(&mut Register)) {
        match self {
            Self::Multiply(_, _, a, b, c, d) => [a, b, c, d].into_iter().for_each(visit),
            Self::Alu(_, _, a, b, Second::Register(c) | Second::Shifted(c, ..) | Second::Extended(c, ..))
            | Self::Funnel(_, a, b, c, _)
            | Self::Binary(_, _, a, b, c)
            | Self::Select(_, _, a, b, c, _)
            | Self::Access(_, a, b, Offset::Index(c, ..))
            | Self::Pair(_, [a, b], c, ..)
            | Self::StoreExclusive(_, a, b, c)
            | Self::FloatBinary(_, _, a, b, c) => [a, b, c].into_iter().for_each(visit),
            Self::Alu(_, _, a, b, Second::Immediate(_))
            | Self::Extract(_, _, a, b, ..)
            | Self::Insert(_, _, a, b, ..)
            | Self::Unary(_, _, a, b)
            | Self::AddLow(a, b, _)
            | Self::Access(_, a, b, Offset::Fixed(..) | Offset::Low(_))
            | Self::Ordered(_, _, a, b)
            | Self::FloatUnary(_, _, a, b)
            | Self::FloatCompare(_, a, Some(b))
            | Self::Convert(_, _, a, _, b)
            | Self::Bytes(_, a, b) => [a, b].into_iter().for_each(visit),
            Self::Move(_, _, a, ..)
            | Self::Page(a, _)
            | Self::FloatCompare(_, a, None)
            | Self::FloatConstant(_, a, _)
            | Self::FloatZero(a)
            | Self::ThreadPointer(a)
            | Self::JumpIf(Test::IsZero(_, a, _) | Test::IsSet(a, ..), _)
            | Self::Transfer(_, Err(a))
            | Self::CallDescriptor(_, a) => visit(a),
            Self::Fence
            | Self::Jump(_)
            | Self::JumpIf(Test::Flags(_), _)
            | Self::Transfer(_, Ok(_))
            | Self::Return
            | Self::Trap => {}
        }
    }

    #[inline]
    fn redirected(self, to: Landing) -> Self {
        let Self::JumpIf(test, _) = self else { unreachable!("it is a conditional branch") };
        Self::JumpIf(test, to)
    }

    #[inline]
    fn negated(self) -> Self {
        match self {
            Self::JumpIf(Test::Flags(code), to) => Self::JumpIf(Test::Flags(code.negated()), to),
            Self::JumpIf(Test::IsZero(width, value, wanted), to) => {
                Self::JumpIf(Test::IsZero(width, value, !wanted), to)
            }
            Self::JumpIf(Test::IsSet(value, bit, wanted), to) => Self::JumpIf(Test::IsSet(value, bit, !wanted), to),
            _ => unreachable!("it is a conditional branch"),
        }
    }

    fn reach(&self) -> Option<(Landing, u32)> {
        let Self::JumpIf(test, to) = *self else { return None };
        Some((to, if matches!(test, Test::IsSet(..)) { 1 << 15 } else { 1 << 20 }))
    }

    fn far_jump(to: Landing) -> Self {
        Self::Jump(to)
    }

    fn is_jump(&self) -> bool {
        matches!(self, Self::Jump(_))
    }

    fn longest(&self) -> u32 {
        if matches!(self, Self::JumpIf(..)) { 8 } else { 4 }
    }
}
