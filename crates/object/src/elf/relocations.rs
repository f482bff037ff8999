//! What each processor's ELF supplement calls a kind of relocation.

use kempe_codegen::binary::{AArch64Field, Architecture, RelocationKind, RiscVField};
use object::elf::{self, RelocationType};

/// The relocation's type, if the processor has one for it.
pub fn relocation_type(architecture: Architecture, kind: RelocationKind) -> Option<RelocationType> {
    match architecture {
        Architecture::X86_64 => x86_64(kind),
        Architecture::AArch64 => aarch64(kind),
        Architecture::RiscV64 => riscv64(kind),
    }
}

fn x86_64(kind: RelocationKind) -> Option<RelocationType> {
    Some(match kind {
        RelocationKind::Absolute(1) => elf::R_X86_64_8,
        RelocationKind::Absolute(2) => elf::R_X86_64_16,
        RelocationKind::Absolute(4) => elf::R_X86_64_32,
        RelocationKind::Absolute(8) => elf::R_X86_64_64,
        RelocationKind::Relative => elf::R_X86_64_PC32,
        RelocationKind::Call => elf::R_X86_64_PLT32,
        RelocationKind::Got => elf::R_X86_64_GOTPCREL,
        RelocationKind::GotLoad => elf::R_X86_64_REX_GOTPCRELX,
        RelocationKind::Descriptor => elf::R_X86_64_GOTPC32_TLSDESC,
        RelocationKind::DescriptorCall => elf::R_X86_64_TLSDESC_CALL,
        _ => return None,
    })
}

fn aarch64(kind: RelocationKind) -> Option<RelocationType> {
    const OFFSETS: [RelocationType; 5] = [
        elf::R_AARCH64_LDST8_ABS_LO12_NC,
        elf::R_AARCH64_LDST16_ABS_LO12_NC,
        elf::R_AARCH64_LDST32_ABS_LO12_NC,
        elf::R_AARCH64_LDST64_ABS_LO12_NC,
        elf::R_AARCH64_LDST128_ABS_LO12_NC,
    ];
    Some(match kind {
        RelocationKind::Absolute(2) => elf::R_AARCH64_ABS16,
        RelocationKind::Absolute(4) => elf::R_AARCH64_ABS32,
        RelocationKind::Absolute(8) => elf::R_AARCH64_ABS64,
        RelocationKind::Relative => elf::R_AARCH64_PREL32,
        RelocationKind::DescriptorCall => elf::R_AARCH64_TLSDESC_CALL,
        RelocationKind::AArch64(field) => match field {
            AArch64Field::Call => elf::R_AARCH64_CALL26,
            AArch64Field::Jump => elf::R_AARCH64_JUMP26,
            AArch64Field::Page => elf::R_AARCH64_ADR_PREL_PG_HI21,
            AArch64Field::Add => elf::R_AARCH64_ADD_ABS_LO12_NC,
            AArch64Field::Access(scale) => *OFFSETS.get(usize::from(scale))?,
            AArch64Field::GotPage => elf::R_AARCH64_ADR_GOT_PAGE,
            AArch64Field::GotLoad => elf::R_AARCH64_LD64_GOT_LO12_NC,
            AArch64Field::DescriptorPage => elf::R_AARCH64_TLSDESC_ADR_PAGE21,
            AArch64Field::DescriptorLoad => elf::R_AARCH64_TLSDESC_LD64_LO12,
            AArch64Field::DescriptorAdd => elf::R_AARCH64_TLSDESC_ADD_LO12,
        },
        _ => return None,
    })
}

fn riscv64(kind: RelocationKind) -> Option<RelocationType> {
    Some(match kind {
        RelocationKind::Absolute(4) => elf::R_RISCV_32,
        RelocationKind::Absolute(8) => elf::R_RISCV_64,
        RelocationKind::Relative => elf::R_RISCV_32_PCREL,
        RelocationKind::RiscV(field) => match field {
            RiscVField::Call | RiscVField::FindThreadLocal => elf::R_RISCV_CALL_PLT,
            RiscVField::High => elf::R_RISCV_PCREL_HI20,
            RiscVField::GotHigh => elf::R_RISCV_GOT_HI20,
            RiscVField::ThreadIndexHigh => elf::R_RISCV_TLS_GD_HI20,
            RiscVField::ThreadOffsetHigh => elf::R_RISCV_TLS_GOT_HI20,
            RiscVField::Low => elf::R_RISCV_PCREL_LO12_I,
            RiscVField::LowInStore => elf::R_RISCV_PCREL_LO12_S,
        },
        _ => return None,
    })
}
