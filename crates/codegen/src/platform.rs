//! The machines that kempe makes native code for, and their names.

use crate::binary::{Architecture, ObjectFormat};
use crate::x86_64::System;
use crate::{Backend, Cpu, X86_64};
use kempe_ir::Error;
use std::fmt;
use std::str::FromStr;

/// A processor with an operating system's conventions. It converts to a [`Backend`].
///
/// It parses from its [name](Self::name), from `native`, or from a triple as Rust, GCC or Clang spells it.
///
/// ```
/// use kempe_codegen::Platform;
///
/// assert_eq!("x86_64-w64-mingw32".parse::<Platform>()?, Platform::X86_64Windows);
/// # Ok::<(), kempe_ir::Error>(())
/// ```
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

    /// The one that this program is running on, if kempe makes code for it.
    pub fn host() -> Option<Self> {
        let system = Self::of(std::env::consts::ARCH, std::env::consts::OS);
        system.filter(|_| cfg!(all(target_pointer_width = "64", target_endian = "little")))
    }

    fn of(processor: &str, system: &str) -> Option<Self> {
        match (processor, system) {
            ("x86_64" | "amd64", "linux") => Some(Self::X86_64),
            ("x86_64" | "amd64", "windows") => Some(Self::X86_64Windows),
            ("aarch64" | "arm64", "linux") => Some(Self::AArch64),
            ("aarch64" | "arm64", "macos") => Some(Self::AArch64Apple),
            ("riscv64" | "riscv64gc", "linux") => Some(Self::RiscV64),
            _ => None,
        }
    }

    /// Reads `PROCESSOR[-VENDOR]-SYSTEM[-ENVIRONMENT]`. A processor alone means Linux.
    fn from_triple(triple: &str) -> Option<Self> {
        // Systems may carry a version, as `darwin23.1.0` does.
        let unversioned = |word| str::trim_end_matches(word, |last: char| last.is_ascii_digit() || last == '.');
        let (processor, rest) = triple.split_once('-').unwrap_or((triple, "linux"));
        let words: Vec<_> = rest.split('-').collect();
        let system = match words[..] {
            ["linux"] | [_, "linux"] | ["linux", "gnu" | "musl"] | [_, "linux", "gnu" | "musl"] => "linux",
            ["windows"] | [_, "windows" | "mingw32"] => "windows",
            ["windows", last] | [_, "windows", last] if matches!(unversioned(last), "gnu" | "gnullvm" | "msvc") => {
                "windows"
            }
            ["apple" | "darwin" | "macos"] => "macos",
            ["apple", last] if matches!(unversioned(last), "darwin" | "macos" | "macosx") => "macos",
            _ => return None,
        };
        Self::of(processor, system)
    }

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

    /// The bytes that `vastart` and `vaarg` need, which is the size of C's `va_list`. They are aligned to 8.
    pub fn va_list_size(self) -> u32 {
        match self {
            Self::X86_64 => 24,
            Self::AArch64 => 32,
            Self::X86_64Windows | Self::AArch64Apple | Self::RiscV64 => 8,
        }
    }

    /// The target for code that runs on `cpu`. One of another kind of processor counts as the baseline.
    pub fn backend(self, cpu: Cpu) -> Backend {
        match self {
            Self::X86_64 => X86_64::new(cpu).into(),
            Self::X86_64Windows => X86_64::on(System::Windows, cpu).into(),

            Self::AArch64 | Self::AArch64Apple => crate::aarch64::AArch64::new(self).into(),
            Self::RiscV64 => crate::riscv64::RiscV64::new().into(),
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

impl FromStr for Platform {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let (found, complaint) = match text {
            "native" => {
                let (processor, system) = (std::env::consts::ARCH, std::env::consts::OS);
                (Self::host(), format!("kempe has no target for this machine, which is {processor} with {system}"))
            }
            "x86-64" => return Ok(Self::X86_64),
            _ => (Self::from_triple(text), format!("kempe has no target `{}`", text.escape_debug())),
        };
        found.ok_or_else(|| {
            let names: Vec<_> = Self::ALL.iter().map(|platform| platform.name()).collect();
            Error::new(complaint).with_help(format!("the platforms are {}", names.join(", ")))
        })
    }
}

impl fmt::Display for Platform {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.pad(self.name())
    }
}

#[cfg(test)]
mod tests {
    use super::Platform;

    #[test]
    fn names_and_triples_parse() {
        let spellings = [
            (Platform::X86_64, "x86-64 amd64 x86_64-linux-gnu x86_64-unknown-linux-musl x86_64-redhat-linux"),
            (Platform::X86_64Windows, "x86_64-w64-mingw32 x86_64-pc-windows-gnu x86_64-pc-windows-msvc19.33.0"),
            (Platform::AArch64, "arm64 aarch64-linux aarch64-linux-gnu aarch64-unknown-linux-gnu"),
            (
                Platform::AArch64Apple,
                "aarch64-apple-darwin arm64-apple-darwin23.1.0 arm64-apple-macosx14.0 aarch64-macos",
            ),
            (Platform::RiscV64, "riscv64-linux-gnu riscv64gc-unknown-linux-gnu"),
        ];
        for (platform, spellings) in spellings {
            for spelling in spellings.split(' ').chain([platform.name()]) {
                assert_eq!(spelling.parse().ok(), Some(platform), "{spelling}");
            }
        }
        assert_eq!("native".parse().ok(), Platform::host());
    }

    #[test]
    fn a_triple_with_another_convention_is_refused() {
        let others = "x86_64-apple-darwin x86_64-unknown-linux-gnux32 aarch64-pc-windows-msvc aarch64-apple-ios \
            aarch64_be-linux-gnu aarch64-linux-android riscv64-unknown-elf riscv32 i686-linux-gnu x86_64- pseudo ";
        for triple in others.split(' ') {
            let error = triple.parse::<Platform>().unwrap_err();
            assert_eq!(error.message(), format!("kempe has no target `{triple}`"));
        }
    }
}
