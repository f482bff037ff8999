//! Liveness that is kept up to date as statements come and go: the solver's last solution, and the changes since.
//!
//! Liveness cannot shrink by iteration: around a loop, a stale fact supports itself. So a variable is withdrawn from each
//! block that may have lost it, and then spread again from where it survives, which leaves the least fixed point.
//!
//! An update costs the blocks that change and the loops around them. One that spreads further than a fraction of what a
//! fresh solution costs is abandoned for one, so none is much slower than that.

mod program;

use crate::{BitSet, Block, Cfg, Code, Dominators, Loops, OverBudget, Solution, Solver, Var};
use cranelift_entity::{SecondaryMap, entity_impl};
use hashbrown::HashMap;
use program::{Effect, Program};
use smallvec::SmallVec;

/// An update may visit one block for this many of the solver's word operations. A visit hashes several keys and takes
/// about as long as ten of those, so an update that is abandoned has wasted a fraction of the solution that follows.
const WORK_PER_VISIT: u64 = 64;
/// It may always visit this many, which take about as long as setting the solver up.
const FREE_VISITS: u64 = 8;

/// A statement's identity, which survives edits around it. The original ones are numbered in program order.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Default)]
pub struct Statement(u32);
entity_impl!(Statement, "s");

/// Liveness under edits, for a fixed graph. To keep variables live at exit, append a statement that uses them.
pub struct IncrementalLiveness<'a> {
    cfg: &'a Cfg,
    program: Program,
    solution: Solution<Var>,
    /// Whether a variable is live at the end of a block, where an update has said so since `solution`.
    changes: HashMap<(Block, Var), bool>,
    /// Blocks that share a cycle have the same leader, and so do all unreachable ones.
    leaders: SecondaryMap<Block, Option<Block>>,
    visits: u64,
    /// How many more the current update may make.
    visits_left: u64,
    fallbacks: u64,
}

impl<'a> IncrementalLiveness<'a> {
    /// Analyses `code`, whose graph is `cfg`.
    pub fn new(cfg: &'a Cfg, code: &impl Code) -> Self {
        let program = Program::new(code);
        let solution = Solver::new().solve(cfg, &program);
        let (changes, visits) = (HashMap::new(), solution.visits());
        Self { cfg, program, solution, changes, leaders: leaders(cfg), visits, visits_left: 0, fallbacks: 0 }
    }

    /// The statements of `block`, in order.
    pub fn statements(&self, block: Block) -> impl DoubleEndedIterator<Item = Statement> {
        self.program.statements(block)
    }

    /// Whether `var` is live after the last statement of `block`.
    pub fn is_live_out(&self, block: Block, var: Var) -> bool {
        self.changes.get(&(block, var)).copied().unwrap_or_else(|| self.solution.at_exit(block).contains(var))
    }

    /// Whether `var` is live before the first statement of `block`.
    pub fn is_live_in(&self, block: Block, var: Var) -> bool {
        match self.program.effect(block, var) {
            Effect::Reads => true,
            Effect::Overwrites => false,
            Effect::Nothing => self.is_live_out(block, var),
        }
    }

    /// The statements that may read the value that `var` has just after `statement`. It is dead if there are none.
    ///
    /// Those later in the same block come first. Going on to the others costs the blocks in which the value is live.
    pub fn uses_after(&self, statement: Statement, var: Var) -> impl Iterator<Item = Statement> {
        let (block, mut local) = (self.program.block_of(statement), Vec::new());
        let leaves = self.program.find_uses(block, Some(statement), var, &mut local);
        local.into_iter().chain(leaves.then_some(block).into_iter().flat_map(move |block| self.uses_beyond(block, var)))
    }

    fn uses_beyond(&self, block: Block, var: Var) -> Vec<Statement> {
        let (mut found, mut seen, mut pending) = (Vec::new(), BitSet::default(), vec![block]);
        while let Some(block) = pending.pop() {
            for &next in self.cfg.successors(block).iter().filter(|_| self.is_live_out(block, var)) {
                if seen.insert(next) && self.program.find_uses(next, None, var, &mut found) {
                    pending.push(next);
                }
            }
        }
        found.sort_unstable();
        found
    }

    /// How many blocks the analysis and all updates have visited.
    pub fn visits(&self) -> u64 {
        self.visits
    }

    /// How many updates were abandoned for a fresh solution. Not part of the stable interface.
    #[doc(hidden)]
    pub fn fallbacks(&self) -> u64 {
        self.fallbacks
    }

    /// Deletes a statement. Deleting it again does nothing.
    pub fn delete(&mut self, statement: Statement) {
        if self.program.is_present(statement) {
            self.update(statement, Program::unlink);
        }
    }

    /// Inserts a statement into `block`, before `next` or, if that is not one of the block's statements, at the end.
    pub fn insert(&mut self, block: Block, next: Option<Statement>, uses: &[Var], defs: &[Var]) -> Statement {
        let next = next.filter(|&next| self.program.block_of(next) == block && self.program.is_present(next));
        let statement = self.program.prepare(block, next, uses, defs);
        self.update(statement, Program::link);
        statement
    }

    fn update(&mut self, statement: Statement, edit: fn(&mut Program, Statement)) {
        let (block, vars) = (self.program.block_of(statement), self.program.vars(statement));
        let before: SmallVec<[_; 4]> =
            vars.iter().map(|&var| (self.program.effect(block, var), self.is_live_in(block, var))).collect();
        edit(&mut self.program, statement);
        self.visits_left = FREE_VISITS + self.solution.work() / WORK_PER_VISIT;
        let followed = vars.into_iter().zip(before).try_for_each(|(var, (effect, was_live))| {
            let sources = || self.cfg.predecessors(block).collect();
            match (effect, self.program.effect(block, var)) {
                (before, now) if before == now => Ok(()),
                _ if !was_live && self.is_live_in(block, var) => self.spread(sources(), var),
                (_, Effect::Overwrites | Effect::Nothing) if was_live => self.withdraw(sources(), var),
                _ => Ok(()),
            }
        });
        if followed.is_err() {
            self.solution = Solver::new().solve(self.cfg, &self.program);
            self.changes = HashMap::new();
            self.visits += self.solution.visits();
            self.fallbacks += 1;
        }
    }

    /// Counts a visit that takes as long as `weight` usual ones.
    fn count_visit(&mut self, weight: usize) -> Result<(), OverBudget> {
        self.visits += 1;
        self.visits_left = self.visits_left.checked_sub(weight as u64).ok_or(OverBudget)?;
        Ok(())
    }

    /// Makes `var` live at the ends of `pending`, and backwards from there as far as its other mentions.
    fn spread(&mut self, mut pending: Vec<Block>, var: Var) -> Result<(), OverBudget> {
        while let Some(block) = pending.pop() {
            self.count_visit(1)?;
            if !self.is_live_out(block, var) {
                self.set_live_out(block, var, true, &mut pending);
            }
        }
        Ok(())
    }

    /// Removes `var` from the ends of `pending`, and backwards from there, wherever no other path keeps it live.
    fn withdraw(&mut self, mut pending: Vec<Block>, var: Var) -> Result<(), OverBudget> {
        let mut withdrawn = Vec::new();
        while let Some(block) = pending.pop() {
            self.count_visit(self.cfg.successors(block).len().div_ceil(2))?;
            // A successor that can lead back here may owe its liveness to this block.
            let is_proof = |&next: &Block| match self.leaders[next] == self.leaders[block] {
                true => self.program.effect(next, var) == Effect::Reads,
                false => self.is_live_in(next, var),
            };
            if self.is_live_out(block, var) && !self.cfg.successors(block).iter().any(is_proof) {
                self.set_live_out(block, var, false, &mut pending);
                withdrawn.push(block);
            }
        }
        withdrawn.retain(|&block| self.cfg.successors(block).iter().any(|&next| self.is_live_in(next, var)));
        self.spread(withdrawn, var)
    }

    fn set_live_out(&mut self, block: Block, var: Var, is_live: bool, affected: &mut Vec<Block>) {
        self.changes.insert((block, var), is_live);
        if self.program.effect(block, var) == Effect::Nothing {
            affected.extend(self.cfg.predecessors(block));
        }
    }
}

fn leaders(cfg: &Cfg) -> SecondaryMap<Block, Option<Block>> {
    let loops = Loops::new(cfg, &Dominators::new(cfg));
    let mut leaders = SecondaryMap::new();
    for &block in cfg.reverse_postorder() {
        leaders[block] = Some(block);
    }
    for outermost in loops.iter().filter(|&of| loops.parent(of).is_none()) {
        for &block in loops.body(outermost) {
            leaders[block] = Some(loops.header(outermost));
        }
    }
    leaders
}
