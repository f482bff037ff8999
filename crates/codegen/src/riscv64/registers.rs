//! The registers. The allocator numbers them in the order that it should try them, which starts with those for arguments:
//! most compressed instructions can name these.
//!
//! It never gets `t6`, the scratch register, nor `ra`, `gp` and `tp`.

use crate::FLOAT;
use crate::emit::DwarfRegister;
use crate::risc::Register;
use kempe_regalloc::{Class, Reg, RegSet, RegisterClass, RegisterFile};

pub const ZERO: Register = Register::int(0);
pub const RA: Register = Register::int(1);
pub const SP: Register = Register::int(2);
pub const TP: Register = Register::int(4);
pub const T0: Register = Register::int(5);
pub const T1: Register = Register::int(6);
pub const S0: Register = Register::int(8);
pub const A0: Register = Register::int(10);
pub const T6: Register = Register::int(31);

/// `t2`, in which C compilers pass a nested function's environment too.
pub const ENVIRONMENT: Reg = Reg::new(9);

/// The hardware's numbers by class, with the callee-saved registers last.
const ALLOCATED: [&[u8]; 2] = [
    &[10, 11, 12, 13, 14, 15, 16, 17, 5, 7, 6, 28, 29, 30, 8, 9, 18, 19, 20, 21, 22, 23, 24, 25, 26, 27],
    &[
        10, 11, 12, 13, 14, 15, 16, 17, 0, 1, 2, 3, 4, 5, 6, 7, 28, 29, 30, 31, 8, 9, 18, 19, 20, 21, 22, 23, 24, 25,
        26, 27,
    ],
];
const CALLEE_SAVED: usize = 12;
const DWARF_FLOATS: u16 = 32;

const NAMES: [[&str; 32]; 2] = [
    [
        "zero", "ra", "sp", "gp", "tp", "t0", "t1", "t2", "s0", "s1", "a0", "a1", "a2", "a3", "a4", "a5", "a6", "a7",
        "s2", "s3", "s4", "s5", "s6", "s7", "s8", "s9", "s10", "s11", "t3", "t4", "t5", "t6",
    ],
    [
        "ft0", "ft1", "ft2", "ft3", "ft4", "ft5", "ft6", "ft7", "fs0", "fs1", "fa0", "fa1", "fa2", "fa3", "fa4", "fa5",
        "fa6", "fa7", "fs2", "fs3", "fs4", "fs5", "fs6", "fs7", "fs8", "fs9", "fs10", "fs11", "ft8", "ft9", "ft10",
        "ft11",
    ],
];

/// A dynamic frame keeps `s0` back as its frame pointer.
pub fn file(has_dynamic_frame: bool) -> RegisterFile {
    let [integers, floats] = [(0, "int"), (1, "float")].map(|(class, name)| {
        let (numbers, count) = (ALLOCATED[class], ALLOCATED[class].len());
        RegisterClass::new(name, numbers.iter().map(|&number| NAMES[class][usize::from(number)]))
            .with_callee_saved(RegSet::first(count) - RegSet::first(count - CALLEE_SAVED))
    });
    let frame_pointer = integers.callee_saved().lowest().filter(|_| has_dynamic_frame);
    RegisterFile::new([integers.without(frame_pointer.into_iter().collect()), floats])
}

#[inline]
pub fn of(class: Class, reg: Reg) -> Register {
    let number = ALLOCATED[class.index()][reg.index()];
    if class == FLOAT { Register::float(number) } else { Register::int(number) }
}

#[inline]
pub fn name(register: Register) -> &'static str {
    NAMES[register.class().index()][register.number() as usize]
}

#[inline]
pub fn dwarf(register: Register) -> DwarfRegister {
    DwarfRegister(register.number() as u16 + if register.is_float() { DWARF_FLOATS } else { 0 })
}

pub fn dwarf_name(DwarfRegister(number): DwarfRegister) -> &'static str {
    NAMES.as_flattened()[usize::from(number)]
}
