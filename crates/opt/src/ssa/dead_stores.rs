//! Removes a store that is overwritten before anything can read it, and stores to slots that are never read again.
//!
//! Blocks are walked backwards. What is overwritten on every way out of a block carries into it, except around loops.

use crate::Context;
use crate::alias::{Aliasing, Contents, Place, Write};
use cranelift_entity::SecondaryMap;
use kempe_dataflow::BitSet;
use kempe_ir::{Block, Function, Op, Operand, Terminator};

fn read_place(op: &Op) -> Option<Place> {
    match *op {
        Op::Load(scalar, from) => Some(Place::new(from, scalar.size())),
        Op::CopyMemory { from, size, .. } => Some(Place::new(from, size)),
        _ => None,
    }
}

pub fn run(function: &mut Function, context: &mut Context) {
    let aliasing = Aliasing::new(function, context);
    let mut read = BitSet::default();
    for place in function.insts().filter_map(|inst| read_place(&inst.op)) {
        if let Operand::Slot(slot, _) = place.base {
            read.insert(slot);
        }
    }
    let cfg = context.flow.update_cfg(function);
    let mut at_entry = SecondaryMap::<Block, Contents<()>>::new();
    let returns_aggregate = matches!(function.result, Some(kempe_ir::AbiType::Aggregate(_)));
    for &id in cfg.reverse_postorder().iter().rev() {
        let block = &mut function.blocks[id];
        let mut doomed = cfg.successors(id).first().map(|&next| at_entry[next].clone()).unwrap_or_default();
        cfg.successors(id)
            .iter()
            .skip(1)
            .for_each(|&next| doomed.0.retain(|&(place, ())| at_entry[next].find(place).is_some()));
        if matches!(block.terminator, Terminator::Return(_)) && !returns_aggregate {
            function
                .slots
                .iter()
                .take(8)
                .for_each(|(slot, data)| doomed.remember(Place::new(Operand::Slot(slot, 0), data.size), ()));
        }
        let mut dead = Vec::new();
        for (index, inst) in block.insts.iter().enumerate().rev() {
            match Write::of(&inst.op) {
                Some(Write::Place(place)) => {
                    let is_never_read = !aliasing.is_shared(place)
                        && matches!(place.base, Operand::Slot(slot, _) if !read.contains(slot));
                    if is_never_read || doomed.0.iter().any(|(later, ())| later.covers(place)) {
                        dead.push(index);
                        continue;
                    }
                    doomed.remember(place, ());
                }
                Some(Write::Anything) => doomed.forget(Write::Anything, &aliasing),
                None => {}
            }
            if let Some(place) = read_place(&inst.op) {
                doomed.forget(Write::Place(place), &aliasing);
            }
        }
        super::remove_insts(&mut block.insts, dead);
        at_entry[id] = doomed;
    }
}
