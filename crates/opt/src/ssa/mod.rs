//! The passes of `-O2`, and the edits of SSA form that they share.

pub mod dead_stores;
pub mod duplicate;
mod exposure;
mod frame_addresses;
pub mod gvn;
pub mod inline;
pub mod invariants;
mod loop_writes;
mod polling;
mod provenance;
pub mod sccp;
pub mod selects;
pub mod share_slots;
pub mod sink;
pub mod switches;
pub mod tail_calls;

use crate::table::Table;
use bumpalo::Bump;
use kempe_dataflow::{Cfg, Edge, Flow, Loop};
use kempe_ir::{Block, Function, Inst, Jump, Operand, Terminator, Var};

#[inline]
pub fn jump<'f>(function: &'f Function, cfg: &Cfg, edge: Edge) -> &'f Jump {
    &function.blocks[cfg.source(edge)].terminator.jumps()[cfg.successor_index(edge)]
}

#[inline]
pub fn jump_mut<'f>(function: &'f mut Function, cfg: &Cfg, edge: Edge) -> &'f mut Jump {
    &mut function.blocks[cfg.source(edge)].terminator.jumps_mut()[cfg.successor_index(edge)]
}

/// Removes the block parameters that `keep` rejects, with their arguments.
pub fn retain_params(function: &mut Function, cfg: &Cfg, keep: impl Fn(Var) -> bool) {
    for id in function.blocks.keys() {
        if function.blocks[id].params.iter().all(|&param| keep(param)) {
            continue;
        }
        let mut params = std::mem::take(&mut function.blocks[id].params);
        for &edge in cfg.incoming(id) {
            let mut kept = params.iter().map(|&param| keep(param));
            jump_mut(function, cfg, edge).args.retain(|_| kept.next() == Some(true));
        }
        params.retain(|&param| keep(param));
        function.blocks[id].params = params;
    }
}

/// Removes the instructions at `indices`, which are in decreasing order.
pub fn remove_insts(insts: &mut Vec<Inst>, mut indices: Vec<usize>) {
    let mut index = 0;
    insts.retain(|_| {
        index += 1;
        indices.pop_if(|next| *next + 1 == index).is_none()
    });
}

/// The block that defines each variable.
pub fn homes<'a>(scratch: &'a Bump, function: &Function) -> Table<'a, Var, Block> {
    let mut homes = Table::new(scratch, function.vars.len(), Block::ENTRY);
    function.blocks.iter().for_each(|(id, block)| block.defs().for_each(|var| homes[var] = id));
    homes
}

fn entries(flow: &Flow, of: Loop) -> impl Iterator<Item = Edge> {
    flow.cfg
        .incoming(flow.loops.header(of))
        .iter()
        .copied()
        .filter(move |&edge| !flow.loops.contains(of, flow.cfg.source(edge)))
}

/// The block that only jumps to a reducible loop's header, and is the only way into it.
pub fn preheader(flow: &Flow, of: Loop) -> Option<Block> {
    let mut sources = entries(flow, of).map(|edge| flow.cfg.source(edge));
    sources
        .next()
        .filter(|&only| flow.loops.is_reducible(of) && sources.next().is_none() && flow.cfg.successors(only).len() == 1)
}

/// Gives every reducible loop a preheader, and brings `flow` up to date.
pub fn add_preheaders(function: &mut Function, flow: &mut Flow) {
    flow.update(function);
    for of in flow.loops.iter().filter(|&of| flow.loops.is_reducible(of) && preheader(flow, of).is_none()) {
        let header = flow.loops.header(of);
        let new = function.add_block(None);
        let params: Vec<Var> =
            function.blocks[header].params.clone().into_iter().map(|param| function.add_var_like(param)).collect();
        function.blocks[new].terminator =
            Terminator::Jump(Jump { block: header, args: params.iter().copied().map(Operand::Var).collect() });
        function.blocks[new].params = params;
        entries(flow, of).for_each(|edge| jump_mut(function, &flow.cfg, edge).block = new);
    }
    flow.update(function);
}
