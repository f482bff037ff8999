//! Where each value is live, when it is next used, and how hot it is.
//!
//! Liveness walks up from each use to the definition. Heat generalises Braun and Hack's next-use distance to weighted
//! paths: it is 1 at a use, fades with distance, and is averaged over a block's exits by their odds.

use super::values::{StepKind, Store, Values, value_of};
use super::{Job, Span, refill};
use crate::{Block, Reg};
use cranelift_entity::{EntityRef, SecondaryMap};
use kempe_dataflow::{Edge, Lists, Value, release_if_large};

/// The next use of a value that has none.
pub(super) const DEAD: u32 = 0;
/// The distance at which heat has halved.
const HALF_LIFE: f32 = 16.0;
/// What a use counts for if a call will evict the value first.
pub(super) const BEHIND_CALL: f32 = 1e-4;
const HEAT_SWEEPS: usize = 2;
/// Live-in entries allowed for each step. Values past the budget are not tracked.
const ENTRIES_PER_STEP: usize = 2;
const FREE_ENTRIES: usize = 1 << 20;

/// A value that is live into a block, or a phi of it.
#[derive(Clone, Copy, Default)]
pub(super) struct Entering {
    pub value: Value,
    /// A step of the block, its end if the value only passes through, or [`DEAD`].
    pub first_use: u32,
    pub heat: f32,
}

/// A value that is live across a call.
#[derive(Clone, Copy)]
pub(super) struct Crossing {
    pub value: Value,
    pub next_use: u32,
}

#[derive(Clone, Copy)]
pub(super) struct CallSite {
    pub block: Block,
    /// The block's next call, or its end.
    pub next_call: u32,
    pub crossings: Span,
}

#[derive(Default)]
pub(super) struct Liveness {
    /// Phis first, and then the rest in order of value.
    pub entering: Lists<Block, Entering>,
    /// For each demand, the next step that uses its value, the block's end if none does but it lives on, or [`DEAD`].
    pub next_uses: Vec<u32>,
    pub first_calls: SecondaryMap<Block, u32>,
    pub call_sites: Vec<CallSite>,
    /// At most [`Reg::LIMIT`] for each call.
    pub crossings: Vec<Crossing>,
    pub max_pressure: usize,

    exposed: Vec<(Value, Block)>,
    exposed_by_value: Lists<Value, Block>,
    pairs: Vec<(Block, Value)>,
    marks: Vec<Value>,
    sources: Lists<Block, Block>,
    /// By value. Steps only grow from block to block, so stale entries are those not past the current step.
    next: Vec<u32>,
    live: Vec<Value>,
    live_positions: Vec<u32>,
    exit_heat: Vec<f32>,
}

#[inline]
pub(super) fn fade(distance: u32) -> f32 {
    HALF_LIFE / (HALF_LIFE + distance as f32)
}

impl Liveness {
    pub fn compute(&mut self, job: Job, values: &mut Values) {
        self.find_live_ins(job, values);
        self.call_sites.clear();
        self.crossings.clear();
        self.max_pressure = 0;
        self.first_calls.resize(job.input.flow.cfg.block_count());
        refill(&mut self.next_uses, values.demands.len(), DEAD);
        refill(&mut self.next, values.data.len(), DEAD);
        self.live_positions.resize(values.data.len(), 0);
        job.blocks().for_each(|block| self.scan(job, values, block));
    }

    fn find_live_ins(&mut self, job: Job, values: &mut Values) {
        let cfg = &job.input.flow.cfg;
        self.exposed.clear();
        self.pairs.clear();
        self.sources.clear();
        for block in cfg.blocks() {
            self.sources.extend(job.incoming(block).map(|edge| cfg.source(edge)));
            self.sources.close();
        }
        for block in job.blocks() {
            let mut expose = |value: Value, at: Block| {
                if value != Value::UNDEFINED && values.data[value].block != at {
                    self.exposed.push((value, at));
                }
            };
            values.demands[values.block_demands(block)].iter().for_each(|demand| expose(value_of(demand), block));
            let phis = &values.phis[block];
            self.pairs.extend(phis.iter().map(|&phi| (block, phi)));
            for (way, from) in
                cfg.predecessors(block).enumerate().filter(|&(_, from)| !phis.is_empty() && cfg.is_reachable(from))
            {
                phis.iter().for_each(|&phi| expose(values.argument(phi, way), from));
            }
        }
        self.exposed_by_value.regroup(values.data.len(), self.exposed.iter().copied());
        refill(&mut self.marks, cfg.block_count(), Value::UNDEFINED);
        let budget = FREE_ENTRIES + ENTRIES_PER_STEP * values.steps.len();
        for (value, data) in values.data.iter_mut().filter(|(value, _)| !self.exposed_by_value[*value].is_empty()) {
            if self.pairs.len() > budget {
                (data.is_untracked, data.store) = (true, Store::AtDefinition);
                continue;
            }
            self.marks[data.block.index()] = value;
            let mut done = self.pairs.len();
            let mut reach = |pairs: &mut Vec<_>, block: Block| {
                if std::mem::replace(&mut self.marks[block.index()], value) != value {
                    pairs.push((block, value));
                }
            };
            self.exposed_by_value[value].iter().for_each(|&block| reach(&mut self.pairs, block));
            while let Some(block) = self.pairs.get(done).map(|&(block, _)| block) {
                done += 1;
                self.sources[block].iter().for_each(|&from| reach(&mut self.pairs, from));
            }
        }
        self.entering.regroup(
            cfg.block_count(),
            self.pairs.iter().map(|&(block, value)| (block, Entering { value, ..Entering::default() })),
        );
        release_if_large(&mut self.pairs, values.steps.len());
        release_if_large(&mut self.exposed, values.steps.len());
    }

    /// Visits each value that crosses `edge`, with its heat beyond.
    #[inline]
    fn crossing(
        entering: &Lists<Block, Entering>,
        job: Job,
        values: &Values,
        edge: Edge,
        mut visit: impl FnMut(Value, f32),
    ) {
        let cfg = &job.input.flow.cfg;
        let (phis, rest) = entering[cfg.target(edge)].split_at(values.phis[cfg.target(edge)].len());
        if !phis.is_empty() {
            let way = cfg.predecessor_index(edge);
            phis.iter().for_each(|phi| visit(values.argument(phi.value, way), phi.heat));
        }
        rest.iter().for_each(|other| visit(other.value, other.heat));
    }

    fn scan(&mut self, job: Job, values: &Values, block: Block) {
        let Span { start, end } = values.block_steps[block];
        let Self { next, live, live_positions, .. } = self;
        let touch = |next: &mut [u32], live: &mut Vec<Value>, positions: &mut [u32], value: Value, step: u32| {
            if value != Value::UNDEFINED && std::mem::replace(&mut next[value.index()], step) <= start {
                positions[value.index()] = live.len() as u32;
                live.push(value);
            }
        };
        live.clear();
        for edge in job.input.flow.cfg.outgoing(block) {
            Self::crossing(&self.entering, job, values, edge, |value, _| touch(next, live, live_positions, value, end));
        }
        let mut next_call = end;
        for at in (start + 1..end).rev() {
            self.max_pressure = self.max_pressure.max(live.len());
            let step = &values.steps[at as usize];
            let demands = &values.demands[step.demands.range()];
            for (demand, next_use) in demands.iter().zip(&mut self.next_uses[step.demands.range()]) {
                let value = demand.key as usize;
                if next[value] > at {
                    *next_use = next[value];
                    if !demand.is_read() {
                        let position = live_positions[value] as usize;
                        live_positions[live[live.len() - 1].index()] = position as u32;
                        live.swap_remove(position);
                    }
                }
            }
            if step.kind == StepKind::Call {
                let first = self.crossings.len();
                self.crossings.extend(
                    live.iter().take(Reg::LIMIT).map(|&value| Crossing { value, next_use: next[value.index()] }),
                );
                self.call_sites.push(CallSite { block, next_call, crossings: Span::new(first, self.crossings.len()) });
                next_call = at;
            }
            demands
                .iter()
                .filter(|demand| demand.is_read())
                .for_each(|demand| touch(next, live, live_positions, value_of(demand), at));
        }
        self.max_pressure = self.max_pressure.max(live.len());
        self.first_calls[block] = next_call;
        for entering in &mut self.entering[block] {
            entering.first_use = Some(next[entering.value.index()]).filter(|&step| step > start).unwrap_or(DEAD);
        }
    }

    /// Finds the heat of each entering value, unless nothing will be evicted.
    pub fn compute_heat(&mut self, job: Job, values: &Values) {
        refill(&mut self.exit_heat, values.data.len(), 0.0);
        let loops = &job.input.flow.loops;
        if self.max_pressure < job.registers.allocatable().len() && (self.crossings.is_empty() || loops.is_empty()) {
            return;
        }
        for block in job.blocks().rev() {
            self.warm(job, values, block);
            if let Some(outermost) = loops.headed_by(block).filter(|&of| loops.parent(of).is_none()) {
                (1..HEAT_SWEEPS)
                    .flat_map(|_| loops.body(outermost).iter().rev())
                    .for_each(|&inner| self.warm(job, values, inner));
            }
        }
    }

    fn warm(&mut self, job: Job, values: &Values, block: Block) {
        self.load_exit_heat(job, values, block);
        let Span { start, end } = values.block_steps[block];
        let first_call = self.first_calls[block];
        let has_call = first_call < end;
        let through = fade(end - start - 1);
        for entering in self.entering[block].iter_mut().filter(|entering| entering.first_use != DEAD) {
            entering.heat = match entering.first_use {
                first_use if first_use == end => through * self.exit_heat[entering.value.index()],
                first_use => fade(first_use - start - 1),
            };
            if has_call && entering.first_use > first_call && !values.data[entering.value].is_keeper {
                entering.heat *= BEHIND_CALL;
            }
        }
    }

    /// Makes [`exit_heat`](Self::exit_heat) speak of `block`.
    pub fn load_exit_heat(&mut self, job: Job, values: &Values, block: Block) {
        let entering = &self.entering;
        let heats = &mut self.exit_heat[..];
        let cfg = &job.input.flow.cfg;
        if matches!(cfg.successors(block), &[only] if values.phis[only].is_empty()) {
            return entering[cfg.successors(block)[0]].iter().for_each(|each| heats[each.value.index()] = each.heat);
        }
        cfg.outgoing(block)
            .for_each(|edge| Self::crossing(entering, job, values, edge, |value, _| heats[value.index()] = 0.0));
        for edge in cfg.outgoing(block) {
            let odds = job.odds(edge);
            // The addition keeps the products of many small factors from becoming slow subnormal numbers.
            Self::crossing(entering, job, values, edge, |value, heat| heats[value.index()] += odds * heat + 1e-20);
        }
    }

    #[inline]
    pub fn exit_heat(&self, value: Value) -> f32 {
        self.exit_heat[value.index()]
    }

    /// Whether `value` itself, not a phi that it feeds, is live into `block`.
    pub fn is_live_in(&self, values: &Values, block: Block, value: Value) -> bool {
        self.entering[block][values.phis[block].len()..].binary_search_by_key(&value, |entering| entering.value).is_ok()
    }
}
