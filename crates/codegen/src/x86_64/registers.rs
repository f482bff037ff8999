//! The registers, numbered in the order that the allocator should try them.

use kempe_ir::{Scalar, Type};
use kempe_regalloc::{Reg, RegSet, RegisterClass, RegisterFile};

pub const RAX: Reg = Reg::new(0);
pub const RDX: Reg = Reg::new(1);
pub const RCX: Reg = Reg::new(2);
pub const RSI: Reg = Reg::new(3);
pub const RDI: Reg = Reg::new(4);
pub const R8: Reg = Reg::new(5);
pub const R9: Reg = Reg::new(6);
pub const RBP: Reg = Reg::new(10);
const CALLER_SAVED: usize = 9;

const INTEGERS: [[&str; 4]; 15] = [
    ["%al", "%ax", "%eax", "%rax"],
    ["%dl", "%dx", "%edx", "%rdx"],
    ["%cl", "%cx", "%ecx", "%rcx"],
    ["%sil", "%si", "%esi", "%rsi"],
    ["%dil", "%di", "%edi", "%rdi"],
    ["%r8b", "%r8w", "%r8d", "%r8"],
    ["%r9b", "%r9w", "%r9d", "%r9"],
    ["%r10b", "%r10w", "%r10d", "%r10"],
    ["%r11b", "%r11w", "%r11d", "%r11"],
    ["%bl", "%bx", "%ebx", "%rbx"],
    ["%bpl", "%bp", "%ebp", "%rbp"],
    ["%r12b", "%r12w", "%r12d", "%r12"],
    ["%r13b", "%r13w", "%r13d", "%r13"],
    ["%r14b", "%r14w", "%r14d", "%r14"],
    ["%r15b", "%r15w", "%r15d", "%r15"],
];

pub const VECTOR_COUNT: usize = 16;

const VECTORS: [&str; VECTOR_COUNT] = [
    "%xmm0", "%xmm1", "%xmm2", "%xmm3", "%xmm4", "%xmm5", "%xmm6", "%xmm7", "%xmm8", "%xmm9", "%xmm10", "%xmm11",
    "%xmm12", "%xmm13", "%xmm14", "%xmm15",
];

pub fn file(reserved: RegSet) -> RegisterFile {
    let integers = RegisterClass::new("int", INTEGERS.map(|names| &names[3][1..]));
    let integers =
        integers.with_callee_saved(RegSet::first(INTEGERS.len()) - RegSet::first(CALLER_SAVED)).without(reserved);
    RegisterFile::new([integers, RegisterClass::new("float", VECTORS.map(|name| &name[1..]))])
}

/// The size and kind of an operand.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Width {
    Byte,
    Word,
    Long,
    Quad,
    Single,
    Double,
}

impl Width {
    #[inline]
    pub fn suffix(self) -> &'static str {
        ["b", "w", "l", "q", "ss", "sd"][self as usize]
    }

    #[inline]
    pub fn register(self, reg: Reg) -> &'static str {
        if self >= Self::Single { VECTORS[reg.index()] } else { INTEGERS[reg.index()][self as usize] }
    }
}

impl From<Scalar> for Width {
    #[inline]
    fn from(scalar: Scalar) -> Self {
        match scalar {
            Scalar::I8 | Scalar::U8 => Self::Byte,
            Scalar::I16 | Scalar::U16 => Self::Word,
            Scalar::I32 | Scalar::U32 => Self::Long,
            Scalar::I64 => Self::Quad,
            Scalar::F32 => Self::Single,
            Scalar::F64 => Self::Double,
        }
    }
}

impl From<Type> for Width {
    #[inline]
    fn from(ty: Type) -> Self {
        Scalar::from(ty).into()
    }
}
