//! Spilling at a step with fixed, tied, early or late operands, or with clobbers.
//!
//! Counting values is not enough there: one value may need two registers, and some registers are spoken for. So the
//! step's [seats](crate::seats) are planned, and values are given up until they fit.

use super::Walk;
use crate::seats::{Shortage, too_few_registers};
use crate::split::cost;
use crate::split::index::Step;
use crate::split::values::{StepData, StepKind, Store};
use crate::{Constraint, Error};
use kempe_dataflow::Value;
use smallvec::SmallVec;

impl Walk<'_> {
    pub(super) fn constrained_step(&mut self, step: &StepData) -> Result<(), Error> {
        for id in step.demands.iter() {
            if self.values.demands[id].is_read() {
                let is_resident = self.spiller.residents.find(self.values.demands[id].value()).is_some();
                let in_memory = !is_resident && self.can_read_memory(id);
                let demand = &mut self.values.demands[id];
                demand.in_memory = in_memory;
                demand.survives = !in_memory && self.next_uses.after[id] != Step::NEVER;
            }
        }
        if step.kind == StepKind::Call {
            self.clear_for_call(step);
        }
        self.make_seats_fit(step)?;

        for id in step.demands.iter() {
            if self.values.demands[id].is_seated_read() {
                self.read(id);
            }
        }
        for id in step.demands.iter() {
            let demand = self.values.demands[id];
            if demand.is_seated_read() {
                self.finish_read(id);
                // If it is still here, it lives on and was given up.
                if !demand.survives {
                    self.evict(demand.value());
                }
            }
        }
        for id in step.demands.iter() {
            if !self.values.demands[id].is_read() && !self.values.demands[id].in_memory {
                self.write(id);
            }
        }
        Ok(())
    }

    /// Lets a value go: at once or, if this step reads it from a register, just after.
    fn give_up(&mut self, step: &StepData, value: Value) {
        let mut is_seated = false;
        for demand in self.values.demands[step.demands].iter_mut().filter(|demand| demand.value() == value) {
            demand.survives = false;
            is_seated |= !demand.in_memory;
        }
        if !is_seated {
            self.evict(value);
        }
    }

    /// Gives up all that would cross the call, except the keepers that there is room for.
    fn clear_for_call(&mut self, step: &StepData) {
        let mut crossing = SmallVec::<[Value; 16]>::new();
        for resident in self.spiller.residents.bystanders(self.here.step) {
            crossing.push(resident.value);
        }
        for demand in &self.values.demands[step.demands] {
            if demand.survives && !crossing.contains(&demand.value()) {
                crossing.push(demand.value());
            }
        }
        let keepers = crossing.iter().filter(|&&value| self.values.data[value].is_keeper).count();
        if keepers > self.limits.keepers {
            crossing.sort_unstable_by_key(|&value| (cost::descending(self.values.data[value].claim), value));
        }
        let mut room = self.limits.keepers;
        for value in crossing {
            if room > 0 && self.values.data[value].is_keeper {
                room -= 1;
            } else {
                self.give_up(step, value);
            }
        }
    }

    fn make_seats_fit(&mut self, step: &StepData) -> Result<(), Error> {
        loop {
            self.seats.plan(step.inst, &self.values.demands[step.demands], step.reserved, self.job.registers)?;
            let bystanders = self.spiller.residents.bystanders(self.here.step).count();
            let Some(shortage) = self.seats.shortage(bystanders) else { return Ok(()) };
            let mut best = self.cheapest_bystander();
            // An input needs its early seat whether or not it survives, so giving it up mostly frees a late one.
            if shortage == Shortage::Late || bystanders == 0 {
                for id in step.demands.iter().filter(|&id| self.values.demands[id].survives) {
                    let value = self.values.demands[id].value();
                    let cost = self.eviction_cost(value, self.next_uses.after[id]);
                    if best.is_none_or(|(least, _)| cost < least) {
                        best = Some((cost, value));
                    }
                }
            }
            match best {
                Some((_, value)) => self.give_up(step, value),
                None => self.send_operand_to_memory(step)?,
            }
        }
    }

    /// The last resort, for an instruction with more operands than there are registers.
    fn send_operand_to_memory(&mut self, step: &StepData) -> Result<(), Error> {
        let mut demands = self.values.demands[step.demands].iter_mut();
        let demand = demands.rfind(|demand| demand.constraint == Constraint::Any && !demand.in_memory);
        let demand = demand.ok_or_else(|| too_few_registers(step.inst, self.job.registers))?;
        demand.in_memory = true;
        let value = demand.value();
        // Even a constant must now be in a slot.
        let data = &mut self.values.data[value];
        (data.constant, data.store, data.evicted_at) = (None, Store::AtDefinition, self.here.step);
        self.segments.uses_memory = true;
        self.give_up(step, value);
        Ok(())
    }
}
