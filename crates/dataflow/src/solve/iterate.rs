//! Iteration to a fixed point, for every direction, meet and strategy.
//!
//! In depth-first order, a reducible graph needs about as many visits per node as its loops are deep (Kam and Ullman).

use super::rows::{AnyRows, Rows, Stripes, with_rows};
use super::worklist::{Worklist, sequence};
use crate::{Block, Cfg, Direction, Lists, Point, Problem, Solution, Solver, SparseSet, Strategy, Update};

/// A node with more neighbours than this has each changed output sent to it, so a visit need not meet them all again.
const WIDE: usize = 4;

pub struct Iteration<'a, P: Problem> {
    solver: &'a Solver,
    cfg: &'a Cfg,
    budget: u64,
    solution: Solution<P::Fact>,
}

impl<'a, P: Problem> Iteration<'a, P> {
    pub fn new(solver: &'a Solver, cfg: &'a Cfg, problem: &P, nodes: Option<Lists<Block, Point>>, budget: u64) -> Self {
        let mut rows = AnyRows::summarise(cfg, problem, solver.representation, budget);
        let mut boundary = SparseSet::default();
        problem.boundary(|fact| boundary.insert(fact));
        for node in cfg.blocks() {
            if is_boundary(cfg, node, P::DIRECTION) {
                with_rows!(&mut rows, rows => rows.set_input(node, &boundary));
            } else if P::DIRECTION == Direction::Forward && !cfg.is_reachable(node) {
                with_rows!(&mut rows, rows => rows.set_input(node, &SparseSet::<P::Fact>::default()));
            }
        }
        Self { solver, cfg, budget, solution: Solution::new(rows, P::DIRECTION, nodes) }
    }

    pub fn run(mut self, observe: impl FnMut(&Solution<P::Fact>)) -> Solution<P::Fact> {
        let sequence = sequence(self.cfg, &self.solver.order, P::DIRECTION);
        match self.solver.strategy {
            Strategy::Worklist => self.drain(Worklist::new(sequence), observe),
            Strategy::RoundRobin => self.sweep(&sequence, observe),
        }
        self.solution
    }

    fn drain(&mut self, mut worklist: Worklist, mut observe: impl FnMut(&Solution<P::Fact>)) {
        loop {
            let (cfg, budget) = (self.cfg, self.budget);
            let mut previous = None;
            with_rows!(&mut self.solution.rows, rows => {
                while rows.work() <= budget && let Some((node, stripes)) = worklist.pop_after(&mut previous) {
                    self.solution.visits += 1;
                    Self::visit(rows, cfg, node, stripes, &mut worklist);
                }
            });
            self.solution.sweeps += 1;
            observe(&self.solution);
            if worklist.is_empty() || self.solution.work() > budget {
                return;
            }
        }
    }

    #[inline(always)]
    fn visit(rows: &mut impl Rows, cfg: &Cfg, node: Block, stripes: Stripes, worklist: &mut Worklist) {
        let is_forward = P::DIRECTION == Direction::Forward;
        let is_wide = |node| WIDE < if is_forward { cfg.incoming(node).len() } else { cfg.successors(node).len() };
        let changed = if is_wide(node) {
            rows.transfer(node, stripes)
        } else {
            Self::meet_and_transfer(rows, cfg, node, stripes)
        };
        if !changed.is_empty() && (!is_forward || cfg.is_reachable(node)) {
            downstream(cfg, node, P::DIRECTION, |next| {
                worklist.push(next, if is_wide(next) { rows.meet(next, node, P::MEET, changed) } else { changed });
            });
        }
    }

    /// Returns where the node's output changed.
    #[inline(always)]
    fn meet_and_transfer(rows: &mut impl Rows, cfg: &Cfg, node: Block, stripes: Stripes) -> Stripes {
        let mut last = None;
        upstream(cfg, node, P::DIRECTION, |neighbour| {
            if let Some(earlier) = last.replace(neighbour) {
                rows.meet(node, earlier, P::MEET, stripes);
            }
        });
        match last {
            Some(last) => rows.meet_and_transfer(node, last, P::MEET, stripes),
            None => rows.transfer(node, stripes),
        }
    }

    fn sweep(&mut self, sequence: &[Block], mut observe: impl FnMut(&Solution<P::Fact>)) {
        let (cfg, update) = (self.cfg, self.solver.update);
        let mut changed = true;
        while changed && self.solution.work() <= self.budget {
            changed = false;
            with_rows!(&mut self.solution.rows, rows => for &node in sequence {
                changed |= update == Update::TransferFirst && !rows.transfer(node, Stripes::ALL).is_empty();
                upstream(cfg, node, P::DIRECTION, |neighbour| { changed |= !rows.meet(node, neighbour, P::MEET, Stripes::ALL).is_empty(); });
                changed |= update == Update::MeetFirst && !rows.transfer(node, Stripes::ALL).is_empty();
            });
            self.solution.visits += sequence.len() as u64;
            self.solution.sweeps += 1;
            observe(&self.solution);
        }
    }
}

pub fn is_boundary(cfg: &Cfg, node: Block, direction: Direction) -> bool {
    match direction {
        Direction::Forward => node == Block::ENTRY,
        Direction::Backward => cfg.successors(node).is_empty(),
    }
}

/// Visits the nodes that facts come from.
#[inline]
fn upstream(cfg: &Cfg, node: Block, direction: Direction, visit: impl FnMut(Block)) {
    match direction {
        Direction::Forward => cfg.predecessors(node).filter(|&block| cfg.is_reachable(block)).for_each(visit),
        Direction::Backward => cfg.successors(node).iter().copied().for_each(visit),
    }
}

/// Visits the nodes that facts go to.
#[inline]
fn downstream(cfg: &Cfg, node: Block, direction: Direction, visit: impl FnMut(Block)) {
    match direction {
        Direction::Forward => cfg.successors(node).iter().copied().for_each(visit),
        Direction::Backward => cfg.predecessors(node).for_each(visit),
    }
}
