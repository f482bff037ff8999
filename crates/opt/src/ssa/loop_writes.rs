//! What each loop may write, summarised from the inside out. A place that a loop [polls](super::polling) counts as
//! written in it, since something else is about to write it.

use super::polling;
use crate::alias::{Aliasing, Place, Write};
use bumpalo::Bump;
use cranelift_entity::SecondaryMap;
use kempe_dataflow::{Flow, Loop};
use kempe_ir::Function;

/// A loop with more distinct writes than this counts as writing everything, private slots included.
const MOST_WRITES: usize = 24;

pub struct LoopWrites(SecondaryMap<Loop, Vec<Write>>);

fn add(writes: &mut Vec<Write>, write: Write) {
    if writes.len() <= MOST_WRITES && !writes.contains(&write) {
        writes.push(write);
    }
}

impl LoopWrites {
    pub fn new(function: &Function, flow: &Flow, aliasing: &Aliasing, scratch: &Bump) -> Self {
        let mut writes = SecondaryMap::<Loop, Vec<Write>>::new();
        for (block, within) in function.blocks.iter().filter_map(|(id, block)| Some((block, flow.loops.innermost(id)?)))
        {
            block.insts.iter().filter_map(|inst| Write::of(&inst.op)).for_each(|write| add(&mut writes[within], write));
        }
        let mut summary = Self(writes);
        summary.spread_outwards(flow);
        let is_quiet = |of: Loop| summary.0[of].len() <= MOST_WRITES && !summary.0[of].contains(&Write::Anything);
        let mut polled = polling::polled_places(function, flow, scratch, is_quiet);
        polled.retain(|&(_, place)| aliasing.is_shared(place));
        for &(of, place) in &polled {
            add(&mut summary.0[of], Write::Place(place));
        }
        if !polled.is_empty() {
            summary.spread_outwards(flow);
        }
        summary
    }

    fn spread_outwards(&mut self, flow: &Flow) {
        for (inner, outer) in flow.loops.iter().rev().filter_map(|inner| Some((inner, flow.loops.parent(inner)?))) {
            for write in self.0[inner].clone() {
                add(&mut self.0[outer], write);
            }
        }
    }

    /// Whether the loop may change `place`, whose base is defined outside it.
    pub fn may_change(&self, of: Loop, place: Place, aliasing: &Aliasing) -> bool {
        self.0[of].len() > MOST_WRITES || self.0[of].iter().any(|&write| aliasing.may_change(write, place))
    }
}
