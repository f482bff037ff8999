//! What each technique of the solver gains over its absence, on the largest function of each file given:
//! `cargo bench -p kempe-benches --bench dataflow -- FILE...`. Times are the best of several runs.

use fixedbitset::FixedBitSet;
use kempe::dataflow::*;
use kempe::ir::Function;
use kempe::{Format, Pipeline, Source};
use std::collections::BTreeSet;
use std::hint::black_box;
use std::time::{Duration, Instant};

/// The sets of the plain solver.
trait Set: Clone + PartialEq {
    fn with_room(count: usize) -> Self;
    fn add(&mut self, fact: usize);
    fn add_all(&mut self, other: &Self);
    fn remove_all(&mut self, other: &Self);
}

impl Set for FixedBitSet {
    fn with_room(count: usize) -> Self {
        Self::with_capacity(count)
    }

    fn add(&mut self, fact: usize) {
        self.insert(fact);
    }

    fn add_all(&mut self, other: &Self) {
        self.union_with(other);
    }

    fn remove_all(&mut self, other: &Self) {
        self.difference_with(other);
    }
}

impl Set for BTreeSet<usize> {
    fn with_room(_: usize) -> Self {
        Self::new()
    }

    fn add(&mut self, fact: usize) {
        self.insert(fact);
    }

    fn add_all(&mut self, other: &Self) {
        self.extend(other);
    }

    fn remove_all(&mut self, other: &Self) {
        other.iter().for_each(|fact| _ = self.remove(fact));
    }
}

/// One statement's gen and kill sets. No statement of a union problem here generates a fact and then kills it.
struct GenKill<S>(S, S);

impl<S: Set, F: EntityRef> Effects<F> for GenKill<S> {
    fn generate(&mut self, fact: F) {
        self.0.add(fact.index());
    }

    fn kill(&mut self, fact: F) {
        self.1.add(fact.index());
    }

    fn kill_all(&mut self, facts: &SparseSet<F>) {
        facts.view().iter().for_each(|fact| self.1.add(fact.index()));
    }
}

/// Round robin over the statements of a union problem, in the direction that facts travel. It gives the sets that
/// leave each block's last statement, or backward, its first.
fn plain_solver<S: Set, P: Problem>(cfg: &Cfg, problem: &P) -> Vec<S> {
    let empty = S::with_room(problem.fact_count());
    let is_forward = P::DIRECTION == Direction::Forward;
    let mut points: Vec<_> = cfg
        .blocks()
        .flat_map(|block| (0..problem.statement_count(block)).map(move |at| Point::new(block, at)))
        .collect();
    if !is_forward {
        points.reverse();
    }
    let mut effects = Vec::new();
    let mut lasts = vec![0; cfg.block_count()];
    for (node, &at) in points.iter().enumerate() {
        problem.effects(at, effects.push_mut(GenKill(empty.clone(), empty.clone())));
        lasts[at.block().index()] = node;
    }
    let mut outputs = vec![empty.clone(); points.len()];
    let mut set = empty.clone();
    let mut has_changed = true;
    while std::mem::take(&mut has_changed) {
        for (node, (at, GenKill(generated, killed))) in points.iter().zip(&effects).enumerate() {
            set.clone_from(&empty);
            let mut meet = |block: Block| set.add_all(&outputs[lasts[block.index()]]);
            match node.checked_sub(1).filter(|&previous| points[previous].block() == at.block()) {
                Some(previous) => set.add_all(&outputs[previous]),
                None if is_forward => cfg.predecessors(at.block()).for_each(meet),
                None => cfg.successors(at.block()).iter().for_each(|&next| meet(next)),
            }
            set.remove_all(killed);
            set.add_all(generated);
            has_changed |= set != outputs[node];
            std::mem::swap(&mut set, &mut outputs[node]);
        }
    }
    lasts.into_iter().map(|node| outputs[node].clone()).collect()
}

fn best_time<R>(mut run: impl FnMut() -> R) -> Duration {
    let (started, mut best) = (Instant::now(), Duration::MAX);
    while started.elapsed() < Duration::from_millis(500) {
        let start = Instant::now();
        black_box(run());
        best = best.min(start.elapsed());
    }
    best
}

fn time<P: Problem>(solver: Solver, cfg: &Cfg, problem: &P) -> Duration {
    best_time(|| solver.solve(cfg, problem))
}

/// The median time to delete or to insert a statement, over the first statements of evenly spaced blocks.
fn typical_edit(cfg: &Cfg, function: &Function) -> Duration {
    let mut live = IncrementalLiveness::new(cfg, function);
    let mut times = Vec::new();
    for block in cfg.blocks().step_by(cfg.block_count().div_ceil(101)) {
        let (mut uses, mut defs) = (Vec::new(), Vec::new());
        function.uses(Point::new(block, 0), |var| uses.push(var));
        function.defs(Point::new(block, 0), |var| defs.push(var));
        let statements: Vec<_> = live.statements(block).take(2).collect();
        let started = Instant::now();
        live.delete(statements[0]);
        live.insert(block, statements.get(1).copied(), &uses, &defs);
        times.push(started.elapsed() / 2);
    }
    times.sort_unstable();
    times[times.len() / 2]
}

/// The time to insert or to delete the only use of a variable, at the end, which changes every block before it.
fn spreading_edit(cfg: &Cfg, function: &Function) -> Duration {
    let mut live = IncrementalLiveness::new(cfg, function);
    let last = cfg.reverse_postorder().iter().copied().rfind(|&block| cfg.successors(block).is_empty());
    let both = best_time(|| {
        let statement = live.insert(last.unwrap_or(Block::ENTRY), None, &[Var::new(function.vars.len())], &[]);
        live.delete(statement);
    });
    both / 2
}

/// The time without each technique, and with it.
fn measure(function: &Function, in_ssa: &Function) -> Vec<(&'static str, Duration, Duration)> {
    let cfg = Cfg::new(function);
    let live = Liveness::new(function);
    let reaching = ReachingDefinitions::new(function);
    let plain = plain_solver::<FixedBitSet, _>(&cfg, &reaching);
    let ours = Solver::new().solve(&cfg, &reaching);
    assert!(cfg.blocks().all(|block| plain[block.index()].ones().eq(ours.at_exit(block).iter().map(EntityRef::index))));

    let usual = Solver::new;
    let sweeps = || Solver::new().strategy(Strategy::RoundRobin);
    let plain_live = best_time(|| plain_solver::<FixedBitSet, _>(&cfg, &live));
    let plain_reaching = best_time(|| plain_solver::<FixedBitSet, _>(&cfg, &reaching));
    let our_live = time(usual(), &cfg, &live);
    let our_reaching = time(usual(), &cfg, &reaching);
    let stored = |how| time(usual().representation(how), &Cfg::new(in_ssa), &Liveness::new(in_ssa));
    vec![
        ("all of them, liveness", plain_live, our_live),
        ("all of them, reaching definitions", plain_reaching, our_reaching),
        (
            "bit vectors for ordered sets, liveness",
            best_time(|| plain_solver::<BTreeSet<_>, _>(&cfg, &live)),
            plain_live,
        ),
        (
            "blocks for statements, reaching definitions",
            time(usual().granularity(Granularity::Statement), &cfg, &reaching),
            our_reaching,
        ),
        (
            "depth-first for program order, liveness",
            time(sweeps().order(Order::Program), &cfg, &live),
            time(sweeps(), &cfg, &live),
        ),
        ("a worklist for sweeps, reaching definitions", time(sweeps(), &cfg, &reaching), our_reaching),
        ("sparse for dense sets, liveness in SSA form", stored(Representation::Dense), stored(Representation::Sparse)),
        ("an update for a fresh solution, liveness", our_live, typical_edit(&cfg, function)),
        ("an update that changes every block for a fresh solution, liveness", our_live, spreading_edit(&cfg, function)),
    ]
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut paths: Vec<_> = std::env::args().skip(1).filter(|word| !word.starts_with("--")).collect();
    if paths.is_empty() {
        paths.push(concat!(env!("CARGO_MANIFEST_DIR"), "/../fixtures/toy/bytecode.kir").into());
    }
    for path in paths {
        let module =
            Format::of_path(&path).ok_or("unknown format")?.read(&Source::new(&path, std::fs::read(&path)?))?;
        let mut in_ssa = module.clone();
        let functions = &module.functions;
        Pipeline::from_names(["ssa"])?.run(&mut in_ssa)?;
        let largest = (0..functions.len()).max_by_key(|&index| functions[index].size()).ok_or("no functions")?;
        println!(
            "| {} | without | with | gain |\n| --- | --- | --- | --- |",
            path.rsplit('/').next().unwrap_or_default()
        );
        for (technique, without, with) in measure(&functions[largest], &in_ssa.functions[largest]) {
            println!("| {technique} | {without:.1?} | {with:.1?} | {:.1}x |", without.div_duration_f64(with));
        }
        println!();
    }
    Ok(())
}
