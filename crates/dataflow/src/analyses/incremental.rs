//! Liveness that is kept up to date as statements come and go.
//!
//! Plain liveness cannot shrink by iteration: around a loop, a stale fact supports itself. So this tracks which
//! *uses* are live, not which variables. A use is withdrawn from each block that may have lost it, and then spread again
//! from where it survives. An update costs the blocks that change and the loops around them, for each affected use, and
//! leaves the least fixed point.

use crate::{Block, Cfg, Code, Dominators, Loops, Point, Var};
use cranelift_entity::{PrimaryMap, SecondaryMap, entity_impl};
use hashbrown::HashMap;
use smallvec::SmallVec;
use std::collections::{BTreeMap, BTreeSet};

/// A statement's identity, which survives edits around it. The original ones are numbered in program order.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Default)]
pub struct Statement(u32);
entity_impl!(Statement, "s");

/// Orders a block's statements, with gaps for insertions.
type Rank = u64;
const RANK_GAP: Rank = 1 << 32;
type Ranked = BTreeMap<Rank, Statement>;

struct StatementData {
    block: Block,
    rank: Rank,
    uses: SmallVec<[Var; 2]>,
    defs: SmallVec<[Var; 2]>,
}

/// What one block does with one variable.
#[derive(Default)]
struct Mentions {
    uses: Ranked,
    defs: Ranked,
    live_out: BTreeSet<Statement>,
}

/// Liveness over sets of uses, for a fixed graph. To keep variables live at exit, append a statement that uses them.
pub struct IncrementalLiveness<'a> {
    cfg: &'a Cfg,
    statements: PrimaryMap<Statement, StatementData>,
    blocks: SecondaryMap<Block, Ranked>,
    mentions: HashMap<(Block, Var), Mentions>,
    /// Blocks that share a cycle have the same leader, and so do all unreachable ones.
    leaders: SecondaryMap<Block, Option<Block>>,
    visits: u64,
}

impl<'a> IncrementalLiveness<'a> {
    /// Analyses `code`, whose graph is `cfg`.
    pub fn new(cfg: &'a Cfg, code: &impl Code) -> Self {
        let mut live = Self {
            cfg,
            statements: PrimaryMap::new(),
            blocks: SecondaryMap::new(),
            mentions: HashMap::new(),
            leaders: leaders(cfg),
            visits: 0,
        };
        for at in crate::code::points(code) {
            let mut data =
                StatementData { block: at.block(), rank: rank_of(at), uses: SmallVec::new(), defs: SmallVec::new() };
            code.uses(at, |var| data.uses.push(var));
            code.defs(at, |var| data.defs.push(var));
            let statement = live.statements.push(data);
            live.link(statement);
        }
        for statement in live.statements.keys() {
            live.spread_own_uses(statement);
        }
        live
    }

    /// The statements of `block`, in order.
    pub fn statements(&self, block: Block) -> impl DoubleEndedIterator<Item = Statement> {
        self.blocks[block].values().copied()
    }

    /// Whether `var` is live after the last statement of `block`.
    pub fn is_live_out(&self, block: Block, var: Var) -> bool {
        self.mentions.get(&(block, var)).is_some_and(|mentions| !mentions.live_out.is_empty())
    }

    /// Whether `var` is live before the first statement of `block`.
    pub fn is_live_in(&self, block: Block, var: Var) -> bool {
        self.reached(block, 0, var).next().is_some()
    }

    /// The statements that may read the value that `var` has just after `statement`. It is dead if there are none.
    pub fn uses_after(&self, statement: Statement, var: Var) -> impl Iterator<Item = Statement> {
        self.reached(self.statements[statement].block, self.statements[statement].rank, var)
    }

    /// How many blocks the analysis and all updates have visited.
    pub fn visits(&self) -> u64 {
        self.visits
    }

    /// Deletes a statement. Deleting it again does nothing.
    pub fn delete(&mut self, statement: Statement) {
        if !self.is_present(statement) {
            return;
        }
        let exposed = self.uses_of_results(statement);
        self.unlink(statement);
        let StatementData { block, rank, .. } = self.statements[statement];
        for var in self.statements[statement].uses.clone() {
            self.withdraw(self.sources(block, rank, var), statement, var);
        }
        for (user, var) in exposed.into_iter().filter(|&(user, _)| user != statement) {
            self.spread(self.sources(block, rank, var), user, var);
        }
    }

    /// Inserts a statement into `block`, before `next` or, if that is not one of the block's statements, at the end.
    pub fn insert(&mut self, block: Block, next: Option<Statement>, uses: &[Var], defs: &[Var]) -> Statement {
        let next = next.filter(|&next| self.statements[next].block == block && self.is_present(next));
        let rank = self.make_room(block, next);
        let statement = self.statements.push(StatementData { block, rank, uses: uses.into(), defs: defs.into() });
        let shadowed = self.uses_of_results(statement);
        self.link(statement);
        for (user, var) in shadowed {
            self.withdraw(self.sources(block, rank, var), user, var);
        }
        self.spread_own_uses(statement);
        statement
    }

    fn is_present(&self, statement: Statement) -> bool {
        let data = &self.statements[statement];
        self.blocks[data.block].get(&data.rank) == Some(&statement)
    }

    /// A free rank just before `next`, renumbering the block if the gap is used up.
    fn make_room(&mut self, block: Block, next: Option<Statement>) -> Rank {
        loop {
            let above = next.map_or(Rank::MAX, |next| self.statements[next].rank);
            let below = self.blocks[block].range(..above).next_back().map_or(0, |(&rank, _)| rank);
            if above - below > 1 {
                return below + ((above - below) / 2).min(RANK_GAP);
            }
            let statements: Vec<_> = self.statements(block).collect();
            statements.iter().for_each(|&statement| self.unlink(statement));
            for (index, &statement) in statements.iter().enumerate() {
                self.statements[statement].rank = rank_of(Point::new(block, index));
                self.link(statement);
            }
        }
    }

    fn link(&mut self, statement: Statement) {
        self.edit_lists(statement, |list, rank| list.insert(rank, statement));
    }

    fn unlink(&mut self, statement: Statement) {
        self.edit_lists(statement, |list, rank| list.remove(&rank));
    }

    fn edit_lists(&mut self, statement: Statement, edit: impl Fn(&mut Ranked, Rank) -> Option<Statement>) {
        let StatementData { block, rank, ref uses, ref defs } = self.statements[statement];
        edit(&mut self.blocks[block], rank);
        for &var in uses {
            edit(&mut self.mentions.entry((block, var)).or_default().uses, rank);
        }
        for &var in defs {
            edit(&mut self.mentions.entry((block, var)).or_default().defs, rank);
        }
    }

    /// The uses of `var` that are live just after `rank`.
    fn reached(&self, block: Block, rank: Rank, var: Var) -> impl Iterator<Item = Statement> {
        self.mentions.get(&(block, var)).into_iter().flat_map(move |mentions| {
            let next_def = mentions.defs.range(rank + 1..).next().map(|(&rank, _)| rank);
            let local = mentions.uses.range(rank + 1..=next_def.unwrap_or(Rank::MAX)).map(|(_, user)| user);
            local.chain(next_def.is_none().then_some(&mentions.live_out).into_iter().flatten()).copied()
        })
    }

    fn uses_of_results(&self, statement: Statement) -> Vec<(Statement, Var)> {
        let defs = self.statements[statement].defs.iter();
        defs.flat_map(|&var| self.uses_after(statement, var).map(move |user| (user, var))).collect()
    }

    fn spread_own_uses(&mut self, statement: Statement) {
        let StatementData { block, rank, .. } = self.statements[statement];
        for var in self.statements[statement].uses.clone() {
            self.spread(self.sources(block, rank, var), statement, var);
        }
    }

    /// The blocks from whose ends `var` gets to `rank` unchanged.
    fn sources(&self, block: Block, rank: Rank, var: Var) -> Vec<Block> {
        match self.mentions.get(&(block, var)) {
            Some(mentions) if mentions.defs.range(..rank).next().is_some() => Vec::new(),
            _ => self.cfg.predecessors(block).collect(),
        }
    }

    /// Whether one use is live at the start of `block`.
    fn reaches_start(&self, block: Block, user: Statement, var: Var) -> bool {
        self.mentions.get(&(block, var)).is_some_and(|mentions| {
            let rank = self.statements[user].rank;
            (mentions.uses.get(&rank) == Some(&user) && mentions.defs.range(..rank).next().is_none())
                || (mentions.defs.is_empty() && mentions.live_out.contains(&user))
        })
    }

    /// Makes a use live at the ends of `pending`, and backwards from there as far as the definitions of `var`.
    fn spread(&mut self, mut pending: Vec<Block>, user: Statement, var: Var) {
        while let Some(block) = pending.pop() {
            self.visits += 1;
            let mentions = self.mentions.entry((block, var)).or_default();
            if mentions.live_out.insert(user) && mentions.defs.is_empty() {
                pending.extend(self.cfg.predecessors(block));
            }
        }
    }

    /// Removes a use from the ends of `pending`, and backwards from there, wherever no other path keeps it live.
    fn withdraw(&mut self, mut pending: Vec<Block>, user: Statement, var: Var) {
        let mut withdrawn = Vec::new();
        while let Some(block) = pending.pop() {
            self.visits += 1;
            // Only a successor that cannot lead back here is proof that the use is live.
            let is_proof =
                |&next: &Block| self.leaders[next] != self.leaders[block] && self.reaches_start(next, user, var);
            if !self.cfg.successors(block).iter().any(is_proof)
                && let Some(mentions) = self.mentions.get_mut(&(block, var))
                && mentions.live_out.remove(&user)
            {
                withdrawn.push(block);
                if mentions.defs.is_empty() {
                    pending.extend(self.cfg.predecessors(block));
                }
            }
        }
        withdrawn.retain(|&block| self.cfg.successors(block).iter().any(|&next| self.reaches_start(next, user, var)));
        self.spread(withdrawn, user, var);
    }
}

fn leaders(cfg: &Cfg) -> SecondaryMap<Block, Option<Block>> {
    let loops = Loops::new(cfg, &Dominators::new(cfg));
    let mut leaders = SecondaryMap::new();
    cfg.reverse_postorder().iter().for_each(|&block| leaders[block] = Some(block));
    for outermost in loops.iter().filter(|&of| loops.parent(of).is_none()) {
        loops.body(outermost).iter().for_each(|&block| leaders[block] = Some(loops.header(outermost)));
    }
    leaders
}

fn rank_of(at: Point) -> Rank {
    (at.index() as Rank + 1) * RANK_GAP
}
