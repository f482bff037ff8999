//! The format that instructions share: prefixes, an opcode, ModRM and SIB bytes, a displacement and an immediate.

use crate::binary::{Encoder, Referent, RelocationKind};
use crate::x86_64::inst::{Memory, Precision, Rm, Size};
use crate::x86_64::registers::Gpr;

const LOCK: u8 = 0xf0;
pub const REPEAT: u8 = 0xf3;
pub const OPERAND_SIZE: u8 = 0x66;
const FS: u8 = 0x64;
const GS: u8 = 0x65;
const REX: u8 = 0x40;
const REX_W: u8 = 0x48;

/// Appends `start`, and then the low `size` bytes of `value`.
#[inline]
pub fn push_with(out: &mut Vec<u8>, start: &[u8], value: i64, size: u8) {
    out.extend_from_slice(start);
    out.extend_from_slice(&value.to_le_bytes()[..size.into()]);
}

/// The parts of an instruction other than its operands.
#[derive(Clone, Copy, Default)]
pub struct Opcode {
    /// The one legacy prefix, or 0.
    pub prefix: u8,
    /// The REX prefix that is needed whatever the registers' numbers, or 0.
    pub rex: u8,
    /// One to three bytes, as the manuals write them.
    pub code: u32,
    pub is_locked: bool,
    pub immediate: i64,
    pub immediate_size: u8,
}

/// An opcode whose operands have the size that it implies.
pub fn plain(prefix: u8, code: u32) -> Opcode {
    Opcode { prefix, code, ..Opcode::default() }
}

/// An opcode for operands of 16 bits or more.
pub fn wide(size: Size, code: u32) -> Opcode {
    let prefix = if size == Size::Word { OPERAND_SIZE } else { 0 };
    Opcode { rex: if size == Size::Quad { REX_W } else { 0 }, ..plain(prefix, code) }
}

/// An opcode that is `code` for bytes, and the next for other sizes.
pub fn sized(size: Size, code: u32) -> Opcode {
    wide(size, code + u32::from(size != Size::Byte))
}

pub fn scalar(precision: Precision, code: u32) -> Opcode {
    plain(if precision == Precision::Single { REPEAT } else { 0xf2 }, code)
}

impl Opcode {
    pub fn prefixed(self, prefix: u8) -> Self {
        debug_assert_eq!(self.prefix, 0);
        Self { prefix, ..self }
    }

    pub fn immediate(self, immediate: impl Into<i64>, immediate_size: u8) -> Self {
        Self { immediate: immediate.into(), immediate_size, ..self }
    }

    /// Says that `operand` has `size`. Without a REX prefix, four of the byte registers would mean others.
    pub fn with(self, size: Size, operand: Rm<Gpr>) -> Self {
        let needs_rex = size == Size::Byte && matches!(operand, Rm::Reg(Gpr::Rsp | Gpr::Rbp | Gpr::Rsi | Gpr::Rdi));
        Self { rex: self.rex | if needs_rex { REX } else { 0 }, ..self }
    }

    /// Appends the prefixes and the opcode. `extension` has the registers' fourth bits, as REX holds them.
    #[inline]
    fn begin(self, out: &mut Vec<u8>, extension: u8) {
        if self.prefix != 0 {
            out.push(self.prefix);
        }
        if self.is_locked {
            out.push(LOCK);
        }
        if self.rex | extension != 0 {
            out.push(REX | self.rex | extension);
        }
        if self.code > 0xffff {
            out.push((self.code >> 16) as u8);
        }
        if self.code > 0xff {
            out.push((self.code >> 8) as u8);
        }
        out.push(self.code as u8);
    }

    #[inline]
    fn end(self, out: &mut Vec<u8>) {
        if self.immediate_size > 0 {
            push_with(out, &[], self.immediate, self.immediate_size);
        }
    }

    /// Appends an instruction that has its register in the opcode, or for `rax`, none.
    pub fn short(self, out: &mut Encoder, reg: Gpr) {
        Self { code: self.code + u32::from(reg as u8 & 7), ..self }.begin(out.bytes(), reg as u8 >> 3);
        self.end(out.bytes());
    }

    /// Appends an instruction with a ModRM byte. `reg` is a register, or more of the opcode.
    #[inline]
    pub fn modrm<R: Into<u8>>(self, out: &mut Encoder, reg: impl Into<u8>, operand: Rm<R>) {
        match operand {
            Rm::Reg(other) => self.between(out.bytes(), reg.into(), other.into()),
            Rm::Memory(at) => self.memory(out, reg.into(), at),
        }
    }

    fn between(self, out: &mut Vec<u8>, reg: u8, other: u8) {
        self.begin(out, reg >> 3 << 2 | other >> 3);
        out.push(fields(0b11, reg, other));
        self.end(out);
    }

    pub fn memory(self, out: &mut Encoder, reg: u8, at: Memory) {
        let (kind, referent, offset) = match at {
            Memory::At { base, index, offset } => return self.addressed(out.bytes(), reg, base, index, offset),
            Memory::Offset(base, offset) => return self.addressed(out.bytes(), reg, Some(base), None, offset),
            Memory::Below(base, distance) => return self.addressed(out.bytes(), reg, Some(base), None, -distance),
            Memory::ThreadPointer => {
                out.bytes().push(FS);
                return self.addressed(out.bytes(), reg, None, None, 0);
            }
            Memory::ThreadBlocks => {
                out.bytes().push(GS);
                return self.addressed(out.bytes(), reg, None, None, 88);
            }
            Memory::InSection(base, symbol) => {
                self.before_displacement(out.bytes(), reg, base.into());
                out.relocate(RelocationKind::InSection, Referent::Symbol(symbol), 0);
                out.bytes().extend([0; 4]);
                return self.end(out.bytes());
            }
            Memory::ThreadIndex(symbol) => (RelocationKind::ThreadIndex, Referent::Symbol(symbol), 0),
            Memory::AddressOf(symbol) => (RelocationKind::Relative, Referent::AddressOf(symbol), 0),
            Memory::Symbol(symbol, offset) => (RelocationKind::Relative, Referent::Symbol(symbol), offset),
            Memory::Got(symbol) => (RelocationKind::GotLoad, Referent::Symbol(symbol), 0),
            Memory::StrictGot(symbol) => (RelocationKind::Got, Referent::Symbol(symbol), 0),
            Memory::Descriptor(symbol) => (RelocationKind::Descriptor, Referent::Symbol(symbol), 0),
            Memory::Literal(bits) => (RelocationKind::Relative, Referent::Literal(bits), 0),
            Memory::Table(table) => (RelocationKind::Relative, Referent::Table(table), 0),
        };
        self.begin(out.bytes(), reg >> 3 << 2);
        out.bytes().push(fields(0, reg, NO_BASE));
        // The processor counts from the end of the instruction, and the linker from the start of the field.
        out.relocate(kind, referent, i64::from(offset) - 4 - i64::from(self.immediate_size));
        out.bytes().extend([0; 4]);
        self.end(out.bytes());
    }

    /// Appends the start of an instruction whose address is `base` plus 32 bits.
    pub fn before_displacement(self, out: &mut Vec<u8>, reg: u8, base: u8) {
        self.begin(out, reg >> 3 << 2 | base >> 3);
        out.push(fields(2, reg, base));
        out.extend((base & 7 == SIB).then_some(fields(0, SIB, base)));
    }

    fn addressed(self, out: &mut Vec<u8>, reg: u8, base: Option<Gpr>, index: Option<(Gpr, u8)>, offset: i32) {
        debug_assert!(!matches!(index, Some((Gpr::Rsp, _))));
        let base_number = base.map_or(NO_BASE, u8::from);
        let (index_number, scale) = index.map_or((SIB, 1), |(index, scale)| (index.into(), scale));
        self.begin(out, reg >> 3 << 2 | index_number >> 3 << 1 | base_number >> 3);
        let mode = match base {
            None => 0,
            Some(_) if offset == 0 && base_number & 7 != NO_BASE => 0,
            Some(_) if i8::try_from(offset).is_ok() => 1,
            Some(_) => 2,
        };
        if index.is_some() || base.is_none() || base_number & 7 == SIB {
            out.extend([fields(mode, reg, SIB), fields(scale.ilog2() as u8, index_number, base_number)]);
        } else {
            out.push(fields(mode, reg, base_number));
        }
        match (mode, base) {
            (0, Some(_)) => {}
            (1, _) => out.push(offset as u8),
            _ => out.extend(offset.to_le_bytes()),
        }
        self.end(out);
    }
}

/// As a base in ModRM it means that a SIB byte follows, and as an index there, none.
const SIB: u8 = 0b100;
/// As a base without a displacement, it means the instruction pointer in ModRM and none in SIB.
const NO_BASE: u8 = 0b101;

/// A ModRM or SIB byte.
#[inline]
fn fields(top: u8, middle: u8, low: u8) -> u8 {
    top << 6 | (middle & 7) << 3 | low & 7
}
