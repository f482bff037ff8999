//! The solver's settings and entry points.

use super::iterate::Iteration;
use super::statements::Statements;
use crate::{Block, Cfg, Problem, Solution};

/// How the solver picks the next node to visit.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Strategy {
    /// Visits only nodes whose neighbours changed, always the earliest in the order.
    #[default]
    Worklist,
    /// Sweeps over all nodes in the order until a sweep changes nothing.
    RoundRobin,
}

/// The order in which the solver ranks blocks.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Order {
    /// Reverse postorder for forward problems, and postorder for backward ones.
    #[default]
    DepthFirst,
    /// By block number.
    Program,
    /// By block number, last first.
    Reverse,
    /// These blocks, and then the rest by number.
    Given(Vec<Block>),
}

/// What one node of the equations is.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Granularity {
    /// A block, with its statements' effects composed into one gen/kill pair.
    #[default]
    Block,
    /// A statement. An empty block counts as one.
    Statement,
}

/// Which of a node's two equations a round-robin visit evaluates first.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Update {
    /// The meet over its neighbours: `out` before `in` for liveness.
    #[default]
    MeetFirst,
    /// Its own transfer function: `in` before `out` for liveness.
    TransferFirst,
}

/// How sets are stored.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Representation {
    /// Dense where that is small or in proportion to the number of statements, otherwise sparse.
    #[default]
    Automatic,
    /// Bit vectors, all in one allocation.
    Dense,
    /// Only the non-zero words of each bit vector.
    Sparse,
}

/// Solving would take more work than the caller allowed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the analysis needs more work than its budget allows")]
#[non_exhaustive]
pub struct OverBudget;

/// Solves gen/kill [`Problem`]s. Every setting gives the same sets; they differ in cost.
///
/// A forward problem ignores edges from unreachable blocks, and gives those blocks an empty entry set.
#[derive(Clone, Debug, Default)]
pub struct Solver {
    pub(super) strategy: Strategy,
    pub(super) order: Order,
    pub(super) update: Update,
    pub(super) representation: Representation,
    granularity: Granularity,
}

impl Solver {
    /// The fastest settings.
    pub fn new() -> Self {
        Self::default()
    }

    /// Chooses between a worklist and sweeps.
    pub fn strategy(self, strategy: Strategy) -> Self {
        Self { strategy, ..self }
    }

    /// Chooses the order of visits.
    pub fn order(self, order: Order) -> Self {
        Self { order, ..self }
    }

    /// Chooses between blocks and statements as nodes.
    pub fn granularity(self, granularity: Granularity) -> Self {
        Self { granularity, ..self }
    }

    /// Chooses which equation a round-robin visit evaluates first.
    pub fn update(self, update: Update) -> Self {
        Self { update, ..self }
    }

    /// Chooses how sets are stored.
    pub fn representation(self, representation: Representation) -> Self {
        Self { representation, ..self }
    }

    /// Finds the least fixed point of a union problem, or the greatest of an intersection problem.
    pub fn solve<P: Problem>(&self, cfg: &Cfg, problem: &P) -> Solution<P::Fact> {
        self.trace(cfg, problem, |_| {})
    }

    /// Like [`solve`](Self::solve), but gives up after about `budget` word operations. The count is deterministic.
    pub fn solve_within<P: Problem>(
        &self,
        cfg: &Cfg,
        problem: &P,
        budget: u64,
    ) -> Result<Solution<P::Fact>, OverBudget> {
        let solution = self.run(cfg, problem, budget, |_| {});
        if solution.work() > budget { Err(OverBudget) } else { Ok(solution) }
    }

    /// Like [`solve`](Self::solve), and shows `observe` the sets after each sweep. For a worklist, a sweep ends
    /// where the next node is not later in the order.
    pub fn trace<P: Problem>(
        &self,
        cfg: &Cfg,
        problem: &P,
        observe: impl FnMut(&Solution<P::Fact>),
    ) -> Solution<P::Fact> {
        self.run(cfg, problem, u64::MAX, observe)
    }

    fn run<P: Problem>(
        &self,
        cfg: &Cfg,
        problem: &P,
        budget: u64,
        observe: impl FnMut(&Solution<P::Fact>),
    ) -> Solution<P::Fact> {
        if self.granularity == Granularity::Block {
            return Iteration::new(self, cfg, problem, None, budget).run(observe);
        }
        let statements = Statements::new(cfg, problem);
        let solver = self.clone().order(statements.expand(&self.order));
        Iteration::new(&solver, &Cfg::new(&statements), &statements, Some(statements.nodes.clone()), budget)
            .run(observe)
    }
}
