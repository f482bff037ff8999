//! Control-flow clean-up in linear time: folds branches, skips empty blocks, and merges each block into a predecessor
//! that only jumps to it and is the only way there.

use crate::table::{List, Table};
use crate::{Context, rules};
use kempe_ir::{Block, Function, Operand, Terminator, Var};

pub fn run(function: &mut Function, context: &mut Context) {
    skip_empty_blocks(function, context);
    let mut entries = count_entries(function, context);
    let mut replacements = Table::<Var, Option<Operand>>::new(context.scratch, function.vars.len(), None);
    let mut has_replacements = false;
    for id in function.blocks.keys() {
        while let Terminator::Jump(jump) = &function.blocks[id].terminator
            && entries[id] > 0
            && entries[jump.block] == 1
            && jump.block != id
            && (context.is_ssa || jump.args.is_empty())
        {
            let next = jump.block;
            entries[next] = 0;
            let mut absorbed = std::mem::take(&mut function.blocks[next]);
            let block = &mut function.blocks[id];
            for (&param, &arg) in absorbed.params.iter().zip(&block.terminator.jumps()[0].args) {
                (replacements[param], has_replacements) = (Some(arg), true);
            }
            block.name = block.name.or(absorbed.name);
            block.insts.append(&mut absorbed.insts);
            block.take_end(&mut absorbed);
        }
    }
    if entries.values().any(|&count| count == 0) {
        function.reorder_blocks(function.blocks.keys().filter(|&id| entries[id] > 0));
    }
    if has_replacements {
        function.replace_uses(|var| resolve(&mut replacements, var));
    }
}

/// Follows replacements to their end, shortening the path.
pub fn resolve(replacements: &mut Table<Var, Option<Operand>>, var: Var) -> Option<Operand> {
    let mut last = replacements[var]?;
    while let Some(next) = last.as_var().and_then(|var| replacements[var]) {
        last = next;
    }
    let mut on_path = Some(var);
    while let Some(var) = on_path.filter(|&var| replacements[var].is_some()) {
        on_path = replacements[var].replace(last).and_then(Operand::as_var);
    }
    Some(last)
}

/// How many edges from reachable blocks lead to each block. The entry counts two more, so that it is never merged.
fn count_entries<'a>(function: &mut Function, context: &Context<'a>) -> Table<'a, Block, u32> {
    let mut entries = Table::new(context.scratch, function.blocks.len(), 0);
    let mut pending = List::with_capacity_in(function.blocks.len(), context.scratch);
    pending.push(Block::ENTRY);
    entries[Block::ENTRY] = 2;
    while let Some(block) = pending.pop() {
        rules::fold_terminator(&mut function.blocks[block].terminator);
        for jump in function.blocks[block].terminator.jumps() {
            entries[jump.block] += 1;
            if entries[jump.block] == 1 {
                pending.push(jump.block);
            }
        }
    }
    entries
}

fn skip_empty_blocks(function: &mut Function, context: &mut Context) {
    let is_empty = |function: &Function, id: Block| {
        let block = &function.blocks[id];
        block.insts.is_empty() && block.params.is_empty() && matches!(block.terminator, Terminator::Jump(_))
    };
    if !function.blocks.keys().any(|id| is_empty(function, id)) {
        return;
    }
    // In postorder, a block's successors have already skipped what they can. An empty loop header stays, which keeps
    // nested loops apart and leaves an empty cycle alone.
    let cfg = context.flow.update_cfg(function);
    for &id in cfg.reverse_postorder().iter().rev() {
        rules::fold_terminator(&mut function.blocks[id].terminator);
        for way in 0..function.blocks[id].terminator.jumps().len() {
            let next = function.blocks[id].terminator.jumps()[way].block;
            if is_empty(function, next) && !cfg.incoming(next).iter().any(|&edge| cfg.is_retreating(edge)) {
                function.blocks[id].terminator.jumps_mut()[way] = function.blocks[next].terminator.jumps()[0].clone();
            }
        }
        rules::fold_terminator(&mut function.blocks[id].terminator);
    }
}
