//! Common subexpressions from available expressions.
//!
//! In general each computation of a reused expression also goes to a temporary. But where the first result and the
//! operands are assigned only once, the result itself is reused, and later expressions are looked up under its name.
//! That is how a long expression computed twice goes in one analysis.

use crate::Context;
use crate::table::{Table, definition_counts};
use cranelift_entity::SecondaryMap;
use kempe_dataflow::{AvailableExpressions, Dominators, ExpressionId, Point, Problem};
use kempe_ir::{Aliases, Block, Function, Inst, Op, Operand, Var};

#[derive(Clone, Copy)]
enum Reuse {
    Result(Var),
    Temporary(ExpressionId),
}

/// The variables that are assigned once, seen so far in an order that has dominators first.
struct Stable<'a> {
    counts: Table<'a, Var, u32>,
    homes: Table<'a, Var, Option<Block>>,
    dominators: &'a Dominators,
}

impl Stable<'_> {
    fn at(&self, var: Var, block: Block) -> bool {
        self.counts[var] == 1 && self.homes[var].is_some_and(|home| self.dominators.dominates(home, block))
    }
}

pub fn run(function: &mut Function, context: &mut Context) {
    if context.returns_twice {
        return;
    }
    let aliases = Aliases::new(function);
    let problem = AvailableExpressions::new(&aliases);
    let Some(solution) = context.solve(function, &problem) else { return };
    let scratch = context.scratch;
    let flow = context.flow.update(function);
    let mut stable = Stable {
        counts: definition_counts(scratch, function),
        homes: Table::new(scratch, function.vars.len(), None),
        dominators: &flow.dominators,
    };
    function.params.iter().for_each(|param| stable.homes[param.var] = Some(Block::ENTRY));
    let mut same_as = Table::<Var, Option<Var>>::new(scratch, function.vars.len(), None);
    let mut results = Table::<ExpressionId, Option<Var>>::new(scratch, problem.fact_count(), None);
    let mut cursor = solution.cursor(&problem);
    let mut sites = Vec::new();
    let mut needs_temporary = SecondaryMap::<ExpressionId, bool>::new();
    for &block in flow.cfg.reverse_postorder() {
        cursor.walk(block, |at, available| {
            let Some((dest, inst)) = function.inst_at(at).and_then(|inst| Some((inst.dest?, inst))) else { return };
            // A comparison is better repeated beside its branch than kept in a register.
            if let Some(own) = problem.computed_at(at).filter(|_| !matches!(inst.op, Op::Compare(..))) {
                let mut op = inst.op.clone();
                let mut is_stable = inst.op.is_arithmetic();
                op.operands_mut(|operand| match operand.as_var() {
                    Some(var) if stable.at(var, block) => *operand = same_as[var].unwrap_or(var).into(),
                    var => is_stable &= var.is_none(),
                });
                let renamed = if op == inst.op { Some(own) } else { problem.find(&(function.vars[dest].ty, op)) };
                let reuse = renamed.into_iter().chain([own]).find(|&id| available.contains(id)).map(|id| {
                    results[id]
                        .filter(|&result| is_stable && stable.at(result, block))
                        .map_or(Reuse::Temporary(id), Reuse::Result)
                });
                match reuse {
                    Some(Reuse::Result(result)) => same_as[dest] = Some(result),
                    Some(Reuse::Temporary(id)) => needs_temporary[id] = true,
                    None => results[own] = Some(dest).filter(|_| is_stable),
                }
                sites.push((at, own, reuse));
            }
            stable.homes[dest] = Some(block);
        });
    }
    sites.retain(|&(_, own, reuse)| reuse.is_some() || needs_temporary[own]);
    drop(problem);
    rewrite(function, &sites, &needs_temporary);
}

fn rewrite(
    function: &mut Function,
    sites: &[(Point, ExpressionId, Option<Reuse>)],
    needs_temporary: &SecondaryMap<ExpressionId, bool>,
) {
    let mut temporaries = SecondaryMap::<ExpressionId, Option<Var>>::new();
    for sites in sites.chunk_by(|a, b| a.0.block() == b.0.block()) {
        let block = sites[0].0.block();
        let mut sites = sites.iter().peekable();
        for (index, mut inst) in std::mem::take(&mut function.blocks[block].insts).into_iter().enumerate() {
            if let (Some(&(_, own, reuse)), Some(dest)) = (sites.next_if(|site| site.0.index() == index), inst.dest) {
                let mut temporary =
                    |id| *temporaries[id].get_or_insert_with(|| function.add_var(function.vars[dest].ty, None));
                match reuse {
                    Some(Reuse::Result(result)) => inst.op = Op::Copy(result.into()),
                    Some(Reuse::Temporary(id)) => inst.op = Op::Copy(temporary(id).into()),
                    None => {}
                }
                if let Some(saved) =
                    needs_temporary[own].then(|| temporary(own)).filter(|&saved| inst.op != Op::Copy(saved.into()))
                {
                    let op = std::mem::replace(&mut inst.op, Op::Copy(Operand::Var(saved)));
                    function.blocks[block].insts.push(Inst::new(saved, op).at(inst.position));
                }
            }
            function.blocks[block].insts.push(inst);
        }
    }
}
