//! An instruction as its four bytes.

#[cfg(test)]
mod tests;

use super::immediates::{is_addend, is_byte_offset, is_pair_offset, is_scaled_offset, pattern};
use super::inst::{Alu, Conversion, Inst, Offset, Reference, Second, Select, Step, Test, Unary};
use super::registers::SP;
use crate::binary::{AArch64Field as Field, BranchForm, Encode, Encoder, Referent, RelocationKind};
use crate::risc::{Access, Direction, Register, Transfer, Width};
use kempe_ir::Scalar;

const NOP: u32 = 0xd503_201f;
/// The extension that leaves a register as it is.
const WHOLE: u32 = 3;

/// A branch whose distance, in instructions, takes `BITS` bits from bit `LOW` up. Its detail is the rest of it.
const fn branch<const LOW: u32, const BITS: u32>() -> [BranchForm; 1] {
    let write = |out: &mut Vec<u8>, rest: u32, distance: i64| {
        out.extend((rest | ((distance >> 2) as u32 % (1 << BITS)) << LOW).to_le_bytes())
    };
    [BranchForm { size: 4, reach: -(2 << BITS)..=(2 << BITS) - 4, write }]
}

static JUMP: [BranchForm; 1] = branch::<0, 26>();
static CONDITIONAL: [BranchForm; 1] = branch::<5, 19>();
static ON_BIT: [BranchForm; 1] = branch::<5, 14>();

pub fn pad(out: &mut Vec<u8>, size: usize) {
    out.resize(out.len() + size % 4, 0);
    out.extend(std::iter::repeat_n(NOP.to_le_bytes(), size / 4).flatten());
}

/// The bit that makes an integer instruction wide.
fn wide(width: Width) -> u32 {
    (width as u32) << 31
}

/// The same for a float instruction, and the copy of it in one that moves bit fields.
fn double(width: Width) -> u32 {
    (width as u32) << 22
}

/// The usual fields for a destination and up to three sources.
fn fields<const N: usize>(registers: [Register; N]) -> u32 {
    registers.into_iter().zip([0, 5, 16, 10]).map(|(register, low)| register.number() << low).sum()
}

impl Encode for Inst {
    fn encode(&self, out: &mut Encoder) {
        let bit_field = |width: Width, rotation: u8, last: u8| {
            wide(width) | double(width) | u32::from(rotation) << 16 | u32::from(last) << 10
        };
        let word = match *self {
            Self::Alu(op, width, to, a, b) => alu(op, width, to, a, b),
            Self::Move(op, width, to, bits, shift) => {
                op.bits() | wide(width) | u32::from(shift / 16) << 21 | u32::from(bits) << 5 | fields([to])
            }
            Self::Extract(fill, width, to, from, low, count) => {
                fill.bits() | bit_field(width, low, low + count - 1) | fields([to, from])
            }
            Self::Insert(fill, width, to, from, low, count) => {
                fill.bits() | bit_field(width, width.bits() - low, count - 1) | fields([to, from])
            }
            Self::Funnel(width, to, high, low, count) => {
                0x1380_0000 | bit_field(width, 0, count) | fields([to, high, low])
            }
            Self::Unary(op, width, to, a) => {
                let whole = if op == Unary::ReverseBytes { (width as u32) << 10 } else { 0 };
                op.bits() | wide(width) | whole | fields([to, a])
            }
            Self::Binary(op, width, to, a, b) => op.bits() | wide(width) | fields([to, a, b]),
            Self::Multiply(op, width, to, a, b, sum) => op.bits() | wide(width) | fields([to, a, b, sum]),
            Self::Select(op, width, to, a, b, code) => {
                let size = if op == Select::Float { double(width) } else { wide(width) };
                op.bits() | size | code.bits() << 12 | fields([to, a, b])
            }
            Self::Page(to, reference) => {
                relocate(out, reference, [Field::Page, Field::GotPage, Field::DescriptorPage]);
                0x9000_0000 | fields([to])
            }
            Self::AddLow(to, page, reference) => {
                relocate(out, reference, [Field::Add, Field::GotLoad, Field::DescriptorAdd]);
                0x9100_0000 | fields([to, page])
            }
            Self::Access(access, data, base, offset) => single(access, offset, out) | fields([data, base]),
            Self::Pair(access, [low, high], base, offset, step) => {
                pair(access, offset, step) | high.number() << 10 | fields([low, base])
            }
            Self::Ordered(op, width, data, base) => op.bits() | wide(width) >> 1 | fields([data, base]),
            Self::StoreExclusive(width, status, data, base) => {
                0x8800_fc00 | wide(width) >> 1 | fields([data, base, status])
            }
            Self::Fence => 0xd503_3bbf,
            Self::FloatUnary(op, width, to, a) => op.bits() | double(width) | fields([to, a]),
            Self::FloatBinary(op, width, to, a, b) => op.bits() | double(width) | fields([to, a, b]),
            Self::FloatCompare(width, a, b) => {
                0x1e20_2000 | double(width) | a.number() << 5 | b.map_or(8, |b| b.number() << 16)
            }
            Self::FloatConstant(width, to, code) => 0x1e20_1000 | double(width) | u32::from(code) << 13 | fields([to]),
            Self::FloatZero(to) => 0x2f00_e400 | fields([to]),
            Self::Convert(op, width, to, from_width, from) => {
                let sizes = match op {
                    Conversion::Precision => double(from_width) | (width as u32) << 15,
                    _ if to.is_float() => double(width) | wide(from_width),
                    _ => wide(width) | double(from_width),
                };
                op.bits() | sizes | fields([to, from])
            }
            Self::Bytes(op, to, from) => op.bits() | fields([to, from]),
            Self::ThreadPointer(to) => 0xd53b_d040 | fields([to]),
            Self::Jump(to) => return out.branch_to(&JUMP, 0x1400_0000, to),
            Self::JumpIf(Test::Flags(code), to) => return out.branch_to(&CONDITIONAL, 0x5400_0000 | code.bits(), to),
            Self::JumpIf(Test::IsZero(width, value, wanted), to) => {
                let rest = 0x3400_0000 | wide(width) | u32::from(!wanted) << 24 | fields([value]);
                return out.branch_to(&CONDITIONAL, rest, to);
            }
            Self::JumpIf(Test::IsSet(value, bit, wanted), to) => {
                let bit = u32::from(bit / 32) << 31 | u32::from(bit % 32) << 19;
                return out.branch_to(&ON_BIT, 0x3600_0000 | bit | u32::from(wanted) << 24 | fields([value]), to);
            }
            Self::Transfer(how, Ok(symbol)) => {
                let (field, word) =
                    if how == Transfer::Call { (Field::Call, 0x9400_0000) } else { (Field::Jump, 0x1400_0000) };
                out.relocate(RelocationKind::AArch64(field), Referent::Symbol(symbol), 0);
                word
            }
            Self::Transfer(how, Err(to)) => 0xd61f_0000 | u32::from(how == Transfer::Call) << 21 | to.number() << 5,
            Self::CallDescriptor(symbol, function) => {
                out.relocate(RelocationKind::DescriptorCall, Referent::Symbol(symbol), 0);
                return Self::Transfer(Transfer::Call, Err(function)).encode(out);
            }
            Self::Return => 0xd65f_03c0,
            Self::Trap => 0,
        };
        out.bytes().extend(word.to_le_bytes());
    }
}

fn alu(op: Alu, width: Width, to: Register, a: Register, b: Second) -> u32 {
    let with_immediate = |family: u32| op.bits() & 0x6000_0000 | family;
    let extended = |b: Register, option: u32, count: u8| {
        op.bits() | 1 << 21 | b.number() << 16 | option << 13 | u32::from(count) << 10
    };
    let rest = match b {
        Second::Immediate(value) if op.is_logic() => {
            with_immediate(0x1200_0000) | pattern(value, width).expect("selection has checked the pattern") << 10
        }
        Second::Immediate(value @ 0..4096) => with_immediate(0x1100_0000) | (value as u32) << 10,
        Second::Immediate(value) => {
            debug_assert!(is_addend(value));
            with_immediate(0x1140_0000) | (value as u32 >> 12) << 10
        }
        Second::Register(b) if to == SP || a == SP => extended(b, WHOLE, 0),
        Second::Register(b) => op.bits() | b.number() << 16,
        Second::Shifted(b, shift, count) => op.bits() | shift.bits() << 22 | b.number() << 16 | u32::from(count) << 10,
        Second::Extended(b, extension, count) => extended(b, extension.bits(), count),
    };
    rest | wide(width) | fields([to, a])
}

fn single(access: Access, offset: Offset, out: &mut Encoder) -> u32 {
    const SCALED: u32 = 1 << 24;
    let operation = match (access.direction, access.scalar) {
        (Direction::Store, _) => 0,
        (Direction::Load(Width::Wide), Scalar::I8 | Scalar::I16 | Scalar::I32) => 2,
        (Direction::Load(Width::Narrow), Scalar::I8 | Scalar::I16) => 3,
        _ => 1,
    };
    let mode = match offset {
        Offset::Fixed(offset, Step::None) if is_scaled_offset(access, offset) => {
            SCALED | (offset as u32 >> access.scale()) << 10
        }
        Offset::Fixed(offset, step) => {
            debug_assert!(is_byte_offset(offset));
            (offset as u32 & 0x1ff) << 12 | [0, 3, 1][step as usize] << 10
        }
        Offset::Index(index, extension, is_scaled) => {
            let option = extension.map_or(WHOLE, |extension| extension.bits());
            0x20_0800 | index.number() << 16 | option << 13 | u32::from(is_scaled && access.scale() > 0) << 12
        }
        Offset::Low(reference) => {
            relocate(out, reference, [Field::Access(access.scale()), Field::GotLoad, Field::DescriptorLoad]);
            SCALED
        }
    };
    0x3800_0000 | u32::from(access.scale()) << 30 | u32::from(access.scalar.is_float()) << 26 | operation << 22 | mode
}

fn pair(access: Access, offset: i32, step: Step) -> u32 {
    debug_assert!(is_pair_offset(access, offset));
    let size = match (access.direction, access.scalar) {
        (_, Scalar::I64) => 2,
        (Direction::Load(Width::Wide), Scalar::I32) | (_, Scalar::F64) => 1,
        _ => 0,
    };
    let mode =
        u32::from(access.scalar.is_float()) << 26 | [2, 3, 1][step as usize] << 23 | u32::from(access.is_load()) << 22;
    0x2800_0000 | size << 30 | mode | ((offset >> access.scale()) as u32 & 0x7f) << 15
}

/// The fields are for each kind of reference in turn.
fn relocate(out: &mut Encoder, reference: Reference, [direct, got, descriptor]: [Field; 3]) {
    let (field, referent, offset) = match reference {
        Reference::Direct(referent, offset) => (direct, referent, offset),
        Reference::Got(symbol) => (got, Referent::Symbol(symbol), 0),
        Reference::Descriptor(symbol) => (descriptor, Referent::Symbol(symbol), 0),
    };
    out.relocate(RelocationKind::AArch64(field), referent, offset.into());
}
