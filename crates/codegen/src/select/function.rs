//! Walks a function backwards for its target, and then lists the instructions in order for the allocator.
//!
//! Each block parameter is passed through a variable of its own, written before the jump and read after it. That
//! avoids the lost-copy and swap problems without splitting edges.

use super::{Maker, SelectionMemory, Selector, VarInfo};
use crate::machine::{FrameSlot, Kind, Machine, Selected, append};
use crate::target::fail_in;
use crate::{Checked, Target, Unit};
use kempe_dataflow::{Flow, Frequencies};
use kempe_ir::{BasicBlock, Block, Error, Function, Op, Operand, Terminator, UnaryOp};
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
        self.superseded.clear();
        machine.listing.clear();
        machine.selected.clear();
        machine.selected.push(Selected { kind: Kind::Copy, position: function.position, needs_frame: false });
        machine.order.clear();
        machine.ops.clear();
        machine.carried.clear();
        machine.constants.clear();
        machine.calls.clear();
        machine.tail_calls.clear();
        machine.trap_reasons.clear();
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
            is_volatile: false,
            result_address: None,
            register_area: None,
            error: None,
        };
        selector.survey();
        selector.prepare_frame();
        flow.loops.order().iter().rev().for_each(|&block| selector.select_block(block));
        if let Some((position, why)) = selector.error {
            return Err(fail_in(unit.declarations(), function, position, &why));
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
                match &inst.op {
                    Op::Call(_) => has_call = true,
                    Op::Alloca(_) => self.machine.has_dynamic_frame = true,
                    Op::Load(_, from)
                        if has_call
                            && let Some(piece) = inst.dest
                            && self.is_in_pieces(from.base) =>
                    {
                        self.memory.vars[piece].maker = Maker::Neighbour
                    }
                    _ => {}
                }
            }
            if let Some(checked) = self.checked_ending(data) {
                self.memory.vars[checked.result].maker = Maker::Neighbour;
                // The arithmetic and its test read each operand once between them.
                for var in [checked.a, checked.b].into_iter().filter_map(Operand::as_var) {
                    self.memory.vars[var].uses -= 1;
                }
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

    #[inline]
    fn checked_ending(&self, block: &BasicBlock) -> Option<Checked> {
        Checked::ending(block).filter(|_| self.target.has_checked_arithmetic())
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
        self.memory.recent.clear();
        (self.block, self.epoch, self.position) = (block, self.memory.last_epochs[block], data.position);
        self.group(|selector| selector.select_terminator(data));
        for (var, constant) in std::mem::take(&mut self.memory.hoisted_in[block]) {
            self.group(|selector| selector.copy(var, constant));
        }
        let (insts, returned) = data.insts.split_at(data.insts.len() - self.returned_pieces(data).len());
        self.epoch -= returned.len() as u32;
        for (index, inst) in insts.iter().enumerate().rev() {
            self.epoch -= u32::from(inst.op.writes_memory());
            if let Some(info) = inst.dest.map(|dest| &self.memory.vars[dest]) {
                let is_folded = info.uses > 0 && !info.is_read;
                if (is_folded && self.function.is_removable(inst)) || matches!(info.maker, Maker::Neighbour) {
                    continue;
                }
            }
            self.position = inst.position;
            self.is_volatile = matches!(inst.op, Op::VolatileLoad(..) | Op::VolatileStore(..));
            self.group(|selector| match (inst.dest, &inst.op) {
                (Some(dest), &(Op::Copy(source) | Op::Unary(UnaryOp::Truncate, source))) => selector.copy(dest, source),
                (dest, Op::Call(call)) => selector.select_call(dest, call, &insts[index + 1..]),
                (_, &Op::VaStart(list)) => selector.start_variadic(list),
                (Some(dest), &Op::VaArg(list)) => selector.next_variadic(dest, list),
                // Nothing looks through the result of a volatile load, and it is never skipped.
                (dest, &Op::VolatileLoad(scalar, from)) => {
                    selector.target.select(selector, dest, &Op::Load(scalar, from))
                }
                (_, &Op::VolatileStore(scalar, to, value)) => selector.perform(Op::Store(scalar, to, value)),
                (dest, op) => selector.target.select(selector, dest, op),
            });
        }
        self.is_volatile = false;
        self.group(|selector| {
            data.params.iter().for_each(|&param| selector.copy(param, selector.memory.carriers[param].into()));
            if block == Block::ENTRY {
                selector.position = selector.function.position;
                selector.select_entry();
            }
        });
        self.memory.block_groups[block] = first_group..self.memory.groups.len() as u32;
    }

    fn select_terminator(&mut self, block: &BasicBlock) {
        for jump in block.terminator.jumps() {
            let params = &self.function.blocks[jump.block].params;
            params.iter().zip(&jump.args).for_each(|(&param, &arg)| self.copy(self.memory.carriers[param], arg));
        }
        match &block.terminator {
            Terminator::Jump(_) => self.push(Kind::Jump, &[], [RegSet::EMPTY; 2]),
            Terminator::Branch(..) if let Some(checked) = self.checked_ending(block) => {
                self.target.select_checked(self, checked)
            }
            Terminator::Branch(condition, _) => self.target.select_branch(self, *condition),
            Terminator::Switch { value, cases, .. } => self.target.select_switch(self, *value, cases),
            Terminator::Return(value) => self.select_return(*value, block),
            Terminator::TailCall(call) => self.select_tail_call(call),
            Terminator::Trap => self.push(Kind::Trap, &[], [RegSet::EMPTY; 2]),
            Terminator::TrapBecause(reason) => {
                let index = append(&mut self.machine.trap_reasons, reason.clone());
                self.push(Kind::TrapBecause(index), &[], [RegSet::EMPTY; 2]);
            }
            _ => self.unsupported("code generation does not know how this block ends"),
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
                let (record, inst) = (memory.records[index as usize], Inst::from_u32(index));
                let role = match machine.selected[record as usize].kind {
                    Kind::Copy => Role::Copy,
                    Kind::Constant(_) if memory.superseded.contains(inst) => continue,
                    Kind::Constant(_) => Role::Constant,
                    _ => Role::Plain,
                };
                machine.listing.push_with(role, &memory.operands[inst], &memory.clobbers[inst]);
                machine.order.push(record);
            }
            machine.listing.end_block(self.flow.cfg.successors(block));
        }
        self.machine.listing.set_frequencies(self.flow.cfg.blocks().map(|block| self.frequencies.block(block)));
    }
}
