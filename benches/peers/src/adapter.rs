//! regalloc2 as one of kempe's allocators.
//!
//! Each function is allocated twice, with its constants repeated in each block and without, and regalloc2 gets the
//! cheaper result. It is charged only for its own time on that one.

use crate::ssa::{self, Piece, Renamed, Source, Ssa};
use crate::timing;
use kempe::dataflow::EntityRef;
use kempe::regalloc::{Allocation, AllocationBuilder, Allocator, Class, Edit, Error, Inst, Location, MachineCode};
use kempe::regalloc::{Origin, Place, Reg, RegSet, RegisterFile, SpillSlot, Var};
use regalloc2::{self as ra, Algorithm, InstOrEdit, MachineEnv, PRegSet, RegallocOptions};
use std::cell::RefCell;
use std::collections::HashMap;
use std::time::Duration;

thread_local! {
    /// It is not `Send`, so the allocator cannot own it.
    static CONTEXT: RefCell<ra::Ctx> = RefCell::default();
}

pub struct Regalloc2(pub Algorithm);

struct Attempt {
    allocation: Allocation,
    /// The expected number of executed edits.
    cost: f32,
    time: Duration,
}

impl Allocator for Regalloc2 {
    fn allocate(&mut self, code: &dyn MachineCode, registers: &RegisterFile) -> Result<Allocation, Error> {
        let renamed = Renamed::new(code);
        let environment = environment(registers);
        let plain = self.attempt(&renamed, &environment, false)?;
        let repeating = self.attempt(&renamed, &environment, true)?;
        let best = if repeating.cost < plain.cost { repeating } else { plain };
        timing::charge(best.time);
        Ok(best.allocation)
    }
}

fn environment(registers: &RegisterFile) -> MachineEnv {
    let mut preferred = [PRegSet::empty(); 3];
    let mut others = [PRegSet::empty(); 3];
    for class in registers.classes() {
        let convert = |set: RegSet| set.iter().map(|reg| ssa::preg(class, reg)).collect();
        preferred[class.index()] = convert(registers[class].caller_saved());
        others[class.index()] = convert(registers[class].callee_saved());
    }
    MachineEnv {
        preferred_regs_by_class: preferred,
        non_preferred_regs_by_class: others,
        scratch_by_class: [None; 3],
        fixed_stack_slots: Vec::new(),
    }
}

impl Regalloc2 {
    fn attempt(&self, renamed: &Renamed, environment: &MachineEnv, repeats_constants: bool) -> Result<Attempt, Error> {
        let mut ssa = renamed.to_ssa(repeats_constants);
        let mut out = AllocationBuilder::new(renamed.code);
        ssa.drop_unused_constants(renamed.code).into_iter().for_each(|inst| out.drop_constant(inst));
        let options = RegallocOptions { verbose_log: false, validate_ssa: false, algorithm: self.0 };
        CONTEXT.with_borrow_mut(|context| {
            let (result, time) = timing::fastest(
                context,
                |_| {},
                |context| ra::run_with_ctx(&ssa, environment, &options, context).map(drop),
            );
            result.map_err(|error| Error::new(None, format!("regalloc2 failed: {error}")))?;
            let mut translation = Translation { renamed, out, slots: HashMap::new() };
            let cost = translation.run(&ssa, &context.output);
            Ok(Attempt { allocation: translation.out.finish(), cost, time })
        })
    }
}

struct Translation<'a> {
    renamed: &'a Renamed<'a>,
    out: AllocationBuilder,
    slots: HashMap<(Class, usize), SpillSlot>,
}

impl Translation<'_> {
    fn location(&mut self, class: Class, at: ra::Allocation) -> Location {
        match at.as_reg() {
            Some(reg) => Location::Reg(Reg::new(reg.hw_enc() as u8)),
            None => Location::Slot(*self.slots.entry((class, at.index())).or_insert_with(|| self.out.add_slot(class))),
        }
    }

    /// Returns the cost.
    fn run(&mut self, ssa: &Ssa, output: &ra::Output) -> f32 {
        let (code, cfg) = (self.renamed.code, &self.renamed.flow.cfg);
        // An edit's variable only has to give its class.
        let examples: HashMap<_, _> = (0..code.var_count()).map(Var::new).map(|var| (code.class(var), var)).collect();
        let (mut cost, mut edits) = (0.0, Vec::new());
        for (number, block) in ssa.blocks.iter().enumerate() {
            for item in output.block_insts_and_edits(ssa, ra::Block::new(number)) {
                let (source, allocations) = match item {
                    InstOrEdit::Inst(inst) => (ssa.insts[inst.index()].source, output.inst_allocs(inst)),
                    InstOrEdit::Edit(&ra::Edit::Move { from, to }) => {
                        let reg = from.as_reg().or(to.as_reg()).expect("a move has a register at one end");
                        let class = Class::new(reg.class() as u16);
                        edits.push(Edit::new(
                            examples[&class],
                            Origin::Location(self.location(class, from)),
                            self.location(class, to),
                        ));
                        continue;
                    }
                };
                match source {
                    Source::Nothing => {}
                    Source::Repeat(inst) => {
                        let var = code.operands(inst)[0].var;
                        edits.push(Edit::new(
                            var,
                            Origin::Constant(inst),
                            self.location(code.class(var), allocations[0]),
                        ));
                    }
                    Source::Inst(inst) => {
                        cost += block.frequency * edits.len() as f32;
                        edits.drain(..).for_each(|edit| self.out.push_edit(Place::Before(inst), edit));
                        self.place_operands(inst, allocations);
                    }
                }
            }
            let edges = match block.piece {
                Piece::Edge(edge) => vec![edge],
                Piece::Block(block) => cfg.outgoing(block).collect(),
            };
            cost += block.frequency * edits.len() as f32;
            for edge in edges {
                let place = Place::Edge(cfg.source(edge), cfg.successor_index(edge) as u32);
                edits.iter().for_each(|&edit| self.out.push_edit(place, edit));
            }
            edits.clear();
        }
        cost
    }

    fn place_operands(&mut self, inst: Inst, allocations: &[ra::Allocation]) {
        let code = self.renamed.code;
        for (index, (operand, &at)) in code.operands(inst).iter().zip(allocations).enumerate() {
            self.out.locations_mut(inst)[index] = self.location(code.class(operand.var), at);
        }
    }
}
