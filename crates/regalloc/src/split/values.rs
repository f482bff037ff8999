//! One class's view of the code, in SSA form: copies are folded away, and each operand names a value.
//!
//! Instructions that touch the class become steps, numbered through the blocks in loop order. Each block starts with
//! an empty step, where its phis are defined. So no operand is ever at step 0.

use super::{Job, Span, refill};
use crate::seats::Demand;
use crate::{
    Access, Block, Constraint, Edit, Inst, Location, Origin, Reason, Reg, RegSet, Role, SpillSlot, Timing, Var,
};
use cranelift_entity::{EntityRef, PrimaryMap, SecondaryMap};
use kempe_dataflow::{Edge, Lists, Read, Renaming, Value, release_if_large};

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
pub(super) struct Step {
    pub inst: Inst,
    pub demands: Span,
    pub clobbers: RegSet,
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
    pub constant: Option<Inst>,
    /// For a phi, where its arguments start.
    first_arg: Option<u32>,
    /// Liveness was too costly to find, so it lives in a slot of its own between blocks.
    pub is_untracked: bool,
    /// Whether it stays in a register across calls.
    pub is_keeper: bool,
    /// What keeping it saves for each call that it crosses.
    pub call_priority: f32,
    /// Why it last left the registers.
    pub cause: Reason,
    pub store: Store,
    pub slot: Option<SpillSlot>,
}

impl ValueData {
    #[inline]
    pub fn is_phi_of(&self, block: Block) -> bool {
        self.first_arg.is_some() && self.block == block
    }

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
    pub data: PrimaryMap<Value, ValueData>,
    pub steps: Vec<Step>,
    /// Their keys are values.
    pub demands: Vec<Demand>,
    pub block_steps: SecondaryMap<Block, Span>,
    pub phis: Lists<Block, Value>,
    phi_args: Vec<Value>,
    renaming: Renaming,
    /// The number here of each value of the renaming. Copies have none, which keeps every table by value small.
    numbers: Vec<Value>,
}

#[inline]
pub(super) fn value_of(demand: &Demand) -> Value {
    Value::from_u32(demand.key)
}

impl Values {
    pub fn rename(&mut self, job: Job) {
        let flow = job.input.flow;
        self.steps.clear();
        self.demands.clear();
        self.data.clear();
        self.data.push(ValueData::default());
        refill(&mut self.numbers, 1, Value::UNDEFINED);
        self.renaming.reset();
        self.block_steps.resize(flow.cfg.block_count());
        for &block in flow.loops.order() {
            self.renaming.enter(block);
            let first = self.steps.len();
            let inst = Inst::from_u32(job.input.inst_range(block).start);
            let demands = Span::new(self.demands.len(), self.demands.len());
            self.steps.push(Step { inst, demands, clobbers: RegSet::EMPTY, kind: StepKind::Simple });
            job.input.insts(block).for_each(|inst| self.record(job, block, inst));
            self.block_steps[block] = Span::new(first, self.steps.len());
        }
        self.renaming.resolve(flow);

        let Self { renaming, numbers, data, phi_args, .. } = self;
        numbers.resize(renaming.value_count(), Value::UNDEFINED);
        phi_args.clear();
        let first_phi = data.len();
        for phi in renaming.phis(flow) {
            let var = renaming.var(phi.value);
            let first_arg = Some(phi_args.len() as u32);
            numbers[phi.value.index()] =
                data.push(ValueData { var, block: phi.block, first_arg, ..ValueData::default() });
            phi_args.extend(phi.args);
        }
        phi_args.iter_mut().for_each(|arg| *arg = numbers[arg.index()]);
        for demand in self.demands.iter_mut().filter(|demand| demand.is_read()) {
            demand.key = numbers[renaming.value(Read::from_u32(demand.key)).index()].as_u32();
        }
        self.phis
            .regroup(flow.cfg.block_count(), (first_phi..data.len()).map(Value::new).map(|phi| (data[phi].block, phi)));
        release_if_large(renaming, job.input.inst_total());
        release_if_large(numbers, job.input.inst_total());
    }

    #[inline]
    fn record(&mut self, job: Job, block: Block, inst: Inst) {
        let first = self.demands.len();
        let role = job.input.code.role(inst);
        if role == Role::Copy {
            if let [to, from] = job.input.code.operands(inst)
                && job.input.classes[to.var] == job.class
            {
                self.renaming.copy(to.var, from.var);
                self.numbers.push(Value::UNDEFINED);
            }
            return;
        }
        job.input.demands(inst, job.class, &mut self.demands);
        let demands = &mut self.demands[first..];
        let clobbers = job.input.clobbers(inst, job.class);
        if demands.is_empty() && clobbers.is_empty() {
            return;
        }
        let mut is_simple = clobbers.is_empty() && demands.len() <= job.registers.allocatable().len();
        let mut writes = 0;
        for demand in demands.iter_mut() {
            is_simple &= demand.is_read() == (demand.timing == Timing::Early)
                && !matches!(demand.constraint, Constraint::Fixed(_));
            match demand.access {
                Access::Read => demand.key = self.renaming.read(Var::from_u32(demand.key)).as_u32(),
                Access::Write => writes += 1,
            }
        }
        for demand in demands.iter_mut().filter(|demand| !demand.is_read()) {
            let var = Var::from_u32(demand.key);
            let constant = (role == Role::Constant).then_some(inst);
            self.renaming.write(var);
            demand.key = self
                .numbers
                .push_mut(self.data.push(ValueData { var, block, constant, ..ValueData::default() }))
                .as_u32();
        }
        let kind = match () {
            () if is_simple && writes <= 1 => StepKind::Simple,
            () if !clobbers.is_empty() && (job.registers.caller_saved() - clobbers).is_empty() => StepKind::Call,
            () => StepKind::Constrained,
        };
        self.steps.push(Step { inst, demands: Span::new(first, self.demands.len()), clobbers, kind });
    }

    /// The value that `value`, live into the target of `edge`, has at the edge's source.
    #[inline]
    pub fn before_edge(&self, job: Job, value: Value, edge: Edge) -> Value {
        let (cfg, data) = (&job.input.flow.cfg, &self.data[value]);
        match data.first_arg {
            Some(first) if data.block == cfg.target(edge) => {
                self.phi_args[first as usize + cfg.predecessor_index(edge)]
            }
            _ => value,
        }
    }

    /// What arrives for `phi` along the incoming edge at `way`.
    #[inline]
    pub fn argument(&self, phi: Value, way: usize) -> Value {
        self.phi_args[self.data[phi].first_arg.unwrap_or(0) as usize + way]
    }

    /// The edit that writes `value` from `reg` to its slot.
    pub fn store(&self, value: Value, reg: Reg) -> Option<Edit> {
        let data = &self.data[value];
        let cause = if data.cause == Reason::Unknown { Reason::Merge } else { data.cause };
        Some(Edit::new(data.var, Origin::Location(Location::Reg(reg)), Location::Slot(data.slot?)).because(cause))
    }

    /// The demands of all of a block's steps.
    #[inline]
    pub fn block_demands(&self, block: Block) -> std::ops::Range<usize> {
        let Span { start, end } = self.block_steps[block];
        self.steps[start as usize].demands.start as usize..self.steps[end as usize - 1].demands.end as usize
    }
}

impl Job<'_> {
    /// The edges into `block` that can be taken.
    #[inline]
    pub fn incoming(&self, block: Block) -> impl ExactSizeIterator<Item = Edge> + Clone {
        self.input.incoming[block].iter().copied()
    }

    /// The reachable blocks, each after its dominators.
    #[inline]
    pub fn blocks(&self) -> impl DoubleEndedIterator<Item = Block> {
        self.input.flow.loops.order().iter().copied()
    }

    /// The chance of taking `edge` from its source.
    #[inline]
    pub fn odds(&self, edge: Edge) -> f32 {
        (self.input.frequencies.edge(edge) / self.input.frequencies.block(self.input.flow.cfg.source(edge))).min(1.0)
    }
}
