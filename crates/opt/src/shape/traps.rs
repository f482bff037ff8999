//! Makes the branches to equal traps go to one block, in linear time.
//!
//! That block stands for several places in the source, so it has no position. The interpreter and the simulator name the
//! branch that led there.

use crate::Context;
use crate::table::Table;
use hashbrown::HashMap;
use kempe_ir::{BasicBlock, Block, Function, Position, Terminator};

fn only_traps(block: &BasicBlock) -> bool {
    block.terminator.is_trap() && block.insts.is_empty() && block.params.is_empty()
}

/// Gives each way from `blocks` to a shared trap a block of its own again, at the branch's position. Otherwise that would be
/// lost if the branch were folded.
pub fn unshare(function: &mut Function, blocks: impl Iterator<Item = Block>) {
    for id in blocks {
        let position = function.blocks[id].position;
        for way in (0..function.blocks[id].terminator.jumps().len()).filter(|_| position.file().is_some()) {
            let target = &function.blocks[function.blocks[id].terminator.jumps()[way].block];
            if only_traps(target) && target.position.file().is_none() {
                let mut own = target.clone();
                own.position = position;
                function.blocks[id].terminator.jumps_mut()[way].block = function.blocks.push(own);
            }
        }
    }
}

pub fn share(function: &mut Function, context: &mut Context) {
    if function.blocks.values().filter(|block| only_traps(block)).nth(1).is_none() {
        return;
    }
    let mut firsts = HashMap::new();
    let mut shared = Table::<Block, Option<Block>>::new(context.scratch, function.blocks.len(), None);
    for (id, block) in function.blocks.iter().filter(|&(id, block)| only_traps(block) && id != Block::ENTRY) {
        let reason = if let Terminator::TrapBecause(reason) = &block.terminator { Some(reason) } else { None };
        let first = *firsts.entry(reason).or_insert(id);
        if first != id {
            (shared[first], shared[id]) = (Some(first), Some(first));
        }
    }
    drop(firsts);
    for id in function.blocks.keys() {
        match &mut function.blocks[id].terminator {
            // With no branch to name, this path keeps a trap of its own.
            Terminator::Jump(jump) if shared[jump.block].is_some() => {
                let trap = jump.block;
                let BasicBlock { terminator, position, .. } = function.blocks[trap].clone();
                function.blocks[id].terminator = terminator;
                if position.file().is_some() {
                    function.blocks[id].position = position;
                }
            }
            other => {
                for jump in other.jumps_mut() {
                    jump.block = shared[jump.block].unwrap_or(jump.block);
                }
            }
        }
    }
    for id in function.blocks.keys().filter(|&id| shared[id] == Some(id)) {
        function.blocks[id].position = Position::default();
    }
    function.remove_unreachable_blocks(context.flow.update_cfg(function));
}
