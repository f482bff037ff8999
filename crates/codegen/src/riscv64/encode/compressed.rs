//! The two-byte forms. Most overwrite their first source, and many can name only eight registers of each class.

use super::scatter;
use crate::risc::{Access, Direction, Register, Transfer, Width};
use crate::riscv64::inst::{Binary, Immediate, Inst, Offset, Test};
use crate::riscv64::registers::{RA, SP, ZERO};
use kempe_ir::Scalar;

/// The three-bit number of a register that has one.
fn popular(register: Register) -> Option<u32> {
    register.number().checked_sub(8).filter(|&number| number < 8)
}

/// A signed immediate of six bits, in its place.
fn small(value: i32) -> Option<u32> {
    (-32..32).contains(&value).then(|| six_bits(value))
}

fn six_bits(value: i32) -> u32 {
    scatter(value.into(), &[(5, 5, 12), (4, 0, 2)])
}

/// An unsigned immediate in its place, if `runs` have all its bits.
fn exactly(value: i32, runs: &[(u32, u32, u32)]) -> Option<u32> {
    let mask: i32 = runs.iter().map(|&(high, low, _)| (2 << high) - (1 << low)).sum();
    (value & !mask == 0).then(|| scatter(value.into(), runs))
}

pub fn has_branch(test: Test, a: Register, b: Register) -> bool {
    matches!(test, Test::Equal | Test::NotEqual) && b == ZERO && popular(a).is_some()
}

#[inline]
pub fn form_of(inst: Inst) -> Option<u16> {
    Some(match inst {
        Inst::Binary(op, to, a, b) => binary(op, to, a, b)?,
        Inst::Immediate(op, to, a, value) if to != ZERO => immediate(op, to, a, value)?,
        Inst::Upper(to, value) if to != SP && value != 0 => 0x6001 | to.number() << 7 | small(value)?,
        Inst::Access(access, data, base, Offset::Fixed(offset)) => transport(access, data, base, offset)?,
        Inst::Transfer(how, Err(to)) => 0x8002 | u32::from(how == Transfer::Call) << 12 | to.number() << 7,
        Inst::Return => 0x8002 | RA.number() << 7,
        Inst::Trap => 0,
        _ => return None,
    } as u16)
}

fn binary(op: Binary, to: Register, a: Register, b: Register) -> Option<u32> {
    let (fixed, is_commutative) = match op {
        Binary::Add if a == ZERO && b != ZERO => return Some(0x8002 | to.number() << 7 | b.number() << 2),
        Binary::Add => (0x9002, true),
        Binary::Sub => (0x8c01, false),
        Binary::Xor => (0x8c21, true),
        Binary::Or => (0x8c41, true),
        Binary::And => (0x8c61, true),
        Binary::Subw => (0x9c01, false),
        Binary::Addw => (0x9c21, true),
        _ => return None,
    };
    let other = if to == a { b } else { Some(a).filter(|_| is_commutative && to == b)? };
    match op {
        Binary::Add => (other != ZERO).then(|| fixed | to.number() << 7 | other.number() << 2),
        _ => Some(fixed | popular(to)? << 7 | popular(other)? << 2),
    }
}

fn immediate(op: Immediate, to: Register, a: Register, value: i32) -> Option<u32> {
    let whole = to.number() << 7;
    Some(match op {
        Immediate::Addi if a == ZERO => 0x4001 | whole | small(value)?,
        Immediate::Addi if value == 0 => 0x8002 | whole | a.number() << 2,
        Immediate::Addi if a == SP && to != SP => {
            popular(to)? << 2 | exactly(value, &[(5, 4, 11), (9, 6, 7), (2, 2, 6), (3, 3, 5)])?
        }
        _ if to != a => return None,
        Immediate::Addi if let Some(value) = small(value) => 0x0001 | whole | value,
        Immediate::Addi if to == SP && value % 16 == 0 && (-512..512).contains(&value) => {
            0x6101 | scatter(value.into(), &[(9, 9, 12), (4, 4, 6), (6, 6, 5), (8, 7, 3), (5, 5, 2)])
        }
        Immediate::Addiw => 0x2001 | whole | small(value)?,
        Immediate::Andi => 0x8801 | popular(to)? << 7 | small(value)?,
        _ if value == 0 => return None,
        Immediate::Slli => 0x0002 | whole | six_bits(value),
        Immediate::Srli => 0x8001 | popular(to)? << 7 | six_bits(value),
        Immediate::Srai => 0x8401 | popular(to)? << 7 | six_bits(value),
        _ => return None,
    })
}

fn transport(access: Access, data: Register, base: Register, offset: i32) -> Option<u32> {
    let kind = match (access.scalar, access.direction) {
        (Scalar::U32, Direction::Load(Width::Wide)) => return None,
        (Scalar::F64, _) => 1,
        (Scalar::I32 | Scalar::U32, _) => 2,
        (Scalar::I64, _) => 3,
        _ => return None,
    };
    let rest = match (base, access.is_load(), access.scalar.size()) {
        (SP, true, _) if data == ZERO => return None,
        (SP, true, 4) => 2 | data.number() << 7 | exactly(offset, &[(5, 5, 12), (4, 2, 4), (7, 6, 2)])?,
        (SP, true, _) => 2 | data.number() << 7 | exactly(offset, &[(5, 5, 12), (4, 3, 5), (8, 6, 2)])?,
        (SP, false, 4) => 2 | data.number() << 2 | exactly(offset, &[(5, 2, 9), (7, 6, 7)])?,
        (SP, false, _) => 2 | data.number() << 2 | exactly(offset, &[(5, 3, 10), (8, 6, 7)])?,
        (_, _, 4) => popular(base)? << 7 | popular(data)? << 2 | exactly(offset, &[(5, 3, 10), (2, 2, 6), (6, 6, 5)])?,
        _ => popular(base)? << 7 | popular(data)? << 2 | exactly(offset, &[(5, 3, 10), (7, 6, 5)])?,
    };
    Some(u32::from(!access.is_load()) << 15 | kind << 13 | rest)
}
