//! Turns moves that happen at once into a sequence, in linear time and with no reserved register.
//!
//! A move is made once nothing still reads its destination. A cycle is broken through a free register or else a spare
//! slot. A move into memory from anything but a register goes through a free register, or else borrows one.

use crate::{AllocationBuilder, Class, Edit, Location, Origin, Place, Reason, Reg, RegSet, RegisterFile, SpillSlot};
use cranelift_entity::EntityRef;

#[derive(Clone, Copy, Default)]
struct Traffic {
    readers: u32,
    writer: Option<u32>,
}

#[derive(Default)]
pub(crate) struct ParallelMoves {
    pending: Vec<Edit>,
    is_done: Vec<bool>,
    ready: Vec<u32>,
    /// By location: the registers, and then the slots.
    traffic: Vec<Traffic>,
    class: Class,
    /// The register to borrow when none is free.
    victim: Reg,
    cycle_slot: Option<SpillSlot>,
    borrow_slot: Option<SpillSlot>,
    /// Registers that may be overwritten now.
    free: RegSet,
}

#[inline]
fn index(location: Location) -> usize {
    match location {
        Location::Reg(reg) => reg.index(),
        Location::Slot(slot) => Reg::LIMIT + slot.index(),
    }
}

impl ParallelMoves {
    /// Prepares for one class of one function.
    pub fn reset(&mut self, class: Class, registers: &RegisterFile) {
        let victim =
            registers[class].allocatable().prefer(registers[class].caller_saved()).lowest().unwrap_or_default();
        self.class = class;
        self.victim = victim;
        self.cycle_slot = None;
        self.borrow_slot = None;
        self.pending.clear();
    }

    /// Adds a move. No two may have the same destination.
    #[inline]
    pub fn add(&mut self, edit: Edit) {
        if edit.from != Origin::Location(edit.to) {
            self.pending.push(edit);
        }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.pending.is_empty()
    }

    /// Whether a move in memory has had to borrow a register.
    pub fn has_borrowed(&self) -> bool {
        self.borrow_slot.is_some()
    }

    /// Emits the moves added so far. `scratch` must hold nothing that is needed afterwards, except by these moves.
    #[inline]
    pub fn flush(&mut self, place: Place, scratch: RegSet, out: &mut AllocationBuilder) {
        match self.pending[..] {
            [] => return,
            [only] if !needs_register(&only) => out.push_edit(place, only),
            _ => self.sequence(place, scratch, out),
        }
        self.pending.clear();
    }

    fn at(&mut self, location: Location) -> &mut Traffic {
        if self.traffic.len() <= index(location) {
            self.traffic.resize(index(location) + 1, Traffic::default());
        }
        &mut self.traffic[index(location)]
    }

    fn sequence(&mut self, place: Place, scratch: RegSet, out: &mut AllocationBuilder) {
        let count = self.pending.len();
        self.free = scratch | self.pending.iter().filter_map(|edit| edit.to.as_reg()).collect();
        for number in 0..count {
            let Edit { from, to, .. } = self.pending[number];
            self.at(to).writer = Some(number as u32);
            if let Origin::Location(from) = from {
                self.at(from).readers += 1;
                if let Some(reg) = from.as_reg() {
                    self.free.remove(reg);
                }
            }
        }
        self.is_done.clear();
        self.is_done.resize(count, false);
        // Stores come off the stack first, while the most registers are free.
        for to_register in [true, false] {
            let is_ready =
                |edit: &Edit| edit.to.as_reg().is_some() == to_register && self.traffic[index(edit.to)].readers == 0;
            self.ready.extend((0..count as u32).rev().filter(|&number| is_ready(&self.pending[number as usize])));
        }
        self.drain(place, scratch, out);
        for number in 0..count {
            if !self.is_done[number] {
                self.break_cycle(number, place, scratch, out);
            }
        }
    }

    fn drain(&mut self, place: Place, scratch: RegSet, out: &mut AllocationBuilder) {
        while let Some(number) = self.ready.pop() {
            let edit = self.pending[number as usize];
            self.is_done[number as usize] = true;
            self.at(edit.to).writer = None;
            self.emit(edit, place, out);
            if let Origin::Location(from) = edit.from {
                self.release(from, scratch);
            }
        }
    }

    fn release(&mut self, from: Location, scratch: RegSet) {
        let traffic = self.at(from);
        traffic.readers -= 1;
        match (*traffic, from.as_reg()) {
            (Traffic { readers: 0, writer: Some(next) }, _) => self.ready.push(next),
            (Traffic { readers: 0, .. }, Some(reg)) if scratch.contains(reg) && !self.is_result(reg) => {
                self.free.insert(reg)
            }
            _ => {}
        }
    }

    /// Whether a finished move has left its value in `reg`.
    fn is_result(&self, reg: Reg) -> bool {
        self.pending.iter().any(|edit| edit.to == Location::Reg(reg))
    }

    /// Only cycles are left, so the source of this move has no other reader.
    fn break_cycle(&mut self, number: usize, place: Place, scratch: RegSet, out: &mut AllocationBuilder) {
        let edit = self.pending[number];
        let Origin::Location(from) = edit.from else { return };
        let temporary = match self.free.lowest() {
            Some(reg) => Location::Reg(reg),
            None => Location::Slot(*self.cycle_slot.get_or_insert_with(|| out.add_slot(self.class))),
        };
        self.emit(Edit { to: temporary, reason: Reason::Shuffle, ..edit }, place, out);
        self.pending[number].from = Origin::Location(temporary);
        self.at(temporary).readers += 1;
        self.release(from, scratch);
        self.drain(place, scratch, out);
    }

    fn emit(&mut self, edit: Edit, place: Place, out: &mut AllocationBuilder) {
        if !needs_register(&edit) {
            if let Some(reg) = edit.to.as_reg() {
                self.free.remove(reg);
            }
            return out.push_edit(place, edit);
        }
        let through = Location::Reg(self.free.lowest().unwrap_or(self.victim));
        let saved = self
            .free
            .is_empty()
            .then(|| Location::Slot(*self.borrow_slot.get_or_insert_with(|| out.add_slot(self.class))));
        let shuffle = |from, to| Edit::new(edit.var, Origin::Location(from), to).because(Reason::Shuffle);
        if let Some(saved) = saved {
            out.push_edit(place, shuffle(through, saved));
        }
        out.push_edit(place, Edit { to: through, ..edit });
        out.push_edit(place, Edit { from: Origin::Location(through), ..edit });
        if let Some(saved) = saved {
            out.push_edit(place, shuffle(saved, through));
        }
    }
}

#[inline]
fn needs_register(edit: &Edit) -> bool {
    edit.to.as_reg().is_none() && !matches!(edit.from, Origin::Location(Location::Reg(_)))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{RegisterClass, Var};
    use std::collections::BTreeMap;

    #[test]
    fn a_sequence_equals_its_parallel_move_and_spares_bystanders() {
        let registers = RegisterFile::new([RegisterClass::new("int", ["a", "b", "c"])]);
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..5000 {
            let mut moves = ParallelMoves::default();
            let mut out = AllocationBuilder::default();
            moves.reset(Class::new(0), &registers);
            let mut places: Vec<_> = (0..3).map(|reg| Location::Reg(Reg::new(reg))).collect();
            places.extend((0..4).map(|_| Location::Slot(out.add_slot(Class::new(0)))));
            let mut state: BTreeMap<_, _> = places.iter().map(|&place| (place, place)).collect();
            let (mut expected, mut scratch) = (state.clone(), RegSet::EMPTY);
            for &to in &places {
                if random.u8(..4) > 0 {
                    let from = places[random.usize(..places.len())];
                    moves.add(Edit::new(Var::new(0), Origin::Location(from), to));
                    expected.insert(to, from);
                } else if let Some(reg) = to.as_reg().filter(|_| random.bool()) {
                    scratch.insert(reg);
                    expected.remove(&to);
                }
            }
            moves.flush(Place::Edge(crate::Block::ENTRY, 0), scratch, &mut out);
            for (_, edit) in out.finish().edits() {
                let Origin::Location(from) = edit.from else { unreachable!() };
                assert!(!needs_register(edit));
                state.insert(edit.to, state[&from]);
            }
            assert!(expected.iter().all(|(place, value)| state[place] == *value));
        }
    }
}
