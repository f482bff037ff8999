//! Recovers a `switch` from a tree of blocks that only compare one value with constants.
//!
//! Each equality gives a case, and so does each value of an exit that only a few can reach. The tree's other exits must
//! all be the same jump, which becomes the default.

use crate::Context;
use crate::table::{Table, use_counts};
use hashbrown::HashSet;
use kempe_dataflow::{BitSet, Cfg};
use kempe_ir::{Block, Condition, Const, Function, Inst, Jump, Op, Operand, Terminator, Var, eval, odds};
use smallvec::{SmallVec, smallvec};

const FEWEST_CASES: usize = 4;
/// A balanced tree is never this deep in order comparisons.
const DEEPEST_ORDERING: usize = 32;

/// An exit that at most this many values reach is turned into cases.
const NARROW: i128 = 4;
/// What the odds of a switch add up to, where the tree's first test has fewer.
const FINEST_ODDS: f64 = 1000.0;

/// The order comparisons on the way to a block, each with its outcome.
#[derive(Clone, Default)]
struct Path(SmallVec<[(Condition, Const, bool); 2]>);

impl Path {
    fn admits(&self, value: Const) -> bool {
        self.0
            .iter()
            .all(|&(condition, bound, holds)| eval::compare(condition, bound.ty(), value.bits(), bound.bits()) == holds)
    }

    /// The values that get through, if there are only a few.
    fn narrow(&self) -> Option<impl Iterator<Item = Const>> {
        let ty = self.0.first()?.1.ty();
        let half = 1i128 << (ty.bits() - 1);
        let mut signed = (-half, half - 1);
        let mut unsigned = (0, 2 * half - 1);
        for &(condition, bound, holds) in &self.0 {
            let ((low, high), bound) = match condition {
                Condition::Lt | Condition::Le | Condition::Gt | Condition::Ge => {
                    (&mut signed, i128::from(bound.signed()))
                }
                _ => (&mut unsigned, i128::from(bound.bits())),
            };
            match if holds { condition } else { condition.negated(ty)? } {
                Condition::Lt | Condition::Ult => *high = (*high).min(bound - 1),
                Condition::Le | Condition::Ule => *high = (*high).min(bound),
                Condition::Gt | Condition::Ugt => *low = (*low).max(bound + 1),
                _ => *low = (*low).max(bound),
            }
        }
        let (low, high) = [signed, unsigned].into_iter().find(|(low, high)| high - low < NARROW)?;
        Some((low..=high).map(move |value| Const::new(ty, value as u64)).filter(|&value| self.admits(value)))
    }
}

struct Trees<'a> {
    function: &'a Function,
    cfg: &'a Cfg,
    uses: Table<'a, Var, u32>,
}

struct Test<'a> {
    value: Operand,
    condition: Condition,
    constant: Const,
    jumps: &'a [Jump; 2],
    /// The chance of the first way, if the branch has odds.
    chance: Option<f64>,
}

pub fn run(function: &mut Function, context: &mut Context) {
    if function.blocks.len() <= FEWEST_CASES {
        return;
    }
    let cfg = context.flow.update_cfg(function);
    let trees = Trees { function, cfg, uses: use_counts(context.scratch, function) };
    let mut found = Vec::new();
    // Each block is tried once in a tree with order comparisons, and once in a chain without.
    let mut tried = [BitSet::default(), BitSet::default()];
    for &root in cfg.reverse_postorder() {
        for allows_order in [true, false] {
            let mut inner = Vec::new();
            if let Some(switch) = (!tried[usize::from(allows_order)].contains(root))
                .then(|| trees.switch(root, allows_order, &mut inner))
                .flatten()
            {
                found.push((root, switch));
                inner.iter().chain([&root]).for_each(|&block| tried.iter_mut().for_each(|set| _ = set.insert(block)));
            }
            inner.into_iter().for_each(|block| _ = tried[usize::from(allows_order)].insert(block));
        }
    }
    if !found.is_empty() {
        for (root, (switch, odds)) in found {
            (function.blocks[root].terminator, function.blocks[root].odds) = (switch, odds);
        }
        function.remove_unreachable_blocks(context.flow.update_cfg(function));
    }
}

impl<'a> Trees<'a> {
    /// The test that ends a block, and how many of its instructions belong to the test.
    fn test(&self, block: Block) -> Option<(Test<'a>, usize)> {
        let block = &self.function.blocks[block];
        let Terminator::Branch(tested @ Operand::Var(var), ref jumps) = block.terminator else { return None };
        let chance = odds::informative(block).map(|odds| odds[0] as f64 / (odds[0] as f64 + odds[1] as f64));
        Some(
            match block.insts.last().filter(|inst| inst.dest == Some(var) && self.uses[var] == 1).map(|inst| &inst.op) {
                Some(&Op::Compare(condition, value, Operand::Const(constant))) if !constant.ty().is_float() => {
                    (Test { value, condition, constant, jumps, chance }, 1)
                }
                _ => (
                    Test {
                        value: tested,
                        condition: Condition::Ne,
                        constant: Const::new(self.function.type_of(tested), 0),
                        jumps,
                        chance,
                    },
                    0,
                ),
            },
        )
    }

    /// Where `jump` leads, past a block that is left of a comparison whose outcomes were the same.
    fn destination(&self, jump: &'a Jump) -> &'a Jump {
        let block = &self.function.blocks[jump.block];
        let is_unused =
            |inst: &Inst| self.function.is_removable(inst) && inst.dest.is_some_and(|dest| self.uses[dest] == 0);
        match &block.terminator {
            Terminator::Jump(onwards) if block.params.is_empty() && block.insts.iter().all(is_unused) => onwards,
            _ => jump,
        }
    }

    /// The switch, with odds if any test has them. A test without divides evenly.
    fn switch(&self, root: Block, allows_order: bool, inner: &mut Vec<Block>) -> Option<(Terminator, Box<[u64]>)> {
        let (first, _) = self.test(root)?;
        let value = first.value;
        // Most branches stand alone, and have one case at most.
        let goes_on = |jump: &Jump| self.test(jump.block).is_some_and(|(next, _)| next.value == value);
        if (first.is_equality() || !allows_order) && !first.jumps.iter().any(goes_on) {
            return None;
        }
        let runs = self.function.blocks[root].odds.iter().map(|&count| count as f64).sum::<f64>().max(FINEST_ODDS);
        let mut pending: SmallVec<[_; 2]> = smallvec![(first, Path::default(), runs)];
        let mut cases = Vec::<(Const, &Jump, f64)>::new();
        let mut seen = HashSet::new();
        let (mut default, mut has_odds) = (None, false);
        while let Some((test, path, runs)) = pending.pop() {
            let [yes, no] = test.jumps;
            let first_runs = runs * test.chance.unwrap_or(0.5);
            has_odds |= test.chance.is_some();
            let mut ways = [Some((yes, path.clone(), first_runs)), Some((no, path, runs - first_runs))];
            if test.is_equality() {
                let (equal, path, runs) = ways[usize::from(test.condition == Condition::Ne)].take()?;
                cases.extend((path.admits(test.constant) && seen.insert(test.constant)).then_some((
                    test.constant,
                    equal,
                    runs,
                )));
            }
            for ((jump, mut path, runs), holds) in
                ways.into_iter().zip([true, false]).filter_map(|(way, holds)| Some((way?, holds)))
            {
                path.0.extend((!test.is_equality()).then_some((test.condition, test.constant, holds)));
                if path.0.len() > if allows_order { DEEPEST_ORDERING } else { 0 } {
                    return None;
                }
                let block = &self.function.blocks[jump.block];
                let is_inner = |(next, size): &(Test, usize)| {
                    next.value == value
                        && (allows_order || next.is_equality())
                        && block.insts.len() == *size
                        && block.params.is_empty()
                        && self.cfg.incoming(jump.block).len() == 1
                };
                if let Some((next, _)) = self.test(jump.block).filter(is_inner) {
                    inner.push(jump.block);
                    pending.push((next, path, runs));
                } else if let Some(values) = path.narrow() {
                    let values: SmallVec<[Const; NARROW as usize]> =
                        values.filter(|&value| seen.insert(value)).collect();
                    cases.extend(
                        values.iter().map(|&value| (value, self.destination(jump), runs / values.len() as f64)),
                    );
                } else if *default.get_or_insert(self.destination(jump)) != self.destination(jump) {
                    return None;
                }
            }
        }
        cases.retain(|&(_, jump, _)| Some(jump) != default);
        let default = default.filter(|_| cases.len() >= FEWEST_CASES)?;
        let jumps = cases.iter().map(|&(_, jump, _)| jump).chain([default]).cloned().collect();
        let case_runs = cases.iter().map(|&(.., runs)| runs);
        let odds = case_runs
            .clone()
            .chain([runs - case_runs.sum::<f64>()])
            .filter(|_| has_odds)
            .map(|runs| runs.round() as u64);
        Some((
            Terminator::Switch { value, cases: cases.iter().map(|(case, ..)| case.signed()).collect(), jumps },
            odds.collect(),
        ))
    }
}

impl Test<'_> {
    fn is_equality(&self) -> bool {
        matches!(self.condition, Condition::Eq | Condition::Ne)
    }
}
