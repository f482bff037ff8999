//! One unit, assembled and not yet linked.

use super::{Section, SectionId};
use crate::emit::{DwarfRegister, Unwind};
use crate::{Platform, aarch64, risc, riscv64, x86_64};
use cranelift_entity::PrimaryMap;
use kempe_ir::{Declarations, Position, Symbol};

/// The processor that code is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Architecture {
    /// x86-64.
    X86_64,
    /// Arm's 64-bit instruction set.
    AArch64,
    /// RV64GC.
    RiscV64,
}

/// How a platform stores code that is not yet linked. It also decides how assembly spells symbols and sections.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ObjectFormat {
    /// Linux's.
    Elf,
    /// Apple's.
    MachO,
    /// Windows's.
    Coff,
}

impl Architecture {
    /// Appends instructions that do nothing.
    pub(crate) fn pad(self, out: &mut Vec<u8>, size: usize) {
        match self {
            Self::X86_64 => x86_64::encode::pad(out, size),
            Self::AArch64 => aarch64::encode::pad(out, size),
            Self::RiscV64 => riscv64::encode::pad(out, size),
        }
    }

    /// The most bytes that a section of code may have, since every branch must reach across it.
    pub(crate) fn largest_code(self) -> u64 {
        match self {
            Self::X86_64 | Self::RiscV64 => 1 << 30,
            Self::AArch64 => 1 << 27,
        }
    }

    /// The column of the return address, and the rules that hold on entry to a function.
    pub fn unwind_on_entry(self) -> (DwarfRegister, Vec<Unwind>) {
        match self {
            Self::X86_64 => {
                let (return_address, rules) = x86_64::unwind_on_entry();
                (return_address, rules.into())
            }
            Self::AArch64 => risc::unwind_on_entry::<aarch64::AArch64>(),
            Self::RiscV64 => risc::unwind_on_entry::<riscv64::RiscV64>(),
        }
    }
}

/// A unit's sections, with what a linker, an unwinder and a debugger need to know about them.
pub struct Image {
    /// What it runs on.
    pub platform: Platform,
    /// The module's symbols and files.
    pub declarations: Declarations,
    /// In order of first use.
    pub sections: PrimaryMap<SectionId, Section>,
    /// The data, and then the functions.
    pub definitions: Vec<Definition>,
    /// Those in one section are in the order of their addresses.
    pub functions: Vec<FunctionImage>,
}

/// A symbol that the unit defines.
pub struct Definition {
    /// Its name and linkage.
    pub symbol: Symbol,
    /// Where it is.
    pub home: Home,
    /// In bytes.
    pub size: u64,
    /// What its address is a multiple of.
    pub align: u32,
    /// Whether it is code.
    pub is_function: bool,
    /// Where it came from.
    pub position: Position,
}

/// Where a definition is.
#[derive(Clone, Copy)]
pub enum Home {
    /// At an offset in a section.
    At(SectionId, u64),
    /// Wherever the linker puts it, with this alignment.
    Common(u32),
}

/// What is known about a function's code. Offsets in the lists are from its start, and do not decrease.
pub struct FunctionImage {
    /// Its name.
    pub symbol: Symbol,
    /// Its section.
    pub section: SectionId,
    /// Its offset there.
    pub start: u64,
    /// In bytes.
    pub size: u32,
    /// Each holds from its offset on.
    pub unwind: Vec<(u32, Unwind)>,
    /// Where the code from each offset on came from, in any file, recorded or not.
    pub lines: Vec<(u32, Position)>,
    /// The instructions of `trap`, with their reasons.
    pub traps: Vec<(u32, Option<Box<str>>)>,
}

impl FunctionImage {
    /// Where the instruction at `offset` came from.
    pub fn position_at(&self, offset: u32) -> Position {
        let before = &self.lines[..self.lines.partition_point(|&(start, _)| start <= offset)];
        before.last().map(|&(_, position)| position).unwrap_or_default()
    }
}
