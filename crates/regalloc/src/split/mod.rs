//! The default allocator: spill and split until pressure fits, then build the graph once and colour it once.
//!
//! Each class of registers goes through the phases of [`Phases`], in the order of its methods. A phase is a file, and
//! opens with what it needs and what it leaves. In debug builds [`invariants`] checks what later phases rely on.
//! [`cost`] holds every price and guess. All phases are linear in the code and its live sets, or have a linear budget.
//! `docs/allocator.md` follows one function through them.
//!
//! # Words
//!
//! | word | means |
//! | --- | --- |
//! | value | an SSA value: the result of one write or one phi |
//! | step | an instruction that touches the class, or the start of a block |
//! | demand | an operand of a step |
//! | pressure | how many values are live, or in registers, at once. K is how many registers there are |
//! | heat | how soon and how surely a value is next read: 1 at a read, and 0 if it never is |
//! | resident | a value that is in a register at the spiller's current step |
//! | keeper | a value that may stay in a callee-saved register across calls. Its *claim* ranks it among them |
//! | segment | one stay of a value in a register, within one block. An *entry* segment has it from the block's start |
//! | link | what feeds an entry segment along one edge: a *supplier* segment, or else memory |
//! | backed | of a value: its slot holds it wherever it is live, or it is a constant that can be repeated |
//! | dirty | of a segment: it has the only copy, so the value must be stored before it leaves the register |
//! | node | a vertex of the interference graph: a value's time in one register, through any number of blocks |
//! | affinity | the moves that two nodes save by sharing a register |
//! | hint | the moves that a node saves by taking a certain register |
//! | hazard | the moves that a node needs if it takes a register that an instruction will need |
//! | chunk | nodes that are joined by affinities and do not interfere, and so can be coalesced |
//! | displaced | of a value: a constraint has left it in a register other than its colour |
//! | seat | a register that one instruction holds for an operand, or for a bystander: a value that only passes it |

mod calls;
mod capacity;
mod chunks;
mod color;
mod continuations;
mod cost;
mod edges;
mod graph;
mod heat;
mod index;
mod invariants;
mod next_uses;
mod prune;
mod recolor;
mod rename;
mod rewrite;
mod segments;
mod slots;
mod spill;
mod stores;
#[cfg(test)]
mod tests;
mod usage;
mod values;

use crate::input::{Input, InputMemory};
use crate::moves::ParallelMoves;
use crate::seats::Seats;
use crate::{
    Allocation, AllocationBuilder, Allocator, Block, Class, ColoredGraph, Error, MachineCode, RegisterClass,
    RegisterFile,
};
use kempe_dataflow::{Cfg, Edge, Loops, release_if_large};

/// The allocator that splits live ranges before it colours them.
#[derive(Default)]
pub struct Split {
    memory: InputMemory,
    phases: Phases,
}

impl Split {
    fn run(
        &mut self,
        code: &dyn MachineCode,
        registers: &RegisterFile,
        mut record: Option<&mut ColoredGraph>,
    ) -> Result<Allocation, Error> {
        let input = self.memory.read(code, registers)?;
        let mut out = input.allocation_without_copies();
        for &class in input.used_classes {
            let job = Job::new(&input, class);
            self.phases.analyse(job, &mut out);
            self.phases.spill(job)?;
            self.phases.place_in_memory(job, &mut out);
            self.phases.color(job);
            if let Some(record) = record.as_deref_mut() {
                self.phases.graph.record(class, &self.phases.values, &self.phases.coloring, record);
            }
            self.phases.rewrite(job, &mut out)?;
        }
        release_if_large(&mut self.phases, input.inst_total());
        Ok(out.finish())
    }
}

impl Allocator for Split {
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

/// Each phase's results and working memory, which are reused for the next class and function.
#[derive(Default)]
struct Phases {
    renamer: rename::Renamer,
    values: values::Values,
    next_uses: next_uses::NextUses,
    usage: usage::Usage,
    calls: calls::Calls,
    limits: spill::Limits,
    heat: heat::Heat,
    spiller: spill::Spiller,
    segments: segments::Segments,
    pruner: prune::Pruner,
    stores: stores::Stores,
    slots: slots::Slots,
    continuations: continuations::Continuations,
    graph: graph::Graph,
    chunks: chunks::Chunks,
    coloring: color::Coloring,
    recoloring: recolor::Recoloring,
    seats: Seats,
    moves: ParallelMoves,
}

impl Phases {
    /// Learns what the values are, where they are needed, and how many registers are worth using.
    fn analyse(&mut self, job: Job, out: &mut AllocationBuilder) {
        let Self { renamer, values, next_uses, usage, calls, limits, heat, .. } = self;
        renamer.run(job, values, out);
        job.release(renamer);
        debug_assert_eq!(invariants::definitions_dominate_reads(job, values), Ok(()));

        next_uses.compute(job, values);
        usage.compute(job, values, next_uses);
        let wanted = capacity::worth_using(job, values, next_uses, usage);
        let kept = calls.choose_keepers(job, values, next_uses, usage, wanted);
        *limits = spill::Limits::new(job, wanted, kept);
        job.release(usage);
        job.release(calls);
        // With room for all, and no loop that a value could enter from memory, no choice depends on heat.
        let has_room = next_uses.max_pressure <= limits.residents && next_uses.max_pressure < job.register_count;
        let crosses_in_memory = || next_uses.crossings.items().iter().any(|each| !values.data[each.value].is_keeper);
        heat.reset(values);
        if !has_room || (!job.loops().is_empty() && crosses_in_memory()) {
            heat.compute(job, values, next_uses);
        }
    }

    /// Decides where each value is in a register.
    fn spill(&mut self, job: Job) -> Result<(), Error> {
        let Self { values, next_uses, limits, heat, spiller, segments, seats, .. } = self;
        spiller.run(job, values, (next_uses, heat), *limits, segments, seats)?;
        job.release(heat);
        job.release(spiller);
        segments.link(job, values);
        debug_assert_eq!(invariants::pressure_fits(job, values, segments), Ok(()));
        Ok(())
    }

    /// Settles where the values that leave the registers are reloaded and stored, and gives them slots.
    fn place_in_memory(&mut self, job: Job, out: &mut AllocationBuilder) {
        let Self { values, next_uses, segments, pruner, stores, slots, .. } = self;
        stores.clear();
        if segments.uses_memory {
            pruner.drop_unprofitable(job, values, segments);
            stores.place(job, values, next_uses, segments);
            pruner.drop_useless(job, values, segments);
            slots.assign(job, values, next_uses, segments, out);
            stores::move_to_edges(job, values, segments);
        }
        debug_assert_eq!(invariants::live_values_have_their_own_slots(values, next_uses), Ok(()));
        job.release(next_uses);
        job.release(pruner);
        job.release(slots);
        debug_assert_eq!(invariants::pressure_fits(job, values, segments), Ok(()));
        debug_assert_eq!(invariants::memory_backs_reloads(values, segments), Ok(()));
    }

    /// Gives each stay in a register its register.
    fn color(&mut self, job: Job) {
        let Self { values, segments, continuations, graph, chunks, coloring, recoloring, .. } = self;
        continuations.compute(job, values, segments);
        debug_assert_eq!(invariants::leaders_come_first(segments, continuations), Ok(()));
        graph.build(job, values, segments, continuations);
        job.release(continuations);
        debug_assert_eq!(invariants::order_is_perfect(job, graph), Ok(()));

        chunks.form(graph);
        debug_assert_eq!(invariants::chunks_are_independent(graph, chunks), Ok(()));
        coloring.run(job, graph, chunks);
        job.release(chunks);
        debug_assert_eq!(invariants::neighbors_differ(job, graph, coloring), Ok(()));

        recoloring.run(graph, coloring);
        job.release(recoloring);
        job.release(&mut graph.preferences);
        debug_assert_eq!(invariants::neighbors_differ(job, graph, coloring), Ok(()));
    }

    /// Writes the locations, and the edits within blocks and between them.
    fn rewrite(&mut self, job: Job, out: &mut AllocationBuilder) -> Result<(), Error> {
        let Self { values, segments, stores, graph, coloring, seats, moves, .. } = self;
        moves.reset(job.class, job.input.registers);
        rewrite::Rewriter { job, values, segments, graph, coloring, seats, moves, out, file: Default::default() }
            .run()?;
        job.release(graph);
        edges::resolve(job, values, segments, stores, coloring.paid_for, moves, out);
        if job.register_count == 0 && moves.has_borrowed() {
            let name = job.registers.name();
            return Err(Error::new(None, format!("class {name} has no register to copy between slots through")));
        }
        job.input.place_unreachable(job.class, seats, out)
    }
}

/// The function and class being allocated.
#[derive(Clone, Copy)]
struct Job<'a> {
    input: &'a Input<'a>,
    class: Class,
    registers: &'a RegisterClass,
    /// K.
    register_count: usize,
}

impl<'a> Job<'a> {
    fn new(input: &'a Input<'a>, class: Class) -> Self {
        let registers = &input.registers[class];
        Self { input, class, registers, register_count: registers.allocatable().len() }
    }

    #[inline]
    fn cfg(self) -> &'a Cfg {
        &self.input.flow.cfg
    }

    #[inline]
    fn loops(self) -> &'a Loops {
        &self.input.flow.loops
    }

    /// The edges into `block` that can be taken.
    #[inline]
    fn incoming(self, block: Block) -> &'a [Edge] {
        &self.input.incoming[block]
    }

    /// How often `block` runs for each run of the function.
    #[inline]
    fn frequency(self, block: Block) -> f32 {
        self.input.frequencies.block(block)
    }

    #[inline]
    fn edge_frequency(self, edge: Edge) -> f32 {
        self.input.frequencies.edge(edge)
    }

    /// The chance of taking `edge` from its source.
    #[inline]
    fn odds(self, edge: Edge) -> f32 {
        (self.edge_frequency(edge) / self.frequency(self.cfg().source(edge))).min(1.0)
    }

    /// Visits the blocks last to first, and each outermost loop twice, so that a backward problem sees round its loops.
    #[inline]
    fn sweep_backwards(self, mut visit: impl FnMut(Block)) {
        let loops = self.loops();
        for &block in loops.order().iter().rev() {
            visit(block);
            if let Some(outermost) = loops.headed_by(block).filter(|&of| loops.parent(of).is_none()) {
                for &inner in loops.body(outermost).iter().rev() {
                    visit(inner);
                }
            }
        }
    }

    /// Frees a finished phase's memory if the function is huge, which lowers the peak.
    #[inline]
    fn release(self, memory: &mut impl Default) {
        release_if_large(memory, self.input.inst_total());
    }
}
