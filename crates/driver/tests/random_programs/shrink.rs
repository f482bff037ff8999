//! Cuts a failing program down, without making it read anything that is unspecified.

use crate::{buffers, relays};
use kempe::dataflow::{Cfg, Liveness, Solver};
use kempe::ir::{Block, Function, Op, Operand, Terminator};
use kempe::{Module, Pipeline};

type Edit = fn(&mut Function, Block, usize) -> bool;

/// Applies every edit after which `fails` still holds, until there is none.
pub fn shrink(mut module: Module, fails: impl Fn(&Module) -> bool) -> Module {
    let edits: [Edit; 4] = [take_one_way, remove::<8>, remove::<1>, make_constant];
    loop {
        let before = module.to_string();
        for edit in edits {
            for function in (0..module.functions.len()).rev() {
                let is_fixed = is_fixed(&module, &module.functions[function]);
                for block in module.functions[function].blocks.keys().filter(|_| !is_fixed) {
                    for index in (0..module.functions[function].blocks[block].insts.len().max(2)).rev() {
                        let mut candidate = module.clone();
                        let edited = &mut candidate.functions[function];
                        if Cfg::new(edited).is_reachable(block)
                            && edit(edited, block, index)
                            && assigns_before_reading(edited)
                            && fails(&candidate)
                        {
                            module = candidate;
                        }
                    }
                }
            }
            let mut tidy = module.clone();
            tidy.functions.iter_mut().for_each(|function| _ = function.remove_unreachable_blocks(&Cfg::new(function)));
            tidy.remove_unused([]);
            if fails(&tidy) {
                module = tidy;
            }
        }
        if module.to_string() == before {
            let mut merged = module.clone();
            let is_merged = Pipeline::from_names(["simplify-cfg"]).and_then(|pass| pass.run(&mut merged)).is_ok();
            return if is_merged && fails(&merged) { merged } else { module };
        }
    }
}

fn is_fixed(module: &Module, function: &Function) -> bool {
    [buffers::PREFIX, relays::PREFIX].iter().any(|prefix| module.declarations.name(function.symbol).starts_with(prefix))
}

/// How many instructions there are, besides those that must stay whatever the failure.
pub fn removable(module: &Module) -> usize {
    let functions = module.functions.iter().filter(|function| !is_fixed(module, function));
    let fillers =
        |function: &Function| function.blocks[Block::ENTRY].insts.iter().filter(|inst| inst.op.writes_memory()).count();
    functions.map(|function| function.insts().count() - fillers(function)).sum()
}

fn take_one_way(function: &mut Function, block: Block, index: usize) -> bool {
    let end = &mut function.blocks[block].terminator;
    let way = end.jumps().get(index).filter(|_| end.jumps().len() > 1).cloned();
    way.map(|way| *end = Terminator::Jump(way)).is_some()
}

/// Fresh memory is filled in the entry block, or by a copy right after `alloca`, and that must stay.
fn remove<const COUNT: usize>(function: &mut Function, block: Block, index: usize) -> bool {
    let insts = &mut function.blocks[block].insts;
    let is_needed = |at: usize| {
        let follows_alloca = at > 0 && matches!(insts[at - 1].op, Op::Alloca(_));
        insts[at].op.writes_memory() && (block == Block::ENTRY || follows_alloca)
    };
    let can_go = index + COUNT <= insts.len() && !(index..index + COUNT).any(is_needed);
    if can_go {
        insts.drain(index..index + COUNT);
    }
    can_go
}

fn make_constant(function: &mut Function, block: Block, index: usize) -> bool {
    let Some(inst) = function.blocks[block].insts.get_mut(index) else { return false };
    let Some(dest) = inst.dest.filter(|_| !matches!(inst.op, Op::Copy(Operand::Const(_)))) else { return false };
    inst.op = Op::Copy(Operand::int(function.vars[dest].ty, 0));
    true
}

pub fn assigns_before_reading(function: &Function) -> bool {
    let live = Solver::new().solve(&Cfg::new(function), &Liveness::new(function));
    live.at_entry(Block::ENTRY).iter().all(|var| function.params.iter().any(|param| param.var == var))
}
