//! What a gen/kill analysis is: facts, a direction, a meet, and the effects of statements.

use crate::{BitSet, Block, Point, SparseSet};
use cranelift_entity::EntityRef;

/// Which way facts travel.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    /// With control flow.
    Forward,
    /// Against it.
    Backward,
}

impl Direction {
    /// `0..count` in the order that facts meet a block's statements.
    pub(crate) fn indices(self, count: usize) -> impl Iterator<Item = usize> {
        (0..count).map(move |step| if self == Self::Forward { step } else { count - 1 - step })
    }
}

/// How facts combine where paths meet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Meet {
    /// A fact holds if it does along some path.
    Union,
    /// A fact holds if it does along every path.
    Intersection,
}

/// Receives what a statement does to the facts. Later calls override earlier ones.
pub trait Effects<F> {
    /// The fact holds from here on.
    fn generate(&mut self, fact: F);

    /// The fact no longer holds.
    fn kill(&mut self, fact: F);

    /// None of the facts holds any longer.
    fn kill_all(&mut self, facts: &SparseSet<F>);
}

impl<F: EntityRef> Effects<F> for BitSet<F> {
    #[inline]
    fn generate(&mut self, fact: F) {
        self.insert(fact);
    }

    #[inline]
    fn kill(&mut self, fact: F) {
        self.remove(fact);
    }

    #[inline]
    fn kill_all(&mut self, facts: &SparseSet<F>) {
        self.subtract(facts);
    }
}

/// An analysis whose statements each generate and kill facts, whatever else holds.
pub trait Problem {
    /// The index type of the facts.
    type Fact: EntityRef;
    /// Which way facts travel.
    const DIRECTION: Direction;
    /// How facts combine.
    const MEET: Meet;

    /// How many facts there are.
    fn fact_count(&self) -> usize;

    /// How many statements `block` holds.
    fn statement_count(&self, block: Block) -> usize;

    /// Reports a statement's effects, in the order that facts travelling in the direction meet them.
    fn effects(&self, at: Point, effects: &mut impl Effects<Self::Fact>);

    /// Reports the effects of all of a block's statements, in the same order. Override it only for speed.
    #[inline]
    fn block_effects(&self, block: Block, effects: &mut impl Effects<Self::Fact>) {
        for index in Self::DIRECTION.indices(self.statement_count(block)) {
            self.effects(Point::new(block, index), effects);
        }
    }

    /// Visits the facts that hold where the flow starts: at the entry, or backward, after each block that has no
    /// successor.
    fn boundary(&self, _visit: impl FnMut(Self::Fact)) {}
}
