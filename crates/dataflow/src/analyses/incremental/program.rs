//! The statements under analysis, in a form that can be edited and asked about one variable in logarithmic time.

use super::Statement;
use crate::{Block, Code, Direction, Effects, EntityRef, Meet, Point, Problem, Var};
use cranelift_entity::{PrimaryMap, SecondaryMap};
use hashbrown::HashMap;
use smallvec::SmallVec;
use std::collections::BTreeMap;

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

/// Where one block reads and writes one variable.
struct Mentions {
    uses: Ranked,
    defs: Ranked,
    /// Where the variable is in the block's summary.
    index: usize,
}

impl Mentions {
    fn effect(&self) -> Effect {
        match (self.uses.keys().next(), self.defs.keys().next()) {
            (None, None) => Effect::Nothing,
            (Some(read), written) if written.is_none_or(|written| read <= written) => Effect::Reads,
            _ => Effect::Overwrites,
        }
    }
}

/// What a block does first with a variable.
#[derive(Clone, Copy, PartialEq)]
pub enum Effect {
    Reads,
    Overwrites,
    Nothing,
}

#[derive(Default)]
pub struct Program {
    statements: PrimaryMap<Statement, StatementData>,
    blocks: SecondaryMap<Block, Ranked>,
    mentions: HashMap<(Block, Var), Mentions>,
    /// Each variable that a block has mentioned, once.
    summaries: SecondaryMap<Block, SmallVec<[(Var, Effect); 4]>>,
    var_count: usize,
}

impl Program {
    pub fn new(code: &impl Code) -> Self {
        let mut program = Self::default();
        for at in crate::code::points(code) {
            let (mut uses, mut defs) = (SmallVec::new(), SmallVec::new());
            code.uses(at, |var| uses.push(var));
            code.defs(at, |var| defs.push(var));
            let statement = program.statements.push(StatementData { block: at.block(), rank: rank_of(at), uses, defs });
            program.link(statement);
        }
        program
    }

    pub fn statements(&self, block: Block) -> impl DoubleEndedIterator<Item = Statement> {
        self.blocks[block].values().copied()
    }

    pub fn block_of(&self, statement: Statement) -> Block {
        self.statements[statement].block
    }

    /// The variables that `statement` reads or writes, each once.
    pub fn vars(&self, statement: Statement) -> SmallVec<[Var; 4]> {
        let StatementData { uses, defs, .. } = &self.statements[statement];
        let mut vars: SmallVec<_> = uses.iter().chain(defs).copied().collect();
        vars.sort_unstable();
        vars.dedup();
        vars
    }

    pub fn is_present(&self, statement: Statement) -> bool {
        let data = &self.statements[statement];
        self.blocks[data.block].get(&data.rank) == Some(&statement)
    }

    #[inline]
    pub fn effect(&self, block: Block, var: Var) -> Effect {
        self.mentions.get(&(block, var)).map_or(Effect::Nothing, |mentions| self.summaries[block][mentions.index].1)
    }

    /// Lists the reads in `block` of what `var` holds after `statement`, or with `None`, at the block's start. Returns
    /// whether it still holds that at the end.
    pub fn find_uses(&self, block: Block, after: Option<Statement>, var: Var, found: &mut Vec<Statement>) -> bool {
        let Some(Mentions { uses, defs, .. }) = self.mentions.get(&(block, var)) else { return true };
        let first = after.map_or(0, |statement| self.statements[statement].rank + 1);
        let next_def = defs.range(first..).next().map(|(&rank, _)| rank);
        found.extend(uses.range(first..=next_def.unwrap_or(Rank::MAX)).map(|(_, &user)| user));
        next_def.is_none()
    }

    /// A statement that [`link`](Self::link) will put before `next`, or at the end of `block`.
    pub fn prepare(&mut self, block: Block, next: Option<Statement>, uses: &[Var], defs: &[Var]) -> Statement {
        let rank = self.make_room(block, next);
        self.statements.push(StatementData { block, rank, uses: uses.into(), defs: defs.into() })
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
            for &statement in &statements {
                self.unlink(statement);
            }
            for (index, &statement) in statements.iter().enumerate() {
                self.statements[statement].rank = rank_of(Point::new(block, index));
                self.link(statement);
            }
        }
    }

    pub fn link(&mut self, statement: Statement) {
        let StatementData { uses, defs, .. } = &self.statements[statement];
        self.var_count = uses.iter().chain(defs).map(|var| var.index() + 1).fold(self.var_count, usize::max);
        self.edit_lists(statement, |list, rank| list.insert(rank, statement));
    }

    pub fn unlink(&mut self, statement: Statement) {
        self.edit_lists(statement, |list, rank| list.remove(&rank));
    }

    fn edit_lists(&mut self, statement: Statement, edit: impl Fn(&mut Ranked, Rank) -> Option<Statement>) {
        let StatementData { block, rank, ref uses, ref defs } = self.statements[statement];
        edit(&mut self.blocks[block], rank);
        let summary = &mut self.summaries[block];
        for (position, &var) in uses.iter().chain(defs).enumerate() {
            let mentions = self.mentions.entry((block, var)).or_insert_with(|| {
                summary.push((var, Effect::Nothing));
                Mentions { uses: Ranked::new(), defs: Ranked::new(), index: summary.len() - 1 }
            });
            edit(if position < uses.len() { &mut mentions.uses } else { &mut mentions.defs }, rank);
            summary[mentions.index].1 = mentions.effect();
        }
    }
}

fn rank_of(at: Point) -> Rank {
    (at.index() as Rank + 1) * RANK_GAP
}

/// Liveness of the code as it is now. The solver is given the summaries, which are quicker to go through.
impl Problem for Program {
    type Fact = Var;
    const DIRECTION: Direction = Direction::Backward;
    const MEET: Meet = Meet::Union;

    fn fact_count(&self) -> usize {
        self.var_count
    }

    fn statement_count(&self, block: Block) -> usize {
        self.summaries[block].len()
    }

    #[inline]
    fn effects(&self, at: Point, effects: &mut impl Effects<Var>) {
        match self.summaries[at.block()][at.index()] {
            (var, Effect::Reads) => effects.generate(var),
            (var, Effect::Overwrites) => effects.kill(var),
            (_, Effect::Nothing) => {}
        }
    }
}
