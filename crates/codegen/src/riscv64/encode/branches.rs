//! The forms of branches, shortest first. The detail of a conditional one is its four-byte form without a distance.

use super::{AUIPC, JALR, fields, scatter};
use crate::binary::BranchForm;
use crate::riscv64::lower::low_part;
use crate::riscv64::registers::{T6, ZERO};
use std::ops::RangeInclusive;

/// The bit of a conditional branch that makes it its opposite.
const OPPOSITE: u32 = 1 << 12;

/// The reach of a distance in `bits` bits, from an instruction that starts `after` bytes into the form.
const fn reach(bits: u32, after: i64) -> RangeInclusive<i64> {
    after - (1 << (bits - 1))..=after + (1 << (bits - 1)) - 2
}

const NEAR: BranchForm = BranchForm { size: 4, reach: reach(13, 0), write: conditional };

pub static CONDITIONAL: &[BranchForm] = &[
    NEAR,
    BranchForm {
        size: 8,
        reach: reach(21, 4),
        write: |out, word, distance| {
            conditional(out, word ^ OPPOSITE, 8);
            jump(out, 0, distance - 4);
        },
    },
];

pub static ON_ZERO: &[BranchForm] = &[
    BranchForm { size: 2, reach: reach(9, 0), write: on_zero },
    NEAR,
    BranchForm {
        size: 6,
        reach: reach(21, 2),
        write: |out, word, distance| {
            on_zero(out, word ^ OPPOSITE, 6);
            jump(out, 0, distance - 2);
        },
    },
];

pub static JUMP: &[BranchForm] = &[
    BranchForm { size: 2, reach: reach(12, 0), write: short_jump },
    BranchForm { size: 4, reach: reach(21, 0), write: jump },
];

pub static FAR_JUMP: &[BranchForm] = &[BranchForm { size: 8, reach: reach(32, -2048), write: far_jump }];

fn conditional(out: &mut Vec<u8>, word: u32, distance: i64) {
    out.extend((word | scatter(distance, &[(12, 12, 31), (10, 5, 25), (4, 1, 8), (11, 11, 7)])).to_le_bytes());
}

fn on_zero(out: &mut Vec<u8>, word: u32, distance: i64) {
    let (opposite, register) = ((word & OPPOSITE) << 1, (word >> 15) % 8);
    let distance = scatter(distance, &[(8, 8, 12), (4, 3, 10), (7, 6, 5), (2, 1, 3), (5, 5, 2)]);
    out.extend(((0xc001 | opposite | register << 7 | distance) as u16).to_le_bytes());
}

fn short_jump(out: &mut Vec<u8>, _: u32, distance: i64) {
    let runs = [(11, 11, 12), (4, 4, 11), (9, 8, 9), (10, 10, 8), (6, 6, 7), (7, 7, 6), (3, 1, 3), (5, 5, 2)];
    out.extend(((0xa001 | scatter(distance, &runs)) as u16).to_le_bytes());
}

fn jump(out: &mut Vec<u8>, _: u32, distance: i64) {
    out.extend((0x6f | scatter(distance, &[(20, 20, 31), (10, 1, 21), (11, 11, 20), (19, 12, 12)])).to_le_bytes());
}

fn far_jump(out: &mut Vec<u8>, _: u32, distance: i64) {
    let low = low_part(distance as i32);
    out.extend((AUIPC | fields([T6]) | (distance as i32 - low) as u32).to_le_bytes());
    out.extend((JALR | fields([ZERO, T6]) | (low as u32) << 20).to_le_bytes());
}
