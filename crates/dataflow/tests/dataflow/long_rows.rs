//! Problems with many facts, whose rows the solver updates a stripe at a time.

use crate::program::on_random_programs;
use kempe_dataflow::*;

/// Another problem, with each fact's number multiplied by the same gap.
struct Spread<P>(P, usize);

struct SpreadEffects<'a, E>(&'a mut E, usize);

impl<F: EntityRef, E: Effects<F>> Effects<F> for SpreadEffects<'_, E> {
    fn generate(&mut self, fact: F) {
        self.0.generate(F::new(fact.index() * self.1));
    }

    fn kill(&mut self, fact: F) {
        self.0.kill(F::new(fact.index() * self.1));
    }

    fn kill_all(&mut self, facts: &SparseSet<F>) {
        self.0.kill_all(&facts.view().iter().map(|fact| F::new(fact.index() * self.1)).collect());
    }
}

impl<P: Problem> Problem for Spread<P> {
    type Fact = P::Fact;
    const DIRECTION: Direction = P::DIRECTION;
    const MEET: Meet = P::MEET;

    fn fact_count(&self) -> usize {
        self.0.fact_count() * self.1
    }

    fn statement_count(&self, block: Block) -> usize {
        self.0.statement_count(block)
    }

    fn effects(&self, at: Point, effects: &mut impl Effects<P::Fact>) {
        self.0.effects(at, &mut SpreadEffects(effects, self.1));
    }
}

fn assert_spreading_changes_nothing<P: Problem>(cfg: &Cfg, problem: P, gap: usize) {
    let short = Solver::new().solve(cfg, &problem);
    let problem = Spread(problem, gap);
    for representation in [Representation::Dense, Representation::Sparse] {
        let long = Solver::new().representation(representation).solve(cfg, &problem);
        for block in cfg.blocks() {
            for (short, long) in
                [(short.at_entry(block), long.at_entry(block)), (short.at_exit(block), long.at_exit(block))]
            {
                let gathered =
                    long.iter().map(EntityRef::index).filter(|index| index % gap == 0).map(|index| index / gap);
                assert!(gathered.eq(short.iter().map(EntityRef::index)), "{block} with a gap of {gap}");
            }
        }
    }
}

#[test]
fn facts_far_apart_flow_as_they_do_side_by_side() {
    on_random_programs(|rng, program| {
        let (cfg, gap) = (Cfg::new(program), rng.choice([7, 300, 1025, 20_000]).unwrap());
        assert_spreading_changes_nothing(&cfg, Liveness::new(program), gap);
        assert_spreading_changes_nothing(&cfg, ReachingDefinitions::new(program), gap);
        assert_spreading_changes_nothing(&cfg, AvailableExpressions::new(program), gap);
    });
}
