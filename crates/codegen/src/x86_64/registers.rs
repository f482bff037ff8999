//! The registers. The allocator numbers them in the order that it should try them, and instructions as the hardware does.

use super::System;
use super::inst::Size;
use crate::emit::DwarfRegister;
use kempe_regalloc::{Reg, RegSet, RegisterClass, RegisterFile};

pub const RAX: Reg = Reg::new(0);
pub const RDX: Reg = Reg::new(1);
pub const RCX: Reg = Reg::new(2);
pub const RSI: Reg = Reg::new(3);
pub const RDI: Reg = Reg::new(4);
pub const R8: Reg = Reg::new(5);
pub const R9: Reg = Reg::new(6);
pub const RBP: Reg = Reg::new(10);
/// How many of the first registers of each class System V lets a call destroy, and how many vectors Windows does.
const CALLER_SAVED: usize = 9;
const VOLATILE_VECTORS: usize = 6;

/// The registers that hold integers, in the allocator's order.
const ALLOCATED: [Gpr; 15] = {
    use Gpr::*;
    [Rax, Rdx, Rcx, Rsi, Rdi, R8, R9, R10, R11, Rbx, Rbp, R12, R13, R14, R15]
};

/// By the hardware's number, and then by size.
const INTEGERS: [[&str; 4]; 16] = [
    ["%al", "%ax", "%eax", "%rax"],
    ["%cl", "%cx", "%ecx", "%rcx"],
    ["%dl", "%dx", "%edx", "%rdx"],
    ["%bl", "%bx", "%ebx", "%rbx"],
    ["%spl", "%sp", "%esp", "%rsp"],
    ["%bpl", "%bp", "%ebp", "%rbp"],
    ["%sil", "%si", "%esi", "%rsi"],
    ["%dil", "%di", "%edi", "%rdi"],
    ["%r8b", "%r8w", "%r8d", "%r8"],
    ["%r9b", "%r9w", "%r9d", "%r9"],
    ["%r10b", "%r10w", "%r10d", "%r10"],
    ["%r11b", "%r11w", "%r11d", "%r11"],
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

pub fn file(system: System, reserved: RegSet) -> RegisterFile {
    let (mut kept, mut kept_vectors) = (RegSet::first(ALLOCATED.len()) - RegSet::first(CALLER_SAVED), RegSet::EMPTY);
    if system == System::Windows {
        kept |= RegSet::of(RSI) | RegSet::of(RDI);
        kept_vectors = RegSet::first(VECTOR_COUNT) - RegSet::first(VOLATILE_VECTORS);
    }
    let integers = RegisterClass::new("int", ALLOCATED.map(|gpr| &gpr.name(Size::Quad)[1..]));
    let vectors = RegisterClass::new("float", VECTORS.map(|name| &name[1..]));
    RegisterFile::new([integers.with_callee_saved(kept).without(reserved), vectors.with_callee_saved(kept_vectors)])
}

/// A general-purpose register. Its value is the hardware's number.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Gpr {
    Rax,
    Rcx,
    Rdx,
    Rbx,
    Rsp,
    Rbp,
    Rsi,
    Rdi,
    R8,
    R9,
    R10,
    R11,
    R12,
    R13,
    R14,
    R15,
}

/// The column of the return address in an unwind table.
pub const RETURN_ADDRESS: DwarfRegister = DwarfRegister(16);

impl Gpr {
    /// In the order of the System V ABI's numbers for DWARF.
    pub const ALL: [Self; 16] = {
        use Gpr::*;
        [Rax, Rdx, Rcx, Rbx, Rsi, Rdi, Rbp, Rsp, R8, R9, R10, R11, R12, R13, R14, R15]
    };

    #[inline]
    pub fn name(self, size: Size) -> &'static str {
        INTEGERS[self as usize][size as usize]
    }

    #[inline]
    pub fn dwarf(self) -> DwarfRegister {
        DwarfRegister(Self::ALL.iter().take_while(|&&other| other != self).count() as u16)
    }
}

impl From<Reg> for Gpr {
    #[inline]
    fn from(reg: Reg) -> Self {
        ALLOCATED[reg.index()]
    }
}

/// A vector register. The allocator's number is the hardware's.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Xmm(u8);

impl Xmm {
    #[inline]
    pub fn name(self) -> &'static str {
        VECTORS[usize::from(self.0)]
    }
}

impl From<Reg> for Xmm {
    #[inline]
    fn from(reg: Reg) -> Self {
        Self(reg.index() as u8)
    }
}

impl From<Gpr> for u8 {
    #[inline]
    fn from(reg: Gpr) -> Self {
        reg as Self
    }
}

impl From<Xmm> for u8 {
    #[inline]
    fn from(reg: Xmm) -> Self {
        reg.0
    }
}
