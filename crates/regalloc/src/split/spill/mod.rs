//! Belady's algorithm over the whole function, after Braun and Hack: walk each block with at most K values in
//! registers, and when one more is needed, evict the one that is cheapest to be without.
//!
//! **Needs** next uses, heat and the keepers. **Leaves** segments such that every operand that needs a register has one,
//! and every instruction's seats fit. So no later phase can fail. Each eviction looks at K values.
//!
//! [`entry`] chooses what starts a block in registers, this file handles the steps where counting values is enough, and
//! [`constrained`] the rest.

mod constrained;
mod entry;
mod residents;

use super::Job;
use super::cost::{self, Outlook};
use super::heat::Heat;
use super::index::{DemandId, Segment, Span, Step, Table};
use super::next_uses::NextUses;
use super::segments::{BlockSegments, SegmentData, Segments, Source};
use super::values::{StepData, StepKind, Values};
use crate::seats::Seats;
use crate::{Block, Constraint, Error};
use kempe_dataflow::Value;
use residents::{Resident, Residents};

/// How many registers the spiller means to use. An instruction that needs more gets them.
#[derive(Clone, Copy, Default)]
pub(super) struct Limits {
    pub residents: usize,
    /// Across one call.
    pub keepers: usize,
}

impl Limits {
    /// Pressure calls for `wanted` registers. The caller-saved ones, and those that are saved for keepers, are free.
    pub fn new(job: Job, wanted: usize, keepers: usize) -> Self {
        let free = job.registers.caller_saved().len() + keepers;
        Self { residents: wanted.max(free).min(job.register_count), keepers }
    }
}

#[derive(Default)]
pub(super) struct Spiller {
    residents: Residents,
    arrivals: Table<Value, entry::Arrival>,
    candidates: Vec<entry::Candidate>,
}

struct Walk<'a> {
    job: Job<'a>,
    spiller: &'a mut Spiller,
    values: &'a mut Values,
    next_uses: &'a NextUses,
    heat: &'a mut Heat,
    segments: &'a mut Segments,
    seats: &'a mut Seats,
    limits: Limits,
    here: Position,
}

#[derive(Clone, Copy, Default)]
struct Position {
    block: Block,
    step: Step,
    end: Step,
    /// The block's next call or its end, which is looked for only when an eviction asks. It is stale once passed.
    next_call: Step,
    has_exit_heat: bool,
}

impl Spiller {
    pub fn run(
        &mut self,
        job: Job,
        values: &mut Values,
        (next_uses, heat): (&NextUses, &mut Heat),
        limits: Limits,
        segments: &mut Segments,
        seats: &mut Seats,
    ) -> Result<(), Error> {
        self.residents.reset(values.count());
        self.arrivals.refill(values.count(), entry::Arrival::default());
        segments.reset(job, values);
        segments.uses_memory = !next_uses.live_sets.left_out().is_empty();
        let here = Position::default();
        let mut walk = Walk { job, spiller: self, values, next_uses, heat, segments, seats, limits, here };
        for index in 0..walk.values.blocks.len() {
            walk.block(walk.values.blocks[index])?;
        }
        Ok(())
    }
}

impl Walk<'_> {
    fn block(&mut self, block: Block) -> Result<(), Error> {
        let Span { start, end } = self.values.block_steps[block];
        self.here = Position { block, step: start, end, next_call: start, has_exit_heat: false };
        let first = self.segments.data.next_key();
        self.enter();
        let entries = self.segments.data.since(first);
        for at in self.values.instructions(block).iter() {
            self.here.step = at;
            let step = self.values.steps[at];
            if step.kind != StepKind::Simple || !self.simple_step(&step) {
                self.constrained_step(&step)?;
            }
            debug_assert!(self.spiller.residents.len() <= self.job.register_count);
        }
        let first_exit = self.segments.exits.next_key();
        for resident in self.spiller.residents.drain() {
            self.segments.data[resident.segment].reaches_exit = true;
            self.segments.exits.push(resident.segment);
        }
        let (all, exits) = (self.segments.data.since(first), self.segments.exits.since(first_exit));
        self.segments.blocks[block] = BlockSegments { entries, all, exits };
        Ok(())
    }

    /// Returns false, having done nothing, if the step overwrites a value that lives on and so needs a copy of it.
    #[inline]
    fn simple_step(&mut self, step: &StepData) -> bool {
        let write = step.demands.iter().rfind(|&id| !self.values.demands[id].is_read());
        if let Some(Constraint::Tied(input)) = write.map(|id| self.values.demands[id].constraint)
            && self.next_uses.after[step.demands.nth(input.into())] != Step::NEVER
        {
            return false;
        }
        let reads = step.demands.iter().filter(|&id| Some(id) != write);
        for id in reads.clone() {
            if self.spiller.residents.find(self.values.demands[id].value()).is_none() {
                if self.can_read_memory(id) {
                    self.values.demands[id].in_memory = true;
                    continue;
                }
                self.make_room();
            }
            self.read(id);
        }
        // Only now can an input let go of its register, which the result may then take.
        for id in reads {
            self.finish_read(id);
        }
        if let Some(id) = write {
            self.make_room();
            self.write(id);
        }
        true
    }

    /// Starts a segment here.
    #[inline]
    fn admit(&mut self, value: Value, source: Source, next_use: Step) -> Segment {
        let (start, evicted_at) = (self.here.step, self.values.data[value].evicted_at);
        let data = SegmentData { value, source, start, last: start, evicted_at, ..SegmentData::default() };
        let segment = self.segments.data.push(data);
        self.spiller.residents.insert(Resident { value, segment, next_use });
        segment
    }

    fn evict(&mut self, value: Value) {
        if let Some(resident) = self.spiller.residents.remove(value) {
            self.segments.data[resident.segment].is_evicted = true;
            self.values.data[value].evicted_at = self.here.step;
            self.segments.uses_memory = true;
        }
    }

    #[inline]
    fn make_room(&mut self) {
        if self.spiller.residents.len() >= self.limits.residents
            && let Some((_, value)) = self.cheapest_bystander()
        {
            self.evict(value);
        }
    }

    /// Of the residents that this step does not read, the cheapest to evict.
    fn cheapest_bystander(&mut self) -> Option<(f32, Value)> {
        self.look_ahead();
        let mut best: Option<(f32, Value)> = None;
        for resident in self.spiller.residents.bystanders(self.here.step) {
            let cost = self.eviction_cost(resident.value, resident.next_use);
            if best.is_none_or(|(least, _)| cost < least) {
                best = Some((cost, resident.value));
            }
        }
        best
    }

    /// Finds what [`eviction_cost`](Self::eviction_cost) needs to know of the rest of the block.
    fn look_ahead(&mut self) {
        let here = &mut self.here;
        if !std::mem::replace(&mut here.has_exit_heat, true) {
            self.heat.load_exit(self.job, self.values, self.next_uses, here.block);
        }
        if here.next_call <= here.step {
            let mut rest = Span { start: here.step.next(), end: here.end }.iter();
            here.next_call = rest.find(|&at| self.values.steps[at].kind == StepKind::Call).unwrap_or(here.end);
        }
    }

    #[inline]
    fn eviction_cost(&self, value: Value, next_use: Step) -> f32 {
        let (here, data) = (&self.here, &self.values.data[value]);
        let there = if next_use == here.end { self.heat.at_exit(value) } else { Outlook::AT_READ };
        let mut outlook = there.faded(cost::fade(here.step.distance_to(next_use)));
        if next_use > here.next_call && !data.is_keeper {
            outlook = outlook.faded(cost::BEHIND_CALL);
        }
        // A constant needs no store, and a value that was evicted before has probably had one. Any other is stored here
        // or at its definition, whichever is rarer.
        let stores = match data.constant.is_none() && data.evicted_at == Step::NEVER {
            true => (self.job.frequency(data.block) / self.job.frequency(here.block)).min(1.0),
            false => 0.0,
        };
        cost::eviction(outlook, stores)
    }

    /// Whether a read of a value that is not resident can do without a register.
    #[inline]
    fn can_read_memory(&self, id: DemandId) -> bool {
        let demand = &self.values.demands[id];
        demand.constraint == Constraint::Any
            && demand.value() != Value::UNDEFINED
            && self.values.data[demand.value()].constant.is_none()
    }

    /// Records that a read is made from a register, reloading the value if need be.
    #[inline]
    fn read(&mut self, id: DemandId) {
        let (value, at) = (self.values.demands[id].value(), self.here.step);
        let segment = match self.spiller.residents.find(value) {
            Some(resident) => resident.segment,
            None => self.admit(value, Source::Reload, at),
        };
        let needs_register = !self.can_read_memory(id);
        let data = &mut self.segments.data[segment];
        data.last = at;
        if needs_register && data.first_use == Step::NEVER {
            data.first_use = at;
        }
        self.segments.of_demand[id] = segment;
    }

    /// Moves a value that was just read on to its next use, or lets go of it.
    #[inline]
    fn finish_read(&mut self, id: DemandId) {
        let value = self.values.demands[id].value();
        match self.next_uses.after[id] {
            Step::NEVER => _ = self.spiller.residents.remove(value),
            next_use => self.spiller.residents.set_next_use(value, next_use),
        }
    }

    #[inline]
    fn write(&mut self, id: DemandId) {
        let (value, next_use) = (self.values.demands[id].value(), self.next_uses.after[id]);
        self.segments.of_demand[id] = self.admit(value, Source::Definition, next_use);
        if next_use == Step::NEVER {
            self.spiller.residents.remove(value);
        }
    }
}
