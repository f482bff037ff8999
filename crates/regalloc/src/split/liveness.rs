//! Where each value is live, when it is next used, and how hot it is.
//!
//! Liveness walks up from each use to the definition. Heat generalises Braun and Hack's next-use distance to weighted
//! paths: it is 1 at a use, fades with distance, and is averaged over a block's exits by their odds.

use super::values::{StepKind, Store, Values, value_of};
use super::{Job, Span, refill};
use crate::{Block, Reg};
use cranelift_entity::{EntityRef, SecondaryMap};
use kempe_dataflow::{Edge, Lists, Value};

/// The next use of a value that has none.
pub(super) const DEAD: u32 = 0;
/// The distance at which heat has halved.
const HALF_LIFE: f32 = 16.0;
/// What a use counts for if a call will evict the value first.
pub(super) const BEHIND_CALL: f32 = 1e-4;
const HEAT_SWEEPS: usize = 3;
/// Live-in entries allowed for each step. Values past the budget are not tracked.
const ENTRIES_PER_STEP: usize = 32;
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
    pairs: Vec<(Block, Entering)>,
    marks: Vec<Value>,
    stack: Vec<Block>,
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
        refill(&mut self.next_uses, values.demands.len(), DEAD);
        refill(&mut self.next, values.data.len(), DEAD);
        self.live_positions.resize(values.data.len(), 0);
        job.blocks().for_each(|block| self.scan(job, values, block));
    }

    fn find_live_ins(&mut self, job: Job, values: &mut Values) {
        let cfg = &job.input.flow.cfg;
        self.exposed.clear();
        self.pairs.clear();
        for block in job.blocks() {
            let mut expose = |value: Value, at: Block| {
                if value != Value::UNDEFINED && values.data[value].block != at {
                    self.exposed.push((value, at));
                }
            };
            values.demands[values.block_demands(block)].iter().for_each(|demand| expose(value_of(demand), block));
            for &value in &values.phis[block] {
                self.pairs.push((block, Entering { value, ..Entering::default() }));
                job.incoming(block).for_each(|edge| expose(values.before_edge(job, value, edge), cfg.source(edge)));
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
            self.stack.extend(&self.exposed_by_value[value]);
            while let Some(block) = self.stack.pop() {
                if std::mem::replace(&mut self.marks[block.index()], value) != value {
                    self.pairs.push((block, Entering { value, ..Entering::default() }));
                    self.stack.extend(cfg.predecessors(block).filter(|&from| cfg.is_reachable(from)));
                }
            }
        }
        self.entering.regroup(cfg.block_count(), self.pairs.iter().copied());
    }

    /// Visits each edge out of `block` with each value that crosses it, and that value's heat beyond.
    #[inline]
    fn leaving(
        entering: &Lists<Block, Entering>,
        job: Job,
        values: &Values,
        block: Block,
        mut visit: impl FnMut(Edge, Value, f32),
    ) {
        let cfg = &job.input.flow.cfg;
        for edge in cfg.outgoing(block) {
            let (phis, rest) = entering[cfg.target(edge)].split_at(values.phis[cfg.target(edge)].len());
            phis.iter().for_each(|phi| visit(edge, values.before_edge(job, phi.value, edge), phi.heat));
            rest.iter().for_each(|other| visit(edge, other.value, other.heat));
        }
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
        Self::leaving(&self.entering, job, values, block, |_, value, _| touch(next, live, live_positions, value, end));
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
        if self.max_pressure < job.registers.allocatable().len() && self.crossings.is_empty() {
            return;
        }
        for _ in 0..if job.input.flow.loops.is_empty() { 1 } else { HEAT_SWEEPS } {
            for block in job.blocks().rev() {
                self.load_exit_heat(job, values, block);
                let (Span { start, end }, first_call) = (values.block_steps[block], self.first_calls[block]);
                for entering in self.entering[block].iter_mut().filter(|entering| entering.first_use != DEAD) {
                    let beyond = if entering.first_use == end { self.exit_heat[entering.value.index()] } else { 1.0 };
                    let is_evicted = entering.first_use > first_call && !values.data[entering.value].is_keeper;
                    entering.heat =
                        beyond * fade(entering.first_use - start - 1) * if is_evicted { BEHIND_CALL } else { 1.0 };
                }
            }
        }
    }

    /// Makes [`exit_heat`](Self::exit_heat) speak of `block`.
    pub fn load_exit_heat(&mut self, job: Job, values: &Values, block: Block) {
        let (entering, heats) = (&self.entering, &mut self.exit_heat);
        if job.input.flow.cfg.successors(block).len() == 1
            && values.phis[job.input.flow.cfg.successors(block)[0]].is_empty()
        {
            return Self::leaving(entering, job, values, block, |_, value, heat| heats[value.index()] = heat);
        }
        Self::leaving(entering, job, values, block, |_, value, _| heats[value.index()] = 0.0);
        // The floor keeps the products of many small factors from becoming slow subnormal numbers.
        Self::leaving(entering, job, values, block, |edge, value, heat| {
            heats[value.index()] += (job.odds(edge) * heat).max(1e-20)
        });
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
