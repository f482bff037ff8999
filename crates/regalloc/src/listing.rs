//! A ready-made [`MachineCode`], for clients that would rather fill in a table than implement the trait.

use crate::{Block, Class, Inst, MachineCode, Operand, RegSet, Role, Var};
use cranelift_entity::{EntityRef, PrimaryMap};
use kempe_dataflow::Lists;

/// The operands and control flow of one function. Push each block's instructions, then end the block.
#[derive(Clone, Debug, Default)]
pub struct Listing {
    classes: PrimaryMap<Var, Class>,
    operands: Lists<Inst, Operand>,
    clobbers: Lists<Inst, RegSet>,
    roles: Lists<Block, Role>,
    successors: Lists<Block, Block>,
    frequencies: Vec<f32>,
    keeps_slots_apart: bool,
}

impl Listing {
    /// Empties it, keeping its memory.
    pub fn clear(&mut self) {
        self.classes.clear();
        self.operands.clear();
        self.clobbers.clear();
        self.roles.clear();
        self.successors.clear();
        self.frequencies.clear();
        self.keeps_slots_apart = false;
    }

    /// Adds a virtual register.
    #[inline]
    pub fn add_var(&mut self, class: Class) -> Var {
        self.classes.push(class)
    }

    /// Appends a plain instruction.
    #[inline]
    pub fn push(&mut self, operands: &[Operand]) -> Inst {
        self.push_with(Role::Plain, operands, &[])
    }

    /// Appends an instruction with a role, or with clobbers by class.
    #[inline]
    pub fn push_with(&mut self, role: Role, operands: &[Operand], clobbers: &[RegSet]) -> Inst {
        self.roles.push(role);
        self.clobbers.extend(clobbers.iter().copied());
        self.clobbers.close();
        self.operands.extend(operands.iter().copied());
        self.operands.close()
    }

    /// Ends the block of the instructions pushed since the last one.
    pub fn end_block(&mut self, successors: &[Block]) -> Block {
        successors.iter().for_each(|&block| self.successors.push(block));
        self.successors.close();
        self.roles.close()
    }

    /// Gives each block's [frequency](MachineCode::frequency), in order.
    pub fn set_frequencies(&mut self, frequencies: impl IntoIterator<Item = f32>) {
        self.frequencies.clear();
        self.frequencies.extend(frequencies);
    }

    /// Forbids [sharing spill slots](MachineCode::may_share_slots).
    pub fn keep_slots_apart(&mut self) {
        self.keeps_slots_apart = true;
    }

    /// The instructions of `block`.
    #[inline]
    pub fn insts(&self, block: Block) -> impl DoubleEndedIterator<Item = Inst> + ExactSizeIterator + Clone + use<> {
        self.roles.range(block).map(Inst::new)
    }
}

impl MachineCode for Listing {
    fn block_count(&self) -> usize {
        self.successors.key_count()
    }

    #[inline]
    fn successors(&self, block: Block) -> &[Block] {
        &self.successors[block]
    }

    fn inst_count(&self, block: Block) -> usize {
        self.roles[block].len()
    }

    fn var_count(&self) -> usize {
        self.classes.len()
    }

    #[inline]
    fn class(&self, var: Var) -> Class {
        self.classes[var]
    }

    #[inline]
    fn operands(&self, inst: Inst) -> &[Operand] {
        &self.operands[inst]
    }

    #[inline]
    fn clobbers(&self, inst: Inst) -> &[RegSet] {
        &self.clobbers[inst]
    }

    #[inline]
    fn role(&self, inst: Inst) -> Role {
        self.roles.items()[inst.index()]
    }

    fn frequency(&self, block: Block) -> Option<f32> {
        self.frequencies.get(block.index()).copied()
    }

    fn may_share_slots(&self) -> bool {
        !self.keeps_slots_apart
    }
}
