//! Shows a function to the `dataflow` crate.
//!
//! A block's statements are its parameters if it has any, its instructions, and its terminator. The function's own
//! parameters are no statement: they are simply live on entry.

use crate::{Block, Function, Inst, Terminator, Var};
use kempe_dataflow::{Code, Effects, Graph, Point};

/// What stands at one [`Point`] of a function.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Statement<'a> {
    /// The assignment of a block's parameters.
    Params(&'a [Var]),
    /// An instruction.
    Inst(&'a Inst),
    /// The end of a block.
    Terminator(&'a Terminator),
}

impl Function {
    /// The statement at a point. In a block without parameters, a point's index is its instruction's.
    #[inline]
    pub fn statement(&self, at: Point) -> Statement<'_> {
        let block = &self.blocks[at.block()];
        match at.index().checked_sub(usize::from(!block.params.is_empty())) {
            None => Statement::Params(&block.params),
            Some(index) => block.insts.get(index).map_or(Statement::Terminator(&block.terminator), Statement::Inst),
        }
    }

    /// The instruction at a point, if it is one.
    #[inline]
    pub fn inst_at(&self, at: Point) -> Option<&Inst> {
        if let Statement::Inst(inst) = self.statement(at) { Some(inst) } else { None }
    }
}

impl Graph for Function {
    #[inline]
    fn block_count(&self) -> usize {
        self.blocks.len()
    }

    #[inline]
    fn successors(&self, block: Block, mut visit: impl FnMut(Block)) {
        self.blocks[block].terminator.jumps().iter().for_each(|jump| visit(jump.block));
    }
}

impl Code for Function {
    #[inline]
    fn var_count(&self) -> usize {
        self.vars.len()
    }

    #[inline]
    fn statement_count(&self, block: Block) -> usize {
        usize::from(!self.blocks[block].params.is_empty()) + self.blocks[block].insts.len() + 1
    }

    #[inline]
    fn uses(&self, at: Point, mut visit: impl FnMut(Var)) {
        match self.statement(at) {
            Statement::Params(_) => {}
            Statement::Inst(inst) => inst.op.uses(visit),
            Statement::Terminator(end) => end.operands(|operand| operand.as_var().into_iter().for_each(&mut visit)),
        }
    }

    #[inline]
    fn defs(&self, at: Point, visit: impl FnMut(Var)) {
        match self.statement(at) {
            Statement::Params(params) => params.iter().copied().for_each(visit),
            Statement::Inst(inst) => inst.dest.into_iter().for_each(visit),
            Statement::Terminator(_) => {}
        }
    }

    #[inline]
    fn liveness_effects(&self, block: Block, effects: &mut impl Effects<Var>) {
        let block = &self.blocks[block];
        block.terminator.operands(|operand| operand.as_var().into_iter().for_each(|var| effects.generate(var)));
        for inst in block.insts.iter().rev() {
            if let Some(dest) = inst.dest {
                effects.kill(dest);
            }
            inst.op.uses(|var| effects.generate(var));
        }
        block.params.iter().for_each(|&param| effects.kill(param));
    }

    #[inline]
    fn copy(&self, at: Point) -> Option<(Var, Var)> {
        self.inst_at(at)?.as_copy()
    }
}
