//! Meets a step's constraints by one parallel move before it.
//!
//! Every operand and every bystander gets a [seat](crate::seats). Each wishes to stay where it is, so only what is in the
//! way moves.

use super::Rewriter;
use crate::seats::Seat;
use crate::split::index::Segment;
use crate::split::values::StepData;
use crate::{Error, Location, Place, Reason, Reg, RegSet};
use smallvec::SmallVec;

/// The segment that fills a seat before the instruction, and where that is now unless it is in memory.
type Occupant = Option<(Segment, Option<Reg>)>;

impl Rewriter<'_> {
    pub(super) fn constrained_step(&mut self, step: &StepData) -> Result<(), Error> {
        let demands = &self.values.demands[step.demands];
        self.seats.plan(step.inst, demands, step.reserved, self.job.registers)?;
        let occupants = self.find_occupants(step);
        for (number, &occupant) in occupants.iter().enumerate() {
            if !self.seats.seats[number].is_fixed {
                self.seats.seats[number].wishes = self.wishes(step, &self.seats.seats[number], occupant);
            }
        }
        debug_assert!(self.seats.shortage(0).is_none(), "the spiller has made the seats fit");
        self.seats.assign(self.coloring.paid_for);
        let locations = self.out.locations_mut(step.inst);
        for (index, demand) in demands.iter().enumerate() {
            if let Some(seat) = self.seats.of(index) {
                locations[demand.index as usize] = Location::Reg(seat.reg);
            }
        }
        self.take_seats(step, &occupants);
        Ok(())
    }

    /// Lists the occupant of each seat, and adds seats for the bystanders.
    #[inline]
    fn find_occupants(&mut self, step: &StepData) -> SmallVec<[Occupant; 16]> {
        let mut occupants = SmallVec::from_elem(None, self.seats.seats.len());
        let mut bystanders = self.file.occupied;
        for id in step.demands.iter().filter(|&id| self.values.demands[id].is_seated_read()) {
            let segment = self.segments.of_demand[id];
            let now = self.current(segment);
            bystanders = bystanders - now.map_or(RegSet::EMPTY, RegSet::of);
            // A value that is both passed and kept has a seat for each.
            let key = Some(self.values.demands[id].key);
            for (occupant, _) in occupants.iter_mut().zip(&self.seats.seats).filter(|(_, seat)| seat.input == key) {
                *occupant = Some((segment, now));
            }
        }
        for reg in bystanders.iter() {
            let segment = self.file.holder(reg);
            self.seats.add_bystander(self.segments.data[segment].value.as_u32());
            occupants.push(Some((segment, Some(reg))));
        }
        occupants
    }

    /// The registers that a seat should try, in order.
    #[inline]
    fn wishes(&self, step: &StepData, seat: &Seat, occupant: Occupant) -> [Option<Reg>; 2] {
        let now = occupant.and_then(|(_, now)| now);
        let Some(output) = seat.output else { return [now, occupant.map(|(segment, _)| self.color(segment))] };
        let color = self.color(self.segments.of_demand[step.demands.nth(output as usize)]);
        if occupant.is_none() || !self.file.occupied.contains(color) {
            // If that takes a copy, the colouring planned it, and following the plan keeps later colours free.
            return [Some(color), now];
        }
        // A tied result whose colour is in use waits for the others to choose. Then it overwrites its input, unless
        // that is kept.
        let is_kept = self.seats.seats.iter().any(|other| other.input == seat.input && other.keeps_input());
        [None, now.filter(|_| !is_kept).or(Some(color))]
    }

    /// Moves the inputs to their seats, and updates the registers to what they hold after the instruction.
    fn take_seats(&mut self, step: &StepData, occupants: &[Occupant]) {
        let mut after = SmallVec::<[(Segment, Reg); 16]>::new();
        let taken = self.seats.early | self.seats.late;
        let mut needed = self.seats.early;
        for (seat, &occupant) in self.seats.seats.iter().zip(occupants) {
            if let Some(output) = seat.output {
                after.push((self.segments.of_demand[step.demands.nth(output as usize)], seat.reg));
            }
            let Some((segment, now)) = occupant else { continue };
            let edit = match now {
                Some(reg) if reg == seat.reg => None,
                Some(reg) => Some(self.copy(segment, reg, seat.reg).because(reason(step, seat, reg))),
                None => self.reload(segment, seat.reg),
            };
            if let Some(edit) = edit {
                self.moves.add(edit);
            }
            if seat.keeps_input() && !after.iter().any(|&(kept, _)| kept == segment) {
                // A copy in a fixed register need not replace an original that nothing disturbs.
                let reg = now.filter(|&reg| !taken.contains(reg)).unwrap_or(seat.reg);
                needed.insert(reg);
                after.push((segment, reg));
            }
        }
        self.moves.flush(Place::Before(step.first_inst), self.coloring.paid_for - needed, self.out);
        self.file.occupied = RegSet::EMPTY;
        for &(segment, reg) in &after {
            self.put(segment, reg);
        }
    }
}

/// Why a value moves from `from` to its seat.
fn reason(step: &StepData, seat: &Seat, from: Reg) -> Reason {
    if seat.is_fixed {
        Reason::Fixed(step.inst)
    } else if seat.output.is_some() {
        Reason::Tied(step.inst)
    } else if step.reserved.late.contains(from) {
        Reason::Call(step.inst)
    } else {
        Reason::Fixed(step.inst)
    }
}
