//! Dead code by strong liveness: a value is live only if an effect depends on it. One mark and one sweep remove whole
//! chains and cycles, where ordinary liveness would need a round for each link.

use crate::Context;
use crate::ssa::{jump, retain_params};
use crate::table::{List, Table, use_counts};
use cranelift_entity::EntityRef;
use kempe_dataflow::{Read, Value};
use kempe_ir::{Block, Function, Inst, Op, Operand, Var};

pub fn run(function: &mut Function, context: &mut Context) {
    *context.analyses += 1;
    if context.is_ssa { in_ssa(function, context) } else { on_variables(function, context) }
}

/// The quick part, which counts reads and needs no analysis. It also drops the variables, so later tables are smaller.
pub fn trim(function: &mut Function, context: &mut Context) {
    let mut reads = use_counts(context.scratch, function);
    for id in function.blocks.keys().rev() {
        let mut insts = std::mem::take(&mut function.blocks[id].insts);
        for inst in insts.iter_mut().rev() {
            if inst.dest.is_some_and(|dest| reads[dest] == 0) && function.is_removable(inst) {
                inst.op.uses(|var| reads[var] -= 1);
                inst.dest = None;
            }
        }
        insts.retain(|inst| inst.dest.is_some() || inst.op.writes_memory());
        function.blocks[id].insts = insts;
    }
    function.compact_vars();
}

/// Removes an instruction whose result is dead, or if it has an effect, the destination that it can do without. Returns whether it stays.
pub fn survives_unused(inst: &mut Inst, is_removable: bool) -> bool {
    if matches!(inst.op, Op::Call(_) | Op::AtomicUpdate(..) | Op::AtomicCas(..)) {
        inst.dest = None;
    }
    !is_removable
}

fn sweep(function: &mut Function, mut is_live: impl FnMut(Var) -> bool) {
    for id in function.blocks.keys() {
        let mut insts = std::mem::take(&mut function.blocks[id].insts);
        insts.retain_mut(|inst| {
            inst.dest.is_none_or(&mut is_live) || survives_unused(inst, function.is_removable(inst))
        });
        function.blocks[id].insts = insts;
    }
}

#[derive(Clone, Copy)]
enum Maker {
    Inst(Block, u32),
    Param(Block, u32),
}

struct Marks<'a> {
    is_live: Table<'a, Var, bool>,
    /// Where to go back to, for a variable that was not yet live when the walk passed its definition.
    passed: Table<'a, Var, Option<Maker>>,
    pending: Vec<Maker>,
}

impl Marks<'_> {
    #[inline]
    fn mark(&mut self, operand: Operand) {
        if let Some(var) = operand.as_var().filter(|&var| !std::mem::replace(&mut self.is_live[var], true)) {
            self.pending.extend(self.passed[var]);
        }
    }
}

/// One walk backwards meets most uses before their definitions, and reads memory in order. A worklist does the rest.
fn in_ssa(function: &mut Function, context: &mut Context) {
    let mut marks = Marks {
        is_live: Table::new(context.scratch, function.vars.len(), false),
        passed: Table::new(context.scratch, function.vars.len(), None),
        pending: Vec::new(),
    };
    let cfg = context.flow.update_cfg(function);
    let mut live_params = Vec::new();
    for (id, block) in function.blocks.iter().rev() {
        block.terminator.own_operands(|operand| marks.mark(operand));
        for (index, inst) in block.insts.iter().enumerate().rev() {
            match inst.dest {
                Some(dest) if !marks.is_live[dest] && function.is_removable(inst) => {
                    marks.passed[dest] = Some(Maker::Inst(id, index as u32))
                }
                _ => inst.op.operands(|operand| marks.mark(operand)),
            }
        }
        live_params.clear();
        for (index, &param) in block.params.iter().enumerate() {
            match marks.is_live[param] {
                true => live_params.push(index),
                false => marks.passed[param] = Some(Maker::Param(id, index as u32)),
            }
        }
        for &edge in cfg.incoming(id).iter().filter(|_| !live_params.is_empty()) {
            let args = &jump(function, cfg, edge).args;
            live_params.iter().for_each(|&index| marks.mark(args[index]));
        }
    }
    // Breadth first, the cache misses of a huge function overlap.
    for next in 0.. {
        match marks.pending.get(next) {
            None => break,
            Some(&Maker::Inst(block, index)) => {
                function.blocks[block].insts[index as usize].op.operands(|operand| marks.mark(operand))
            }
            Some(&Maker::Param(block, index)) => {
                cfg.incoming(block).iter().for_each(|&edge| marks.mark(jump(function, cfg, edge).args[index as usize]))
            }
        }
    }
    let is_live = marks.is_live;
    sweep(function, |var| is_live[var]);
    retain_params(function, cfg, |param| is_live[param]);
}

/// Renaming links each read to the writes that it may see, without changing the code.
fn on_variables(function: &mut Function, context: &mut Context) {
    kempe_ir::ssa::destruct(function);
    function.remove_unreachable_blocks(context.flow.update_cfg(function));
    let flow = context.flow.update(function);
    let (renaming, size) = (&mut *context.renaming, function.size());
    // The reads behind each write, and those that effects depend on.
    let mut inputs = List::with_capacity_in(size + 1, context.scratch);
    inputs.push(0..0);
    let mut roots = List::with_capacity_in(size, context.scratch);
    let mut count = 0;
    renaming.reset();
    for (id, block) in &function.blocks {
        renaming.enter(id);
        for inst in &block.insts {
            let first = count;
            inst.op.uses(|var| count = renaming.read(var).as_u32() + 1);
            inputs.extend(inst.dest.map(|dest| {
                renaming.write(dest);
                first..count
            }));
            roots.extend((first..count).filter(|_| !function.is_removable(inst)));
        }
        block.terminator.own_operands(|operand| {
            if let Operand::Var(var) = operand {
                let read = renaming.read(var).as_u32();
                roots.push(read);
                count = read + 1;
            }
        });
    }
    renaming.resolve(flow);
    let seen = |read| renaming.value(Read::from_u32(read));
    let mut is_live = Table::new(context.scratch, renaming.value_count(), false);
    let mut pending = List::from_iter_in(roots.iter().copied().map(seen), context.scratch);
    while let Some(value) = pending.pop() {
        if !std::mem::replace(&mut is_live[value], true) {
            match renaming.phi(flow, value) {
                Some(phi) => pending.extend(phi.args),
                None => pending.extend(inputs[value.index()].clone().map(seen)),
            }
        }
    }
    let mut writes = (1..).map(Value::new);
    sweep(function, |_| writes.next().is_some_and(|write| is_live[write]));
}
