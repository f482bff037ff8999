//! Puts one class's operands into SSA form, with copies folded away.
//!
//! **Needs** validated input. **Leaves** [`Values`] in which every read names the one value that it sees, whose
//! definition dominates it. It costs a look at each instruction's summary, and the renaming of this class's operands.
//!
//! Constants that only fill an instruction's fixed registers, as a call's arguments often do, get no value at all. They
//! *preload* the instruction: each is written straight to its register, and the instruction's moves go before them.

use super::Job;
use super::index::{Span, Table};
use super::values::{StepData, StepKind, ValueData, Values};
use crate::seats::{Demand, Reserved};
use crate::{Access, AllocationBuilder, Block, Constraint, Inst, Location, Operand, Reg, Role, Timing, Var};
use cranelift_entity::EntityRef;
use kempe_dataflow::{Edge, Read, Renaming, Value};
use smallvec::SmallVec;

#[derive(Default)]
pub(super) struct Renamer {
    renaming: Renaming,
    /// Translates the renaming's values to ours. We give copies no number, which keeps every table by value small.
    numbers: Table<Value, Value>,
    /// The constants that were just passed, which may preload the next instruction.
    waiting: Vec<(Inst, Var)>,
    /// The renaming's phis, in the order of their blocks.
    phis: Vec<(Block, Value)>,
}

impl Renamer {
    pub fn run(&mut self, job: Job, values: &mut Values, out: &mut AllocationBuilder) {
        self.renaming.reset();
        self.numbers.refill(1, Value::UNDEFINED);
        values.data.refill(1, ValueData::default());
        values.steps.clear();
        values.demands.clear();
        values.block_steps.refill(job.cfg().block_count(), Span::default());
        for &block in job.loops().order() {
            self.block(job, values, block, out);
        }
        self.renaming.resolve(job.input.flow);
        self.number_phis(job, values);
        // Until now, the key of a read was its number in the renaming.
        for demand in values.demands.iter_mut().filter(|demand| demand.is_read()) {
            demand.key = self.numbers[self.renaming.value(Read::from_u32(demand.key))].as_u32();
        }
    }

    fn block(&mut self, job: Job, values: &mut Values, block: Block, out: &mut AllocationBuilder) {
        let input = job.input;
        self.renaming.enter(block);
        let inst = Inst::from_u32(input.inst_range(block).start);
        let demands = values.demands.since(values.demands.next_key());
        let reserved = Reserved::default();
        let start = values.steps.push(StepData { inst, first_inst: inst, demands, reserved, kind: StepKind::Simple });
        for (inst, role) in input.insts_of_class(block, job.class) {
            match (role, input.code.operands(inst)) {
                (Role::Copy | Role::Constant, [to, ..]) if input.classes[to.var] != job.class => {}
                (Role::Copy, [to, from]) => {
                    self.define_waiting(job, values, block);
                    self.renaming.copy(to.var, from.var);
                    self.numbers.push(Value::UNDEFINED);
                }
                (Role::Constant, [to]) => self.waiting.push((inst, to.var)),
                (_, operands) => self.instruction(job, values, (block, inst), operands, out),
            }
        }
        self.define_waiting(job, values, block);
        values.block_steps[block] = values.steps.since(start);
    }

    #[inline]
    fn instruction(
        &mut self,
        job: Job,
        values: &mut Values,
        (block, inst): (Block, Inst),
        operands: &[Operand],
        out: &mut AllocationBuilder,
    ) {
        let mut reserved = Reserved::clobbering(job.input.clobbers(inst, job.class));
        let (mut first_inst, mut preloaded) = (inst, SmallVec::<[u32; 8]>::new());
        while let Some(&(constant, var)) = self.waiting.last()
            && let Some((index, reg)) =
                preloadable(job, operands, var).filter(|&(_, reg)| !reserved.early.contains(reg))
        {
            self.waiting.pop();
            reserved.early.insert(reg);
            first_inst = constant;
            preloaded.push(index as u32);
            out.locations_mut(constant)[0] = Location::Reg(reg);
            out.locations_mut(inst)[index] = Location::Reg(reg);
        }
        self.define_waiting(job, values, block);

        let first = values.demands.next_key();
        job.input.demands(operands, job.class, values.demands.as_vec());
        if !preloaded.is_empty() {
            // No operand is tied, so the demands may be renumbered.
            let is_preloaded = |demand: &mut Demand| preloaded.contains(&demand.index);
            values.demands.as_vec().extract_if(first.index().., is_preloaded).for_each(drop);
        }
        let span = values.demands.since(first);
        let kind = classify(job, &values.demands[span], reserved);
        for demand in values.demands[span].iter_mut().filter(|demand| demand.is_read()) {
            demand.key = self.renaming.read(Var::from_u32(demand.key)).as_u32();
        }
        for demand in values.demands[span].iter_mut().filter(|demand| !demand.is_read()) {
            let var = Var::from_u32(demand.key);
            demand.key = self.define(&mut values.data, ValueData { var, block, ..ValueData::default() }).as_u32();
        }
        values.steps.push(StepData { inst, first_inst, demands: span, reserved, kind });
    }

    #[inline]
    fn define(&mut self, values: &mut Table<Value, ValueData>, data: ValueData) -> Value {
        self.renaming.write(data.var);
        let value = values.push(data);
        self.numbers.push(value);
        value
    }

    /// Makes ordinary steps of the constants that preload nothing.
    #[inline]
    fn define_waiting(&mut self, job: Job, values: &mut Values, block: Block) {
        if !self.waiting.is_empty() {
            self.define_constants(job, values, block);
        }
    }

    fn define_constants(&mut self, job: Job, values: &mut Values, block: Block) {
        for index in 0..self.waiting.len() {
            let (inst, var) = self.waiting[index];
            let value =
                self.define(&mut values.data, ValueData { var, block, constant: Some(inst), ..Default::default() });
            let write = values.demands.push(Demand { key: value.as_u32(), ..Demand::new(&Operand::write(var), 0) });
            let (demands, reserved) = (values.demands.since(write), Reserved::default());
            let kind = classify(job, &values.demands[demands], reserved);
            values.steps.push(StepData { inst, first_inst: inst, demands, reserved, kind });
        }
        self.waiting.clear();
    }

    /// Numbers the phis block by block, and lists their arguments edge by edge.
    fn number_phis(&mut self, job: Job, values: &mut Values) {
        let (flow, cfg) = (job.input.flow, job.cfg());
        let Self { renaming, numbers, phis, .. } = self;
        numbers.make_room(renaming.value_count());
        phis.clear();
        phis.extend(renaming.phis(flow).map(|phi| (phi.block, phi.value)));
        phis.sort_unstable();
        values.phis.refill(cfg.block_count(), Span::default());
        let first = values.data.next_key();
        for of_block in phis.chunk_by(|a, b| a.0 == b.0) {
            let start = values.data.next_key();
            for &(block, phi) in of_block {
                numbers[phi] = values.data.push(ValueData { var: renaming.var(phi), block, ..ValueData::default() });
            }
            values.phis[of_block[0].0] = values.data.since(start);
        }
        values.arguments.clear();
        for edge in (0..cfg.edge_count()).map(Edge::new) {
            let of_target = values.phis[cfg.target(edge)];
            if !of_target.is_empty() {
                let way = cfg.predecessor_index(edge);
                let originals = of_target.iter().map(|phi| phis[phi.index() - first.index()].1);
                let arguments = originals.filter_map(|phi| renaming.phi(flow, phi)).map(|phi| numbers[phi.args[way]]);
                values.arguments.extend(arguments);
            }
            values.arguments.close();
        }
    }
}

/// The operand that a constant for `var` can be written straight into, and its register.
#[inline]
fn preloadable(job: Job, operands: &[Operand], var: Var) -> Option<(usize, Reg)> {
    let index = operands.iter().position(|operand| operand.var == var)?;
    let Constraint::Fixed(reg) = operands[index].constraint else { return None };
    let is_only_read = job.input.is_mentioned_twice(var) && operands[index].access == Access::Read;
    let has_tie = || operands.iter().any(|operand| matches!(operand.constraint, Constraint::Tied(_)));
    (is_only_read && operands[index].timing == Timing::Early && !has_tie()).then_some((index, reg))
}

#[inline]
fn classify(job: Job, demands: &[Demand], reserved: Reserved) -> StepKind {
    let (mut is_usual, mut writes) = (demands.len() <= job.register_count, 0);
    for demand in demands {
        is_usual &= demand.is_read() == (demand.timing == Timing::Early);
        is_usual &= !matches!(demand.constraint, Constraint::Fixed(_));
        writes += usize::from(!demand.is_read());
    }
    if is_usual && writes <= 1 && (reserved.early | reserved.late).is_empty() {
        StepKind::Simple
    } else if !reserved.late.is_empty() && (job.registers.caller_saved() - reserved.late).is_empty() {
        StepKind::Call
    } else {
        StepKind::Constrained
    }
}
