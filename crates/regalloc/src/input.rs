//! The client's code, validated, with the graph structure that every allocator needs.

use crate::seats::{Demand, Seats};
use crate::{Access, AllocationBuilder, Block, Class, Constraint, Error, Inst, Location, MachineCode, Operand, Place};
use crate::{RegSet, RegisterFile, Role, Timing, Var};
use cranelift_entity::{EntityRef, PrimaryMap};
use kempe_dataflow::{BitSet, Code, Edge, Flow, Frequencies, Graph, Lists, Point};
use std::ops::Range;

/// What validation learnt about an instruction, so that later passes need not ask the client again.
#[derive(Clone, Copy)]
struct Summary {
    role: Role,
    /// The classes of its operands and clobbers, by [`class_bit`].
    classes: u8,
}

/// Classes past the seventh share a bit, which only makes their passes look at more instructions.
#[inline]
fn class_bit(class: usize) -> u8 {
    1 << class.min(u8::BITS as usize - 1)
}

/// The memory behind an [`Input`], kept between functions.
#[derive(Default)]
pub(crate) struct InputMemory {
    flow: Flow,
    frequencies: Frequencies,
    first_insts: Vec<u32>,
    classes: PrimaryMap<Var, Class>,
    used_classes: Vec<Class>,
    summaries: Vec<Summary>,
    /// How many operands name each virtual register, up to a few.
    mentions: Vec<u8>,
    written: BitSet<Var>,
    incoming: Lists<Block, Edge>,
}

/// Code whose indices are in range and whose operands are well formed.
#[derive(Clone, Copy)]
pub(crate) struct Input<'a> {
    pub code: &'a dyn MachineCode,
    pub registers: &'a RegisterFile,
    pub flow: &'a Flow,
    pub frequencies: &'a Frequencies,
    pub classes: &'a PrimaryMap<Var, Class>,
    /// The classes that some virtual register has.
    pub used_classes: &'a [Class],
    /// The edges into each block that can be taken.
    pub incoming: &'a Lists<Block, Edge>,
    first_insts: &'a [u32],
    summaries: &'a [Summary],
    mentions: &'a [u8],
}

struct Shape<'a>(&'a dyn MachineCode);

impl Graph for Shape<'_> {
    fn block_count(&self) -> usize {
        self.0.block_count()
    }

    fn successors(&self, block: Block, visit: impl FnMut(Block)) {
        self.0.successors(block).iter().copied().for_each(visit);
    }
}

impl InputMemory {
    pub fn read<'a>(&'a mut self, code: &'a dyn MachineCode, registers: &'a RegisterFile) -> Result<Input<'a>, Error> {
        self.read_blocks(code)?;
        self.classes.clear();
        self.used_classes.clear();
        for var in (0..code.var_count()).map(Var::new) {
            let class = code.class(var);
            self.classes.push(class);
            if !self.used_classes.contains(&class) {
                if class.index() >= registers.classes().len() {
                    return Err(Error::new(None, format!("{var} is in class {}, which does not exist", class.index())));
                }
                self.used_classes.push(class);
            }
        }
        self.used_classes.sort_unstable();
        self.summaries.clear();
        self.mentions.clear();
        self.mentions.resize(self.classes.len(), 0);
        for inst in (0..self.first_insts[code.block_count()]).map(Inst::from_u32) {
            let summary = self.validate(code, registers, inst).map_err(|problem| Error::new(inst, problem))?;
            self.summaries.push(summary);
        }
        self.flow.update(&Shape(code));
        match code.frequency(Block::ENTRY) {
            Some(_) => self.frequencies.adopt(&self.flow, |block| code.frequency(block).unwrap_or(1.0)),
            None => self.frequencies.estimate(&self.flow, |_| 1.0),
        }
        let Self { flow, frequencies, classes, used_classes, incoming, first_insts, summaries, mentions, .. } = self;
        incoming.clear();
        for block in flow.cfg.blocks() {
            incoming.extend(
                flow.cfg.incoming(block).iter().copied().filter(|&edge| flow.cfg.is_reachable(flow.cfg.source(edge))),
            );
            incoming.close();
        }
        Ok(Input {
            code,
            registers,
            flow,
            frequencies,
            classes,
            used_classes,
            incoming,
            first_insts,
            summaries,
            mentions,
        })
    }

    fn read_blocks(&mut self, code: &dyn MachineCode) -> Result<(), Error> {
        let count = code.block_count();
        if count == 0 {
            return Err(Error::new(None, "the function has no blocks"));
        }
        self.first_insts.clear();
        self.first_insts.push(0);
        for block in Block::up_to(count) {
            if code.inst_count(block) == 0 {
                return Err(Error::new(None, format!("{block} has no instructions")));
            }
            if code.successors(block).iter().any(|next| next.index() >= count) {
                return Err(Error::new(None, format!("a successor of {block} does not exist")));
            }
            self.first_insts.push(self.first_insts[block.index()] + code.inst_count(block) as u32);
        }
        Ok(())
    }

    #[inline]
    fn validate(
        &mut self,
        code: &dyn MachineCode,
        registers: &RegisterFile,
        inst: Inst,
    ) -> Result<Summary, &'static str> {
        let operands = code.operands(inst);
        let (mut writes, mut classes) = (0, 0);
        for (index, operand) in operands.iter().enumerate() {
            let &class = self.classes.get(operand.var).ok_or("an operand's virtual register does not exist")?;
            writes += usize::from(operand.access == Access::Write);
            classes |= class_bit(class.index());
            let mentions = &mut self.mentions[operand.var.index()];
            *mentions = mentions.saturating_add(1);
            match operand.constraint {
                Constraint::Fixed(reg) if !registers[class].allocatable().contains(reg) => {
                    return Err("an operand is fixed in a register that is not allocatable");
                }
                Constraint::Tied(to) => {
                    let input =
                        operands.get(usize::from(to)).filter(|input| self.classes.get(input.var) == Some(&class));
                    if operand.access == Access::Read || !input.is_some_and(can_be_overwritten) {
                        return Err("only a write can be tied, and only to an early read in a register of its class");
                    }
                    if operands[..index].iter().any(|other| other.constraint == operand.constraint) {
                        return Err("two writes are tied to one read");
                    }
                }
                _ => {}
            }
        }
        if writes > 1 {
            self.written.clear();
            if !operands.iter().all(|operand| operand.access == Access::Read || self.written.insert(operand.var)) {
                return Err("it writes one virtual register twice");
            }
        }
        let mut is_harmless = true;
        for (class, _) in code.clobbers(inst).iter().enumerate().filter(|(_, clobbers)| !clobbers.is_empty()) {
            classes |= class_bit(class);
            is_harmless = false;
        }
        let role = code.role(inst);
        match (role, operands) {
            (Role::Plain, _) => {}
            (Role::Copy, &[to, from])
                if to == Operand::write(to.var) && from == Operand::read(from.var) && is_harmless =>
            {
                if self.classes[to.var] != self.classes[from.var] {
                    return Err("it copies between classes");
                }
            }
            (Role::Copy, _) => return Err("a copy must have a plain write, a plain read and no clobbers"),
            (Role::Constant, &[to]) if to == Operand::write(to.var) && is_harmless => {}
            (Role::Constant, _) => return Err("a constant must have one plain write and no clobbers"),
        }
        Ok(Summary { role, classes })
    }
}

fn can_be_overwritten(input: &Operand) -> bool {
    (input.access, input.timing) == (Access::Read, Timing::Early)
        && matches!(input.constraint, Constraint::Reg | Constraint::Fixed(_))
}

impl Input<'_> {
    #[inline]
    pub fn insts(&self, block: Block) -> impl DoubleEndedIterator<Item = Inst> + use<> {
        self.inst_range(block).map(Inst::from_u32)
    }

    /// The instructions of `block` that have an operand or a clobber in `class`, and for a late class maybe others.
    #[inline]
    pub fn insts_of_class(&self, block: Block, class: Class) -> impl Iterator<Item = (Inst, Role)> {
        let (range, bit) = (self.inst_range(block), class_bit(class.index()));
        let summaries = self.summaries[range.start as usize..range.end as usize].iter().zip(range);
        summaries
            .filter(move |(summary, _)| summary.classes & bit != 0)
            .map(|(summary, inst)| (Inst::from_u32(inst), summary.role))
    }

    /// Whether exactly two operands name `var`.
    #[inline]
    pub fn is_mentioned_twice(&self, var: Var) -> bool {
        self.mentions[var.index()] == 2
    }

    /// An empty allocation, for an allocator that leaves the operands of copies unset.
    pub fn allocation_without_copies(&self) -> AllocationBuilder {
        let count = |(inst, summary): (usize, &Summary)| {
            (summary.role != Role::Copy).then(|| self.code.operands(Inst::new(inst)).len() as u32)
        };
        AllocationBuilder::with_operand_counts(self.summaries.iter().enumerate().map(count))
    }

    #[inline]
    pub fn inst_range(&self, block: Block) -> Range<u32> {
        self.first_insts[block.index()]..self.first_insts[block.index() + 1]
    }

    pub fn inst_total(&self) -> usize {
        self.first_insts[self.first_insts.len() - 1] as usize
    }

    #[inline]
    pub fn clobbers(&self, inst: Inst, class: Class) -> RegSet {
        self.code
            .clobbers(inst)
            .get(class.index())
            .map_or(RegSet::EMPTY, |&set| set & self.registers[class].allocatable())
    }

    /// Visits the places that come straight after `inst`: one, or after a block's last instruction, each edge.
    pub fn after(&self, block: Block, inst: Inst, mut visit: impl FnMut(Place)) {
        match inst.as_u32() + 1 {
            next if next < self.inst_range(block).end => visit(Place::Before(Inst::from_u32(next))),
            _ => (0..self.flow.cfg.successors(block).len() as u32).for_each(|index| visit(Place::Edge(block, index))),
        }
    }

    /// Appends a demand for each of an instruction's `operands` of `class`, with its virtual register as the key.
    #[inline]
    pub fn demands(&self, operands: &[Operand], class: Class, demands: &mut Vec<Demand>) {
        let is_in_class = |operand: &Operand| self.classes[operand.var] == class;
        if self.used_classes.len() == 1 {
            return demands.extend(operands.iter().enumerate().map(|(index, operand)| Demand::new(operand, index)));
        }
        for (index, operand) in operands.iter().enumerate().filter(|(_, operand)| is_in_class(operand)) {
            let mut demand = Demand::new(operand, index);
            if let Constraint::Tied(to) = &mut demand.constraint {
                *to = operands[..usize::from(*to)].iter().filter(|other| is_in_class(other)).count() as u8;
            }
            demands.push(demand);
        }
    }

    /// Gives the operands in unreachable blocks locations that meet their constraints.
    pub fn place_unreachable(&self, class: Class, seats: &mut Seats, out: &mut AllocationBuilder) -> Result<(), Error> {
        let cfg = &self.flow.cfg;
        let mut demands = Vec::new();
        let mut slots = Vec::new();
        for inst in cfg.blocks().filter(|&block| !cfg.is_reachable(block)).flat_map(|block| self.insts(block)) {
            if self.code.role(inst) == Role::Copy {
                continue;
            }
            demands.clear();
            self.demands(self.code.operands(inst), class, &mut demands);
            demands.iter_mut().for_each(|demand| demand.in_memory = demand.constraint == Constraint::Any);
            seats.plan_alone(inst, &demands, self.clobbers(inst, class), &self.registers[class])?;
            seats.assign(RegSet::EMPTY);
            for (index, demand) in demands.iter().enumerate() {
                while demand.in_memory && slots.len() <= index {
                    slots.push(out.add_slot(class));
                }
                let reg = seats.of(index).map(|seat| Location::Reg(seat.reg));
                out.locations_mut(inst)[demand.index as usize] = reg.unwrap_or_else(|| Location::Slot(slots[index]));
            }
        }
        Ok(())
    }

    fn visit(&self, at: Point, access: Access, visit: impl FnMut(Var)) {
        let operands = self.code.operands(Inst::new(self.first_insts[at.block().index()] as usize + at.index()));
        operands.iter().filter(|operand| operand.access == access).map(|operand| operand.var).for_each(visit);
    }
}

impl Graph for Input<'_> {
    fn block_count(&self) -> usize {
        self.flow.cfg.block_count()
    }

    fn successors(&self, block: Block, visit: impl FnMut(Block)) {
        Shape(self.code).successors(block, visit);
    }
}

impl Code for Input<'_> {
    fn var_count(&self) -> usize {
        self.classes.len()
    }

    fn statement_count(&self, block: Block) -> usize {
        self.inst_range(block).len()
    }

    fn uses(&self, at: Point, visit: impl FnMut(Var)) {
        self.visit(at, Access::Read, visit);
    }

    fn defs(&self, at: Point, visit: impl FnMut(Var)) {
        self.visit(at, Access::Write, visit);
    }
}
