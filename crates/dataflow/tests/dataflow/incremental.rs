//! Liveness that is updated after each edit.

use crate::program::{Program, Statement, var};
use fastrand::Rng;
use kempe_dataflow::{Block, Cfg, EntityRef, IncrementalLiveness, Liveness, Solver};
use std::collections::BTreeSet;

#[test]
fn each_update_equals_a_fresh_solution() {
    let (mut followed, mut abandoned) = (0, 0);
    for mut rng in (0..1000).map(Rng::with_seed) {
        let mut program = Program::random(&mut rng);
        let cfg = Cfg::new(&program);
        let mut live = IncrementalLiveness::new(&cfg, &program);
        for _ in 0..30 {
            let block = Block::new(rng.usize(..cfg.block_count()));
            let statements = &mut program.blocks[block.index()];
            let index = rng.usize(..=statements.len());
            let next = live.statements(block).nth(index);
            let (visits, fallbacks) = (live.visits(), live.fallbacks());
            if let Some(doomed) = next.filter(|_| rng.bool()) {
                live.delete(doomed);
                statements.remove(index);
            } else {
                let new = statements.insert_mut(index, Statement::random(&mut rng));
                live.insert(block, next, &new.uses(), new.target.as_slice());
            }
            abandoned += live.fallbacks() - fallbacks;
            followed += u64::from(live.fallbacks() == fallbacks && live.visits() > visits);
            let fresh = Solver::new().solve(&cfg, &Liveness::new(&program));
            for (block, var) in cfg.blocks().flat_map(|block| ('a'..='e').map(move |letter| (block, var(letter)))) {
                assert_eq!(live.is_live_in(block, var), fresh.at_entry(block).contains(var), "{program:?}");
                assert_eq!(live.is_live_out(block, var), fresh.at_exit(block).contains(var), "{program:?}");
            }
            check_uses(&cfg, &program, &live, block);
        }
    }
    assert!(followed > 1000 && abandoned > 1000, "{followed} followed and {abandoned} abandoned");
}

/// Compares the uses of what `block` assigns with its def-use chains, found by a search over statements.
fn check_uses(cfg: &Cfg, program: &Program, live: &IncrementalLiveness, block: Block) {
    for (index, statement) in live.statements(block).enumerate() {
        let Some(var) = program.blocks[block.index()][index].target else { continue };
        let (mut expected, mut seen, mut pending) = (BTreeSet::new(), BTreeSet::new(), vec![(block, index + 1)]);
        while let Some((block, index)) = pending.pop() {
            let Some(next) = program.blocks[block.index()].get(index) else {
                pending.extend(cfg.successors(block).iter().filter(|&&next| seen.insert(next)).map(|&next| (next, 0)));
                continue;
            };
            expected.extend(live.statements(block).nth(index).filter(|_| next.uses().contains(&var)));
            pending.extend((next.target != Some(var)).then_some((block, index + 1)));
        }
        assert_eq!(BTreeSet::from_iter(live.uses_after(statement, var)), expected, "{program:?}");
    }
}

#[test]
fn a_change_that_spreads_is_left_to_the_solver() {
    let successors: Vec<_> = (1..=5000).map(|next| [next % 5000]).collect();
    let program = Program::new(&successors.iter().map(|next| ("a = a + 1", &next[..])).collect::<Vec<_>>());
    let cfg = Cfg::new(&program);
    let mut live = IncrementalLiveness::new(&cfg, &program);
    let only_use = live.insert(Block::new(2500), None, &[var('x')], &[]);
    assert!(live.fallbacks() == 1 && cfg.blocks().all(|block| live.is_live_in(block, var('x'))));
    let before = live.visits();
    live.delete(only_use);
    assert!(live.fallbacks() == 2 && cfg.blocks().all(|block| !live.is_live_out(block, var('x'))));
    let fresh = Solver::new().solve(&cfg, &Liveness::new(&program)).visits();
    assert!(live.visits() - before < fresh + fresh / 10, "{} visits", live.visits() - before);
}

/// Iterating from the old solution would keep `x` live, because each block of the loop would vouch for the other.
#[test]
fn deleting_the_last_use_in_a_loop_makes_the_variable_dead() {
    let program = Program::new(&[("x = 1", &[1]), ("print x", &[2]), ("if i < n", &[1, 3]), ("", &[])]);
    let cfg = Cfg::new(&program);
    let mut live = IncrementalLiveness::new(&cfg, &program);
    let [definition, only_use] = [0, 1].map(|block| live.statements(Block::new(block)).next().unwrap());
    assert_eq!(live.uses_after(definition, var('x')).collect::<Vec<_>>(), [only_use]);
    live.delete(only_use);
    assert!(cfg.blocks().all(|block| !live.is_live_in(block, var('x')) && !live.is_live_out(block, var('x'))));
}

#[test]
fn an_update_costs_what_it_reaches() {
    let successors: Vec<_> = (1..=5000).map(|next| [next % 5000]).collect();
    let program = Program::new(&successors.iter().map(|next| ("a = a + 1", &next[..])).collect::<Vec<_>>());
    let cfg = Cfg::new(&program);
    let mut live = IncrementalLiveness::new(&cfg, &program);
    let (before, middle) = (live.visits(), live.statements(Block::new(2500)).next().unwrap());
    live.delete(middle);
    assert!((1..10).contains(&(live.visits() - before)), "{} visits", live.visits() - before);
}

#[test]
fn a_definition_in_one_arm_changes_nothing_above_the_branch() {
    let successors: Vec<_> = (1..=5000).map(|next| [next]).collect();
    let mut blocks: Vec<_> = successors.iter().map(|next| ("", &next[..])).collect();
    blocks.extend([("if i < n", &[5001, 5002][..]), ("", &[5002]), ("print x", &[])]);
    let program = Program::new(&blocks);
    let cfg = Cfg::new(&program);
    let mut live = IncrementalLiveness::new(&cfg, &program);
    let before = live.visits();
    live.insert(Block::new(5001), None, &[], &[var('x')]);
    assert!(live.is_live_in(Block::ENTRY, var('x')) && !live.is_live_in(Block::new(5001), var('x')));
    assert_eq!(live.visits() - before, 1);
}
