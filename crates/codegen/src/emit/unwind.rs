//! How an unwinder finds a function's caller, as changes that hold from one instruction on.

/// A register, by the number that the platform's ABI gives it for DWARF.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct DwarfRegister(pub u16);

/// The canonical frame address (CFA) is where the stack pointer will be after the return.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Unwind {
    /// The CFA is this far above a register.
    Cfa(DwarfRegister, i32),
    /// It is this far above the same register as before.
    CfaOffset(i32),
    /// It is as far as before above another register.
    CfaRegister(DwarfRegister),
    /// The caller's value of a register is at this offset from the CFA.
    Saved(DwarfRegister, i32),
    /// The caller's value of the first register is in the second.
    Moved(DwarfRegister, DwarfRegister),
    /// A register is as it was on entry.
    Restored(DwarfRegister),
    /// Remembers all the rules.
    Remember,
    /// Goes back to those that were remembered.
    Recall,
    /// On Windows there are only these, and no other rules.
    Seh(Seh),
}

/// What the last instruction of a Windows x64 prologue did. Registers have the hardware's numbers.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Seh {
    /// It pushed an integer register.
    Push(u8),
    /// It moved the stack pointer down by a multiple of 8.
    Allocate(u32),
    /// It set a register to the stack pointer plus a multiple of 16.
    FramePointer(u8, u8),
    /// It stored a vector register at a multiple of 16 above the stack pointer.
    SaveVector(u8, u32),
    /// It was the last.
    End,
}
