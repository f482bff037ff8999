//! Dead code from liveness: each block is walked backwards from its live-out set.

use crate::Context;
use crate::pass::budget;
use crate::shape::dead::survives_unused;
use kempe_dataflow::{BitSet, LiveSets};
use kempe_ir::Function;

pub fn run(function: &mut Function, context: &mut Context) {
    *context.analyses += 1;
    let cfg = context.flow.update_cfg(function);
    let Ok(live) = LiveSets::solve_within(cfg, function, budget(function)) else { return };
    let mut needed = BitSet::default();
    for id in function.blocks.keys() {
        needed.clear();
        for set in live.at_exit(cfg, id) {
            needed.union_with(set);
        }
        function.blocks[id].terminator.own_operands(|operand| _ = operand.as_var().map(|var| needed.insert(var)));
        let mut insts = std::mem::take(&mut function.blocks[id].insts);
        insts.reverse();
        insts.retain_mut(|inst| {
            let stays =
                inst.dest.is_none_or(|dest| needed.remove(dest)) || survives_unused(inst, function.is_removable(inst));
            inst.op.uses(|var| _ = stays && needed.insert(var));
            stays
        });
        insts.reverse();
        function.blocks[id].insts = insts;
    }
}
