//! Belady's algorithm over the whole function, after Braun and Hack: walk each block with at most K values in
//! registers, and when one more is needed, evict the coldest.
//!
//! A block starts optimistically, with the hottest values that could be in registers. Pruning corrects that later.

use super::liveness::{BEHIND_CALL, DEAD, Liveness, fade};
use super::segments::{BlockSegments, Segment, SegmentData, Segments, Source};
use super::values::{Step, StepKind, Store, Values, value_of};
use super::{Job, Span, refill};
use crate::seats::{Seats, Shortage, too_few_registers};
use crate::{Block, Constraint, Error, Reason};
use cranelift_entity::EntityRef;
use kempe_dataflow::Value;

/// How much hotter a value counts if evicting it also takes a store.
const STORE_WEIGHT: f32 = 0.8;
/// A loop loads no value colder than this ahead of time.
const WORTH_HOISTING: f32 = 10.0 * BEHIND_CALL;

#[derive(Clone, Copy)]
struct Resident {
    value: Value,
    segment: Segment,
    next_use: u32,
}

#[derive(Clone, Copy, Default)]
struct Arrival {
    /// The frequency of the edges that bring it in a register, and the last block whose exit had it.
    supply: f32,
    seen_at: Option<Block>,
}

#[derive(Default)]
pub(super) struct Spiller {
    /// Whether any value is ever out of the registers.
    pub has_evicted: bool,
    residents: Vec<Resident>,
    /// Where each value was last put among the residents.
    positions: Vec<u8>,
    arrivals: Vec<Arrival>,
    candidates: Vec<(f32, Value, u32)>,
}

struct Walk<'a> {
    job: Job<'a>,
    spiller: &'a mut Spiller,
    values: &'a mut Values,
    liveness: &'a mut Liveness,
    segments: &'a mut Segments,
    seats: &'a mut Seats,
    capacity: usize,
    call_budget: usize,
    block: Block,
    /// The current step, the block's end, and its next call if that has been looked for.
    at: u32,
    end: u32,
    next_call: u32,
    has_exit_heat: bool,
}

impl Spiller {
    pub fn run(
        &mut self,
        job: Job,
        values: &mut Values,
        liveness: &mut Liveness,
        call_budget: usize,
        segments: &mut Segments,
        seats: &mut Seats,
    ) -> Result<(), Error> {
        self.has_evicted = values.data.values().any(|data| data.is_untracked);
        refill(&mut self.arrivals, values.data.len(), Arrival::default());
        self.positions.resize(values.data.len(), 0);
        segments.data.clear();
        segments.exits.clear();
        segments.blocks.resize(job.input.flow.cfg.block_count());
        segments.of_demand.resize(values.demands.len(), Segment::default());
        let capacity = job.registers.allocatable().len();
        let mut walk = Walk {
            job,
            spiller: self,
            values,
            liveness,
            segments,
            seats,
            capacity,
            call_budget,
            block: Block::ENTRY,
            at: 0,
            end: 0,
            next_call: 0,
            has_exit_heat: false,
        };
        job.blocks().try_for_each(|block| walk.block(block))
    }
}

impl Walk<'_> {
    fn block(&mut self, block: Block) -> Result<(), Error> {
        let Span { start, end } = self.values.block_steps[block];
        self.block = block;
        self.at = start;
        self.end = end;
        self.next_call = start;
        self.has_exit_heat = false;
        let first = self.segments.data.len();
        self.enter();
        let entries = Span::new(first, self.segments.data.len());
        for at in start + 1..end {
            self.at = at;
            let step = self.values.steps[at as usize];
            if step.kind != StepKind::Simple || !self.simple_step(step) {
                self.constrained_step(step)?;
            }
        }
        let first_exit = self.segments.exits.len();
        for resident in self.spiller.residents.drain(..) {
            self.segments.data[resident.segment].reaches_exit = true;
            self.segments.exits.push(resident.segment);
        }
        let exits = Span::new(first_exit, self.segments.exits.len());
        self.segments.blocks[block] = BlockSegments { entries, all: Span::new(first, self.segments.data.len()), exits };
        Ok(())
    }

    /// Chooses the values that start the block in registers.
    fn enter(&mut self) {
        let (block, input) = (self.block, self.job.input);
        let Spiller { arrivals, candidates, .. } = &mut *self.spiller;
        let entering = &self.liveness.entering[block];
        entering.iter().for_each(|entering| arrivals[entering.value.index()].supply = 0.0);
        let (mut total, mut is_header) = (0.0, block == Block::ENTRY);
        for edge in self.job.incoming(block) {
            let from = input.flow.cfg.source(edge);
            let frequency = input.frequencies.edge(edge).max(f32::MIN_POSITIVE);
            if input.flow.loops.position(from) >= input.flow.loops.position(block) {
                is_header = true;
                continue;
            }
            total += frequency;
            for &exit in &self.segments.exits[self.segments.blocks[from].exits.range()] {
                let value = self.segments.data[exit].value;
                arrivals[value.index()].seen_at = Some(from);
                arrivals[value.index()].supply += frequency;
            }
            for &phi in &self.values.phis[block] {
                let arg = self.values.before_edge(self.job, phi, edge);
                if arrivals[arg.index()].seen_at == Some(from)
                    || arg == Value::UNDEFINED
                    || self.values.data[arg].constant.is_some()
                {
                    arrivals[phi.index()].supply += frequency;
                }
            }
        }
        candidates.clear();
        let mut live = 0;
        for entering in entering.iter().filter(|entering| entering.first_use != DEAD) {
            live += 1;
            let supply = arrivals[entering.value.index()].supply;
            if supply > 0.0 || (is_header && entering.heat > WORTH_HOISTING) {
                let score = if is_header { entering.heat } else { entering.heat * supply / total };
                candidates.push((score, entering.value, entering.first_use));
            }
        }
        let cause = Reason::Pressure(self.values.steps[self.at as usize].inst);
        if candidates.len() > self.capacity {
            candidates.select_nth_unstable_by_key(self.capacity, |&(score, value, _)| {
                (std::cmp::Reverse(score.to_bits()), value)
            });
            candidates.drain(self.capacity..).for_each(|(_, value, _)| self.values.data[value].cause = cause);
            candidates.sort_unstable_by_key(|&(_, value, _)| value);
        }
        let count = candidates.len();
        self.spiller.has_evicted |= count < live;
        for index in 0..count {
            let (_, value, next_use) = self.spiller.candidates[index];
            let segment = self.admit(value, Source::Entry, next_use);
            self.segments.data[segment].is_phi = self.values.data[value].is_phi_of(block);
        }
        for phi in self.liveness.entering[block].iter().take(self.values.phis[block].len()) {
            if (phi.first_use != DEAD || self.values.data[phi.value].is_untracked) && self.find(phi.value).is_none() {
                self.segments.data.push(SegmentData { value: phi.value, is_phi: true, ..SegmentData::default() });
            }
        }
    }

    #[inline]
    fn find(&self, value: Value) -> Option<usize> {
        let position = usize::from(self.spiller.positions[value.index()]);
        self.spiller.residents.get(position).is_some_and(|resident| resident.value == value).then_some(position)
    }

    #[inline]
    fn remove(&mut self, index: usize) -> Resident {
        let removed = self.spiller.residents.swap_remove(index);
        if let Some(moved) = self.spiller.residents.get(index) {
            self.spiller.positions[moved.value.index()] = index as u8;
        }
        removed
    }

    #[inline]
    fn admit(&mut self, value: Value, source: Source, next_use: u32) -> Segment {
        let cause = self.values.data[value].cause;
        let segment = self.segments.data.push(SegmentData {
            value,
            source,
            start: self.at,
            last: self.at,
            cause,
            ..SegmentData::default()
        });
        self.spiller.positions[value.index()] = self.spiller.residents.len() as u8;
        self.spiller.residents.push(Resident { value, segment, next_use });
        segment
    }

    fn evict(&mut self, index: usize, cause: Reason) {
        let resident = self.remove(index);
        self.segments.data[resident.segment].is_evicted = true;
        self.values.data[resident.value].cause = cause;
        self.spiller.has_evicted = true;
    }

    /// What it costs to evict a value that is next used at `next_use`.
    fn heat(&mut self, value: Value, next_use: u32) -> f32 {
        if !std::mem::replace(&mut self.has_exit_heat, true) {
            self.liveness.load_exit_heat(self.job, self.values, self.block);
        }
        if self.next_call <= self.at {
            self.next_call = (self.at + 1..self.end)
                .find(|&at| self.values.steps[at as usize].kind == StepKind::Call)
                .unwrap_or(self.end);
        }
        let data = &self.values.data[value];
        let frequencies = self.job.input.frequencies;
        let mut heat =
            fade(next_use - self.at) * if next_use == self.end { self.liveness.exit_heat(value) } else { 1.0 };
        if next_use > self.next_call && !data.is_keeper {
            heat *= BEHIND_CALL;
        }
        if data.constant.is_none() && data.cause == Reason::Unknown {
            // The store is made even on paths that never reload, so it fades more slowly.
            let store = STORE_WEIGHT * (frequencies.block(data.block) / frequencies.block(self.block)).min(1.0);
            heat += store * heat.max((2.0 * heat).min(0.6));
        }
        heat
    }

    /// The coldest resident that this step does not need.
    fn coldest(&mut self) -> Option<(f32, usize)> {
        let mut best: Option<(f32, usize)> = None;
        for index in 0..self.spiller.residents.len() {
            let Resident { value, next_use, .. } = self.spiller.residents[index];
            if next_use > self.at {
                let heat = self.heat(value, next_use);
                best = best.filter(|&(least, _)| least <= heat).or(Some((heat, index)));
            }
        }
        best
    }

    #[inline]
    fn make_room(&mut self, step: Step) {
        if self.spiller.residents.len() == self.capacity
            && let Some((_, index)) = self.coldest()
        {
            self.evict(index, Reason::Pressure(step.inst));
        }
    }

    /// Whether a read that may be in memory should be.
    #[inline]
    fn stays_in_memory(&self, index: usize) -> bool {
        let demand = &self.values.demands[index];
        let value = value_of(&self.values.demands[index]);
        demand.constraint == Constraint::Any
            && self.values.data[value].constant.is_none()
            && value != Value::UNDEFINED
            && self.find(value).is_none()
    }

    /// Records that a read is made from a register, reloading the value if need be.
    #[inline]
    fn read(&mut self, index: usize) {
        let demand = &self.values.demands[index];
        let value = value_of(demand);
        let needs_register = demand.constraint != Constraint::Any || self.values.data[value].constant.is_some();
        let segment = match self.find(value) {
            Some(resident) => self.spiller.residents[resident].segment,
            None => self.admit(value, Source::Reload, self.at),
        };
        let data = &mut self.segments.data[segment];
        data.last = self.at;
        if needs_register && data.first_use == 0 {
            data.first_use = self.at;
        }
        self.segments.of_demand[index] = segment;
    }

    /// Moves a value that was just read on to its next use, or lets go of it.
    #[inline]
    fn finish_read(&mut self, index: usize) {
        let Some(resident) = self.find(value_of(&self.values.demands[index])) else { return };
        match self.liveness.next_uses[index] {
            DEAD => _ = self.remove(resident),
            next_use => self.spiller.residents[resident].next_use = next_use,
        }
    }

    #[inline]
    fn write(&mut self, index: usize) {
        let next_use = self.liveness.next_uses[index];
        self.segments.of_demand[index] =
            self.admit(value_of(&self.values.demands[index]), Source::Definition, next_use);
        if next_use == DEAD {
            self.spiller.residents.pop();
        }
    }

    /// Returns false, having done nothing, if the step overwrites a value that lives on.
    #[inline]
    fn simple_step(&mut self, step: Step) -> bool {
        let write = step.demands.range().find(|&index| !self.values.demands[index].is_read());
        if let Some(Constraint::Tied(input)) = write.map(|index| self.values.demands[index].constraint)
            && self.liveness.next_uses[step.demands.start as usize + usize::from(input)] != DEAD
        {
            return false;
        }
        let reads = step.demands.range().filter(|&index| Some(index) != write);
        for index in reads.clone() {
            if self.stays_in_memory(index) {
                self.values.demands[index].in_memory = true;
                continue;
            }
            if self.spiller.residents.len() == self.capacity
                && self.find(value_of(&self.values.demands[index])).is_none()
            {
                self.make_room(step);
            }
            self.read(index);
        }
        reads.for_each(|index| self.finish_read(index));
        if let Some(index) = write {
            self.make_room(step);
            self.write(index);
        }
        true
    }

    fn constrained_step(&mut self, step: Step) -> Result<(), Error> {
        for index in step.demands.range() {
            if self.values.demands[index].is_read() {
                self.values.demands[index].in_memory = self.stays_in_memory(index);
                self.values.demands[index].survives =
                    self.liveness.next_uses[index] != DEAD && !self.values.demands[index].in_memory;
            }
        }
        let cause = if step.clobbers.is_empty() { Reason::Pressure(step.inst) } else { Reason::Call(step.inst) };
        if step.kind == StepKind::Call {
            self.clear_for_call(step, cause);
        }
        self.make_seats_fit(step, cause)?;
        let is_seated_read =
            |values: &Values, index: usize| values.demands[index].is_read() && !values.demands[index].in_memory;
        for index in step.demands.range() {
            if is_seated_read(self.values, index) {
                self.read(index);
            }
        }
        for index in step.demands.range() {
            let demand = self.values.demands[index];
            if is_seated_read(self.values, index) {
                self.finish_read(index);
                if let Some(resident) = self.find(value_of(&demand)).filter(|_| !demand.survives) {
                    self.evict(resident, cause);
                }
            }
        }
        for index in step.demands.range() {
            if !self.values.demands[index].is_read() && !self.values.demands[index].in_memory {
                self.write(index);
            }
        }
        Ok(())
    }

    /// Lets a value go, at once or, if this step reads it, just after.
    fn give_up(&mut self, step: Step, value: Value, cause: Reason) {
        let mut is_seated = false;
        for demand in self.values.demands[step.demands.range()].iter_mut().filter(|demand| value_of(demand) == value) {
            demand.survives = false;
            is_seated |= !demand.in_memory;
        }
        if let Some(resident) = self.find(value).filter(|_| !is_seated) {
            self.evict(resident, cause);
        }
    }

    fn clear_for_call(&mut self, step: Step, cause: Reason) {
        let mut crossing = std::mem::take(&mut self.spiller.candidates);
        crossing.clear();
        let bystanders =
            self.spiller.residents.iter().filter(|resident| resident.next_use > self.at).map(|resident| resident.value);
        let operands = self.values.demands[step.demands.range()].iter().filter(|demand| demand.survives).map(value_of);
        crossing.extend(bystanders.chain(operands).map(|value| (self.values.data[value].call_priority, value, 0)));
        crossing.sort_unstable_by_key(|&(priority, value, _)| (std::cmp::Reverse(priority.to_bits()), value));
        crossing.dedup();
        let mut kept = 0;
        for &(_, value, _) in &crossing {
            if kept < self.call_budget && self.values.data[value].is_keeper {
                kept += 1;
            } else {
                self.give_up(step, value, cause);
            }
        }
        self.spiller.candidates = crossing;
    }

    fn make_seats_fit(&mut self, step: Step, cause: Reason) -> Result<(), Error> {
        loop {
            self.seats.plan(
                step.inst,
                &self.values.demands[step.demands.range()],
                step.clobbers,
                self.job.registers,
            )?;
            let bystanders = self.spiller.residents.iter().filter(|resident| resident.next_use > self.at).count();
            let Some(shortage) = self.seats.shortage(bystanders) else { return Ok(()) };
            let mut best = self.coldest().map(|(heat, index)| (heat, self.spiller.residents[index].value));
            for index in step.demands.range() {
                // An input needs its early seat whether or not it survives.
                if self.values.demands[index].survives && (shortage == Shortage::Late || bystanders == 0) {
                    let value = value_of(&self.values.demands[index]);
                    let heat = self.heat(value, self.liveness.next_uses[index]);
                    best = best.filter(|&(least, _)| least <= heat).or(Some((heat, value)));
                }
            }
            match best {
                Some((_, value)) => self.give_up(step, value, cause),
                None => self.send_operand_to_memory(step, cause)?,
            }
        }
    }

    /// The last resort, for an instruction with more operands than there are registers.
    fn send_operand_to_memory(&mut self, step: Step, cause: Reason) -> Result<(), Error> {
        let mut demands = self.values.demands[step.demands.range()].iter_mut();
        let demand = demands.rfind(|demand| demand.constraint == Constraint::Any && !demand.in_memory);
        let demand = demand.ok_or_else(|| too_few_registers(step.inst, self.job.registers))?;
        demand.in_memory = true;
        let value = value_of(demand);
        let data = &mut self.values.data[value];
        data.constant = None;
        data.store = Store::AtDefinition;
        data.cause = cause;
        self.spiller.has_evicted = true;
        self.give_up(step, value, cause);
        Ok(())
    }
}
