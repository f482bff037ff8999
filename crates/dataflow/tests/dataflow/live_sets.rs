//! The walk up from uses against the bit-vector solver.

use crate::program::{Program, letters, on_random_programs, var};
use kempe_dataflow::{Block, Cfg, Code, EntityRef, Graph, LiveSets, Reads, SetRef, Var};
use std::collections::BTreeSet;

impl Reads for Program {
    type Value = Var;

    fn value_count(&self) -> usize {
        self.var_count()
    }

    fn exposed_reads(&self, mut visit: impl FnMut(Var, Block)) {
        for block in Block::up_to(self.block_count()) {
            let mut written = Vec::new();
            for statement in &self.blocks[block.index()] {
                for read in statement.uses().into_iter().filter(|read| !written.contains(read)) {
                    visit(read, block);
                }
                written.extend(statement.target);
            }
        }
    }

    fn is_written_in(&self, value: Var, block: Block) -> bool {
        self.blocks[block.index()].iter().any(|statement| statement.target == Some(value))
    }
}

/// The same program with its variables spread over many words.
struct Spread<'a>(&'a Program);
const STRIDE: usize = 40;

impl Reads for Spread<'_> {
    type Value = Var;

    fn value_count(&self) -> usize {
        STRIDE * self.0.var_count()
    }

    fn exposed_reads(&self, mut visit: impl FnMut(Var, Block)) {
        self.0.exposed_reads(|value, block| visit(Var::new(STRIDE * value.index()), block));
    }

    fn is_written_in(&self, value: Var, block: Block) -> bool {
        self.0.is_written_in(Var::new(value.index() / STRIDE), block)
    }
}

fn members<'a>(sets: impl IntoIterator<Item = SetRef<'a, Var>>, stride: usize) -> BTreeSet<usize> {
    sets.into_iter().flat_map(SetRef::iter).map(|member| member.index() / stride).collect()
}

#[test]
fn the_walk_finds_the_solvers_sets_for_all_that_its_budget_keeps() {
    on_random_programs(|rng, program| {
        let cfg = Cfg::new(program);
        let solved = LiveSets::solve(&cfg, program);
        let mut walked = LiveSets::default();
        for budget in [usize::MAX, rng.usize(..30), usize::MAX] {
            walked.walk(&cfg, &Spread(program), budget);
            let left_out: BTreeSet<_> = walked.left_out().iter().map(|value| value.index() / STRIDE).collect();
            assert!(budget < usize::MAX || left_out.is_empty());
            assert!(cfg.blocks().map(|block| walked.at_entry(block).len()).sum::<usize>() <= budget);
            for &block in cfg.reverse_postorder() {
                assert!(walked.at_entry(block).iter().is_sorted());
                let [entry, exit] = [members([solved.at_entry(block)], 1), members(solved.at_exit(&cfg, block), 1)];
                assert_eq!(members([walked.at_entry(block)], STRIDE), &entry - &left_out, "{program:?}");
                assert_eq!(members(walked.at_exit(&cfg, block), STRIDE), &exit - &left_out, "{program:?}");
            }
        }
    });
}

#[test]
fn a_tight_budget_leaves_out_the_long_ranges_that_are_seldom_read() {
    let program = Program::new(&[
        ("a = 1; b = 1", &[1]),
        ("", &[2]),
        ("", &[3]),
        ("", &[4]),
        ("", &[5]),
        ("print b; z = 1", &[6]),
        ("print a; print b; print z", &[]),
    ]);
    let mut live = LiveSets::default();
    live.walk(&Cfg::new(&program), &program, 8);
    assert_eq!(live.left_out(), [var('a')]);
    assert_eq!(letters(live.at_entry(Block::new(6))), "bz");
}
