//! What an allocator needs to know about machine code.

use crate::{Block, Class, Reg, RegSet, Var};
use cranelift_entity::entity_impl;

/// An instruction. They are numbered from 0, through the blocks in order.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Default)]
pub struct Inst(u32);
entity_impl!(Inst, "inst");

/// Whether an operand is read or written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    /// It is a use.
    Read,
    /// It is a definition.
    Write,
}

/// When an instruction touches an operand. An early read and a late write can share a register.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Timing {
    /// Before the clobbers: the usual time for a read. An early write shares no register with a read.
    Early,
    /// After them: the usual time for a write. A late read shares no register with a write or a clobber.
    Late,
}

/// Where an operand may be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Constraint {
    /// Any register of its class. A write does not go to one that the instruction clobbers.
    Reg,
    /// This register.
    Fixed(Reg),
    /// For a write: the register of the operand at this index, which is an early read in a register.
    Tied(u8),
    /// A register or a spill slot.
    Any,
}

/// One read or write of a virtual register.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Operand {
    /// The virtual register.
    pub var: Var,
    /// Read or write.
    pub access: Access,
    /// Early or late.
    pub timing: Timing,
    /// Where it may be.
    pub constraint: Constraint,
}

impl Operand {
    /// An early read in any register.
    #[inline]
    pub fn read(var: Var) -> Self {
        Self { var, access: Access::Read, timing: Timing::Early, constraint: Constraint::Reg }
    }

    /// A late write to any register.
    #[inline]
    pub fn write(var: Var) -> Self {
        Self { var, access: Access::Write, timing: Timing::Late, constraint: Constraint::Reg }
    }

    /// The same, but early.
    #[inline]
    pub fn early(self) -> Self {
        Self { timing: Timing::Early, ..self }
    }

    /// The same, but late.
    #[inline]
    pub fn late(self) -> Self {
        Self { timing: Timing::Late, ..self }
    }

    /// The same, in `reg`.
    #[inline]
    pub fn fixed(self, reg: Reg) -> Self {
        Self { constraint: Constraint::Fixed(reg), ..self }
    }

    /// The same, in the register of the operand at `index`.
    #[inline]
    pub fn tied(self, index: u8) -> Self {
        Self { constraint: Constraint::Tied(index), ..self }
    }

    /// The same, but allowed in a spill slot.
    #[inline]
    pub fn or_memory(self) -> Self {
        Self { constraint: Constraint::Any, ..self }
    }
}

/// What an allocator may assume about an instruction beyond its operands.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Role {
    /// Nothing.
    #[default]
    Plain,
    /// It copies its second operand to its first, within one class. The client never emits it: the allocator's edits
    /// do the work, and its operands get no location.
    Copy,
    /// Its only operand is a write to any register, always of the same value, and it does nothing else. The allocator
    /// may drop it or repeat it anywhere.
    Constant,
}

/// A function on virtual registers. Block 0 is the entry, and every block has at least one instruction.
///
/// A virtual register may be written many times. Reading one that was never written gives an unspecified value.
pub trait MachineCode {
    /// How many blocks there are.
    fn block_count(&self) -> usize;

    /// Where control can go after the last instruction of `block`.
    fn successors(&self, block: Block) -> &[Block];

    /// How many instructions `block` holds.
    fn inst_count(&self, block: Block) -> usize;

    /// How many virtual registers there are.
    fn var_count(&self) -> usize;

    /// The class of a virtual register.
    fn class(&self, var: Var) -> Class;

    /// What an instruction reads and writes.
    fn operands(&self, inst: Inst) -> &[Operand];

    /// The registers that an instruction destroys, indexed by class. Missing classes lose none.
    fn clobbers(&self, _inst: Inst) -> &[RegSet] {
        &[]
    }

    /// Whether an instruction is a copy or a constant.
    fn role(&self, _inst: Inst) -> Role {
        Role::Plain
    }

    /// How often a block runs, relative to the entry. Give it for all blocks or, to have it estimated, for none.
    fn frequency(&self, _block: Block) -> Option<f32> {
        None
    }

    /// Whether values may share spill slots. They may not where control can come back unseen, as after `setjmp`.
    fn may_share_slots(&self) -> bool {
        true
    }
}
