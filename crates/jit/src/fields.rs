//! How each kind of relocation gets to its target, and how an address goes into its field.

use kempe_codegen::binary::{AArch64Field, Architecture, Relocation, RelocationKind};
use kempe_ir::SymbolData;

/// What a field refers to, given a symbol.
#[derive(Clone, Copy, PartialEq)]
pub enum Route {
    /// The symbol itself.
    Direct,
    /// The symbol if it is at most this far away, and otherwise a [`stub`].
    Call(usize),
    /// A word that holds its address.
    Word,
    /// A thread-local's descriptor.
    Descriptor,
}

impl Route {
    pub fn of(Relocation { kind, addend, .. }: Relocation, symbol: &SymbolData) -> Self {
        match kind {
            // Only `emulate` makes such a word.
            RelocationKind::Absolute(8) if symbol.is_thread_local => Self::Descriptor,
            RelocationKind::Absolute(_) | RelocationKind::Relative | RelocationKind::DescriptorCall => Self::Direct,
            RelocationKind::InImage => Self::Direct,
            RelocationKind::ThreadIndex | RelocationKind::InSection => {
                unreachable!("Windows's thread-locals are emulated")
            }
            RelocationKind::Call => Self::Call((1 << 31) - 16),
            RelocationKind::Got | RelocationKind::GotLoad => Self::Word,
            RelocationKind::Descriptor => Self::Descriptor,
            RelocationKind::AArch64(field) => match field {
                // A stub leads only to the start of a function.
                AArch64Field::Call | AArch64Field::Jump if addend != 0 => Self::Direct,
                AArch64Field::Call | AArch64Field::Jump => Self::Call((1 << 27) - 4),
                AArch64Field::Page | AArch64Field::Add | AArch64Field::Access(_) => Self::Direct,
                AArch64Field::GotPage | AArch64Field::GotLoad => Self::Word,
                AArch64Field::DescriptorPage | AArch64Field::DescriptorLoad | AArch64Field::DescriptorAdd => {
                    Self::Descriptor
                }
            },
            RelocationKind::RiscV(_) => unreachable!("no RISC-V host has a loader"),
        }
    }
}

pub const STUB_SIZE: usize = 16;

/// Code that jumps to `address`, which is its second half. It changes no register that a call may pass anything in.
pub fn stub(architecture: Architecture, address: usize) -> [u8; STUB_SIZE] {
    let jump = match architecture {
        // jmp *2(%rip); ud2
        Architecture::X86_64 => [[0xff, 0x25, 2, 0], [0, 0, 0x0f, 0x0b]],
        // ldr x16, .+8; br x16
        Architecture::AArch64 => [0x5800_0050, 0xd61f_0200].map(u32::to_le_bytes),
        Architecture::RiscV64 => unreachable!("no RISC-V host has a loader"),
    };
    let mut code = [0; STUB_SIZE];
    code[..8].copy_from_slice(jump.as_flattened());
    code[8..].copy_from_slice(&(address as u64).to_le_bytes());
    code
}

/// Puts `address` into the field that `bytes` start with. A distance counts from `origin`. The error says what is wrong with
/// the address.
pub fn fill(kind: RelocationKind, bytes: &mut [u8], origin: usize, address: i64) -> Result<(), String> {
    let distance = address.wrapping_sub(origin as i64);
    let (value, size, fits) = match kind {
        RelocationKind::AArch64(part) => return fill_instruction(part, bytes, origin as i64, address),
        RelocationKind::Absolute(size) => (address, size.into(), size == 8 || address as u64 >> (8 * size) == 0),
        _ => (distance, 4, i32::try_from(distance).is_ok()),
    };
    if !fits {
        return Err(format!("is too far away for a field of {size} bytes"));
    }
    bytes[..size].copy_from_slice(&value.to_le_bytes()[..size]);
    Ok(())
}

fn fill_instruction(part: AArch64Field, bytes: &mut [u8], field: i64, address: i64) -> Result<(), String> {
    const PAGE_BITS: u8 = 12;
    let scaled = |value: i64, shift: u8| match value % (1 << shift) {
        0 => Ok(value >> shift),
        _ => Err(format!("is not aligned to the {} bytes that an instruction needs", 1 << shift)),
    };
    let signed = |value: i64, width: u8, reach: &str| match value >> (width - 1) {
        0 | -1 => Ok(value as u32 & ((1 << width) - 1)),
        _ => Err(format!("is too far away for an instruction that reaches {reach}")),
    };
    let in_page = |shift| scaled(address & ((1 << PAGE_BITS) - 1), shift).map(|offset| (offset as u32) << 10);
    let bits = match part {
        AArch64Field::Call | AArch64Field::Jump => signed(scaled(address.wrapping_sub(field), 2)?, 26, "128 MiB")?,
        AArch64Field::Page | AArch64Field::GotPage | AArch64Field::DescriptorPage => {
            let pages = signed((address >> PAGE_BITS) - (field >> PAGE_BITS), 21, "4 GiB")?;
            (pages & 3) << 29 | (pages >> 2) << 5
        }
        AArch64Field::Add | AArch64Field::DescriptorAdd => in_page(0)?,
        AArch64Field::Access(shift) => in_page(shift)?,
        AArch64Field::GotLoad | AArch64Field::DescriptorLoad => in_page(3)?,
    };
    for (byte, bits) in bytes.iter_mut().zip(bits.to_le_bytes()) {
        *byte |= bits;
    }
    Ok(())
}
