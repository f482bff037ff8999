//! The machines that kempe makes native code for, and their names.

use crate::binary::{Architecture, ObjectFormat};
use crate::{Backend, Cpu, X86_64};
use std::fmt;

/// A processor with an operating system's conventions. It converts to a [`Backend`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Platform {
    /// x86-64 Linux: System V and ELF.
    X86_64,
    /// x86-64 Windows: Microsoft's convention and COFF.
    X86_64Windows,
    /// AArch64 Linux: AAPCS64 and ELF.
    AArch64,
    /// macOS on Apple silicon: Apple's variant of AAPCS64, and Mach-O.
    AArch64Apple,
    /// RISC-V Linux: RV64GC, LP64D and ELF.
    RiscV64,
}

impl Platform {
    /// Every platform. Later releases may have more.
    pub const ALL: &[Self] = &[Self::X86_64, Self::X86_64Windows, Self::AArch64, Self::AArch64Apple, Self::RiscV64];

    /// What `--target` calls it.
    pub fn name(self) -> &'static str {
        match self {
            Self::X86_64 => "x86_64",
            Self::X86_64Windows => "x86_64-windows",
            Self::AArch64 => "aarch64",
            Self::AArch64Apple => "aarch64-apple",
            Self::RiscV64 => "riscv64",
        }
    }

    /// The target for code that runs on `cpu`. One of another kind of processor counts as the baseline.
    pub fn backend(self, cpu: Cpu) -> Backend {
        match self {
            Self::X86_64 => X86_64::new(cpu).into(),
            Self::X86_64Windows => todo!(),

            Self::AArch64 | Self::AArch64Apple => todo!(),
            Self::RiscV64 => todo!(),
        }
    }

    #[doc(hidden)]
    pub fn architecture(self) -> Architecture {
        match self {
            Self::X86_64 | Self::X86_64Windows => Architecture::X86_64,
            Self::AArch64 | Self::AArch64Apple => Architecture::AArch64,
            Self::RiscV64 => Architecture::RiscV64,
        }
    }

    #[doc(hidden)]
    pub fn format(self) -> ObjectFormat {
        match self {
            Self::X86_64 | Self::AArch64 | Self::RiscV64 => ObjectFormat::Elf,
            Self::AArch64Apple => ObjectFormat::MachO,
            Self::X86_64Windows => ObjectFormat::Coff,
        }
    }
}

impl From<Platform> for Backend {
    fn from(platform: Platform) -> Self {
        platform.backend(Cpu::Baseline)
    }
}

impl fmt::Display for Platform {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.pad(self.name())
    }
}
