//! What the classic analyses need to know about a program's statements.

use crate::{Block, Effects, Graph, SparseSet};
use cranelift_entity::{PrimaryMap, entity_impl};

/// A variable, numbered from 0 within its function.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Default)]
pub struct Var(u32);
entity_impl!(Var, "v");

/// The place of a statement: a block and an index in it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Default)]
pub struct Point {
    block: Block,
    index: u32,
}

impl Point {
    /// Statement `index` of `block`.
    #[inline]
    pub fn new(block: Block, index: usize) -> Self {
        Self { block, index: index as u32 }
    }

    /// The block that holds the statement.
    #[inline]
    pub fn block(self) -> Block {
        self.block
    }

    /// The statement's index in its block.
    #[inline]
    pub fn index(self) -> usize {
        self.index as usize
    }
}

/// Blocks of statements that read and write variables. A statement reads before it writes.
pub trait Code: Graph {
    /// How many variables there are.
    fn var_count(&self) -> usize;

    /// How many statements `block` holds.
    fn statement_count(&self, block: Block) -> usize;

    /// Visits the variables that a statement reads.
    fn uses(&self, at: Point, visit: impl FnMut(Var));

    /// Visits the variables that a statement writes.
    fn defs(&self, at: Point, visit: impl FnMut(Var));

    /// Reports a whole block to liveness: from its last statement to its first, it kills each one's definitions and
    /// then generates its uses. Override it only for speed.
    #[inline]
    fn liveness_effects(&self, block: Block, effects: &mut impl Effects<Var>) {
        for at in (0..self.statement_count(block)).rev().map(|index| Point::new(block, index)) {
            self.defs(at, |var| effects.kill(var));
            self.uses(at, |var| effects.generate(var));
        }
    }

    /// The target and the source, if the statement only copies one variable to another.
    fn copy(&self, _at: Point) -> Option<(Var, Var)> {
        None
    }
}

/// Every statement of `code`, in program order.
pub(crate) fn points(code: &impl Code) -> impl Iterator<Item = Point> {
    Block::up_to(code.block_count())
        .flat_map(|block| (0..code.statement_count(block)).map(move |index| Point::new(block, index)))
}

/// How many statements `code` has.
pub(crate) fn size(code: &impl Code) -> usize {
    Block::up_to(code.block_count()).map(|block| code.statement_count(block)).sum()
}

/// An empty set for each variable of `code`.
pub(crate) fn empty_sets<T>(code: &impl Code) -> PrimaryMap<Var, SparseSet<T>> {
    (0..code.var_count()).map(|_| SparseSet::default()).collect()
}
