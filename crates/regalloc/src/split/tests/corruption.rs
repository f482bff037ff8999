//! Each invariant notices when the results that it describes are damaged.

use super::notation::Function;
use super::walkthrough::example;
use crate::Class;
use crate::input::InputMemory;
use crate::split::index::{Node, Segment};
use crate::split::segments::Source;
use crate::split::{Job, Phases, invariants};
use cranelift_entity::EntityRef;

/// Runs the phases up to colouring, and returns what `damage_and_check` finds wrong.
fn problem(function: &Function, damage_and_check: impl Fn(Job, &mut Phases) -> Result<(), String>) -> String {
    let mut memory = InputMemory::default();
    let input = memory.read(&function.code, &function.registers).unwrap();
    let (job, mut phases, mut out) =
        (Job::new(&input, Class::new(0)), Phases::default(), input.allocation_without_copies());
    phases.analyse(job, &mut out);
    phases.spill(job).unwrap();
    phases.place_in_memory(job, &mut out);
    phases.color(job);
    damage_and_check(job, &mut phases).unwrap_err()
}

#[test]
fn a_definition_that_does_not_dominate() {
    let function = example();
    let found = problem(&function, |job, Phases { values, .. }| {
        values.data[kempe_dataflow::Value::new(1)].block = function.block("exit");
        invariants::definitions_dominate_reads(job, values)
    });
    assert!(found.contains("does not dominate"), "{found}");
}

#[test]
fn values_that_never_let_go_of_their_registers() {
    let found = problem(&example(), |job, Phases { values, segments, .. }| {
        for segment in segments.data.iter_mut() {
            segment.reaches_exit = true;
        }
        invariants::pressure_fits(job, values, segments)
    });
    assert!(found.contains("values are in registers"), "{found}");
}

#[test]
fn an_operand_with_no_reload() {
    let found = problem(&example(), |job, Phases { values, segments, .. }| {
        segments.data.iter_mut().find(|segment| segment.source == Source::Reload).unwrap().source = Source::Absent;
        invariants::pressure_fits(job, values, segments)
    });
    assert!(found.contains("has no register"), "{found}");
}

#[test]
fn a_reload_with_no_slot() {
    let found = problem(&example(), |_, Phases { values, segments, .. }| {
        for value in values.data.iter_mut() {
            value.slot = None;
        }
        invariants::memory_backs_reloads(values, segments)
    });
    assert!(found.contains("has no slot"), "{found}");
}

#[test]
fn two_live_values_in_one_slot() {
    let found = problem(&example(), |_, Phases { values, next_uses, .. }| {
        for value in values.data.iter_mut() {
            value.slot = Some(crate::SpillSlot::new(0));
        }
        invariants::live_values_have_their_own_slots(values, next_uses)
    });
    assert!(found.contains("share a slot"), "{found}");
}

#[test]
fn a_continuation_of_another_value() {
    let found = problem(&example(), |_, Phases { segments, continuations, .. }| {
        continuations.leaders[Segment::new(1)] = Segment::new(0);
        invariants::leaders_come_first(segments, continuations)
    });
    assert!(found.contains("does not continue"), "{found}");
}

#[test]
fn an_edge_within_a_chunk() {
    let found = problem(&example(), |_, Phases { graph, chunks, .. }| {
        let [a, b] = graph.affinities[0].ends;
        graph.earlier[a.max(b)][0] = a.min(b);
        invariants::chunks_are_independent(graph, chunks)
    });
    assert!(found.contains("in its chunk"), "{found}");
}

#[test]
fn a_cycle_with_no_chord() {
    let found = problem(&example(), |job, Phases { graph, .. }| {
        graph.earlier.clear();
        for neighbors in [&[][..], &[0], &[1], &[0, 2]] {
            graph.earlier.extend(neighbors.iter().copied().map(Node::new));
            graph.earlier.close();
        }
        invariants::order_is_perfect(job, graph)
    });
    assert!(found.contains("meet only at node3"), "{found}");
}

#[test]
fn neighbours_in_one_register() {
    let found = problem(&example(), |job, Phases { graph, coloring, .. }| {
        coloring.paint(Node::new(1), coloring.of(Node::new(0)));
        invariants::neighbors_differ(job, graph, coloring)
    });
    assert!(found.contains("a neighbour's register"), "{found}");
}
