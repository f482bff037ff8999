//! The builder's jumps, branches and traps, and the `if`s and loops that are made of them.

use super::{Builder, Label, Value};
use crate::Terminator;

/// An `if` whose first arm is being built.
#[derive(Debug)]
#[must_use = "an `if` is closed by `end_if`, or goes on with `begin_else`"]
pub struct OpenIf {
    otherwise: Label,
}

/// An `if` whose second arm is being built.
#[derive(Debug)]
#[must_use = "an `else` is closed by `end_else`"]
pub struct OpenElse {
    /// `None` if the first arm does not reach its end.
    join: Option<Label>,
}

/// A loop whose body is being built.
#[derive(Clone, Copy, Debug)]
#[must_use = "a loop is closed by `end_loop`"]
#[non_exhaustive]
pub struct OpenLoop {
    /// Where `continue` jumps to.
    pub start: Label,
    /// Where `break` jumps to.
    pub exit: Label,
}

impl Builder<'_> {
    /// Ends the block with a jump.
    pub fn jump(&mut self, to: Label) {
        let to = self.target(to);
        self.terminate(Terminator::jump(to));
    }

    /// Goes on in `next`, with a jump to it unless the current block has already ended.
    pub fn fall_into(&mut self, next: Label) {
        if !self.is_terminated() {
            self.jump(next);
        }
        self.switch_to(next);
    }

    /// Ends the block with a jump to `if_true` where `condition` is not zero, otherwise to `if_false`.
    pub fn branch(&mut self, condition: impl Into<Value>, if_true: Label, if_false: Label) {
        let terminator = Terminator::branch(self.operand(condition), self.target(if_true), self.target(if_false));
        self.terminate(terminator);
    }

    /// Ends the block with a jump to the case that equals `value`, or to `default`.
    pub fn switch(&mut self, value: impl Into<Value>, cases: &[(i64, Label)], default: Label) {
        let value = self.operand(value);
        let labels = cases.iter().map(|&(_, label)| label).chain([default]);
        let jumps = labels.map(|label| self.target(label).into()).collect();
        self.terminate(Terminator::Switch { value, cases: cases.iter().map(|&(case, _)| case).collect(), jumps });
    }

    /// Says how often each way of the latest branch or switch is taken, in the order of its labels. That includes the one
    /// which [`begin_if`](Self::begin_if) or [`loop_while`](Self::loop_while) has made, whose first way is for true.
    pub fn set_odds(&mut self, odds: &[u64]) {
        match self.latest_choice.map(|block| &mut self.function.blocks[block]) {
            Some(block) if block.terminator.jumps().len() == odds.len() => block.odds = odds.into(),
            _ => self.fail(format!("the latest branch or switch does not have {} ways", odds.len())),
        }
    }

    /// Ends the block by stopping the program.
    pub fn trap(&mut self) {
        self.terminate(Terminator::Trap);
    }

    /// The same, with a reason that the simulator and the interpreter show.
    pub fn trap_because(&mut self, reason: &str) {
        self.terminate(Terminator::TrapBecause(reason.into()));
    }

    /// Traps with `reason` if `condition` is not zero, and otherwise goes on in a new block.
    pub fn trap_if(&mut self, condition: impl Into<Value>, reason: &str) {
        let (failed, passed) = (self.block("failed"), self.block("passed"));
        self.branch(condition, failed, passed);
        self.switch_to(failed);
        self.trap_because(reason);
        self.switch_to(passed);
    }

    /// Starts code that runs only if `condition` is not zero.
    ///
    /// ```
    /// # use kempe_ir::{Module, Type};
    /// # let mut module = Module::new();
    /// let mut f = module.build_function("collatz", &[("n", Type::I64)], Some(Type::I64));
    /// let (n, steps) = (f.param(0), f.var("steps", Type::I64));
    /// f.assign(steps, 0);
    /// let repeat = f.begin_loop();
    /// let goes_on = f.ne(n, 1);
    /// f.loop_while(repeat, goes_on);
    ///
    /// let is_odd = f.and(n, 1);
    /// let odd = f.begin_if(is_odd);
    /// let triple = f.mul(n, 3);
    /// let next = f.add(triple, 1);
    /// f.assign(n, next);
    /// let even = f.begin_else(odd);
    /// let half = f.shr(n, 1);
    /// f.assign(n, half);
    /// f.end_else(even);
    ///
    /// let more = f.add(steps, 1);
    /// f.assign(steps, more);
    /// f.end_loop(repeat);
    /// f.ret(steps);
    /// f.finish()?;
    /// # Ok::<(), kempe_ir::Error>(())
    /// ```
    pub fn begin_if(&mut self, condition: impl Into<Value>) -> OpenIf {
        let (then, otherwise) = (self.block("then"), self.block("else"));
        self.branch(condition, then, otherwise);
        self.switch_to(then);
        OpenIf { otherwise }
    }

    /// Ends an `if` that has no `else`.
    pub fn end_if(&mut self, open: OpenIf) {
        self.fall_into(open.otherwise);
    }

    /// Ends the first arm of an `if`, and starts the second.
    pub fn begin_else(&mut self, open: OpenIf) -> OpenElse {
        let join = (!self.is_terminated()).then(|| self.block("join"));
        if let Some(join) = join {
            self.jump(join);
        }
        self.switch_to(open.otherwise);
        OpenElse { join }
    }

    /// Ends the second arm. If both have ended in terminators of their own, the current block [has one](Self::is_terminated).
    pub fn end_else(&mut self, open: OpenElse) {
        if let Some(join) = open.join {
            self.fall_into(join);
        }
    }

    /// Starts a loop, in the block that computes its condition.
    pub fn begin_loop(&mut self) -> OpenLoop {
        let (start, exit) = (self.block("loop"), self.block("done"));
        self.fall_into(start);
        OpenLoop { start, exit }
    }

    /// Leaves the loop if `condition` is zero.
    pub fn loop_while(&mut self, open: OpenLoop, condition: impl Into<Value>) {
        let body = self.block("body");
        self.branch(condition, body, open.exit);
        self.switch_to(body);
    }

    /// Goes round the loop again, and continues with the code after it.
    pub fn end_loop(&mut self, open: OpenLoop) {
        self.fall_into(open.start);
        self.switch_to(open.exit);
    }
}
