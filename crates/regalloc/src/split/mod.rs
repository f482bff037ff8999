//! The default allocator: spill and split until pressure fits, then build the graph once and colour it once.
//!
//! Each class goes through the phases in [`Phases::run`], each of which is a struct that keeps its memory. All are
//! linear in the code and its live sets, or have a linear budget.

mod calls;
mod color;
mod edges;
mod graph;
mod liveness;
mod prune;
mod recolor;
mod rewrite;
mod segments;
mod slots;
mod spill;
mod stores;
mod values;

use crate::input::{Input, InputMemory};
use crate::moves::ParallelMoves;
use crate::seats::Seats;
use crate::{
    Allocation, AllocationBuilder, Allocator, Class, ColoredGraph, Error, MachineCode, RegisterClass, RegisterFile,
};
use kempe_dataflow::release_if_large;

/// The allocator that splits live ranges before it colours them.
#[derive(Default)]
pub struct Split {
    memory: InputMemory,
    phases: Phases,
}

/// The function and class being allocated.
#[derive(Clone, Copy)]
struct Job<'a> {
    input: &'a Input<'a>,
    class: Class,
    registers: &'a RegisterClass,
}

#[derive(Default)]
struct Phases {
    values: values::Values,
    liveness: liveness::Liveness,
    calls: calls::Calls,
    spiller: spill::Spiller,
    segments: segments::Segments,
    stores: stores::Stores,
    slots: slots::Slots,
    graph: graph::Graph,
    coloring: color::Coloring,
    recoloring: recolor::Recoloring,
    seats: Seats,
    moves: ParallelMoves,
}

impl Phases {
    fn run(&mut self, job: Job, out: &mut AllocationBuilder, record: Option<&mut ColoredGraph>) -> Result<(), Error> {
        let Self {
            values,
            liveness,
            calls,
            spiller,
            segments,
            stores,
            slots,
            graph,
            coloring,
            recoloring,
            seats,
            moves,
        } = self;
        values.rename(job);
        liveness.compute(job, values);
        calls.choose_keepers(job, values, liveness);
        liveness.compute_heat(job, values);
        spiller.run(job, values, liveness, calls.budget, segments, seats)?;
        segments.link(job, values);
        stores.clear();
        if spiller.has_evicted {
            prune::drop_unprofitable(job, values, segments);
            stores.place(job, values, liveness, segments);
            prune::drop_useless(job, values, segments);
            slots.assign(job, values, liveness, segments, out);
            stores.move_to_edges(job, values, segments);
        }
        let size = job.input.inst_total();
        release_if_large(liveness, size);
        release_if_large(calls, size);
        release_if_large(spiller, size);
        release_if_large(slots, size);
        graph.build(job, values, segments);
        coloring.run(job, graph);
        recoloring.run(graph, coloring);
        graph.release_preferences(size);
        release_if_large(recoloring, size);

        moves.reset(job.class, job.input.registers);
        rewrite::Rewriter { job, values, segments, graph, coloring, seats, moves, out, file: Default::default() }
            .run()?;
        if let Some(record) = record {
            graph.record(job.class, values, coloring, record);
        }
        release_if_large(graph, size);
        edges::resolve(job, values, segments, stores, coloring.paid_for, moves, out);
        job.input.place_unreachable(job.class, seats, out)
    }
}

impl Split {
    fn run(
        &mut self,
        code: &dyn MachineCode,
        registers: &RegisterFile,
        mut record: Option<&mut ColoredGraph>,
    ) -> Result<Allocation, Error> {
        let input = self.memory.read(code, registers)?;
        let mut out = AllocationBuilder::ignoring_copies(code);
        for &class in input.used_classes {
            let job = Job { input: &input, class, registers: &registers[class] };
            self.phases.run(job, &mut out, record.as_deref_mut())?;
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

/// Empties `items` and fills it with `count` copies of `item`.
fn refill<T: Clone>(items: &mut Vec<T>, count: usize, item: T) {
    items.clear();
    items.resize(count, item);
}

/// Indices stored compactly.
#[derive(Clone, Copy, Default)]
struct Span {
    start: u32,
    end: u32,
}

impl Span {
    #[inline]
    fn new(start: usize, end: usize) -> Self {
        Self { start: start as u32, end: end as u32 }
    }

    #[inline]
    fn range(self) -> std::ops::Range<usize> {
        self.start as usize..self.end as usize
    }
}
