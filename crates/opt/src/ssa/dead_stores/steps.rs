//! Reduces each block to its effects on the doomed places, last first. An instruction gives a bounded number of steps
//! for each operand, so the cost is linear.

use super::places::{self, Fact, Places};
use crate::Context;
use crate::alias::Place;
use crate::ssa::polling;
use cranelift_entity::EntityRef;
use kempe_dataflow::{BitSet, Direction, Effects, Lists, Meet, Point, Problem, SparseSet};
use kempe_ir::{AbiType, BasicBlock, Block, Function, Inst, Op, Terminator};
use std::ops::Range;

pub enum Step {
    /// The instruction at `index` is dead if either fact holds here. The next `effects` steps are its own.
    Store {
        index: u32,
        covers: [Option<Fact>; 2],
        effects: u32,
    },
    Doom(Fact),
    /// These may be read, or are about to mean other bytes.
    Spare(Range<u32>),
}

impl Step {
    #[inline]
    pub fn apply(&self, effects: &mut impl Effects<Fact>) {
        match self {
            Self::Store { .. } => {}
            &Self::Doom(fact) => effects.generate(fact),
            Self::Spare(facts) if facts.len() == 1 => effects.kill(Fact::from_u32(facts.start)),
            Self::Spare(facts) => effects.kill_all(&SparseSet::of_range(facts.start as usize..facts.end as usize)),
        }
    }
}

pub struct Steps<'a> {
    places: &'a Places<'a>,
    by_block: Lists<Block, Step>,
}

impl<'a> Steps<'a> {
    pub fn new(function: &Function, places: &'a Places<'a>, context: &mut Context) -> Self {
        let waiting = match places.shared().is_empty() {
            true => BitSet::default(),
            false => polling::waiting_latches(function, context.flow.update(function), context.scratch),
        };
        let mut steps = Self { places, by_block: Lists::default() };
        steps.by_block.reserve(function.blocks.len(), function.size() / 2);
        for (id, block) in &function.blocks {
            if waiting.contains(id) {
                steps.spare(places.shared());
            }
            steps.block(function, block);
            steps.by_block.close();
        }
        steps
    }

    pub fn backwards(&self, block: Block) -> &[Step] {
        &self.by_block[block]
    }

    fn block(&mut self, function: &Function, block: &BasicBlock) {
        let returns_aggregate = matches!(function.result, Some(AbiType::Aggregate(_)));
        match block.terminator {
            Terminator::Jump(_) | Terminator::Branch(..) | Terminator::Switch { .. } => {}
            Terminator::Return(_) if !returns_aggregate => {}
            // Other code reads the result or the arguments, or handles the trap.
            ref other => {
                self.spare(self.places.shared());
                other.own_operands(|address| self.spare(self.places.in_slot_at(address)));
            }
        }
        for (index, inst) in block.insts.iter().enumerate().rev() {
            if let Some(dest) = inst.dest {
                self.spare(self.places.based_on(dest));
            }
            match places::written(&inst.op) {
                Some(place) => self.store(function, index, &inst.op, place),
                None => self.other(function, inst),
            }
        }
        for &param in &block.params {
            self.spare(self.places.based_on(param));
        }
    }

    fn store(&mut self, function: &Function, index: usize, op: &Op, place: Place) {
        let covers = self.places.covering(function, place);
        let first = self.by_block.items().len();
        self.by_block.push(Step::Store { index: index as u32, covers, effects: 0 });
        self.by_block.extend(self.places.within(place).map(Step::Doom));
        if let Op::CopyMemory { from, size, .. } = *op {
            self.read(Place::new(from, size));
        }
        let count = self.by_block.items().len() - first - 1;
        self.by_block.items_mut()[first] = Step::Store { index: index as u32, covers, effects: count as u32 };
    }

    #[inline]
    fn other(&mut self, function: &Function, inst: &Inst) {
        match inst.op {
            Op::Load(scalar, from) => self.read(Place::new(from, scalar.size())),
            Op::BeginSlot(slot) | Op::EndSlot(slot) => {
                let all = places::all_of(slot);
                let [_, whole] = self.places.covering(function, all);
                self.by_block.extend(self.places.within(all).chain(whole).map(Step::Doom));
            }
            ref op if op.writes_memory() => {
                self.spare(self.places.shared());
                op.operands(|operand| self.spare(self.places.in_slot_at(operand)));
            }
            // A handler of the trap may look at memory.
            ref op if inst.dest.is_some_and(|dest| op.may_trap(function.vars[dest].ty)) => {
                self.spare(self.places.shared())
            }
            _ => {}
        }
    }

    fn read(&mut self, place: Place) {
        let places = self.places;
        places.overlapping(place, |facts| self.spare(facts));
    }

    #[inline]
    fn spare(&mut self, facts: Range<usize>) {
        if !facts.is_empty() {
            self.by_block.push(Step::Spare(facts.start as u32..facts.end as u32));
        }
    }
}

impl Problem for Steps<'_> {
    type Fact = Fact;
    const DIRECTION: Direction = Direction::Backward;
    const MEET: Meet = Meet::Intersection;

    fn fact_count(&self) -> usize {
        self.places.count()
    }

    fn statement_count(&self, block: Block) -> usize {
        self.by_block[block].len()
    }

    fn effects(&self, at: Point, effects: &mut impl Effects<Fact>) {
        let steps = self.backwards(at.block());
        steps[steps.len() - 1 - at.index()].apply(effects);
    }

    /// The slots end with the function.
    fn boundary(&self, mut visit: impl FnMut(Fact)) {
        for index in self.places.in_slots() {
            visit(Fact::new(index));
        }
    }
}
