//! The values that are live around each block, behind one interface with two algorithms.
//!
//! The bit-vector solver costs blocks times variables over 64, and suits variables that are assigned many times and
//! live long. The [walk up from uses](walk) costs the live ranges themselves, and suits SSA form, where values are many
//! and most are short-lived. Both give the same sets.

mod walk;

use crate::{Block, Cfg, Code, Liveness, OverBudget, SetRef, Solution, Solver, Var};
use cranelift_entity::EntityRef;
pub use walk::Reads;
use walk::Walk;

/// The values that are live where each block starts and ends.
///
/// ```
/// use kempe_dataflow::{Block, Cfg, EntityRef, LiveSets, Reads, Value};
///
/// /// One value, which block 0 defines and block 2 reads.
/// struct Far;
///
/// impl Reads for Far {
///     type Value = Value;
///     fn value_count(&self) -> usize { 1 }
///     fn exposed_reads(&self, mut visit: impl FnMut(Value, Block)) { visit(Value::new(0), Block::new(2)) }
///     fn is_written_in(&self, _: Value, block: Block) -> bool { block == Block::ENTRY }
/// }
///
/// let cfg = Cfg::new(&vec![vec![Block::new(1)], vec![Block::new(2)], vec![]]);
/// let mut live = LiveSets::default();
/// live.walk(&cfg, &Far, usize::MAX);
/// assert!(live.at_entry(Block::new(1)).contains(Value::new(0)));
/// assert!(live.at_entry(Block::ENTRY).is_empty());
/// ```
pub struct LiveSets<V> {
    /// The solver's answer. Without one, the walk has it.
    solution: Option<Solution<V>>,
    walk: Walk<V>,
}

impl<V: EntityRef> Default for LiveSets<V> {
    fn default() -> Self {
        Self { solution: None, walk: Walk::default() }
    }
}

impl LiveSets<Var> {
    /// Finds the live variables of `code` with the bit-vector solver.
    pub fn solve(cfg: &Cfg, code: &impl Code) -> Self {
        Self { solution: Some(Solver::new().solve(cfg, &Liveness::new(code))), ..Self::default() }
    }

    /// The same, but gives up after about `budget` word operations.
    pub fn solve_within(cfg: &Cfg, code: &impl Code, budget: u64) -> Result<Self, OverBudget> {
        Ok(Self { solution: Some(Solver::new().solve_within(cfg, &Liveness::new(code), budget)?), ..Self::default() })
    }
}

impl<V: EntityRef + Default> LiveSets<V> {
    /// Finds the live values by walking up from each read, in the memory of an earlier result. Unreachable blocks are
    /// not walked into.
    ///
    /// The sets together get at most `budget` members. If that is too few, the values that are live in the most blocks
    /// for each of their reads are [left out](Self::left_out).
    pub fn walk(&mut self, cfg: &Cfg, code: &impl Reads<Value = V>, budget: usize) {
        self.solution = None;
        self.walk.run(cfg, code, budget);
    }

    /// The values that the budget kept out of every set, in increasing order.
    pub fn left_out(&self) -> &[V] {
        self.walk.left_out()
    }

    /// The values that are live where `block` starts.
    #[inline]
    pub fn at_entry(&self, block: Block) -> SetRef<'_, V> {
        match &self.solution {
            Some(solution) => solution.at_entry(block),
            None => self.walk.at_entry(block),
        }
    }

    /// Sets whose union is live where `block` ends.
    pub fn at_exit<'a>(&'a self, cfg: &'a Cfg, block: Block) -> impl Iterator<Item = SetRef<'a, V>> {
        let solved = self.solution.as_ref().map(|solution| solution.at_exit(block));
        let walked = if solved.is_some() { &[] } else { cfg.successors(block) };
        solved.into_iter().chain(walked.iter().map(|&next| self.walk.at_entry(next)))
    }
}
