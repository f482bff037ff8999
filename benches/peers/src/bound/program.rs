//! An integer program to minimise, and its solution by HiGHS (branch and cut).
//!
//! The result is the solver's dual bound, which no solution is below, wherever the search stops. Sizes and a number of
//! nodes limit the work, so results repeat. The time limit is only a safeguard.

use highs::{HighsModelStatus, HighsSolutionStatus, RowProblem, Sense};
use kempe::dataflow::EntityRef;
use kempe::dataflow::entity::{PrimaryMap, entity_impl};
use std::collections::BTreeMap;
use std::hash::{DefaultHasher, Hash, Hasher};

/// The search ends when the bound is this near a solution. The rest is cold code, and slow to prove.
const GAP_PER_MILLION: u32 = 1000;
/// Enough to solve every function of the Bril benchmarks.
const MOST_NODES: i32 = 50;
/// Cuts and branching take too long on a program with more columns, so it is solved in real numbers.
const MOST_INTEGER_COLUMNS: usize = 12_000;
/// A program with more columns is not solved at all.
const MOST_COLUMNS: usize = 30_000;
/// Several times what the slowest of the Bril benchmarks takes.
const MOST_SECONDS: u32 = 60;
/// Taken off the solver's bound before it is rounded up, for floating-point error.
const RELATIVE_ERROR: f64 = 1e-7;
const ABSOLUTE_ERROR: f64 = 1e-3;

/// A column's limit that stands for none.
pub const UNLIMITED: usize = u32::MAX as usize;

/// An unknown: a whole number from 0 to its limit.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Column(u32);
entity_impl!(Column);

#[derive(Hash)]
struct Unknown {
    cost: u64,
    limit: usize,
}

/// The sum of `terms` is at most `limit`.
#[derive(Hash)]
struct Row {
    terms: Vec<(Column, i32)>,
    limit: i32,
}

#[derive(Default, Hash)]
pub struct Program {
    columns: PrimaryMap<Column, Unknown>,
    rows: Vec<Row>,
}

pub struct Solution {
    pub bound: u64,
    /// Whether whole numbers were found that cost as little as `bound`, within the gap.
    pub is_optimal: bool,
    /// The best that was found, by column. They are fractions if the program was solved in real numbers.
    pub columns: Option<Vec<f64>>,
}

impl Program {
    pub fn column(&mut self, cost: u64, limit: usize) -> Column {
        self.columns.push(Unknown { cost, limit })
    }

    pub fn limit(&self, column: Column) -> usize {
        self.columns[column].limit
    }

    pub fn column_count(&self) -> usize {
        self.columns.len()
    }

    /// Requires that the sum of `left` is at most the sum of `right`, plus `slack`.
    pub fn at_most(
        &mut self,
        left: impl IntoIterator<Item = Column>,
        right: impl IntoIterator<Item = Column>,
        slack: i32,
    ) {
        let mut factors = BTreeMap::<Column, i32>::new();
        for (column, sign) in
            left.into_iter().map(|column| (column, 1)).chain(right.into_iter().map(|column| (column, -1)))
        {
            *factors.entry(column).or_default() += sign;
        }
        let terms: Vec<_> = factors.into_iter().filter(|&(_, factor)| factor != 0).collect();
        let largest: i64 =
            terms.iter().map(|&(column, factor)| i64::from(factor.max(0)) * self.columns[column].limit as i64).sum();
        if largest > slack.into() {
            self.rows.push(Row { terms, limit: slack });
        }
    }

    pub fn at_least_one(&mut self, columns: impl IntoIterator<Item = Column>) {
        self.at_most([], columns, -1);
    }

    /// A hash of everything that the solution depends on.
    pub fn key(&self) -> u64 {
        let mut hasher = DefaultHasher::new();
        (self, GAP_PER_MILLION, MOST_NODES, MOST_INTEGER_COLUMNS, MOST_COLUMNS, MOST_SECONDS).hash(&mut hasher);
        hasher.finish()
    }

    /// Gives nothing if the program is too large, or time ran out before there was a bound.
    pub fn solve(&self) -> Option<Solution> {
        if self.rows.is_empty() {
            return Some(Solution { bound: 0, is_optimal: true, columns: Some(vec![0.0; self.columns.len()]) });
        } else if self.columns.len() > MOST_COLUMNS {
            return None;
        }
        // The solution in real numbers is often whole already, and is found much sooner.
        let relaxed = self.run(Numbers::Real)?;
        if relaxed.is_optimal || self.columns.len() > MOST_INTEGER_COLUMNS {
            return Some(relaxed);
        }
        Some(self.run(Numbers::Whole).filter(|whole| whole.bound >= relaxed.bound).unwrap_or(relaxed))
    }

    fn run(&self, numbers: Numbers) -> Option<Solution> {
        let mut problem = RowProblem::new();
        let add = |unknown: &Unknown| {
            let limit = if unknown.limit == UNLIMITED { f64::INFINITY } else { unknown.limit as f64 };
            problem.add_column_with_integrality(unknown.cost as f64, 0.0..=limit, numbers == Numbers::Whole)
        };
        let columns: Vec<_> = self.columns.values().map(add).collect();
        for row in &self.rows {
            problem.add_row(
                ..=row.limit,
                row.terms.iter().map(|&(column, factor)| (columns[column.index()], factor.into())),
            );
        }
        let mut model = problem.optimise(Sense::Minimise);
        model.make_quiet();
        model.set_option("threads", 1);
        model.set_option("time_limit", f64::from(MOST_SECONDS));
        model.set_option("mip_max_nodes", MOST_NODES);
        model.set_option("mip_rel_gap", f64::from(GAP_PER_MILLION) / 1e6);
        let solved = model.solve();
        assert_ne!(solved.status(), HighsModelStatus::Infeasible, "every allocation is a solution");
        let is_finished = solved.status() == HighsModelStatus::Optimal;
        let columns = (solved.primal_solution_status() == HighsSolutionStatus::Feasible)
            .then(|| solved.get_solution().columns().to_vec());
        let (bound, is_optimal) = match numbers {
            Numbers::Real if !is_finished => return None,
            Numbers::Real => {
                let is_whole = |amount: &f64| (amount - amount.round()).abs() < ABSOLUTE_ERROR;
                (solved.objective_value(), columns.iter().flatten().all(is_whole))
            }
            Numbers::Whole => (solved.double_info_value(c"mip_dual_bound").ok()?, is_finished),
        };
        let bound = (bound * (1.0 - RELATIVE_ERROR) - ABSOLUTE_ERROR).ceil().max(0.0) as u64;
        Some(Solution { bound, is_optimal, columns })
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Numbers {
    Real,
    Whole,
}
