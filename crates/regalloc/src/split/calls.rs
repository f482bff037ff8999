//! Decides how many callee-saved registers are worth their save and restore, and which values get them.
//!
//! The other values leave the registers at each call, which costs little where calls are cold.
//!
//! **Needs** each call's crossings, and usage. **Leaves** the keepers marked, and how many may cross one call. Keepers
//! are packed greedily into the calls that they cross, as in Chow and Hennessy's priority-based colouring. The cost is
//! that of sorting the crossings.

use super::Job;
use super::cost;
use super::index::Table;
use super::next_uses::{Call, Crossing, NextUses};
use super::usage::Usage;
use super::values::Values;
use crate::Reg;
use cranelift_entity::EntityRef;
use kempe_dataflow::{Lists, Value};
use smallvec::SmallVec;

#[derive(Clone, Copy, Default)]
struct Candidate {
    /// The frequency of the calls that it crosses.
    crossed: f32,
    /// What it would cost to reload it after each of them that is followed by a read.
    reloads: f32,
    saving_per_call: f32,
}

#[derive(Default)]
pub(super) struct Calls {
    candidates: Table<Value, Candidate>,
    /// The values that cross a call.
    order: Vec<Value>,
    /// The calls at which each value would take up a callee-saved register, and how many each call has left.
    occupancy: Vec<(Value, Call)>,
    occupancy_by_value: Lists<Value, Call>,
    room: Table<Call, usize>,
}

impl Calls {
    /// Returns how many keepers may cross one call. Pressure alone calls for `wanted` registers.
    pub fn choose_keepers(
        &mut self,
        job: Job,
        values: &mut Values,
        next_uses: &NextUses,
        usage: &Usage,
        wanted: usize,
    ) -> usize {
        let available = job.registers.callee_saved().len();
        if next_uses.calls.is_empty() || available == 0 {
            return 0;
        }
        self.weigh(job, values, next_uses, usage);
        let saved_anyway = wanted.saturating_sub(job.registers.caller_saved().len());
        let budget = if saved_anyway >= available {
            available
        } else {
            self.worth_saving(job, next_uses).clamp(saved_anyway, available)
        };
        if budget > 0 {
            self.pack(job, values, next_uses, budget);
        }
        budget
    }

    /// Finds what keeping each value would save.
    fn weigh(&mut self, job: Job, values: &mut Values, next_uses: &NextUses, usage: &Usage) {
        self.candidates.refill(values.count(), Candidate::default());
        self.order.clear();
        for (call, data) in next_uses.calls.pairs() {
            let frequency = job.frequency(data.block);
            for &Crossing { value, next_use, .. } in &next_uses.crossings[call] {
                let reload = if next_use > data.next_call {
                    0.0
                } else if next_use == values.block_steps[data.block].end {
                    1.0
                } else {
                    let reads =
                        values.demands[values.steps[next_use].demands].iter().filter(|read| read.value() == value);
                    reads.map(|read| cost::memory_over_keeping(read.constraint)).fold(0.0, f32::max)
                };
                let candidate = &mut self.candidates[value];
                if candidate.crossed == 0.0 {
                    self.order.push(value);
                }
                candidate.crossed += frequency.max(cost::NOT_QUITE_ZERO);
                candidate.reloads += frequency * reload;
            }
        }
        for &value in &self.order {
            let (candidate, data, reads) = (&mut self.candidates[value], &mut values.data[value], &usage.of[value]);
            // It would be stored at its definition or before the calls, whichever is rarer. Likewise it would be
            // reloaded after the calls or before its reads.
            let stores = match data.constant {
                Some(_) => 0.0,
                None => reads.store_over_keeping * job.frequency(data.block).min(candidate.crossed),
            };
            let reloads = candidate.reloads.min(reads.plain + cost::MEMORY_OVER_MOVE * (reads.fixed + reads.or_memory));
            candidate.saving_per_call = (stores + reloads) / candidate.crossed;
            data.claim = cost::claim_to_be_kept(candidate.saving_per_call, candidate.crossed);
        }
    }

    /// How many registers save more than they cost, if the nth holds the nth best value at every call.
    fn worth_saving(&self, job: Job, next_uses: &NextUses) -> usize {
        let mut gains = [0.0; Reg::LIMIT];
        let mut calls = 0.0;
        for (call, data) in next_uses.calls.pairs() {
            let frequency = job.frequency(data.block);
            let saving = |crossing: &Crossing| self.candidates[crossing.value].saving_per_call;
            let mut savings: SmallVec<[f32; 16]> = next_uses.crossings[call].iter().map(saving).collect();
            savings.sort_unstable_by_key(|&saving| cost::descending(saving));
            for (gain, saving) in gains.iter_mut().zip(savings) {
                *gain += frequency * saving;
            }
            calls += frequency;
        }
        // Saves are made only on the paths that need them.
        let price = cost::SAVE_AND_RESTORE * f32::min(calls, 1.0);
        gains.iter().take_while(|&&gain| gain > price).count()
    }

    /// Makes keepers of the values, strongest claim first, that find room at nearly all their calls.
    fn pack(&mut self, job: Job, values: &mut Values, next_uses: &NextUses, budget: usize) {
        self.occupancy.clear();
        for call in next_uses.calls.keys() {
            for crossing in &next_uses.crossings[call] {
                self.occupancy.push((crossing.value, call));
                if crossing.lingers {
                    // It overlaps a value that crosses the block's next call. So that call is listed, just before this.
                    self.occupancy.push((crossing.value, Call::new(call.index() - 1)));
                }
            }
        }
        self.occupancy_by_value.regroup(values.count(), self.occupancy.iter().copied());
        self.room.refill(next_uses.calls.len(), budget);
        self.order.sort_unstable_by_key(|&value| (cost::descending(values.data[value].claim), value));
        for &value in &self.order {
            let calls = &self.occupancy_by_value[value];
            let with_room = calls.iter().filter(|&&call| self.room[call] > 0);
            let frequency: f32 = with_room.map(|&call| job.frequency(next_uses.calls[call].block)).sum();
            if frequency >= cost::SHARE_WITH_ROOM * self.candidates[value].crossed {
                values.data[value].is_keeper = true;
                for &call in calls {
                    self.room[call] = self.room[call].saturating_sub(1);
                }
            }
        }
    }
}
