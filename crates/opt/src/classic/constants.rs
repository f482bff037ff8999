//! Constant propagation from reaching definitions: a use is constant if every definition that reaches it gives the
//! same constant. New constants travel along the def-use chains, so a cascade needs only one analysis.

use crate::pass::budget;
use crate::table::{List, Table};
use crate::{Context, rules};
use bumpalo::Bump;
use cranelift_entity::EntityRef;
use kempe_dataflow::{BitSet, Chains, Definition, Lists, Point, Problem, ReachingDefinitions, Use};
use kempe_ir::{Function, Inst, Operand, Var};

/// What is known about a value. It only moves down this list.
#[derive(Clone, Copy, PartialEq)]
pub enum Constancy {
    Unreached,
    Constant(Operand),
    Varying,
}

impl Constancy {
    /// Meets `other` into this, and returns whether that changed it.
    #[inline]
    pub fn lower(&mut self, other: Self) -> bool {
        let met = if *self == Self::Unreached || *self == other {
            other
        } else if other == Self::Unreached {
            *self
        } else {
            Self::Varying
        };
        std::mem::replace(self, met) != met
    }

    /// The result of `inst`, given its variables in order.
    #[inline]
    pub fn of_result(function: &Function, inst: &Inst, mut of_var: impl FnMut(Var) -> Self) -> Self {
        let Some(dest) = inst.dest.filter(|_| inst.op.is_arithmetic()) else { return Self::Varying };
        let (mut op, mut is_unreached) = (inst.op.clone(), false);
        op.operands_mut(|operand| match operand.as_var().map(&mut of_var) {
            Some(Self::Constant(value)) => *operand = value,
            other => is_unreached |= other == Some(Self::Unreached),
        });
        if is_unreached {
            Self::Unreached
        } else {
            rules::fold(function.vars[dest].ty, &op).map_or(Self::Varying, Self::Constant)
        }
    }
}

/// The variables with an assignment that could be constant. Leaving out the rest keeps the problem small.
fn candidates(function: &Function, scratch: &Bump) -> BitSet<Var> {
    let mut waiting = List::with_capacity_in(function.vars.len(), scratch);
    let mut readers = List::with_capacity_in(function.vars.len(), scratch);
    let mut pending = List::new_in(scratch);
    for (dest, inst) in function.insts().filter_map(|inst| Some((inst.dest.filter(|_| inst.op.is_arithmetic())?, inst)))
    {
        let before = readers.len();
        inst.op.uses(|var| readers.push((var, waiting.len())));
        waiting.push((dest, readers.len() - before));
        if readers.len() == before {
            pending.push(dest);
        }
    }
    let readers = Lists::grouped(function.vars.len(), readers.iter().copied());
    let mut found = BitSet::default();
    while let Some(var) = pending.pop() {
        for &reader in readers[var].iter().take(if found.insert(var) { usize::MAX } else { 0 }) {
            waiting[reader].1 -= 1;
            if waiting[reader].1 == 0 {
                pending.push(waiting[reader].0);
            }
        }
    }
    found
}

pub fn run(function: &mut Function, context: &mut Context) {
    let tracked = candidates(function, context.scratch);
    if tracked.iter().next().is_none() {
        return;
    }
    let params = function.params.iter().map(|param| param.var).filter(|&var| tracked.contains(var));
    let problem = ReachingDefinitions::of_vars(function, |var| tracked.contains(var)).with_entry_values(params);
    let Some(solution) = context.solve(function, &problem) else { return };
    let Ok(chains) = Chains::new(function, &problem, &solution, budget(function)) else { return };

    let mut uses = Table::<Use, _>::new(context.scratch, chains.uses().len(), Constancy::Unreached);
    let mut first_uses = Table::<Definition, _>::new(context.scratch, problem.fact_count(), 0);
    for read in (0..chains.uses().len()).rev().map(Use::new) {
        problem.made_at(chains.point(read)).for_each(|made| first_uses[made] = read.index());
        uses[read] = if chains.definitions_of(read).is_empty() { Constancy::Varying } else { Constancy::Unreached };
    }
    let mut results = Table::new(context.scratch, problem.fact_count(), Constancy::Unreached);
    let mut pending: Vec<Definition> = (0..problem.fact_count()).rev().map(Definition::new).collect();
    while let Some(definition) = pending.pop() {
        let mut reads = (first_uses[definition]..).map(|read| uses[Use::new(read)]);
        let inst = problem.point(definition).and_then(|at: Point| function.inst_at(at));
        let result = inst.map_or(Constancy::Varying, |inst| {
            Constancy::of_result(function, inst, |_| reads.next().unwrap_or(Constancy::Varying))
        });
        if results[definition].lower(result) {
            let affected = chains.uses_of(definition).iter().filter(|&&read| uses[read].lower(results[definition]));
            pending.extend(affected.flat_map(|&read| problem.made_at(chains.point(read))));
        }
    }

    let mut reads = (0..).map(|read| uses[Use::new(read)]);
    function.replace_uses(|_| if let Constancy::Constant(value) = reads.next()? { Some(value) } else { None });
    for block in function.blocks.values_mut() {
        for inst in &mut block.insts {
            if let Some(value) = inst.dest.and_then(|dest| rules::fold(function.vars[dest].ty, &inst.op)) {
                inst.op = kempe_ir::Op::Copy(value);
            }
        }
        rules::fold_terminator(&mut block.terminator);
    }
}
