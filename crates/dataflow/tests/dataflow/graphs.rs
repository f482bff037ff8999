//! Dominators, loops and SSA renaming on random graphs, against their definitions.

use crate::program::Program;
use fastrand::Rng;
use kempe_dataflow::{Block, Code, Edge, EntityRef, Flow, Frequencies, Graph, Renaming, Value};
use std::collections::{BTreeMap, BTreeSet};

/// The blocks that `start` reaches without entering one that `is_open` rejects.
fn reach(program: &Program, start: Block, is_open: impl Fn(Block) -> bool) -> BTreeSet<Block> {
    let (mut seen, mut pending) = (BTreeSet::new(), vec![start]);
    while let Some(block) = pending.pop() {
        if is_open(block) && seen.insert(block) {
            program.successors(block, |next| pending.push(next));
        }
    }
    seen
}

fn on_random_programs(check: impl Fn(&mut Rng, &Program, &Flow)) {
    let mut flow = Flow::default();
    for mut rng in (0..2000).map(Rng::with_seed) {
        let program = Program::random(&mut rng);
        check(&mut rng, &program, flow.update(&program));
    }
}

#[test]
fn a_dominator_is_on_every_path() {
    on_random_programs(|_, program, Flow { cfg, dominators, .. }| {
        for above in cfg.blocks() {
            let bypassing = reach(program, Block::ENTRY, |block| block != above);
            for block in cfg.blocks() {
                assert_eq!(dominators.dominates(above, block), cfg.is_reachable(block) && !bypassing.contains(&block));
            }
        }
    });
}

#[test]
fn loops_are_strongly_connected_and_hold_every_cycle() {
    on_random_programs(|_, program, Flow { cfg, dominators, loops, .. }| {
        for of in loops.iter() {
            let body = BTreeSet::from_iter(loops.body(of).iter().copied());
            assert!(body.iter().all(|&block| reach(program, block, |other| body.contains(&other)) == body));
            assert_eq!(loops.is_reducible(of), body.iter().all(|&block| dominators.dominates(loops.header(of), block)));
        }
        for edge in loops.order().iter().flat_map(|&block| cfg.outgoing(block)) {
            let (from, to) = (cfg.source(edge), cfg.target(edge));
            assert!(
                loops.position(from) < loops.position(to)
                    || loops.headed_by(to).is_some_and(|of| loops.contains(of, from))
            );
        }
    });
}

/// Along a random path, each read's value must stand for the latest write of its variable.
#[test]
fn a_renamed_read_sees_the_latest_write() {
    on_random_programs(|rng, program, flow| {
        let (mut renaming, mut recorded) = (Renaming::default(), BTreeMap::new());
        renaming.reset();
        for &block in flow.cfg.reverse_postorder() {
            renaming.enter(block);
            for at in program.points(block) {
                let reads: Vec<_> = program.at(at).uses().into_iter().map(|var| (var, renaming.read(var))).collect();
                recorded.insert(at, (reads, program.at(at).target.map(|var| (var, renaming.write(var)))));
            }
        }
        renaming.resolve(flow);

        let (mut block, mut in_var, mut in_value) =
            (Block::ENTRY, vec![None; program.var_count()], vec![None; renaming.value_count()]);
        for step in 0..30 {
            for (reads, write) in program.points(block).map(|at| &recorded[&at]) {
                assert!(
                    reads.iter().all(|&(var, read)| in_value[renaming.value(read).index()] == in_var[var.index()]),
                    "{program:?}"
                );
                if let &Some((var, value)) = write {
                    (in_var[var.index()], in_value[value.index()]) = (Some((step, value)), Some((step, value)));
                }
            }
            let Some(edge) = rng.choice(flow.cfg.outgoing(block)) else { break };
            block = flow.cfg.target(edge);
            let phis = renaming.phis(flow).filter(|phi| phi.block == block);
            let arriving: Vec<(Value, _)> =
                phis.map(|phi| (phi.value, in_value[phi.args[flow.cfg.predecessor_index(edge)].index()])).collect();
            arriving.into_iter().for_each(|(phi, held)| in_value[phi.index()] = held);
        }
    });
}

#[test]
fn edges_between_joins_get_the_frequencies_that_their_blocks_imply() {
    // Block 2 has two critical edges: back to the header, and out to a join that block 1 also leads to.
    let graph: Vec<Vec<Block>> =
        [&[1][..], &[2, 3], &[1, 3], &[]].map(|next| next.iter().copied().map(Block::new).collect()).into();
    let flow = Flow::new(&graph);
    let mut frequencies = Frequencies::default();
    frequencies.adopt(&flow, |block| [1.0, 6.0, 5.3, 1.0][block.index()]);
    for (edge, expected) in [1.0, 5.3, 0.7, 5.0, 0.3].into_iter().enumerate() {
        let found = frequencies.edge(Edge::new(edge));
        assert!((found - expected).abs() < 0.01, "edge {edge} has {found}");
    }
}
