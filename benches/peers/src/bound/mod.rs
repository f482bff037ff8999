//! A lower bound on the overhead that a function executes, whoever allocates it, by integer programming.
//!
//! It holds for every allocation of the same machine code that the checker accepts, with callee-saved registers saved
//! outside loops, as shrink-wrapping saves them. Register classes share nothing, so each has a program of its own.

mod cache;
#[cfg(test)]
mod exhaustive;
mod function;
mod model;
mod profile;
mod program;
mod report;
mod swaps;
#[cfg(test)]
mod tests;
mod tracers;
mod values;

pub use cache::Cache;
pub use report::Report;

use function::Function;
use kempe::codegen::Counts;
use model::Model;
use values::Values;

/// How much is known about a bound, from least to most.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Proof {
    /// The function is too large or outside the model. The bound is still true, and may be 0.
    Skipped,
    /// The solver stopped early, so the model's optimum may be higher.
    Stopped,
    /// It is the model's optimum.
    Solved,
}

impl Proof {
    const ALL: [Self; 3] = [Self::Skipped, Self::Stopped, Self::Solved];

    fn name(self) -> &'static str {
        match self {
            Self::Skipped => "skipped",
            Self::Stopped => "stopped",
            Self::Solved => "solved",
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
struct Bound {
    overhead: u64,
    proof: Proof,
    /// How the best solution found divides its cost. Other solutions may divide the same cost differently.
    kinds: Counts,
}

impl Bound {
    fn zero(proof: Proof) -> Self {
        Self { overhead: 0, proof, kinds: Counts::default() }
    }

    fn to_json(self) -> serde_json::Value {
        serde_json::json!({ "overhead": self.overhead, "proof": self.proof.name(), "kinds": kinds_to_json(self.kinds) })
    }
}

fn kinds_to_json(counts: Counts) -> serde_json::Value {
    counts.named().filter(|&(name, _)| name != "instructions").collect()
}

fn lower_bound(function: &Function, cache: &mut Cache) -> std::io::Result<Bound> {
    if !function.is_modelled() {
        return Ok(Bound::zero(Proof::Skipped));
    }
    assert!(function.is_flow_conserved(), "edits move between blocks and edges at no cost only if counts add up");
    let mut total = Bound::zero(Proof::Solved);
    for class in function.registers.classes() {
        let Some(values) = Values::new(function, class) else { return Ok(Bound::zero(Proof::Skipped)) };
        let mut model = Model::new(function, &values, &function.registers[class]);
        tracers::add_tracers(&mut model);
        swaps::add_swaps(&mut model);
        let bound = cache.get_or_compute(model.program.key(), || solve(&model))?;
        total.overhead += bound.overhead;
        total.proof = total.proof.min(bound.proof);
        total.kinds += bound.kinds;
    }
    Ok(total)
}

fn solve(model: &Model) -> Bound {
    model.program.solve().map_or(Bound::zero(Proof::Skipped), |solution| Bound {
        overhead: solution.bound,
        proof: if solution.is_optimal { Proof::Solved } else { Proof::Stopped },
        kinds: solution.columns.map(|columns| model.breakdown(&columns)).unwrap_or_default(),
    })
}
