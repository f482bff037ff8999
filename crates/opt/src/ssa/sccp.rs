//! Sparse conditional constant propagation (Wegman and Zadeck): values are assumed constant and blocks unreachable
//! until shown otherwise.

use super::{jump, retain_params};
use crate::classic::constants::Constancy;
use crate::table::Table;
use crate::{Context, rules};
use kempe_dataflow::{BitSet, Cfg, Edge, Lists};
use kempe_ir::{Block, Function, Operand, Var};

#[derive(Clone, Copy, Default)]
enum User {
    #[default]
    Nothing,
    Inst(Block, u32),
    Terminator(Block),
    Argument(Edge, u32),
}

struct Solver<'a, 's> {
    function: &'a Function,
    cfg: &'a Cfg,
    values: Table<'s, Var, Constancy>,
    reached: BitSet<Block>,
    taken: BitSet<Edge>,
    new_blocks: Vec<Block>,
    changed: Vec<Var>,
}

pub fn run(function: &mut Function, context: &mut Context) {
    let cfg = context.flow.update_cfg(function);
    let mut users = Vec::new();
    for (id, block) in &function.blocks {
        for (index, inst) in (0..).zip(&block.insts).filter(|(_, inst)| inst.op.is_arithmetic()) {
            inst.op.uses(|var| users.push((var, User::Inst(id, index))));
        }
        users.extend(block.terminator.operand().and_then(Operand::as_var).map(|var| (var, User::Terminator(id))));
        for (edge, jump) in cfg.outgoing(id).zip(block.terminator.jumps()) {
            users.extend(
                (0..).zip(&jump.args).filter_map(|(index, arg)| Some((arg.as_var()?, User::Argument(edge, index)))),
            );
        }
    }
    let users = Lists::grouped(function.vars.len(), users.iter().copied());
    let values = Table::new(context.scratch, function.vars.len(), Constancy::Unreached);
    let (reached, taken, changed) = Default::default();
    let mut solver = Solver { function, cfg, values, reached, taken, new_blocks: vec![Block::ENTRY], changed };
    function.params.iter().for_each(|param| solver.values[param.var] = Constancy::Varying);
    loop {
        if let Some(var) = solver.changed.pop() {
            users[var].iter().for_each(|&user| solver.visit(user));
        } else if let Some(block) = solver.new_blocks.pop() {
            let count = if solver.reached.insert(block) { function.blocks[block].insts.len() as u32 } else { continue };
            (0..count)
                .map(|index| User::Inst(block, index))
                .chain([User::Terminator(block)])
                .for_each(|user| solver.visit(user));
        } else {
            break;
        }
    }

    let values = solver.values;
    let constant = |var| if let Constancy::Constant(value) = values[var] { Some(value) } else { None };
    if function.vars.keys().any(|var| constant(var).is_some()) {
        retain_params(function, cfg, |param| constant(param).is_none());
        function.replace_uses(constant);
        function
            .blocks
            .values_mut()
            .for_each(|block| block.insts.retain(|inst| inst.dest.and_then(constant).is_none()));
    }
    function.blocks.values_mut().for_each(|block| rules::fold_terminator(&mut block.terminator));
    function.remove_unreachable_blocks(context.flow.update_cfg(function));
}

impl Solver<'_, '_> {
    fn of(&self, operand: Operand) -> Constancy {
        operand.as_var().map_or(Constancy::Constant(operand), |var| self.values[var])
    }

    fn lower(&mut self, var: Var, to: Constancy) {
        if self.values[var].lower(to) {
            self.changed.push(var);
        }
    }

    fn visit(&mut self, user: User) {
        let function = self.function;
        match user {
            User::Inst(block, index) if self.reached.contains(block) => {
                let inst = &function.blocks[block].insts[index as usize];
                if let Some(dest) = inst.dest.filter(|&dest| self.values[dest] != Constancy::Varying) {
                    self.lower(dest, Constancy::of_result(function, inst, |var| self.values[var]));
                }
            }
            User::Argument(edge, index) if self.taken.contains(edge) => {
                let jump = jump(function, self.cfg, edge);
                self.lower(function.blocks[jump.block].params[index as usize], self.of(jump.args[index as usize]));
            }
            User::Terminator(block) if self.reached.contains(block) => {
                let terminator = &function.blocks[block].terminator;
                let only = match terminator.operand().map(|tested| self.of(tested)) {
                    Some(Constancy::Unreached) => return,
                    Some(Constancy::Constant(value)) => value.as_int().map(|value| terminator.way_taken(value)),
                    _ => None,
                };
                for (way, edge) in self.cfg.outgoing(block).enumerate() {
                    if only.is_none_or(|only| only == way) && self.taken.insert(edge) {
                        (0..terminator.jumps()[way].args.len() as u32)
                            .for_each(|index| self.visit(User::Argument(edge, index)));
                        self.new_blocks.push(self.cfg.target(edge));
                    }
                }
            }
            _ => {}
        }
    }
}
