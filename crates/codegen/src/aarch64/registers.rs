//! The registers. The allocator's number for an integer register is the hardware's.
//!
//! It never gets `x16` and `x17`, which are scratch here as they are to the linker, nor `x29` and `x30`, the frame record.
//! Apple reserves `x18`.

use crate::emit::DwarfRegister;
use crate::risc::{Register, Width};
use crate::{FLOAT, Platform};
use kempe_regalloc::{Class, Reg, RegSet, RegisterClass, RegisterFile};

/// It holds a value within an operation.
pub const X16: Register = Register::int(16);
/// It holds an address or a constant for the next instruction.
pub const X17: Register = Register::int(17);
pub const FRAME: Register = Register::int(29);
pub const LINK: Register = Register::int(30);
pub const SP: Register = Register::int(31);
pub const ZERO: Register = SP.alias();

/// The hardware's numbers, with the callee-saved registers last.
const FLOATS: [u8; 32] = [
    0, 1, 2, 3, 4, 5, 6, 7, 16, 17, 18, 19, 20, 21, 22, 23, 24, 25, 26, 27, 28, 29, 30, 31, 8, 9, 10, 11, 12, 13, 14,
    15,
];
const DWARF_FLOATS: u16 = 64;

macro_rules! numbered {
    ($prefix:literal, $last:literal) => { numbered!($prefix, $last, 0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16 17 18 19 20 21 22 23 24 25 26 27 28 29 30) };
    ($prefix:literal, $last:literal, $($number:literal)*) => { [$(concat!($prefix, $number),)* $last] };
}

/// By class, width and number.
const NAMES: [[[&str; 32]; 2]; 2] =
    [[numbered!("w", "wzr"), numbered!("x", "xzr")], [numbered!("s", "s31"), numbered!("d", "d31")]];

pub fn file(platform: Platform) -> RegisterFile {
    let mut reserved: RegSet = [16, 17].into_iter().map(Reg::new).collect();
    if platform == Platform::AArch64Apple {
        reserved.insert(Reg::new(18));
    }
    let integers = RegisterClass::new("int", (0..29).map(|number| name(Register::int(number), Width::Wide)));
    let floats = RegisterClass::new("float", FLOATS.map(|number| name(Register::float(number), Width::Wide)));
    RegisterFile::new([
        integers.with_callee_saved(RegSet::first(29) - RegSet::first(19)).without(reserved),
        floats.with_callee_saved(RegSet::first(32) - RegSet::first(24)),
    ])
}

#[inline]
pub fn of(class: Class, reg: Reg) -> Register {
    if class == FLOAT { Register::float(FLOATS[reg.index()]) } else { Register::int(reg.index() as u8) }
}

#[inline]
pub fn name(register: Register, width: Width) -> &'static str {
    if register == SP { "sp" } else { NAMES[register.class().index()][width as usize][register.number() as usize] }
}

#[inline]
pub fn dwarf(register: Register) -> DwarfRegister {
    DwarfRegister(register.number() as u16 + if register.is_float() { DWARF_FLOATS } else { 0 })
}

pub fn from_dwarf(DwarfRegister(number): DwarfRegister) -> Register {
    number.checked_sub(DWARF_FLOATS).map_or(Register::int(number as u8), |float| Register::float(float as u8))
}
