//! An instruction as bytes: two if it has a compressed form, as an assembler would choose, and otherwise four.

mod branches;
mod compressed;
#[cfg(test)]
mod tests;

use super::inst::{Immediate, Inst, Offset, Reference};
use super::registers::{RA, T6, ZERO};
use crate::binary::{Encode, Encoder, Referent, RelocationKind, RiscVField as Field};
use crate::risc::{Access, Direction, Register, Transfer, Width};
use kempe_ir::Scalar;

const AUIPC: u32 = 0x17;
const JALR: u32 = 0x67;
const COMPRESSED_NOP: u16 = 1;

pub fn pad(out: &mut Vec<u8>, size: usize) {
    out.resize(out.len() + size % 2, 0);
    out.extend(std::iter::repeat_n(COMPRESSED_NOP.to_le_bytes(), size / 2).flatten());
}

/// The fields for a destination and two sources.
fn fields<const N: usize>(registers: [Register; N]) -> u32 {
    registers.into_iter().zip([7, 15, 20]).map(|(register, low)| register.number() << low).sum()
}

/// Moves runs of the bits of `value` into an instruction. Each has its highest bit, its lowest, and where that goes.
fn scatter(value: i64, runs: &[(u32, u32, u32)]) -> u32 {
    runs.iter().map(|&(high, low, place)| ((value >> low) as u32 % (2 << (high - low))) << place).sum()
}

impl Encode for Inst {
    fn encode(&self, out: &mut Encoder) {
        if let Some(half) = compressed::form_of(*self) {
            return out.bytes().extend(half.to_le_bytes());
        }
        let word = match *self {
            Self::Binary(op, to, a, b) => op.bits() | fields([to, a, b]),
            Self::Immediate(op, to, a, value) => op.bits() | (value as u32) << 20 | fields([to, a]),
            Self::Upper(to, value) => 0x37 | (value as u32) << 12 | fields([to]),
            Self::High(to, reference) => {
                let (field, referent, offset) = match reference {
                    Reference::Direct(referent, offset) => (Field::High, referent, offset),
                    Reference::Got(symbol) => (Field::GotHigh, Referent::Symbol(symbol), 0),
                    Reference::ThreadIndex(symbol) => (Field::ThreadIndexHigh, Referent::Symbol(symbol), 0),
                    Reference::ThreadOffset(symbol) => (Field::ThreadOffsetHigh, Referent::Symbol(symbol), 0),
                };
                out.relocate(RelocationKind::RiscV(field), referent, offset.into());
                AUIPC | fields([to])
            }
            Self::AddLow(to) => {
                out.relocate_like_last(RelocationKind::RiscV(Field::Low));
                Immediate::Addi.bits() | fields([to, to])
            }
            Self::Access(access, data, base, Offset::Fixed(offset)) => transport(access, data, base, offset),
            Self::Access(access, data, base, Offset::Low) => {
                out.relocate_like_last(RelocationKind::RiscV(if access.is_load() {
                    Field::Low
                } else {
                    Field::LowInStore
                }));
                transport(access, data, base, 0)
            }
            Self::Float(op, width, to, a, b) => op.bits() | (width as u32) << 25 | fields([to, a, b]),
            Self::Unary(op, to, a) => op.bits() | fields([to, a]),
            Self::Atomic(op, width, to, source, at) => op.bits() | (width as u32) << 12 | fields([to, at, source]),
            Self::Fence(fence) => fence.bits(),
            Self::Jump(to) => return out.branch_to(branches::JUMP, 0, to),
            Self::FarJump(to) => return out.branch_to(branches::FAR_JUMP, 0, to),
            Self::JumpIf(test, a, b, to) => {
                let forms = if compressed::has_branch(test, a, b) { branches::ON_ZERO } else { branches::CONDITIONAL };
                return out.branch_to(forms, test.bits() | fields([ZERO, a, b]), to);
            }
            Self::Transfer(how, Ok(symbol)) => {
                out.relocate(RelocationKind::RiscV(Field::Call), Referent::Symbol(symbol), 0);
                relative_transfer(how, out)
            }
            Self::FindThreadLocal => {
                out.relocate_like_last(RelocationKind::RiscV(Field::FindThreadLocal));
                relative_transfer(Transfer::Call, out)
            }
            Self::Transfer(_, Err(_)) | Self::Return | Self::Trap => unreachable!("it is always compressed"),
        };
        out.bytes().extend(word.to_le_bytes());
    }
}

/// Appends the `auipc`, and returns the `jalr`.
fn relative_transfer(how: Transfer, out: &mut Encoder) -> u32 {
    let (link, through) = if how == Transfer::Call { (RA, RA) } else { (ZERO, T6) };
    out.bytes().extend((AUIPC | fields([through])).to_le_bytes());
    JALR | fields([link, through])
}

fn transport(access: Access, data: Register, base: Register, offset: i32) -> u32 {
    let kind = u32::from(access.scale()) << 12 | u32::from(access.scalar.is_float()) << 2;
    let Direction::Load(width) = access.direction else {
        return 0x23 | kind | scatter(offset.into(), &[(11, 5, 25), (4, 0, 7)]) | fields([ZERO, base, data]);
    };
    let is_unsigned = matches!((access.scalar, width), (Scalar::U8 | Scalar::U16, _) | (Scalar::U32, Width::Wide));
    0x03 | kind | u32::from(is_unsigned) << 14 | (offset as u32) << 20 | fields([data, base])
}
