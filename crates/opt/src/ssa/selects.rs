//! If-conversion: a diamond or triangle whose arms do almost nothing becomes straight-line code with selects.

use crate::Context;
use crate::table::Table;
use bumpalo::Bump;
use kempe_dataflow::Cfg;
use kempe_ir::{BasicBlock, BinaryOp, Block, Function, Inst, Jump, Op, Operand, Terminator, UnaryOp, Var};

/// Both arms now always run, and each select is another instruction.
const MOST_SPECULATED: usize = 2;
const MOST_SELECTS: usize = 2;
/// A branch that goes one way this many times as often as the other is predicted well, and costs less than a select.
const PREDICTABLE: u64 = 200;

pub fn run(function: &mut Function, context: &mut Context) {
    let cfg = context.flow.update_cfg(function);
    let branches = branches_on_comparisons(function, context.scratch);
    let mut has_changed = false;
    for &id in cfg.reverse_postorder().iter().rev() {
        let Terminator::Branch(condition, ref ways) = function.blocks[id].terminator else { continue };
        let [(first_arm, yes), (second_arm, no)] = ways.each_ref().map(|way| through_arm(function, cfg, way));
        let arms = [first_arm, second_arm].into_iter().flatten();
        let mut differing = yes.args.iter().zip(&no.args).filter(|(a, b)| a != b);
        let is_small = arms.clone().map(|arm| function.blocks[arm].insts.len()).sum::<usize>() <= MOST_SPECULATED
            && differing.clone().count() <= MOST_SELECTS;
        if yes.block != no.block
            || !is_small
            // The processor predicts the later branches from the first. Selects would each wait for the condition.
            || condition.as_var().is_some_and(|condition| branches[condition] > Some(1))
            || is_predictable(&function.blocks[id])
            || differing.any(|(&arg, _)| function.type_of(arg).is_float())
        {
            continue;
        }
        let mut jump = yes.clone();
        let others = no.args.clone();
        let position = function.blocks[id].position;
        for arm in arms {
            let insts = std::mem::take(&mut function.blocks[arm].insts);
            function.blocks[id].insts.extend(insts);
        }
        for (index, (arg, other)) in
            jump.args.iter_mut().zip(others).enumerate().filter(|(_, (arg, other))| *arg != other)
        {
            let chosen = function.add_var_like(function.blocks[jump.block].params[index]);
            function.blocks[id].insts.push(
                Inst::new(chosen, Op::Select(condition, std::mem::replace(arg, chosen.into()), other)).at(position),
            );
        }
        function.blocks[id].terminator = Terminator::Jump(jump);
        has_changed = true;
    }
    if has_changed {
        function.remove_unreachable_blocks(context.flow.update_cfg(function));
    }
}

/// How many branches test the result of each comparison.
fn branches_on_comparisons<'a>(function: &Function, scratch: &'a Bump) -> Table<'a, Var, Option<u32>> {
    let mut counts = Table::new(scratch, function.vars.len(), None);
    for dest in function.insts().filter(|inst| matches!(inst.op, Op::Compare(..))).filter_map(|inst| inst.dest) {
        counts[dest] = Some(0);
    }
    for block in function.blocks.values() {
        if let Terminator::Branch(Operand::Var(condition), _) = block.terminator {
            counts[condition] = counts[condition].map(|count| count + 1);
        }
    }
    counts
}

/// Without odds, only overflow is sure to be rare. Its test is among the block's last instructions.
fn is_predictable(block: &BasicBlock) -> bool {
    match block.known_odds() {
        Some(&[a, b]) => a.max(b) / PREDICTABLE > a.min(b),
        _ => block.insts.iter().rev().take(3).any(|inst| matches!(inst.op, Op::Overflows(..))),
    }
}

/// The arm that a way leads through, if that can run unconditionally, and where the way then goes.
fn through_arm<'f>(function: &'f Function, cfg: &Cfg, way: &'f Jump) -> (Option<Block>, &'f Jump) {
    let is_cheap = |inst: &Inst| match inst.op {
        Op::Binary(op, ..) => !op.is_division() && op != BinaryOp::Mul,
        // Some machines need a dozen instructions for these.
        Op::Unary(
            UnaryOp::PopCount | UnaryOp::Floor | UnaryOp::Ceil | UnaryOp::FloatTruncate | UnaryOp::Nearest,
            _,
        ) => false,
        ref other => other.is_arithmetic(),
    };
    let arm = &function.blocks[way.block];
    match &arm.terminator {
        Terminator::Jump(onwards)
            if cfg.incoming(way.block).len() == 1 && arm.params.is_empty() && arm.insts.iter().all(is_cheap) =>
        {
            (Some(way.block), onwards)
        }
        _ => (None, way),
    }
}
