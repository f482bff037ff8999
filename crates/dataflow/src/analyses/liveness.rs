//! Live variables: backward, by union.

use crate::{Block, Code, Direction, Effects, Meet, Point, Problem, Var};

/// A variable is live where some path leads to a use of it before any definition.
pub struct Liveness<'a, C> {
    code: &'a C,
    live_at_exit: &'a [Var],
}

impl<'a, C: Code> Liveness<'a, C> {
    /// The problem for `code`, with nothing live after it ends.
    pub fn new(code: &'a C) -> Self {
        Self { code, live_at_exit: &[] }
    }

    /// Makes `vars` live after each block that has no successor.
    pub fn live_at_exit(self, vars: &'a [Var]) -> Self {
        Self { live_at_exit: vars, ..self }
    }
}

impl<C: Code> Problem for Liveness<'_, C> {
    type Fact = Var;
    const DIRECTION: Direction = Direction::Backward;
    const MEET: Meet = Meet::Union;

    fn fact_count(&self) -> usize {
        self.code.var_count()
    }

    fn statement_count(&self, block: Block) -> usize {
        self.code.statement_count(block)
    }

    #[inline]
    fn effects(&self, at: Point, effects: &mut impl Effects<Var>) {
        self.code.defs(at, |var| effects.kill(var));
        self.code.uses(at, |var| effects.generate(var));
    }

    #[inline]
    fn block_effects(&self, block: Block, effects: &mut impl Effects<Var>) {
        self.code.liveness_effects(block, effects);
    }

    fn boundary(&self, visit: impl FnMut(Var)) {
        self.live_at_exit.iter().copied().for_each(visit);
    }
}
