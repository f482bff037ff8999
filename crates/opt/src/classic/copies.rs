//! Removes the need for copies, from either end.

use crate::Context;
use crate::table::{List, Table, definition_counts, use_counts};
use kempe_dataflow::{AvailableCopies, Code};
use kempe_ir::{Function, Operand, Var};

/// A longer chain of copies is shortened by this much.
const LONGEST_CHAIN: usize = 16;

/// Where `x = y` is available, reads `y` in place of `x`.
pub fn propagate(function: &mut Function, context: &mut Context) {
    if !function.insts().any(|inst| inst.as_copy().is_some()) {
        return;
    }
    let problem = AvailableCopies::new(function);
    let Some(solution) = context.solve(function, &problem) else { return };
    let mut cursor = solution.cursor(&problem);
    let mut sources = List::with_capacity_in(2 * function.size(), context.scratch);
    for block in function.blocks.keys() {
        cursor.walk(block, |at, available| {
            let source = |&var: &Var| available.common(problem.targeting(var)).next().map(|copy| problem.pair(copy).1);
            function.uses(at, |var| sources.push(std::iter::successors(Some(var), source).take(LONGEST_CHAIN).last()));
        });
    }
    let mut sources = sources.iter().copied();
    function.replace_uses(|_| sources.next()?.map(Operand::Var));
    function
        .blocks
        .values_mut()
        .for_each(|block| block.insts.retain(|inst| inst.as_copy().is_none_or(|(to, from)| to != from)));
}

/// Steps are numbered through the whole function, so marks from earlier blocks are simply small.
#[derive(Clone, Copy, Default)]
struct Marks {
    /// The latest steps that assigned it and that mentioned it.
    assigned: u32,
    mentioned: u32,
    /// How many of its reads are in the current block after its assignment, and the last of them.
    reads: u32,
    last_read: u32,
}

/// Turns `t = op; x = t` into `x = op`, where `t` lives only in that block and `x` is free for as long.
pub fn fuse(function: &mut Function, context: &mut Context) {
    let uses = use_counts(context.scratch, function);
    let definitions = definition_counts(context.scratch, function);
    let mut marks = Table::<Var, Marks>::new(context.scratch, function.vars.len(), Marks::default());
    let mut renamed = Table::<Var, Option<Var>>::new(context.scratch, function.vars.len(), None);
    let (mut first, mut candidates) = (1, Vec::new());
    for block in function.blocks.values_mut().filter(|block| block.insts.iter().any(|inst| inst.as_copy().is_some())) {
        let end = first + block.insts.len() as u32;
        let read = |marks: &mut Table<Var, Marks>, var: Var, step| {
            marks[var] = Marks {
                mentioned: step,
                last_read: step,
                reads: marks[var].reads + u32::from(marks[var].assigned >= first),
                ..marks[var]
            };
        };
        for (step, inst) in (first..).zip(&block.insts) {
            // The target may be read by the instruction that makes the temporary, but by nothing after.
            let is_free =
                |&(to, from): &(Var, Var)| marks[from].assigned >= first && marks[to].mentioned <= marks[from].assigned;
            candidates.extend(
                inst.as_copy()
                    .filter(is_free)
                    .filter(|&(_, from)| definitions[from] == 1)
                    .map(|(to, from)| (step, to, from)),
            );
            inst.op.uses(|var| read(&mut marks, var, step));
            if let Some(dest) = inst.dest {
                (marks[dest].assigned, marks[dest].mentioned) = (step, step);
            }
        }
        block.terminator.own_operands(|operand| {
            if let Operand::Var(var) = operand {
                read(&mut marks, var, end);
            }
        });
        // Of a chain of copies only the last is fused, since the checks above speak of one link.
        for (step, to, from) in candidates.drain(..).rev() {
            let keeps_value = marks[to].assigned == step || marks[from].last_read == step;
            let is_chained = renamed[to].is_some();
            if marks[from].reads == uses[from] && keeps_value && to != from && !is_chained && renamed[from].is_none() {
                renamed[from] = Some(to);
            }
        }
        block.operands_mut(|operand| {
            *operand = operand.as_var().and_then(|var| renamed[var]).map_or(*operand, Operand::Var)
        });
        block.insts.retain_mut(|inst| {
            inst.dest = inst.dest.map(|dest| renamed[dest].unwrap_or(dest));
            inst.as_copy().is_none_or(|(to, from)| to != from)
        });
        first = end + 1;
    }
}
