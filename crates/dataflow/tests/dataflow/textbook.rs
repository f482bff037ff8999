//! Classic examples, with their sets written out.

use crate::program::{Program, letters, var};
use kempe_dataflow::*;

fn bits<F: EntityRef>(set: SetRef<F>, count: usize) -> String {
    (0..count).map(|fact| if set.contains(F::new(fact)) { '1' } else { '0' }).collect()
}

fn start(block: usize) -> Point {
    Point::new(Block::new(block), 0)
}

fn six_statements() -> Program {
    Program::new(&[("a = 0", &[1]), ("b = a + 1; c = c + b; a = b * 2; if a < 9", &[1, 2]), ("return c", &[])])
}

#[test]
fn liveness_of_the_six_statement_loop() {
    let program = six_statements();
    let live = Solver::new().granularity(Granularity::Statement).solve(&Cfg::new(&program), &Liveness::new(&program));
    let points = Block::up_to(3).flat_map(|block| program.points(block));
    let (ins, outs): (Vec<_>, Vec<_>) =
        points.map(|at| (letters(live.node_entry(at)), letters(live.node_exit(at)))).unzip();
    assert_eq!(ins, ["c", "ac", "bc", "bc", "ac", "c"]);
    assert_eq!(outs, ["ac", "bc", "bc", "ac", "ac", ""]);
}

#[test]
fn the_order_decides_the_number_of_sweeps() {
    let program = six_statements();
    let solver = Solver::new().granularity(Granularity::Statement).strategy(Strategy::RoundRobin);
    let sweeps = |order, update| {
        solver.clone().order(order).update(update).solve(&Cfg::new(&program), &Liveness::new(&program)).sweeps()
    };
    assert_eq!(sweeps(Order::Program, Update::TransferFirst), 7);
    assert_eq!(sweeps(Order::Reverse, Update::MeetFirst), 3);
}

#[test]
fn a_block_uses_only_what_it_reads_before_writing() {
    let (program, at_exit) = (Program::new(&[("x = z; x = x + 1; y = 1", &[])]), [var('x'), var('w')]);
    let live = Solver::new().solve(&Cfg::new(&program), &Liveness::new(&program).live_at_exit(&at_exit));
    assert_eq!(letters(live.node_generated(start(0))), "z");
    assert_eq!(letters(live.node_killed(start(0))), "xy");
    assert_eq!(letters(live.at_entry(Block::ENTRY)), "wz");
}

#[test]
fn reaching_definitions_and_chains_of_add() {
    let program = Program::new(&[
        ("s = 0; a = 4; i = 0; if k == 0", &[1, 2]),
        ("b = 1", &[3]),
        ("b = 2", &[3]),
        ("if i < n", &[4, 5]),
        ("s = s + a * b; i = i + 1", &[3]),
        ("return s", &[]),
    ]);
    let problem = ReachingDefinitions::new(&program);
    let reaching = Solver::new().solve(&Cfg::new(&program), &problem);
    assert_eq!(bits(reaching.node_generated(start(4)), 7), "0000011");
    let others =
        |fact| reaching.node_killed(start(4)).contains(fact) && !reaching.node_generated(start(4)).contains(fact);
    assert_eq!(
        bits(SparseSet::from_iter((0..7).map(Definition::new).filter(|&fact| others(fact))).view(), 7),
        "1010000"
    );
    assert_eq!(bits(reaching.at_entry(Block::new(4)), 7), "1111111");
    assert_eq!(bits(reaching.at_exit(Block::new(4)), 7), "0101111");

    let chains = Chains::new(&program, &problem, &reaching, u64::MAX).unwrap();
    let definitions = |letter| {
        let read =
            chains.uses().find(|&read| chains.point(read) == start(4) && chains.var(read) == var(letter)).unwrap();
        chains.definitions_of(read).iter().map(|definition| definition.index() + 1).collect::<Vec<_>>()
    };
    assert_eq!([definitions('s'), definitions('a'), definitions('b')], [vec![1, 6], vec![2], vec![4, 5]]);
    let readers: Vec<_> = chains.uses_of(Definition::new(5)).iter().map(|&read| chains.point(read)).collect();
    assert_eq!(readers, [start(4), start(5)]);
}

#[test]
fn available_expressions_of_a_block_that_reassigns_an_operand() {
    let program =
        Program::new(&[("a = x + y", &[1, 2]), ("x = z; b = x + y", &[2]), ("if i < n; i = i + c; if x < 0", &[])]);
    let problem = AvailableExpressions::new(&program);
    let available = Solver::new().solve(&Cfg::new(&program), &problem);
    assert_eq!(bits(available.node_generated(start(1)), 4), "1000");
    assert_eq!(bits(available.node_killed(start(1)), 4), "1001");
    assert_eq!(bits(available.at_entry(Block::new(2)), 4), "1000");
}

#[test]
fn a_store_kills_loads_and_nothing_else() {
    let program = Program::new(&[("a = load p; b = p + q", &[1]), ("store q a", &[])]);
    let available = Solver::new().solve(&Cfg::new(&program), &AvailableExpressions::new(&program));
    assert_eq!(
        [available.at_entry(Block::new(1)), available.at_exit(Block::new(1))].map(|set| bits(set, 2)),
        ["11", "01"]
    );
}
