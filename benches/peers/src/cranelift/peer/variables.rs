//! Keeps the values of kempe's variables while a function is translated.
//!
//! `cranelift-frontend` has a table of blocks for each of its variables, so only those that live from one block to
//! another become one. The rest are temporaries, for which a front end would hold the `Value` itself.

use super::function::type_of;
use cranelift_codegen::ir::Value;
use cranelift_frontend::{FunctionBuilder, Variable};
use kempe::dataflow::Cfg;
use kempe::dataflow::entity::SecondaryMap;
use kempe::ir::{Block, Const, Function, Op, Operand, Var, eval};

#[derive(Clone, Copy, Default)]
struct Entry {
    /// The block of the latest assignment that the survey has seen.
    assigned_in: Option<Block>,
    /// What its only assignment gives it, if that is a number.
    constant: Option<Const>,
    shared: Option<Variable>,
    latest: Option<Value>,
}

#[derive(Default)]
pub struct Variables(SecondaryMap<Var, Entry>);

impl Variables {
    /// Starts on `function`, and declares each variable that some block reads before assigning it.
    pub fn survey(&mut self, function: &Function, cfg: &Cfg, builder: &mut FunctionBuilder) {
        self.0.clear();
        for param in &function.params {
            self.note_assignment(param.var, Block::ENTRY, None);
        }
        for &id in cfg.reverse_postorder() {
            let block = &function.blocks[id];
            let mut note_use = |this: &mut Self, operand: Operand| {
                let Operand::Var(var) = operand else { return };
                let entry = &mut this.0[var];
                if entry.assigned_in != Some(id) && entry.shared.is_none() {
                    entry.shared = Some(builder.declare_var(type_of(function.vars[var].ty)));
                }
            };
            for &param in &block.params {
                self.note_assignment(param, id, None);
            }
            for inst in &block.insts {
                inst.op.operands(|operand| note_use(self, operand));
                let Some(dest) = inst.dest else { continue };
                let ty = function.vars[dest].ty;
                let constant = match inst.op {
                    Op::Copy(Operand::Const(value)) => Some(value),
                    Op::Unary(op, Operand::Const(value)) => {
                        Some(Const::new(ty, eval::unary(op, value.ty(), ty, value.bits())))
                    }
                    _ => None,
                };
                self.note_assignment(dest, id, constant);
            }
            block.terminator.operands(|operand| note_use(self, operand));
        }
    }

    fn note_assignment(&mut self, var: Var, block: Block, constant: Option<Const>) {
        let entry = &mut self.0[var];
        entry.constant = constant.filter(|_| entry.assigned_in.is_none());
        entry.assigned_in = Some(block);
    }

    /// The number that `operand` always is, if the survey shows it.
    pub fn constant(&self, operand: Operand) -> Option<Const> {
        match operand {
            Operand::Const(value) => Some(value),
            Operand::Var(var) => self.0[var].constant,
            Operand::Symbol(..) | Operand::Slot(..) => None,
        }
    }

    pub fn read(&self, var: Var, builder: &mut FunctionBuilder) -> Value {
        match self.0[var].shared {
            Some(variable) => builder.use_var(variable),
            None => self.0[var].latest.expect("a temporary is assigned earlier in its block"),
        }
    }

    pub fn write(&mut self, var: Var, value: Value, builder: &mut FunctionBuilder) {
        match self.0[var].shared {
            Some(variable) => builder.def_var(variable, value),
            None => self.0[var].latest = Some(value),
        }
    }
}
