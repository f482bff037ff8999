//! Walks a function backwards for its target, and then lists the instructions in order for the allocator.
//!
//! Each block parameter is passed through a variable of its own, written before the jump and read after it. That
//! avoids the lost-copy and swap problems without splitting edges.

use super::{Maker, SelectionMemory, Selector, VarInfo};
use crate::machine::{FrameSlot, Kind, Machine, Selected};
use crate::{Target, Unit};
use kempe_dataflow::{Flow, Frequencies};
use kempe_ir::{Block, Error, Function, Op, Terminator, UnaryOp};
use kempe_regalloc::{Inst, RegSet, Role};

impl SelectionMemory {
    pub fn select<T: Target>(
        &mut self,
        target: &T,
        unit: &Unit,
        function: &Function,
        flow: &Flow,
        frequencies: &Frequencies,
        machine: &mut Machine<T::Op>,
    ) -> Result<(), Error> {
        self.vars.clear();
        self.records.clear();
        self.operands.clear();
        self.clobbers.clear();
        self.groups.clear();
        self.block_groups.clear();
        self.block_groups.resize(function.blocks.len());
        self.last_epochs.resize(function.blocks.len());
        self.hoisted_in.resize(function.blocks.len());
        self.carriers.resize(function.vars.len());
        self.hoisted.clear();
        self.calling_loops.clear();
        machine.listing.clear();
        machine.selected.clear();
        machine.selected.push(Selected { kind: Kind::Copy, position: function.position, needs_frame: false });
        machine.order.clear();
        machine.ops.clear();
        machine.carried.clear();
        machine.constants.clear();
        machine.calls.clear();
        machine.slots.clear();
        // Most operations become one instruction of two operands or three.
        let size = function.size();
        self.vars.reserve(function.vars.len());
        self.records.reserve(size);
        self.operands.reserve(size, 2 * size);
        self.clobbers.reserve(size, 0);
        self.groups.reserve(size);
        machine.selected.reserve(size);
        machine.order.reserve(size);
        machine.ops.reserve(size);
        for slot in function.slots.values() {
            machine.slots.push(FrameSlot { size: slot.size, align: slot.align, is_used: false });
        }
        let returns_twice = unit.declarations().calls_returns_twice(function);
        machine.has_dynamic_frame = false;
        machine.needs_whole_frame = returns_twice;
        machine.leaks_frame = false;
        machine.has_calls = false;
        if returns_twice {
            machine.listing.keep_slots_apart();
        }
        let (block, position) = (Block::ENTRY, function.position);
        let mut selector = Selector {
            target,
            unit,
            function,
            flow,
            frequencies,
            memory: self,
            machine,
            block,
            epoch: 0,
            position,
            needs_frame: false,
            result_address: None,
            register_area: None,
            error: None,
        };
        selector.survey();
        selector.prepare_frame();
        flow.loops.order().iter().rev().for_each(|&block| selector.select_block(block));
        if let Some((position, why)) = selector.error {
            return Err(unit
                .declarations()
                .error(position, format!("in function `{}`: {why}", unit.declarations().name(function.symbol))));
        }
        selector.list();
        Ok(())
    }
}

impl<T: Target> Selector<'_, T> {
    /// Finds each variable's definition and counts its uses.
    fn survey(&mut self) {
        let function = self.function;
        function.vars.values().for_each(|data| _ = self.temporary(data.ty));
        let mut epoch = 0;
        for (block, data) in &function.blocks {
            epoch += 1;
            for (index, &param) in (0..).zip(&data.params) {
                self.memory.vars[param] = VarInfo { block, maker: Maker::BlockParam(index), ..self.memory.vars[param] };
                self.memory.carriers[param] = self.temporary(function.vars[param].ty);
                self.machine.carried.push(param);
            }
            let mut has_call = false;
            for (index, inst) in (0..).zip(&data.insts) {
                let vars = &mut self.memory.vars;
                inst.op.uses(|var| vars[var].uses += 1);
                if let Some(dest) = inst.dest {
                    vars[dest] = VarInfo { block, maker: Maker::Inst(index), epoch, ..vars[dest] };
                }
                epoch += u32::from(inst.op.writes_memory());
                has_call |= matches!(inst.op, Op::Call(_));
                self.machine.has_dynamic_frame |= matches!(inst.op, Op::Alloca(_));
            }
            self.memory.last_epochs[block] = epoch;
            let vars = &mut self.memory.vars;
            data.terminator.operands(|operand| _ = operand.as_var().map(|var| vars[var].uses += 1));
            let arguments = data.terminator.jumps().iter().flat_map(|jump| &jump.args).filter_map(|arg| arg.as_var());
            arguments.for_each(|var| vars[var].is_block_argument = true);
            let mut within =
                self.flow.loops.innermost(block).filter(|&within| has_call && self.is_usual(block, within));
            while let Some(calling) = within.filter(|&calling| self.memory.calling_loops.insert(calling)) {
                within = self.flow.loops.parent(calling);
            }
        }
        self.machine.needs_whole_frame |= self.machine.has_dynamic_frame;
    }

    /// Keeps what `select` emits together, to be listed before all that was selected earlier in the block.
    #[inline]
    fn group(&mut self, select: impl FnOnce(&mut Self)) {
        let start = self.memory.records.len() as u32;
        select(self);
        self.memory.groups.push(start..self.memory.records.len() as u32);
    }

    fn select_block(&mut self, block: Block) {
        let data = &self.function.blocks[block];
        let first_group = self.memory.groups.len() as u32;
        (self.block, self.epoch, self.position) = (block, self.memory.last_epochs[block], data.position);
        self.group(|selector| selector.select_terminator(&data.terminator));
        for (var, constant) in std::mem::take(&mut self.memory.hoisted_in[block]) {
            self.group(|selector| selector.copy(var, constant));
        }
        for inst in data.insts.iter().rev() {
            self.epoch -= u32::from(inst.op.writes_memory());
            let is_folded =
                inst.dest.is_some_and(|dest| self.memory.vars[dest].uses > 0 && !self.memory.vars[dest].is_read);
            if is_folded && self.function.is_removable(inst) {
                continue;
            }
            self.position = inst.position;
            self.group(|selector| match (inst.dest, &inst.op) {
                (Some(dest), &(Op::Copy(source) | Op::Unary(UnaryOp::Truncate, source))) => selector.copy(dest, source),
                (dest, Op::Call(call)) => selector.select_call(dest, call),
                (_, &Op::VaStart(list)) => selector.start_variadic(list),
                (Some(dest), &Op::VaArg(list)) => selector.next_variadic(dest, list),
                (dest, op) => selector.target.select(selector, dest, op),
            });
        }
        self.group(|selector| {
            data.params.iter().for_each(|&param| selector.copy(param, selector.memory.carriers[param].into()));
            if block == Block::ENTRY {
                selector.position = selector.function.position;
                selector.select_entry();
            }
        });
        self.memory.block_groups[block] = first_group..self.memory.groups.len() as u32;
    }

    fn select_terminator(&mut self, terminator: &Terminator) {
        for jump in terminator.jumps() {
            let params = &self.function.blocks[jump.block].params;
            params.iter().zip(&jump.args).for_each(|(&param, &arg)| self.copy(self.memory.carriers[param], arg));
        }
        match terminator {
            Terminator::Jump(_) => self.push(Kind::Jump, &[], [RegSet::EMPTY; 2]),
            Terminator::Branch(condition, _) => self.target.select_branch(self, *condition),
            Terminator::Switch { value, cases, .. } => self.target.select_switch(self, *value, cases),
            Terminator::Return(value) => self.select_return(*value),
            _ => self.push(Kind::Trap, &[], [RegSet::EMPTY; 2]),
        }
    }

    fn list(&mut self) {
        for block in self.flow.cfg.blocks() {
            if !self.flow.cfg.is_reachable(block) {
                self.group(|selector| selector.push(Kind::Trap, &[], [RegSet::EMPTY; 2]));
                self.memory.block_groups[block] = self.memory.groups.len() as u32 - 1..self.memory.groups.len() as u32;
            }
            let (memory, machine) = (&*self.memory, &mut *self.machine);
            for index in
                memory.block_groups[block].clone().rev().flat_map(|group| memory.groups[group as usize].clone())
            {
                let record = memory.records[index as usize];
                let role = match machine.selected[record as usize].kind {
                    Kind::Copy => Role::Copy,
                    Kind::Constant(_) => Role::Constant,
                    _ => Role::Plain,
                };
                let inst = Inst::from_u32(index);
                machine.listing.push_with(role, &memory.operands[inst], &memory.clobbers[inst]);
                machine.order.push(record);
            }
            machine.listing.end_block(self.flow.cfg.successors(block));
        }
        self.machine.listing.set_frequencies(self.flow.cfg.blocks().map(|block| self.frequencies.block(block)));
    }
}
