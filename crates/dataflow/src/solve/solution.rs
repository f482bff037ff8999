//! Reading a solved problem, by block or by statement.

use super::rows::{AnyRows, Row, Rows, with_rows};
use crate::{BitSet, Block, Direction, Lists, Point, Problem, SetRef};
use cranelift_entity::EntityRef;
use std::marker::PhantomData;

/// The facts that hold around each block. "Entry" and "exit" are in program order, whatever the direction.
#[derive(Clone)]
pub struct Solution<F> {
    pub(super) rows: AnyRows,
    pub(super) visits: u64,
    pub(super) sweeps: u64,
    direction: Direction,
    /// The nodes of each block, if the nodes are statements.
    nodes: Option<Lists<Block, Point>>,
    fact: PhantomData<F>,
}

impl<F: EntityRef> Solution<F> {
    pub(super) fn new(rows: AnyRows, direction: Direction, nodes: Option<Lists<Block, Point>>) -> Self {
        Self { rows, visits: 0, sweeps: 0, direction, nodes, fact: PhantomData }
    }

    /// The facts that hold before the first statement of `block`: its IN set.
    pub fn at_entry(&self, block: Block) -> SetRef<'_, F> {
        self.node_entry(Point::new(block, 0))
    }

    /// The facts that hold after the last statement of `block`: its OUT set.
    pub fn at_exit(&self, block: Block) -> SetRef<'_, F> {
        let last = self.nodes.as_ref().map_or(0, |nodes| nodes[block].len() - 1);
        self.node_exit(Point::new(block, last))
    }

    /// The IN set of the node that holds `at`: the statement or its block, by the solver's granularity.
    pub fn node_entry(&self, at: Point) -> SetRef<'_, F> {
        self.row(at, if self.direction == Direction::Forward { Row::Input } else { Row::Output })
    }

    /// The OUT set of the node that holds `at`.
    pub fn node_exit(&self, at: Point) -> SetRef<'_, F> {
        self.row(at, if self.direction == Direction::Forward { Row::Output } else { Row::Input })
    }

    /// The GEN set of the node that holds `at`.
    pub fn node_generated(&self, at: Point) -> SetRef<'_, F> {
        self.row(at, Row::Generated)
    }

    /// The KILL set of the node that holds `at`. A fact that it kills and then generates is in both.
    pub fn node_killed(&self, at: Point) -> SetRef<'_, F> {
        self.row(at, Row::Killed)
    }

    fn row(&self, at: Point, row: Row) -> SetRef<'_, F> {
        let node =
            self.nodes.as_ref().map_or(at.block(), |nodes| Block::new(nodes.range(at.block()).start + at.index()));
        with_rows!(&self.rows, rows => rows.row(node, row))
    }

    /// How many times the solver evaluated a node.
    pub fn visits(&self) -> u64 {
        self.visits
    }

    /// How many sweeps the solver made, the last one that changed nothing included.
    pub fn sweeps(&self) -> u64 {
        self.sweeps
    }

    /// Whether the sets are stored sparsely.
    pub fn is_sparse(&self) -> bool {
        matches!(self.rows, AnyRows::Sparse(_))
    }

    #[inline]
    pub(crate) fn work(&self) -> u64 {
        with_rows!(&self.rows, rows => rows.work())
    }

    /// A cursor for the facts at single statements. `problem` must be the one that was solved.
    pub fn cursor<'a, P: Problem<Fact = F>>(&'a self, problem: &'a P) -> Cursor<'a, P> {
        Cursor { solution: self, problem, facts: BitSet::default() }
    }
}

/// Recovers the facts at each statement from those of its block, in one pass over the block.
pub struct Cursor<'a, P: Problem> {
    solution: &'a Solution<P::Fact>,
    problem: &'a P,
    facts: BitSet<P::Fact>,
}

impl<P: Problem> Cursor<'_, P> {
    /// Visits the statements of `block` in the problem's direction, each with the facts that flow into it: those
    /// before it for a forward problem, and those after it for a backward one.
    pub fn walk(&mut self, block: Block, mut visit: impl FnMut(Point, &BitSet<P::Fact>)) {
        self.facts.clear();
        self.facts.union_with(match P::DIRECTION {
            Direction::Forward => self.solution.at_entry(block),
            Direction::Backward => self.solution.at_exit(block),
        });
        for index in P::DIRECTION.indices(self.problem.statement_count(block)) {
            let at = Point::new(block, index);
            visit(at, &self.facts);
            self.problem.effects(at, &mut self.facts);
        }
    }
}
