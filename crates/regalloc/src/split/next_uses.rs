//! When each value is next read within its block, and which values cross each call.
//!
//! **Needs** the values. It asks [`LiveSets`] which are live into each block, and scans each block once, backwards.
//! **Leaves** the next read after every operand and every block's start, and the list of blocks that matter.
//!
//! The live sets have a budget. The values that it leaves out are those with the longest ranges for each read. They are
//! stored once and reloaded in each block that reads them, and everything else is allocated as usual.

use super::Job;
use super::cost::Outlook;
use super::index::{DemandId, Span, Step, Table};
use super::values::{Program, StepKind, Store, Values};
use crate::{Block, Constraint, Reg};
use cranelift_entity::entity_impl;
use kempe_dataflow::{Lists, LiveSets, Value};

/// How many members the live sets may have. A register file's worth for each block costs no more than the segments do,
/// and the fixed part keeps all but huge functions clear of the limit.
pub(super) fn budget(blocks: usize, steps: usize) -> usize {
    const FREE: usize = 1 << 20;
    const PER_BLOCK: usize = 16;
    const PER_STEP: usize = 2;
    FREE + PER_BLOCK * blocks + PER_STEP * steps
}

/// A value that is live into a block, or a phi of it.
#[derive(Clone, Copy)]
pub(super) struct Entering {
    pub value: Value,
    /// A step of the block, its end if the value only passes through, or never for a dead phi.
    pub first_use: Step,
    /// Filled in by [`heat`](super::heat).
    pub outlook: Outlook,
}

#[derive(Clone, Copy, PartialEq, Eq, Default)]
pub(super) struct Call(u32);
entity_impl!(Call, "call");

#[derive(Clone, Copy)]
pub(super) struct CallData {
    pub block: Block,
    /// The step of the block's next call, or its end.
    pub next_call: Step,
}

/// A value that is live across a call.
#[derive(Clone, Copy)]
pub(super) struct Crossing {
    pub value: Value,
    pub next_use: Step,
    /// It dies by the next call, but only after a value that crosses that call has been computed. So the two cannot
    /// share a callee-saved register without a move.
    pub lingers: bool,
}

#[derive(Clone, Copy, Default)]
struct Scanned {
    /// Steps only grow from block to block, so the entries of other blocks are not past the current step.
    next_use: Step,
    last_use: Step,
    /// Where it is in [`NextUses::live`].
    position: u32,
}

#[derive(Default)]
pub(super) struct NextUses {
    /// Phis first, and then the rest in order of value.
    pub entering: Lists<Block, Entering>,
    /// The next step that reads a demand's value, the block's end if none does but it lives on, or never.
    pub after: Table<DemandId, Step>,
    /// The step of each block's first call, or its end.
    pub first_calls: Table<Block, Step>,
    /// The calls that some value crosses. Within a block they are numbered from the last to the first.
    pub calls: Table<Call, CallData>,
    /// At most [`Reg::LIMIT`] for each call.
    pub crossings: Lists<Call, Crossing>,
    pub max_pressure: usize,
    pub live_sets: LiveSets<Value>,

    scanned: Table<Value, Scanned>,
    live: Vec<Value>,
}

impl NextUses {
    pub fn compute(&mut self, job: Job, values: &mut Values) {
        self.find_entering(job, values);
        self.calls.clear();
        self.crossings.clear();
        self.max_pressure = 0;
        self.first_calls.make_room(job.cfg().block_count());
        self.after.refill(values.demands.len(), Step::NEVER);
        self.scanned.refill(values.count(), Scanned::default());
        values.blocks.clear();
        for &block in job.loops().order() {
            let feeds_phis = || job.cfg().successors(block).iter().any(|&next| !values.phis[next].is_empty());
            if !self.entering[block].is_empty() || !values.block_demands(block).is_empty() || feeds_phis() {
                values.blocks.push(block);
                self.scan(job, values, block);
            }
        }
    }

    fn find_entering(&mut self, job: Job, values: &mut Values) {
        let cfg = job.cfg();
        self.live_sets.walk(cfg, &Program(job, values), budget(cfg.block_count(), values.steps.len()));
        for &value in self.live_sets.left_out() {
            values.data[value].is_untracked = true;
            values.data[value].store = Store::AtDefinition;
        }
        self.entering.clear();
        for block in cfg.blocks() {
            let entering = |value| Entering { value, first_use: Step::NEVER, outlook: Outlook::default() };
            self.entering.extend(values.phis[block].iter().map(entering));
            self.live_sets.at_entry(block).iter().for_each(|value| self.entering.push(entering(value)));
            self.entering.close();
        }
    }

    fn scan(&mut self, job: Job, values: &Values, block: Block) {
        let Span { start, end } = values.block_steps[block];
        let Self { entering, after, calls, crossings, scanned, live, .. } = self;
        let read = |scanned: &mut Table<Value, Scanned>, live: &mut Vec<Value>, value: Value, at: Step| {
            let scanned = &mut scanned[value];
            if scanned.next_use > start {
                scanned.next_use = at;
            } else if value != Value::UNDEFINED {
                *scanned = Scanned { next_use: at, last_use: at, position: live.len() as u32 };
                live.push(value);
            }
        };
        live.clear();
        for edge in job.cfg().outgoing(block) {
            let arguments = &values.arguments[edge];
            for &argument in arguments {
                read(scanned, live, argument, end);
            }
            for passing in &entering[job.cfg().target(edge)][arguments.len()..] {
                read(scanned, live, passing.value, end);
            }
        }

        let mut pressure = live.len();
        let mut next_call = end;
        // The first step since the current one that computes a value which crosses the next call.
        let mut first_newcomer = end;
        for at in values.instructions(block).iter().rev() {
            let step = &values.steps[at];
            let demands = &values.demands[step.demands];
            let mut defines_newcomer = false;
            for (demand, after) in demands.iter().zip(&mut after[step.demands]) {
                let Scanned { next_use, last_use, position } = scanned[demand.value()];
                if next_use <= at {
                    continue;
                }
                *after = next_use;
                if !demand.is_read() {
                    scanned[live[live.len() - 1]].position = position;
                    live.swap_remove(position as usize);
                    // A fixed result has to be moved anyway.
                    defines_newcomer |= last_use > next_call && !matches!(demand.constraint, Constraint::Fixed(_));
                }
            }
            if step.kind == StepKind::Call {
                if !live.is_empty() {
                    crossings.extend(live.iter().take(Reg::LIMIT).map(|&value| {
                        let Scanned { next_use, last_use, .. } = scanned[value];
                        Crossing { value, next_use, lingers: first_newcomer < last_use && last_use <= next_call }
                    }));
                    crossings.close();
                    calls.push(CallData { block, next_call });
                }
                (next_call, first_newcomer) = (at, end);
            } else if defines_newcomer {
                first_newcomer = at;
            }
            for demand in demands.iter().filter(|demand| demand.is_read()) {
                read(scanned, live, demand.value(), at);
            }
            pressure = pressure.max(live.len());
        }
        for entering in &mut entering[block] {
            let next_use = scanned[entering.value].next_use;
            entering.first_use = if next_use > start { next_use } else { Step::NEVER };
        }
        self.first_calls[block] = next_call;
        self.max_pressure = self.max_pressure.max(pressure);
    }
}
