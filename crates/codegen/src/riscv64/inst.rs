//! The instructions, by the formats in which they are encoded. Destinations come first, as in assembly.

use super::registers::ZERO;
use crate::binary::Referent;
use crate::emit::Landing;
use crate::risc::{Access, Instruction, Register, Transfer, Width, opcodes};
use kempe_ir::Symbol;

opcodes! {
    /// Those that end in `w` work on 32 bits, and extend their result by its sign.
    pub enum Binary {
        Add = "add" 0x33, Sub = "sub" 0x4000_0033, Sll = "sll" 0x1033, Srl = "srl" 0x5033, Sra = "sra" 0x4000_5033,
        Addw = "addw" 0x3b, Subw = "subw" 0x4000_003b, Sllw = "sllw" 0x103b, Srlw = "srlw" 0x503b, Sraw = "sraw" 0x4000_503b,
        Slt = "slt" 0x2033, Sltu = "sltu" 0x3033, Xor = "xor" 0x4033, Or = "or" 0x6033, And = "and" 0x7033,
        Mul = "mul" 0x0200_0033, Mulw = "mulw" 0x0200_003b, Mulh = "mulh" 0x0200_1033, Mulhu = "mulhu" 0x0200_3033,
        Div = "div" 0x0200_4033, Divu = "divu" 0x0200_5033, Rem = "rem" 0x0200_6033, Remu = "remu" 0x0200_7033,
        Divw = "divw" 0x0200_403b, Divuw = "divuw" 0x0200_503b, Remw = "remw" 0x0200_603b, Remuw = "remuw" 0x0200_703b,
    }
    pub enum Immediate {
        Addi = "addi" 0x13, Slli = "slli" 0x1013, Srli = "srli" 0x5013, Srai = "srai" 0x4000_5013,
        Addiw = "addiw" 0x1b, Slliw = "slliw" 0x101b, Srliw = "srliw" 0x501b, Sraiw = "sraiw" 0x4000_501b,
        Slti = "slti" 0x2013, Sltiu = "sltiu" 0x3013, Xori = "xori" 0x4013, Ori = "ori" 0x6013, Andi = "andi" 0x7013,
    }
    /// The bits are those for single precision. Arithmetic rounds as the thread's mode says.
    pub enum Float {
        Add = "fadd" 0x7053, Sub = "fsub" 0x0800_7053, Mul = "fmul" 0x1000_7053, Div = "fdiv" 0x1800_7053,
        CopySign = "fsgnj" 0x2000_0053, OppositeSign = "fsgnjn" 0x2000_1053, MultiplySigns = "fsgnjx" 0x2000_2053,
        LessOrEqual = "fle" 0xa000_0053, Less = "flt" 0xa000_1053, Equal = "feq" 0xa000_2053,
    }
    /// Conversions to integers round towards zero.
    pub enum Unary {
        SqrtSingle = "fsqrt.s" 0x5800_7053, SqrtDouble = "fsqrt.d" 0x5a00_7053,
        SingleFromDouble = "fcvt.s.d" 0x4010_7053, DoubleFromSingle = "fcvt.d.s" 0x4200_0053,
        SingleFromI32 = "fcvt.s.w" 0xd000_7053, SingleFromU32 = "fcvt.s.wu" 0xd010_7053,
        SingleFromI64 = "fcvt.s.l" 0xd020_7053, SingleFromU64 = "fcvt.s.lu" 0xd030_7053,
        DoubleFromI32 = "fcvt.d.w" 0xd200_0053, DoubleFromU32 = "fcvt.d.wu" 0xd210_0053,
        DoubleFromI64 = "fcvt.d.l" 0xd220_7053, DoubleFromU64 = "fcvt.d.lu" 0xd230_7053,
        I32FromSingle = "fcvt.w.s" 0xc000_1053, I64FromSingle = "fcvt.l.s" 0xc020_1053, U64FromSingle = "fcvt.lu.s" 0xc030_1053,
        I32FromDouble = "fcvt.w.d" 0xc200_1053, I64FromDouble = "fcvt.l.d" 0xc220_1053, U64FromDouble = "fcvt.lu.d" 0xc230_1053,
        BitsOfSingle = "fmv.x.w" 0xe000_0053, BitsOfDouble = "fmv.x.d" 0xe200_0053,
        SingleOfBits = "fmv.w.x" 0xf000_0053, DoubleOfBits = "fmv.d.x" 0xf200_0053,
    }
    /// All acquire and release, but for the conditional store, which only releases. The reserving load has no source.
    pub enum Atomic {
        Add = "amoadd" 0x0600_202f, Swap = "amoswap" 0x0e00_202f, Xor = "amoxor" 0x2600_202f, Or = "amoor" 0x4600_202f,
        And = "amoand" 0x6600_202f, Reserve = "lr" 0x1600_202f, StoreIfReserved = "sc" 0x1a00_202f,
    }
    pub enum Fence { Full = "fence rw, rw" 0x0330_000f, Acquire = "fence r, rw" 0x0230_000f, Release = "fence rw, w" 0x0310_000f, }
    /// Each is next to its opposite.
    pub enum Test {
        Equal = "beq" 0x63, NotEqual = "bne" 0x1063, Less = "blt" 0x4063, GreaterOrEqual = "bge" 0x5063,
        Below = "bltu" 0x6063, AboveOrEqual = "bgeu" 0x7063,
    }
}

/// What an `auipc` finds the upper part of the distance to.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Reference {
    Direct(Referent, i32),
    /// The word that holds a symbol's address.
    Got(Symbol),
    /// The argument with which `__tls_get_addr` finds a thread-local.
    ThreadIndex(Symbol),
    /// The word that holds a thread-local's distance from the thread pointer.
    ThreadOffset(Symbol),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Offset {
    /// Twelve bits with their sign.
    Fixed(i32),
    /// The lower part of the distance that the instruction before has begun.
    Low,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Inst {
    Binary(Binary, Register, Register, Register),
    Immediate(Immediate, Register, Register, i32),
    /// Twenty bits with their sign, which go above twelve zeros.
    Upper(Register, i32),
    High(Register, Reference),
    /// Completes the address that the instruction before has begun.
    AddLow(Register),
    Access(Access, Register, Register, Offset),
    Float(Float, Width, Register, Register, Register),
    Unary(Unary, Register, Register),
    /// The destination, the source and the address.
    Atomic(Atomic, Width, Register, Register, Register),
    Fence(Fence),
    Jump(Landing),
    /// Two instructions, which change the scratch register.
    FarJump(Landing),
    JumpIf(Test, Register, Register, Landing),
    /// To a symbol it is two instructions, and a jump then changes the scratch register.
    Transfer(Transfer, Result<Symbol, Register>),
    /// Calls `__tls_get_addr`.
    FindThreadLocal,
    Return,
    Trap,
}

/// Whether an instruction can hold `value`.
#[inline]
pub fn is_immediate(value: i64) -> bool {
    (-2048..2048).contains(&value)
}

impl Test {
    #[inline]
    pub fn negated(self) -> Self {
        [Self::NotEqual, Self::Equal, Self::GreaterOrEqual, Self::Less, Self::AboveOrEqual, Self::Below][self as usize]
    }
}

impl Inst {
    #[inline]
    pub fn copy(to: Register, from: Register) -> Self {
        match to.is_float() {
            true => Self::Float(Float::CopySign, Width::Wide, to, from, from),
            false => Self::Immediate(Immediate::Addi, to, from, 0),
        }
    }

    pub fn jump_unless_zero(value: Register, to: Landing) -> Self {
        Self::JumpIf(Test::NotEqual, value, ZERO, to)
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
            Self::Binary(_, a, b, c) | Self::Float(_, _, a, b, c) | Self::Atomic(_, _, a, b, c) => {
                [a, b, c].into_iter().for_each(visit)
            }
            Self::Immediate(_, a, b, _)
            | Self::Access(_, a, b, _)
            | Self::Unary(_, a, b)
            | Self::JumpIf(_, a, b, _) => [a, b].into_iter().for_each(visit),
            Self::Upper(a, _) | Self::High(a, _) | Self::AddLow(a) | Self::Transfer(_, Err(a)) => visit(a),
            Self::Fence(_)
            | Self::Jump(_)
            | Self::FarJump(_)
            | Self::Transfer(_, Ok(_))
            | Self::FindThreadLocal
            | Self::Return
            | Self::Trap => {}
        }
    }

    #[inline]
    fn redirected(self, to: Landing) -> Self {
        let Self::JumpIf(test, a, b, _) = self else { unreachable!("it is a conditional branch") };
        Self::JumpIf(test, a, b, to)
    }

    #[inline]
    fn negated(self) -> Self {
        let Self::JumpIf(test, a, b, to) = self else { unreachable!("it is a conditional branch") };
        Self::JumpIf(test.negated(), a, b, to)
    }

    /// An assembler gives a conditional branch the reach of a jump, by putting one after its opposite.
    fn reach(&self) -> Option<(Landing, u32)> {
        if let Self::Jump(to) | Self::JumpIf(.., to) = *self { Some((to, 1 << 20)) } else { None }
    }

    fn far_jump(to: Landing) -> Self {
        Self::FarJump(to)
    }

    fn is_jump(&self) -> bool {
        matches!(self, Self::Jump(_))
    }

    fn longest(&self) -> u32 {
        match self {
            Self::JumpIf(..) => 12,
            Self::Jump(_) | Self::FarJump(_) | Self::Transfer(_, Ok(_)) | Self::FindThreadLocal => 8,
            _ => 4,
        }
    }
}
