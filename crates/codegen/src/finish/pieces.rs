//! The allocated code as a graph of straight-line pieces: one for each block, and one for each edge with edits.

use crate::machine::{Kind, Machine};
use crate::{FLOAT, INT};
use cranelift_entity::PrimaryMap;
use kempe_dataflow::{Flow, Frequencies, Graph};
use kempe_ir::{Block, Operand};
use kempe_regalloc::{Allocation, Class, Edit, Inst, Location, MachineCode, Origin, Place, Reg, RegSet, RegisterFile};
use smallvec::SmallVec;
use std::ops::Range;

/// The frame, and callee-saved registers of each class.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub(super) struct Resources {
    pub frame: bool,
    pub regs: [RegSet; 2],
}

impl Resources {
    #[inline]
    pub fn or(self, other: Self) -> Self {
        Self { frame: self.frame | other.frame, regs: [self.regs[0] | other.regs[0], self.regs[1] | other.regs[1]] }
    }

    #[inline]
    pub fn and(self, other: Self) -> Self {
        Self { frame: self.frame & other.frame, regs: [self.regs[0] & other.regs[0], self.regs[1] & other.regs[1]] }
    }

    pub fn without(self, other: Self) -> Self {
        Self { frame: self.frame & !other.frame, regs: [self.regs[0] - other.regs[0], self.regs[1] - other.regs[1]] }
    }

    pub fn each_reg(self) -> impl Iterator<Item = (Class, Reg)> + Clone {
        [INT, FLOAT].into_iter().flat_map(move |class| self.regs[class.index()].iter().map(move |reg| (class, reg)))
    }
}

#[derive(Clone, Copy)]
pub(super) enum Item {
    Inst(Inst),
    Edit(Edit),
    Enter,
    Leave,
    Save(Class, Reg),
    Restore(Class, Reg),
}

/// Pieces are numbered like blocks, and each IR block keeps its number.
#[derive(Clone, Default)]
pub(super) struct Piece {
    pub items: Range<usize>,
    /// Its last instruction, unless that is only a jump.
    pub exit: Option<Inst>,
    /// With the frequency of each edge.
    pub successors: SmallVec<[(Block, f32); 2]>,
    pub frequency: f32,
    pub needs: Resources,
    /// What has been set up when it starts, and when its items end.
    pub held: [Resources; 2],
}

#[derive(Default)]
pub(super) struct Pieces {
    pub all: PrimaryMap<Block, Piece>,
    pub items: Vec<Item>,
    pub entry: Block,
}

impl Graph for Pieces {
    fn block_count(&self) -> usize {
        self.all.len()
    }

    fn successors(&self, block: Block, mut visit: impl FnMut(Block)) {
        self.all[block].successors.iter().for_each(|&(next, _)| visit(next));
    }
}

impl Pieces {
    pub fn build<Op>(
        &mut self,
        machine: &Machine<Op>,
        allocation: &Allocation,
        registers: &RegisterFile,
        flow: &Flow,
        frequencies: &Frequencies,
    ) {
        self.all.clear();
        self.items.clear();
        self.entry = Block::ENTRY;
        let needs =
            Needs { machine, allocation, callee_saved: [INT, FLOAT].map(|class| registers[class].callee_saved()) };
        let mut edits = allocation.edits().peekable();
        for block in flow.cfg.blocks() {
            let (start, mut exit) = (self.items.len(), None);
            for inst in machine.listing.insts(block) {
                self.items.extend(exit.take().map(Item::Inst));
                self.items.extend(
                    std::iter::from_fn(|| edits.next_if(|&(place, _)| place == Place::Before(inst)))
                        .map(|(_, &edit)| Item::Edit(edit)),
                );
                exit = Some(inst)
                    .filter(|_| !matches!(machine[inst].kind, Kind::Copy | Kind::Jump) && !allocation.is_dropped(inst));
            }
            let successors =
                flow.cfg.outgoing(block).map(|edge| (flow.cfg.target(edge), frequencies.edge(edge))).collect();
            let needs = needs.of(self.items[start..].iter().copied().chain(exit.map(Item::Inst)));
            self.all.push(Piece {
                items: start..self.items.len(),
                exit,
                successors,
                frequency: frequencies.block(block),
                needs,
                ..Piece::default()
            });
        }
        while let Some(&(place @ Place::Edge(block, index), _)) = edits.peek() {
            let start = self.items.len();
            self.items.extend(
                std::iter::from_fn(|| edits.next_if(|&(other, _)| other == place)).map(|(_, &edit)| Item::Edit(edit)),
            );
            let middle = self.split_edge(block, index as usize, start);
            self.all[middle].needs = needs.of(self.items[start..].iter().copied());
        }
    }

    /// Puts the items from `start` on into a new piece on an edge.
    pub fn split_edge(&mut self, from: Block, index: usize, start: usize) -> Block {
        let way = self.all[from].successors[index];
        let middle = self.all.push(Piece {
            items: start..self.items.len(),
            successors: [way].into_iter().collect(),
            frequency: way.1,
            ..Piece::default()
        });
        self.all[from].successors[index].0 = middle;
        middle
    }

    /// The callee-saved registers that the function writes.
    pub fn saved_registers(&self) -> Resources {
        self.all.values().fold(Resources::default(), |all, piece| all.or(piece.needs))
    }
}

struct Needs<'a, Op> {
    machine: &'a Machine<Op>,
    allocation: &'a Allocation,
    callee_saved: [RegSet; 2],
}

impl<Op> Needs<'_, Op> {
    fn of(&self, items: impl Iterator<Item = Item>) -> Resources {
        let listing = &self.machine.listing;
        let mut frame = false;
        let mut regs = [RegSet::EMPTY; 2];
        let mut touch = |var, location| match location {
            Location::Reg(reg) => {
                regs[listing.class(var).index()].insert(reg);
                false
            }
            Location::Slot(_) => true,
        };
        let mut clobbered = [RegSet::EMPTY; 2];
        for item in items {
            match item {
                Item::Inst(inst) => {
                    frame |= self.machine[inst].needs_frame;
                    listing
                        .operands(inst)
                        .iter()
                        .zip(self.allocation.locations(inst))
                        .for_each(|(operand, &at)| frame |= touch(operand.var, at));
                    clobbered.iter_mut().zip(listing.clobbers(inst)).for_each(|(all, &set)| *all |= set);
                }
                Item::Edit(edit) => {
                    frame |= touch(edit.var, edit.to);
                    frame |= match edit.from {
                        Origin::Location(from) => touch(edit.var, from),
                        Origin::Constant(inst) => matches!(self.machine.constant(inst), Some(Operand::Slot(..))),
                    };
                }
                _ => {}
            }
        }
        let regs =
            [INT, FLOAT].map(Class::index).map(|class| (regs[class] | clobbered[class]) & self.callee_saved[class]);
        Resources { frame: frame || regs != [RegSet::EMPTY; 2], regs }
    }
}
