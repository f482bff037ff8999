//! What each loop may write, summarised from the inside out.

use crate::alias::{Aliasing, Place, Write};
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
    pub fn new(function: &Function, flow: &Flow) -> Self {
        let mut writes = SecondaryMap::<Loop, Vec<Write>>::new();
        for (block, within) in function.blocks.iter().filter_map(|(id, block)| Some((block, flow.loops.innermost(id)?)))
        {
            block.insts.iter().filter_map(|inst| Write::of(&inst.op)).for_each(|write| add(&mut writes[within], write));
        }
        for (inner, outer) in flow.loops.iter().rev().filter_map(|inner| Some((inner, flow.loops.parent(inner)?))) {
            writes[inner].clone().into_iter().for_each(|write| add(&mut writes[outer], write));
        }
        Self(writes)
    }

    /// Whether the loop may change `place`, whose base is defined outside it.
    pub fn may_change(&self, of: Loop, place: Place, aliasing: &Aliasing) -> bool {
        self.0[of].len() > MOST_WRITES || self.0[of].iter().any(|&write| aliasing.may_change(write, place))
    }
}
