//! One class's view of the code, in SSA form: what [`rename`](super::rename) makes and every other phase works on.

use super::Job;
use super::index::{DemandId, Span, Step, Table};
use crate::seats::{Demand, Reserved};
use crate::{Block, Edit, Inst, Location, Origin, Reason, Reg, SpillSlot, Var};
use kempe_dataflow::{Edge, Lists, Reads, Value};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum StepKind {
    /// At most one write, usual timings and nothing fixed: counting values is enough.
    Simple,
    /// It needs its seats planned.
    Constrained,
    /// It also destroys every caller-saved register.
    Call,
}

#[derive(Clone, Copy)]
pub(super) struct StepData {
    pub inst: Inst,
    /// The instruction that its edits go before: the first of the constants that preload it, or else itself.
    pub first_inst: Inst,
    pub demands: Span<DemandId>,
    pub reserved: Reserved,
    pub kind: StepKind,
}

/// When a value is written to its slot.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum Store {
    #[default]
    Never,
    AtDefinition,
    /// Wherever it leaves the registers.
    OnLeaving,
    /// For a phi, on the edges into its block.
    OnEdges,
}

#[derive(Clone, Copy, Default)]
pub(super) struct ValueData {
    pub var: Var,
    pub block: Block,
    /// The instruction that can stand in for a reload.
    pub constant: Option<Inst>,
    /// Its liveness was too costly to find, so between blocks it is only in a slot of its own.
    pub is_untracked: bool,
    pub is_keeper: bool,
    /// Among keepers, the greatest claims stay where a call has no room for all.
    pub claim: f32,
    /// Where it last left the registers, if it has yet.
    pub evicted_at: Step,
    pub store: Store,
    pub slot: Option<SpillSlot>,
}

impl ValueData {
    /// Where to get it when no register has it. An undefined value comes from nowhere.
    #[inline]
    pub fn fallback(&self) -> Option<Origin> {
        self.constant.map(Origin::Constant).or(self.slot.map(|slot| Origin::Location(Location::Slot(slot))))
    }

    /// Whether the fallback is valid wherever the value is live.
    #[inline]
    pub fn is_always_backed(&self) -> bool {
        self.constant.is_some() || matches!(self.store, Store::AtDefinition | Store::OnEdges)
    }
}

#[derive(Default)]
pub(super) struct Values {
    /// The undefined value, then those that are written, and then the phis.
    pub data: Table<Value, ValueData>,
    pub steps: Table<Step, StepData>,
    /// Their keys are values.
    pub demands: Table<DemandId, Demand>,
    /// A block's first step has no instruction of its own, and defines its phis.
    pub block_steps: Table<Block, Span<Step>>,
    /// The blocks where the class is used or live, each after its dominators. No phase looks at the others.
    pub blocks: Vec<Block>,
    /// Each block's phis are numbered in a row.
    pub phis: Table<Block, Span<Value>>,
    /// What each edge gives to each phi of its target.
    pub arguments: Lists<Edge, Value>,
}

impl Demand {
    #[inline]
    pub(super) fn value(&self) -> Value {
        Value::from_u32(self.key)
    }
}

impl Values {
    #[inline]
    pub fn count(&self) -> usize {
        self.data.len()
    }

    /// The steps of `block` that are instructions.
    #[inline]
    pub fn instructions(&self, block: Block) -> Span<Step> {
        let steps = self.block_steps[block];
        Span { start: steps.start.next(), ..steps }
    }

    /// The demands of all of a block's steps.
    #[inline]
    pub fn block_demands(&self, block: Block) -> Span<DemandId> {
        let steps = &self.steps[self.block_steps[block]];
        Span { start: steps[0].demands.start, end: steps[steps.len() - 1].demands.end }
    }

    /// Each phi of the target of `edge`, with what the edge gives it.
    #[inline]
    pub fn phi_arguments(&self, job: Job, edge: Edge) -> impl Iterator<Item = (Value, Value)> {
        self.phis[job.cfg().target(edge)].iter().zip(self.arguments[edge].iter().copied())
    }

    /// The edit that writes `value` from `reg` to its slot.
    pub fn store(&self, value: Value, reg: Reg) -> Edit {
        let data = &self.data[value];
        let slot = data.slot.expect("a value that is stored has a slot");
        let edit = Edit::new(data.var, Origin::Location(Location::Reg(reg)), Location::Slot(slot));
        edit.because(self.reason(data.evicted_at))
    }

    /// Why a value is in memory. One that was never evicted is there because some path brought it that way.
    pub fn reason(&self, evicted_at: Step) -> Reason {
        match &self.steps[evicted_at] {
            _ if evicted_at == Step::NEVER => Reason::Merge,
            step if step.reserved.late.is_empty() => Reason::Pressure(step.inst),
            step => Reason::Call(step.inst),
        }
    }
}

/// The values as a question for [`LiveSets`](kempe_dataflow::LiveSets).
pub(super) struct Program<'a>(pub Job<'a>, pub &'a Values);

impl Reads for Program<'_> {
    type Value = Value;

    fn value_count(&self) -> usize {
        self.1.count()
    }

    #[inline]
    fn exposed_reads(&self, mut visit: impl FnMut(Value, Block)) {
        let Self(job, values) = self;
        for &block in job.loops().order() {
            let mut read = |value| {
                if value != Value::UNDEFINED && !self.is_written_in(value, block) {
                    visit(value, block);
                }
            };
            // A write is in its value's block, so there is no need to tell it from a read.
            for demand in &values.demands[values.block_demands(block)] {
                read(demand.value());
            }
            for edge in job.cfg().outgoing(block) {
                for &argument in &values.arguments[edge] {
                    read(argument);
                }
            }
        }
    }

    #[inline]
    fn is_written_in(&self, value: Value, block: Block) -> bool {
        self.1.data[value].block == block
    }
}
