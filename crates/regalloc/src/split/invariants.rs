//! What each phase promises the next, as checks for `debug_assert!`.
//!
//! Each is worked out afresh from the phase's results, and says what is wrong. [`check`](crate::check) then proves the
//! finished allocation right, with no knowledge of these phases at all.

use super::Job;
use super::chunks::Chunks;
use super::color::Coloring;
use super::continuations::Continuations;
use super::graph::Graph;
use super::index::{Node, Step, Table};
use super::next_uses::NextUses;
use super::segments::{SegmentData, Segments, Source};
use super::values::{StepKind, Values};
use crate::Block;
use kempe_dataflow::Value;

type Checked = Result<(), String>;

fn require(holds: bool, problem: impl FnOnce() -> String) -> Checked {
    if holds { Ok(()) } else { Err(problem()) }
}

/// After renaming: the code is in strict SSA form, which is what makes live ranges subtrees of the dominator tree.
pub(super) fn definitions_dominate_reads(job: Job, values: &Values) -> Checked {
    let reaches = |value: Value, block: Block| {
        let is_dominated = job.input.flow.dominators.dominates(values.data[value].block, block);
        require(value == Value::UNDEFINED || is_dominated, || format!("{value} does not dominate its read in {block}"))
    };
    for &block in job.loops().order() {
        for demand in &values.demands[values.block_demands(block)] {
            reaches(demand.value(), block)?;
        }
        for &argument in job.cfg().outgoing(block).flat_map(|edge| &values.arguments[edge]) {
            reaches(argument, block)?;
        }
    }
    Ok(())
}

/// After spilling: every operand that is not in memory is in a segment of its value. At most K segments reach any step,
/// at most K leave it, and those that cross a call fit the registers that it spares.
pub(super) fn pressure_fits(job: Job, values: &Values, segments: &Segments) -> Checked {
    for &block in &values.blocks {
        let mut waiting: Vec<_> = segments.data[segments.blocks[block].all].iter().collect();
        waiting.retain(|data| data.source != Source::Absent);
        waiting.sort_by_key(|data| std::cmp::Reverse(data.start));
        let mut live: Vec<&SegmentData> = Vec::new();
        for at in values.block_steps[block].iter() {
            let step = &values.steps[at];
            for id in step.demands.iter().filter(|&id| !values.demands[id].in_memory) {
                let data = &segments.data[segments.of_demand[id]];
                let is_covered = data.value == values.demands[id].value() && data.covers(at) && at <= data.last;
                require(is_covered, || format!("an operand of {} has no register", step.inst))?;
            }
            live.extend(std::iter::from_fn(|| waiting.pop_if(|data| data.start <= at)));
            let is_result = |start: Step, source| start == at && source == Source::Definition;
            let before = live.iter().filter(|data| !is_result(data.start, data.source)).count();
            let results = live.len() - before;
            live.retain(|data| data.survives(at));
            let through = live.iter().filter(|data| !is_result(data.start, data.source)).count();
            let most = before.max(through + results);
            require(most <= job.register_count, || format!("{most} values are in registers at {}", step.inst))?;
            let spared = (job.registers.allocatable() - step.reserved.late).len();
            let fits_call = step.kind != StepKind::Call || through <= spared;
            require(fits_call, || format!("{through} values cross the call at {}", step.inst))?;
        }
    }
    Ok(())
}

/// After spilling: whatever is read from memory has a slot or is a constant.
pub(super) fn memory_backs_reloads(values: &Values, segments: &Segments) -> Checked {
    let operands = values.demands.iter().filter(|demand| demand.in_memory).map(|demand| demand.value());
    let reloads = segments.data.iter().filter(|data| data.source == Source::Reload).map(|data| data.value);
    let links = segments.unsupplied_links().map(|link| segments.carried(values, link));
    for value in operands.chain(reloads).chain(links) {
        let is_backed = value == Value::UNDEFINED || values.data[value].fallback().is_some();
        require(is_backed, || format!("{value} is read from memory and has no slot"))?;
    }
    Ok(())
}

/// After slots are assigned: no two values that enter a block together share one.
pub(super) fn live_values_have_their_own_slots(values: &Values, next_uses: &NextUses) -> Checked {
    for &block in &values.blocks {
        let mut slots: Vec<_> =
            next_uses.entering[block].iter().filter_map(|each| values.data[each.value].slot).collect();
        slots.sort_unstable();
        require(slots.windows(2).all(|pair| pair[0] != pair[1]), || format!("two values share a slot in {block}"))?;
    }
    Ok(())
}

/// After finding continuations: each leads to an earlier segment of the same value, whose node will exist by then.
pub(super) fn leaders_come_first(segments: &Segments, continuations: &Continuations) -> Checked {
    for (segment, &leader) in continuations.leaders.pairs() {
        let continues = leader <= segment && segments.data[leader].value == segments.data[segment].value;
        require(continues, || format!("{segment} does not continue {leader}"))?;
    }
    Ok(())
}

/// After building the graph: each node's earlier neighbours are a clique of fewer than K.
///
/// This is Rose, Tarjan and Lueker's test. It is enough that the latest of them is a neighbour of the others.
pub(super) fn order_is_perfect(job: Job, graph: &Graph) -> Checked {
    for node in graph.nodes.keys() {
        let earlier = &graph.earlier[node];
        require(earlier.len() < job.register_count, || format!("{node} has {} earlier neighbours", earlier.len()))?;
        let Some(&latest) = earlier.iter().max() else { continue };
        require(latest < node, || format!("{latest} is not before {node}"))?;
        for other in earlier.iter().filter(|&&other| other != latest) {
            require(graph.earlier[latest].contains(other), || format!("{latest} and {other} meet only at {node}"))?;
        }
    }
    Ok(())
}

/// After forming chunks: no two members of one are neighbours.
pub(super) fn chunks_are_independent(graph: &Graph, chunks: &Chunks) -> Checked {
    let mut chunk_of = Table::<Node, Node>::default();
    chunk_of.make_singletons(graph.nodes.len());
    for (leader, _) in chunks.iter() {
        for member in chunks.members(leader) {
            chunk_of[member] = leader;
        }
    }
    for node in graph.nodes.keys() {
        let is_apart = graph.earlier[node].iter().all(|&other| chunk_of[other] != chunk_of[node]);
        require(is_apart, || format!("{node} has a neighbour in its chunk"))?;
    }
    Ok(())
}

/// After colouring, and again after recolouring: each node has one allocatable register, and no neighbour has it too.
pub(super) fn neighbors_differ(job: Job, graph: &Graph, coloring: &Coloring) -> Checked {
    for node in graph.nodes.keys() {
        let own = coloring.as_set(node) & job.registers.allocatable();
        require(own.len() == 1, || format!("{node} has no register"))?;
        let is_alone = (own & coloring.colors_of(&graph.earlier[node])).is_empty();
        require(is_alone, || format!("{node} has a neighbour's register"))?;
    }
    Ok(())
}
