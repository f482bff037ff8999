//! The storage of a problem's sets, behind one interface.
//!
//! Each node has an input, where its neighbours' outputs meet, and an output. Both only ever move away from their
//! starting value, so a meet accumulates and never has to start again.

use super::dense::DenseRows;
use super::sparse::SparseRows;
use crate::sets::WORD_BITS;
use crate::{Block, Cfg, Meet, Problem, Representation, SetRef, SparseSet};
use cranelift_entity::EntityRef;

/// Dense rows are always chosen up to this many words of each kind: 4 MiB.
const SMALL_WORDS: usize = 1 << 19;
/// They are also chosen up to this many words for each statement.
const WORDS_PER_STATEMENT: usize = 4;

#[derive(Clone, Copy)]
pub enum Row {
    Generated,
    Killed,
    Input,
    Output,
}

/// Parts of a row. A change seldom spans a long row, so a visit redoes only the stripes that changed upstream.
#[derive(Clone, Copy, PartialEq)]
pub struct Stripes(u64);

impl Stripes {
    pub const MOST: usize = u64::BITS as usize;
    pub const NONE: Self = Self(0);
    pub const ALL: Self = Self(u64::MAX);

    #[inline]
    pub fn all_if(condition: bool) -> Self {
        if condition { Self::ALL } else { Self::NONE }
    }

    #[inline]
    pub fn is_empty(self) -> bool {
        self == Self::NONE
    }

    #[inline]
    pub fn insert(&mut self, index: usize) {
        self.0 |= 1 << index;
    }

    #[inline]
    pub fn union(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    #[inline]
    pub fn iter(mut self) -> impl Iterator<Item = usize> {
        std::iter::from_fn(move || {
            let lowest = (self.0 != 0).then(|| self.0.trailing_zeros() as usize)?;
            self.0 &= self.0 - 1;
            Some(lowest)
        })
    }
}

/// Each update covers at least the stripes that it is given, and returns those that may have changed. `work` counts
/// word operations, for budgets.
pub trait Rows {
    fn row<F: EntityRef>(&self, node: Block, row: Row) -> SetRef<'_, F>;

    fn set_input<F: EntityRef>(&mut self, node: Block, facts: &SparseSet<F>);

    /// Meets the output of `neighbour` into the input of `node`.
    fn meet(&mut self, node: Block, neighbour: Block, meet: Meet, stripes: Stripes) -> Stripes;

    /// Recomputes the output of `node`.
    fn transfer(&mut self, node: Block, stripes: Stripes) -> Stripes;

    /// One [`meet`](Self::meet) and then a [`transfer`](Self::transfer), whose result it returns.
    fn meet_and_transfer(&mut self, node: Block, neighbour: Block, meet: Meet, stripes: Stripes) -> Stripes {
        self.meet(node, neighbour, meet, stripes);
        self.transfer(node, stripes)
    }

    fn work(&self) -> u64;
}

#[derive(Clone)]
pub enum AnyRows {
    Dense(DenseRows),
    Sparse(SparseRows),
}

/// Evaluates an expression for whichever representation is in use.
macro_rules! with_rows {
    ($any:expr, $rows:ident => $body:expr) => {
        match $any {
            $crate::solve::rows::AnyRows::Dense($rows) => $body,
            $crate::solve::rows::AnyRows::Sparse($rows) => $body,
        }
    };
}
pub(super) use with_rows;

impl AnyRows {
    /// Composes each node's statements into one gen/kill pair. Stops early once past `budget`.
    pub fn summarise<P: Problem>(cfg: &Cfg, problem: &P, representation: Representation, budget: u64) -> Self {
        let words = cfg.block_count() * problem.fact_count().div_ceil(WORD_BITS);
        let statements = || cfg.blocks().map(|block| problem.statement_count(block).max(1)).sum::<usize>();
        let dense = match representation {
            Representation::Automatic => words <= SMALL_WORDS || words <= WORDS_PER_STATEMENT * statements(),
            chosen => chosen == Representation::Dense,
        };
        if dense {
            Self::Dense(DenseRows::summarise(cfg, problem, budget))
        } else {
            Self::Sparse(SparseRows::summarise(cfg, problem, budget))
        }
    }
}
