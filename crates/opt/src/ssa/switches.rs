//! Recovers a `switch` from a tree of blocks that only compare one value with constants.
//!
//! Each equality gives a case. The tree's other exits must all be the same jump, which becomes the default.

use crate::Context;
use crate::table::{Table, use_counts};
use hashbrown::HashSet;
use kempe_dataflow::{BitSet, Cfg};
use kempe_ir::{Block, Condition, Const, Function, Jump, Op, Operand, Terminator, Var, eval};

const FEWEST_CASES: usize = 4;
/// A balanced tree is never this deep in order comparisons.
const DEEPEST_ORDERING: usize = 32;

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
}

pub fn run(function: &mut Function, context: &mut Context) {
    if function.blocks.len() <= FEWEST_CASES {
        return;
    }
    let cfg = &context.flow.update(function).cfg;
    let (trees, mut found) = (Trees { function, cfg, uses: use_counts(context.scratch, function) }, Vec::new());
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
        found.into_iter().for_each(|(root, switch)| function.blocks[root].terminator = switch);
        function.remove_unreachable_blocks(&context.flow.update(function).cfg);
    }
}

impl<'a> Trees<'a> {
    /// The test that ends a block, and how many of its instructions belong to the test.
    fn test(&self, block: Block) -> Option<(Test<'a>, usize)> {
        let block = &self.function.blocks[block];
        let Terminator::Branch(tested @ Operand::Var(var), ref jumps) = block.terminator else { return None };
        Some(
            match block.insts.last().filter(|inst| inst.dest == Some(var) && self.uses[var] == 1).map(|inst| &inst.op) {
                Some(&Op::Compare(condition, value, Operand::Const(constant))) if !constant.ty().is_float() => {
                    (Test { value, condition, constant, jumps }, 1)
                }
                _ => (
                    Test {
                        value: tested,
                        condition: Condition::Ne,
                        constant: Const::new(self.function.type_of(tested), 0),
                        jumps,
                    },
                    0,
                ),
            },
        )
    }

    fn switch(&self, root: Block, allows_order: bool, inner: &mut Vec<Block>) -> Option<Terminator> {
        let (first, _) = self.test(root)?;
        let (value, mut pending) = (first.value, vec![(first, Vec::<(Condition, Const, bool)>::new())]);
        let (mut cases, mut jumps, mut seen, mut default) = (Vec::new(), Vec::new(), HashSet::new(), None);
        while let Some((test, path)) = pending.pop() {
            let is_equality = matches!(test.condition, Condition::Eq | Condition::Ne);
            if !is_equality && (!allows_order || path.len() == DEEPEST_ORDERING) {
                return None;
            }
            for (jump, holds) in test.jumps.iter().zip([true, false]) {
                if is_equality && holds == (test.condition == Condition::Eq) {
                    let passes = |&(condition, bound, holds): &(_, Const, _)| {
                        eval::compare(condition, bound.ty(), test.constant.bits(), bound.bits()) == holds
                    };
                    if path.iter().all(passes) && seen.insert(test.constant) {
                        cases.push(test.constant.signed());
                        jumps.push(jump.clone());
                    }
                    continue;
                }
                let block = &self.function.blocks[jump.block];
                let is_inner = |(next, size): &(Test, usize)| {
                    let is_allowed = allows_order || matches!(next.condition, Condition::Eq | Condition::Ne);
                    next.value == value
                        && is_allowed
                        && block.insts.len() == *size
                        && block.params.is_empty()
                        && self.cfg.incoming(jump.block).len() == 1
                };
                match self.test(jump.block).filter(is_inner) {
                    Some((next, _)) => {
                        inner.push(jump.block);
                        pending.push((
                            next,
                            path.iter()
                                .copied()
                                .chain((!is_equality).then_some((test.condition, test.constant, holds)))
                                .collect(),
                        ));
                    }
                    None if *default.get_or_insert(jump) == jump => {}
                    None => return None,
                }
            }
        }
        jumps.push(default?.clone());
        (cases.len() >= FEWEST_CASES).then_some(Terminator::Switch { value, cases, jumps })
    }
}
