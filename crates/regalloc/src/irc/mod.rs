//! Iterated register coalescing (George and Appel): the reference allocator.
//!
//! Each round builds the interference graph of one class from liveness, and colours it. Virtual registers left without
//! a colour live in memory from then on, and the next round sees only short temporaries in their place. If a temporary
//! gets no colour, its instruction's operands are pinned to registers. Every round spills or pins something, so the
//! loop ends.

mod build;
mod coalesce;
mod rewrite;

use crate::input::{Input, InputMemory};
use crate::moves::ParallelMoves;
use crate::seats::Seats;
use crate::{
    Access, Allocation, AllocationBuilder, Allocator, Class, ColoredGraph, ColoredNode, Constraint, Error, Inst,
};
use crate::{MachineCode, Reg, RegisterFile, Role, Var};
use build::{Node, Round};
use cranelift_entity::SecondaryMap;
use kempe_dataflow::{BitSet, LiveSets};

/// After this many rounds everything is spilled, which bounds the time. Real code needs two or three.
const MAX_ROUNDS: usize = 24;

/// The iterated-register-coalescing allocator. It spills a value everywhere or nowhere.
#[derive(Default)]
pub struct Irc {
    memory: InputMemory,
    seats: Seats,
    moves: ParallelMoves,
}

/// What the rounds for one class have decided so far.
struct Decisions<'a> {
    input: Input<'a>,
    class: Class,
    live: &'a LiveSets<Var>,
    /// The instruction that can stand in for a reload of each virtual register.
    constants: SecondaryMap<Var, Option<Inst>>,
    spilled: BitSet<Var>,
    /// Spilled virtual registers whose interference in memory is not known.
    needs_own_slot: BitSet<Var>,
    pinned: BitSet<Inst>,
}

impl Irc {
    fn run(
        &mut self,
        code: &dyn MachineCode,
        registers: &RegisterFile,
        mut record: Option<&mut ColoredGraph>,
    ) -> Result<Allocation, Error> {
        let input = self.memory.read(code, registers)?;
        let live = LiveSets::solve(&input.flow.cfg, &input);
        let mut out = AllocationBuilder::new(code);
        for &class in input.used_classes {
            let mut decisions = Decisions::new(input, class, &live);
            let first = decisions.build(&mut self.seats)?;
            let (mut later, mut rounds) = (None, 1);
            let colors = loop {
                let round = later.as_ref().unwrap_or(&first);
                let colors = coalesce::color(round, &registers[class]);
                if !decisions.give_up_on(round, &colors, rounds >= MAX_ROUNDS) {
                    break colors;
                }
                later = Some(decisions.build(&mut self.seats)?);
                rounds += 1;
            };
            if let Some(record) = record.as_deref_mut() {
                decisions.record(&first, &colors, record);
            }
            self.moves.reset(class, registers);
            decisions.rewrite(&first, later.as_ref().unwrap_or(&first), &colors, &mut self.moves, &mut out);
            input.place_unreachable(class, &mut self.seats, &mut out)?;
        }
        Ok(out.finish())
    }
}

impl Allocator for Irc {
    fn allocate(&mut self, code: &dyn MachineCode, registers: &RegisterFile) -> Result<Allocation, Error> {
        self.run(code, registers, None)
    }

    fn explain(
        &mut self,
        code: &dyn MachineCode,
        registers: &RegisterFile,
    ) -> Result<(Allocation, ColoredGraph), Error> {
        let mut graph = ColoredGraph::default();
        Ok((self.run(code, registers, Some(&mut graph))?, graph))
    }
}

impl<'a> Decisions<'a> {
    fn new(input: Input<'a>, class: Class, live: &'a LiveSets<Var>) -> Self {
        let mut constants = SecondaryMap::new();
        let mut needs_own_slot = BitSet::default();
        let mut is_known = BitSet::default();
        for inst in (0..input.inst_total() as u32).map(Inst::from_u32) {
            for operand in input.code.operands(inst) {
                let is_write = operand.access == Access::Write;
                let is_anywhere = operand.constraint == Constraint::Any;
                if is_write || is_anywhere {
                    constants[operand.var] =
                        (is_known.insert(operand.var) && input.code.role(inst) == Role::Constant).then_some(inst);
                }
                if (is_write && is_anywhere) || !input.code.may_share_slots() {
                    needs_own_slot.insert(operand.var);
                }
            }
        }
        Self { input, class, live, constants, spilled: BitSet::default(), needs_own_slot, pinned: BitSet::default() }
    }

    /// Spills or pins what got no colour, and returns whether there was any.
    fn give_up_on(&mut self, round: &Round, colors: &coalesce::Colors, on_everything: bool) -> bool {
        let mut failed = round.nodes().filter(|&node| colors.of(node).is_none()).peekable();
        if failed.peek().is_none() {
            return false;
        }
        let failed: Vec<Node> = if on_everything { round.nodes().collect() } else { failed.collect() };
        let mut relieved = BitSet::default();
        for &node in &failed {
            if let Some(var) = round.var(node) {
                self.spilled.insert(var);
                relieved.insert(colors.leader(node));
            }
        }
        for node in failed.into_iter().filter(|&node| on_everything || !relieved.contains(colors.leader(node))) {
            round.home(node).map(|inst| self.pinned.insert(inst));
        }
        true
    }

    /// The register of a virtual register, unless it is spilled.
    fn reg(&self, var: Var, colors: &coalesce::Colors) -> Option<Reg> {
        colors.of(Node::of_var(var)).filter(|_| !self.spilled.contains(var))
    }

    fn record(&self, first: &Round, colors: &coalesce::Colors, record: &mut ColoredGraph) {
        let mut numbers = SecondaryMap::<Node, Option<u32>>::new();
        for (node, var) in first.nodes().filter_map(|node| Some((node, first.var(node)?))) {
            let number = record.nodes.len() as u32;
            numbers[node] = Some(number);
            record.nodes.push(ColoredNode { var, class: self.class, reg: self.reg(var, colors) });
            record.edges.extend(first.neighbors(node).filter_map(|other| Some((numbers[other]?, number))));
        }
        record
            .copies
            .extend(first.copies.iter().filter_map(|copy| Some((numbers[copy.ends[0]]?, numbers[copy.ends[1]]?))));
    }
}
