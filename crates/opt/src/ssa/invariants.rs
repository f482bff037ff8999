//! Loop-invariant code motion, from inner loops outwards.
//!
//! Only what runs on every iteration is hoisted, and only while the loop has registers to spare. A division that may
//! trap stays. A load moves if the loop cannot change it and would have made it anyway.

use super::loop_writes::LoopWrites;
use super::{add_preheaders, homes, preheader};
use crate::Context;
use crate::alias::{Aliasing, Place};
use crate::table::{Table, use_counts};
use kempe_dataflow::{Flow, Loop};
use kempe_ir::{BinaryOp, Block, Function, Inst, Op, Operand, UnaryOp, Var};

/// Each loop is scanned whole, so only this many levels around the innermost are tried.
const MOST_LEVELS: u8 = 4;
/// Registers left for the loop's own temporaries.
const WORKING_REGISTERS: usize = 3;

pub fn run(function: &mut Function, context: &mut Context) {
    add_preheaders(function, context.flow);
    let (flow, scratch) = (&*context.flow, context.scratch);
    if flow.loops.is_empty() {
        return;
    }
    let aliasing = Aliasing::new(function, context);
    let mut hoister = Hoister {
        flow,
        writes: LoopWrites::new(function, flow, &aliasing, scratch),
        aliasing,
        homes: homes(scratch, function),
        uses: use_counts(scratch, function),
        counted: Table::new(scratch, function.vars.len(), None),
        waiting: Table::new(scratch, function.vars.len(), None),
    };
    let mut heights = Table::<Loop, u8>::new(scratch, flow.loops.iter().len(), 0);
    for of in flow.loops.iter().rev() {
        if let Some(outer) = flow.loops.parent(of) {
            heights[outer] = heights[outer].max(heights[of].saturating_add(1));
        }
        let Some(before) = preheader(flow, of).filter(|_| heights[of] < MOST_LEVELS) else { continue };
        let path = usual_path(flow, of);
        let mut insts = path.iter().flat_map(|&(block, _)| &function.blocks[block].insts);
        let has_call = insts.any(|inst| matches!(inst.op, Op::Call(_)));
        let available = context.surroundings.registers / if has_call { 2 } else { 1 };
        let mut spare = hoister.pressure(function, of).map(|in_use| available.saturating_sub(in_use));
        for &(block, is_certain) in &path {
            for inst in &function.blocks[block].insts {
                hoister.consider(function, inst, (of, before), is_certain, &mut spare);
            }
        }
        for (block, _) in path {
            let has_left = |inst: &mut Inst| inst.dest.is_some_and(|dest| hoister.homes[dest] == before);
            let hoisted: Vec<Inst> = function.blocks[block].insts.extract_if(.., has_left).collect();
            function.blocks[before].insts.extend(hoisted);
        }
    }
}

struct Hoister<'a> {
    flow: &'a Flow,
    aliasing: Aliasing<'a>,
    writes: LoopWrites,
    /// Where each variable is defined, or will be once it has moved.
    homes: Table<'a, Var, Block>,
    uses: Table<'a, Var, u32>,
    /// The last loop in which a variable from outside was found to take a register.
    counted: Table<'a, Var, Option<Loop>>,
    /// The last loop in which a variable was invariant but not worth hoisting alone.
    waiting: Table<'a, Var, Option<Loop>>,
}

fn class(function: &Function, var: Var) -> usize {
    usize::from(function.vars[var].ty.is_float())
}

impl Hoister<'_> {
    /// Roughly how many integer and float registers the loop needs.
    fn pressure(&mut self, function: &Function, of: Loop) -> [usize; 2] {
        let loops = &self.flow.loops;
        let mut in_use = [WORKING_REGISTERS; 2];
        function.blocks[loops.header(of)].params.iter().for_each(|&param| in_use[class(function, param)] += 1);
        for &block in loops.body(of) {
            function.blocks[block].operands(|operand| {
                if let Some(var) = operand.as_var()
                    && !loops.contains(of, self.homes[var])
                    && self.counted[var].replace(of) != Some(of)
                {
                    in_use[class(function, var)] += 1;
                }
            });
        }
        in_use
    }

    /// Makes the preheader the home of the instruction's result, if it can and should move there.
    fn consider(
        &mut self,
        function: &Function,
        inst: &Inst,
        (of, before): (Loop, Block),
        is_certain: bool,
        spare: &mut [usize; 2],
    ) {
        let Some(dest) = inst.dest.filter(|_| function.is_removable(inst)) else { return };
        let mut is_invariant = true;
        let mut extends_hoisted = false;
        let mut frees_register = false;
        inst.op.uses(|var| {
            let is_outside = !self.flow.loops.contains(of, self.homes[var]);
            is_invariant &= is_outside || self.waiting[var] == Some(of);
            extends_hoisted |= self.homes[var] == before && self.counted[var].is_none();
            frees_register |= is_outside && self.uses[var] == 1 && class(function, var) == class(function, dest);
        });
        let is_movable = match inst.op {
            _ if !is_invariant => false,
            Op::Load(scalar, from) => {
                is_certain && !self.writes.may_change(of, Place::new(from, scalar.size()), &self.aliasing)
            }
            _ => inst.op.is_arithmetic(),
        };
        if !is_movable {
            return;
        }
        if is_free(inst) && !extends_hoisted {
            let mut is_ready = true;
            inst.op.uses(|var| is_ready &= !self.flow.loops.contains(of, self.homes[var]));
            self.waiting[dest] = is_ready.then_some(of);
            return;
        }
        // What continues a hoisted computation usually takes over its register.
        let needed = usize::from(!extends_hoisted && !frees_register);
        let Some(left) = spare[class(function, dest)].checked_sub(needed) else { return };
        spare[class(function, dest)] = left;
        inst.op.uses(|var| {
            if self.waiting[var] == Some(of) {
                self.homes[var] = before;
            }
        });
        (self.homes[dest], self.counted[dest]) = (before, None);
    }
}

/// Whether an instruction usually folds into its users.
fn is_free(inst: &Inst) -> bool {
    matches!(
        inst.op,
        Op::Compare(..)
            | Op::Overflows(..)
            | Op::Copy(_)
            | Op::Unary(UnaryOp::Truncate, _)
            | Op::Binary(BinaryOp::Add, _, Operand::Const(_))
    )
}

/// The loop's own blocks that every iteration passes, in order, and whether each is sure to run once the loop starts.
fn usual_path(flow: &Flow, of: Loop) -> Vec<(Block, bool)> {
    let Flow { cfg, dominators, loops, .. } = flow;
    let latches: Vec<Block> =
        cfg.predecessors(loops.header(of)).filter(|&block| loops.contains(of, block)).take(64).collect();
    let (mut path, mut is_certain) = (Vec::new(), true);
    for &block in loops.body(of) {
        let is_own = loops.innermost(block) == Some(of);
        if is_own && latches.iter().all(|&latch| dominators.dominates(block, latch)) {
            path.push((block, is_certain));
        }
        is_certain &=
            is_own && cfg.successors(block).iter().all(|&next| loops.contains(of, next) && next != loops.header(of));
    }
    path
}
