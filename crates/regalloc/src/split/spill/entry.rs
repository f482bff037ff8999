//! Chooses the values that start a block in registers.
//!
//! The choice is optimistic: the hottest of the values that any predecessor has in a register. A loop's header also takes
//! hot values that none has, which hoists their reloads out of the loop. [`prune`](crate::split::prune) corrects it
//! later, when the back edges are known.

use super::Walk;
use crate::Block;
use crate::split::cost;
use crate::split::index::Step;
use crate::split::segments::{SegmentData, Source};
use cranelift_entity::packed_option::PackedOption;
use kempe_dataflow::Value;

#[derive(Clone, Copy, Default)]
pub(super) struct Arrival {
    /// The frequency of the edges that bring the value in a register.
    supply: f32,
    /// The last block that was seen to end with it in one.
    seen_at: PackedOption<Block>,
}

#[derive(Clone, Copy)]
pub(super) struct Candidate {
    score: f32,
    value: Value,
    first_use: Step,
    is_phi: bool,
}

/// The edges into a block from those already walked.
struct Inflow {
    frequency: f32,
    /// Whether there are other edges too.
    is_header: bool,
}

impl Walk<'_> {
    pub(super) fn enter(&mut self) {
        let block = self.here.block;
        let entering = &self.next_uses.entering[block];
        if entering.is_empty() {
            return;
        }
        let phi_count = self.values.phis[block].iter().len();
        let inflow = self.count_arrivals();
        let mut candidates = std::mem::take(&mut self.spiller.candidates);
        for (index, entering) in entering.iter().enumerate().filter(|(_, entering)| entering.first_use != Step::NEVER) {
            let (supply, is_phi) = (self.spiller.arrivals[entering.value].supply, index < phi_count);
            if supply > 0.0 || (inflow.is_header && entering.outlook.heat > cost::WORTH_HOISTING) {
                // A phi that is left out is stored each time that the block is entered.
                let worth = cost::eviction(entering.outlook, if is_phi { 1.0 } else { 0.0 });
                let score = if inflow.is_header { worth } else { worth * supply / inflow.frequency };
                let (value, first_use) = (entering.value, entering.first_use);
                candidates.push(Candidate { score, value, first_use, is_phi });
            } else {
                self.segments.uses_memory = true;
            }
        }
        self.keep_the_best(&mut candidates);
        for Candidate { value, first_use, is_phi, .. } in candidates.drain(..) {
            let segment = self.admit(value, Source::Entry, first_use);
            self.segments.data[segment].is_phi = is_phi;
        }
        self.spiller.candidates = candidates;

        // A phi that starts in memory gets a segment too, so that it has links.
        for phi in &entering[..phi_count] {
            let is_live = phi.first_use != Step::NEVER || self.values.data[phi.value].is_untracked;
            if is_live && self.spiller.residents.find(phi.value).is_none() {
                self.segments.data.push(SegmentData { value: phi.value, is_phi: true, ..SegmentData::default() });
            }
        }
    }

    /// Finds the supply of each entering value.
    #[inline]
    fn count_arrivals(&mut self) -> Inflow {
        let (job, block, arrivals) = (self.job, self.here.block, &mut self.spiller.arrivals);
        for entering in &self.next_uses.entering[block] {
            arrivals[entering.value].supply = 0.0;
        }
        let mut inflow = Inflow { frequency: 0.0, is_header: block == Block::ENTRY };
        for &edge in job.incoming(block) {
            let from = job.cfg().source(edge);
            if self.values.block_steps[from].start >= self.here.step {
                inflow.is_header = true;
                continue;
            }
            let frequency = job.edge_frequency(edge).max(cost::NOT_QUITE_ZERO);
            inflow.frequency += frequency;
            for &exit in &self.segments.exits[self.segments.blocks[from].exits] {
                let arrival = &mut arrivals[self.segments.data[exit].value];
                *arrival = Arrival { supply: arrival.supply + frequency, seen_at: from.into() };
            }
            for (phi, argument) in self.values.phi_arguments(job, edge) {
                // A constant is as cheap to put in a register as in memory.
                let is_free = argument == Value::UNDEFINED || self.values.data[argument].constant.is_some();
                if is_free || arrivals[argument].seen_at == from.into() {
                    arrivals[phi].supply += frequency;
                }
            }
        }
        inflow
    }

    #[inline]
    fn keep_the_best(&mut self, candidates: &mut Vec<Candidate>) {
        let limit = self.limits.residents;
        if candidates.len() <= limit {
            return;
        }
        candidates.select_nth_unstable_by_key(limit, |candidate| (cost::descending(candidate.score), candidate.value));
        for loser in candidates.drain(limit..) {
            self.values.data[loser.value].evicted_at = self.here.step;
        }
        candidates.sort_unstable_by_key(|candidate| candidate.value);
        self.segments.uses_memory = true;
    }
}
