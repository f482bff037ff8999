//! Every setting of the solver against what the analyses mean: a statement about paths.

use crate::program::{Program, on_random_programs, var};
use fastrand::Rng;
use kempe_dataflow::*;
use std::collections::BTreeSet;

fn solvers(rng: &mut Rng, cfg: &Cfg) -> Vec<Solver> {
    let mut shuffled: Vec<_> = cfg.blocks().collect();
    rng.shuffle(&mut shuffled);
    let mut solvers = Vec::from(
        [Order::DepthFirst, Order::Program, Order::Reverse, Order::Given(shuffled)]
            .map(|order| Solver::new().order(order)),
    );
    let variations: [fn(Solver) -> Solver; 4] = [
        |solver| solver.strategy(Strategy::RoundRobin),
        |solver| solver.granularity(Granularity::Statement),
        |solver| solver.update(Update::TransferFirst),
        |solver| solver.representation(Representation::Sparse),
    ];
    variations.into_iter().for_each(|vary| solvers.extend(solvers.clone().into_iter().map(vary)));
    solvers
}

/// Each block that a path from `start` enters, with whether the fact holds then. `step` gives a statement's effect.
fn explore(program: &Program, start: Block, step: impl Fn(Point, bool) -> bool) -> BTreeSet<(Block, bool)> {
    let (mut seen, mut pending) = (BTreeSet::new(), vec![(start, false)]);
    while let Some((block, holds)) = pending.pop() {
        if seen.insert((block, holds)) {
            let holds = program.points(block).fold(holds, |holds, at| step(at, holds));
            program.successors(block, |next| pending.push((next, holds)));
        }
    }
    seen
}

fn assert_solutions<P: Problem>(
    rng: &mut Rng,
    program: &Program,
    problem: &P,
    holds_at_entry: impl Fn(P::Fact, Block) -> bool,
) {
    let cfg = Cfg::new(program);
    let facts = || (0..problem.fact_count()).map(P::Fact::new);
    let expected =
        |block| facts().filter(|&fact| holds_at_entry(fact, block)).map(EntityRef::index).collect::<Vec<_>>();
    let expected: Vec<_> = cfg.blocks().map(expected).collect();
    for solver in solvers(rng, &cfg) {
        let solution = solver.solve(&cfg, problem);
        let actual: Vec<Vec<_>> =
            cfg.blocks().map(|block| solution.at_entry(block).iter().map(EntityRef::index).collect()).collect();
        assert_eq!(actual, expected, "{solver:?} on {program:?}");
    }
}

fn assert_forward<P: Problem>(
    rng: &mut Rng,
    program: &Program,
    problem: &P,
    step: impl Fn(P::Fact, Point, bool) -> bool,
) {
    assert_solutions(rng, program, problem, |fact, block| {
        let paths = explore(program, Block::ENTRY, |at, holds| step(fact, at, holds));
        paths.contains(&(block, true)) && (P::MEET == Meet::Union || !paths.contains(&(block, false)))
    });
}

#[test]
fn a_variable_is_live_if_some_path_reads_it_before_writing_it() {
    on_random_programs(|rng, program| {
        let at_exit = [var('a')];
        assert_solutions(rng, program, &Liveness::new(program).live_at_exit(&at_exit), |var, start| {
            let writes = |at| program.at(at).target == Some(var);
            let reads_first = |block: Block| match program
                .points(block)
                .find(|&at| writes(at) || program.at(at).uses().contains(&var))
            {
                Some(at) => program.at(at).uses().contains(&var),
                None => program.graph[block.index()].is_empty() && at_exit.contains(&var),
            };
            explore(program, start, |at, is_written| is_written || writes(at))
                .into_iter()
                .any(|(block, is_written)| !is_written && reads_first(block))
        });
    });
}

#[test]
fn a_definition_reaches_along_some_path() {
    on_random_programs(|rng, program| {
        let problem = ReachingDefinitions::new(program);
        assert_forward(rng, program, &problem, |definition, at, holds| {
            problem.point(definition) == Some(at) || (holds && program.at(at).target != Some(problem.var(definition)))
        });
    });
}

#[test]
fn an_expression_is_available_along_every_path() {
    on_random_programs(|rng, program| {
        let problem = AvailableExpressions::new(program);
        assert_forward(rng, program, &problem, |id, at, holds| {
            let (own, here) = (program.at(problem.first_point(id)), program.at(at));
            (holds || here.value == own.value) && here.target.is_none_or(|target| !own.uses().contains(&target))
        });
    });
}

#[test]
fn a_copy_is_available_along_every_path() {
    on_random_programs(|rng, program| {
        let problem = AvailableCopies::new(program);
        assert_forward(rng, program, &problem, |id, at, holds| {
            let (to, from) = problem.pair(id);
            program.copy(at) == Some((to, from)) || (holds && ![Some(to), Some(from)].contains(&program.at(at).target))
        });
    });
}

#[test]
fn a_cursor_recovers_the_sets_of_each_statement() {
    on_random_programs(|_, program| {
        let (cfg, problem) = (Cfg::new(program), Liveness::new(program));
        let [by_block, by_statement] = [Granularity::Block, Granularity::Statement]
            .map(|each| Solver::new().granularity(each).solve(&cfg, &problem));
        let mut cursor = by_block.cursor(&problem);
        for block in cfg.blocks() {
            cursor.walk(block, |at, live| {
                assert_eq!(BTreeSet::from_iter(live.iter()), by_statement.node_exit(at).iter().collect())
            });
        }
    });
}

/// The fewest statements before each block, which is no bit vector.
struct Distance<'a>(&'a Program);

impl Lattice for Distance<'_> {
    type State = usize;
    const DIRECTION: Direction = Direction::Forward;

    fn bottom(&self) -> usize {
        usize::MAX
    }

    fn boundary(&self) -> usize {
        0
    }

    fn join(&self, into: &mut usize, &from: &usize, _: Edge) -> bool {
        from < std::mem::replace(into, from.min(*into))
    }

    fn transfer(&self, block: Block, state: &mut usize) {
        *state = state.saturating_add(self.0.statement_count(block));
    }
}

#[test]
fn the_lattice_solver_finds_shortest_paths() {
    let program =
        Program::new(&[("a = 1", &[1, 2]), ("a = 1; a = 1; a = 1", &[3]), ("a = 1", &[3, 2]), ("", &[1]), ("", &[3])]);
    let solution = Distance(&program).solve(&Cfg::new(&program));
    assert_eq!(Block::up_to(5).map(|block| *solution.at_entry(block)).collect::<Vec<_>>(), [0, 1, 1, 2, usize::MAX]);
}

#[test]
fn a_huge_function_gets_sparse_sets() {
    let count = 20_000;
    let program = Program {
        blocks: vec![Program::new(&[("a = a + a", &[])]).blocks.remove(0); count],
        graph: (1..=count).map(|next| vec![Block::new(next % count)]).collect(),
    };
    let (cfg, problem) = (Cfg::new(&program), ReachingDefinitions::new(&program));
    let solution = Solver::new().solve(&cfg, &problem);
    assert!(solution.is_sparse());
    assert_eq!(solution.at_entry(Block::new(777)).iter().collect::<Vec<_>>(), [Definition::new(776)]);
    assert!(Solver::new().solve_within(&cfg, &problem, 1000).is_err());
}
