//! A function's blocks, with the sets of each analysis around them.

use crate::drawing::{self, Drawing};
use kempe_dataflow::{
    AvailableExpressions, Cfg, Code, EntityRef, Liveness, Point, Problem, ReachingDefinitions, SetRef, Solver,
};
use kempe_ir::syntax::Sigiled;
use kempe_ir::{Aliases, Declarations, Function, Printer};
use serde::Serialize;

/// A graph with more blocks or edges is shown a neighbourhood at a time.
const MOST_DRAWN: (usize, usize) = (40, 80);
/// The members listed for all of an analysis's sets, and the fewest for any one.
const LISTED_MEMBERS: usize = 50_000;
const FEWEST_LISTED: usize = 24;
const BUDGET: u64 = 200_000_000;

#[derive(Serialize)]
pub struct FlowGraph {
    blocks: Vec<FlowBlock>,
    analyses: Vec<Analysis>,
    drawing: Option<Drawing>,
}

#[derive(Serialize)]
pub struct FlowBlock {
    pub label: String,
    pub code: Vec<String>,
    pub successors: Vec<usize>,
}

#[derive(Serialize)]
struct Analysis {
    name: &'static str,
    facts: Vec<String>,
    /// The in and out sets of each block, unless the function is too large to analyse.
    sets: Option<Vec<[Set; 2]>>,
}

/// Its size, and its first members.
type Set = (usize, Vec<usize>);

impl FlowGraph {
    pub fn new(declarations: &Declarations, function: &Function) -> Self {
        let printer = Printer::new(declarations, function);
        let cfg = Cfg::new(function);
        let statement = |at| printer.statement(function.statement(at)).to_string();
        let label = |block| Sigiled('@', printer.names().block(block)).to_string();
        let blocks = cfg.blocks().map(|block| FlowBlock {
            label: label(block),
            code: (0..function.statement_count(block)).map(|index| statement(Point::new(block, index))).collect(),
            successors: cfg.successors(block).iter().map(|next| next.index()).collect(),
        });
        let blocks: Vec<_> = blocks.collect();

        let var = |var| Sigiled('%', printer.names().var(var)).to_string();
        let aliases = Aliases::new(function);
        let reaching = ReachingDefinitions::new(function);
        let available = AvailableExpressions::new(&aliases);
        let place = |at: Point| format!("{}:{}", label(at.block()), at.index() + 1);
        let definition =
            |id| format!("{} at {}", var(reaching.var(id)), reaching.point(id).map(place).unwrap_or_default());
        let expression = |id| {
            function
                .inst_at(available.first_point(id))
                .map(|inst| printer.operation(inst).to_string())
                .unwrap_or_default()
        };
        let analyses = vec![
            analyse("live variables", &cfg, &Liveness::new(function), var),
            analyse("reaching definitions", &cfg, &reaching, definition),
            analyse("available expressions", &cfg, &available, expression),
        ];
        let is_drawn = cfg.block_count() <= MOST_DRAWN.0 && cfg.edge_count() <= MOST_DRAWN.1;
        Self { drawing: is_drawn.then(|| drawing::lay_out(&blocks, &cfg)), blocks, analyses }
    }
}

fn analyse<P: Problem>(name: &'static str, cfg: &Cfg, problem: &P, describe: impl Fn(P::Fact) -> String) -> Analysis {
    let mut facts = Vec::new();
    let mut numbers = vec![None; problem.fact_count()];
    let most = (LISTED_MEMBERS / cfg.block_count()).max(FEWEST_LISTED);
    let mut list = |set: SetRef<P::Fact>| {
        let number = |fact: P::Fact| {
            *numbers[fact.index()].get_or_insert_with(|| {
                facts.push(describe(fact));
                facts.len() - 1
            })
        };
        (set.len(), set.iter().take(most).map(number).collect())
    };
    let solution = Solver::new().solve_within(cfg, problem, BUDGET).ok();
    let sets = solution.map(|solved| {
        cfg.blocks().map(|block| [solved.at_entry(block), solved.at_exit(block)].map(&mut list)).collect()
    });
    Analysis { name, facts, sets }
}
