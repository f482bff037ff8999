//! Common subexpressions from available expressions: each computation of a reused expression also goes to a temporary.
//!
//! That finds one link of a chain for each analysis, so [dominator-based numbering](super::dominating) goes first. What
//! it leaves are loads, and expressions that are available from several computations.

use super::dominating;
use crate::Context;
use crate::table::List;
use cranelift_entity::SecondaryMap;
use kempe_dataflow::{AvailableExpressions, BitSet, Cfg, ExpressionId, Point, Problem};
use kempe_ir::{Aliases, Block, Function, Inst, Op, Operand, Var};

/// What happens to a computation.
#[derive(Clone, Copy)]
pub enum Role {
    /// Its result is also saved, in the temporary of this number.
    Save(u32),
    /// It becomes a copy of that temporary.
    Restore(u32),
    /// It becomes a copy of a variable that holds its value.
    Copy(Var),
}

pub fn run(function: &mut Function, context: &mut Context) {
    if context.returns_twice {
        return;
    }
    let sites = dominating::find(function, context);
    rewrite(function, &sites);
    let sites = find_available(function, context);
    rewrite(function, &sites);
}

/// The blocks that go round a loop. A load is made again after them, in case the loop is waiting for it to change.
fn latches(cfg: &Cfg) -> BitSet<Block> {
    let mut latches = BitSet::default();
    for block in cfg.blocks().filter(|&block| cfg.outgoing(block).any(|edge| cfg.is_retreating(edge))) {
        latches.insert(block);
    }
    latches
}

fn find_available(function: &Function, context: &mut Context) -> Vec<(Point, Role)> {
    let latches = latches(context.flow.update_cfg(function));
    let aliases = Aliases::new(function).with_own_symbols(context.surroundings.own_symbols).with_latches(latches);
    let problem = AvailableExpressions::new(&aliases);
    let Some(solution) = context.solve(function, &problem) else { return Vec::new() };
    let mut cursor = solution.cursor(&problem);
    let mut sites = List::with_capacity_in(problem.fact_count(), context.scratch);
    let mut reused = BitSet::<ExpressionId>::default();
    for &block in context.flow.cfg.reverse_postorder() {
        cursor.walk(block, |at, available| {
            let is_wanted = |_: &ExpressionId| function.inst_at(at).is_some_and(|inst| is_worth_reusing(&inst.op));
            let Some(id) = problem.computed_at(at).filter(is_wanted) else { return };
            if available.contains(id) {
                reused.insert(id);
            }
            sites.push((at, id, available.contains(id)));
        });
    }
    let sites = sites.iter().copied().filter(|&(_, id, _)| reused.contains(id));
    let role = |id: ExpressionId, is_available| {
        if is_available { Role::Restore(id.as_u32()) } else { Role::Save(id.as_u32()) }
    };
    sites.map(|(at, id, is_available)| (at, role(id, is_available))).collect()
}

/// A comparison is better repeated beside its branch than kept in a register.
pub fn is_worth_reusing(op: &Op) -> bool {
    !matches!(op, Op::Compare(..) | Op::Overflows(..) | Op::Copy(_))
}

/// Each block's `sites` are together and in order.
fn rewrite(function: &mut Function, sites: &[(Point, Role)]) {
    let mut temporaries = SecondaryMap::<ExpressionId, Option<Var>>::new();
    for sites in sites.chunk_by(|a, b| a.0.block() == b.0.block()) {
        let block = sites[0].0.block();
        let saves = sites.iter().filter(|(_, role)| matches!(role, Role::Save(_))).count();
        let mut insts = Vec::with_capacity(function.blocks[block].insts.len() + saves);
        let mut sites = sites.iter().peekable();
        for (index, mut inst) in std::mem::take(&mut function.blocks[block].insts).into_iter().enumerate() {
            if let (Some(&(_, role)), Some(dest)) = (sites.next_if(|site| site.0.index() == index), inst.dest) {
                let mut temporary = |number| {
                    let new = || function.add_var(function.vars[dest].ty, None);
                    *temporaries[ExpressionId::from_u32(number)].get_or_insert_with(new)
                };
                let source = match role {
                    Role::Save(number) | Role::Restore(number) => temporary(number),
                    Role::Copy(var) => var,
                };
                let op = std::mem::replace(&mut inst.op, Op::Copy(Operand::Var(source)));
                if let Role::Save(_) = role {
                    insts.push(Inst::new(source, op).at(inst.position));
                }
            }
            insts.push(inst);
        }
        function.blocks[block].insts = insts;
    }
}
