//! Dead store elimination, as a backward gen/kill problem over [places].
//!
//! A place is *doomed* at a point if every path from there overwrites it, or ends its slot, before anything can read it.
//! A store to a doomed place goes. Memory that others can see counts as read wherever the function may stop or wait: at
//! calls, traps, and loops that are not [sure to end](super::polling::waiting_latches).
//!
//! The cost is linear: the number of places is held to the function's budget, and if solving still exceeds it, each block
//! is treated on its own.

mod places;
mod steps;

use super::provenance::Provenance;
use crate::Context;
use kempe_dataflow::BitSet;
use kempe_ir::{Function, Op};
use places::Places;
use steps::{Step, Steps};

/// Removing a block copy removes a read, which may doom stores in earlier blocks. Such chains are short.
const MOST_ROUNDS: usize = 3;

pub fn run(function: &mut Function, context: &mut Context) {
    if !function.insts().any(|inst| places::written(&inst.op).is_some()) {
        return;
    }
    let provenance = Provenance::new(function, context.scratch);
    let places = Places::new(function, &provenance, context);
    for _ in 0..MOST_ROUNDS {
        if places.is_empty() || !remove_dead(function, &places, context) {
            break;
        }
    }
}

/// Returns whether a block copy was among them.
fn remove_dead(function: &mut Function, places: &Places, context: &mut Context) -> bool {
    let steps = Steps::new(function, places, context);
    let solution = context.solve(function, &steps);
    let mut doomed = BitSet::default();
    let mut has_removed_copy = false;
    for (id, block) in &mut function.blocks {
        let mut remaining = steps.backwards(id).iter();
        if !remaining.clone().any(|step| matches!(step, Step::Store { .. })) {
            continue;
        }
        doomed.clear();
        if let Some(solution) = &solution {
            doomed.union_with(solution.at_exit(id));
        }
        let mut dead = Vec::new();
        while let Some(step) = remaining.next() {
            match *step {
                Step::Store { index, covers, effects }
                    if covers.into_iter().flatten().any(|fact| doomed.contains(fact)) =>
                {
                    has_removed_copy |= matches!(block.insts[index as usize].op, Op::CopyMemory { .. });
                    dead.push(index as usize);
                    remaining = remaining.as_slice()[effects as usize..].iter();
                }
                _ => step.apply(&mut doomed),
            }
        }
        if !dead.is_empty() {
            super::remove_insts(&mut block.insts, dead);
        }
    }
    has_removed_copy
}
