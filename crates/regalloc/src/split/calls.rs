//! Decides how many callee-saved registers are worth their save and restore, and which values get them.
//!
//! The others leave the registers at each call, which costs little where calls are cold.

use super::liveness::{CallSite, Crossing, Liveness};
use super::values::{Values, value_of};
use super::{Job, refill};
use crate::{Constraint, Reg};
use cranelift_entity::EntityRef;

/// A value that arrives in, or goes to, a fixed register needs a move if it is kept and a store or load if it is not.
/// Keeping it saves only the difference.
const MEMORY_OVER_MOVE: f32 = 0.2;
/// The guess at the chance that a value which leaves a call's block is used before the next call.
const USED_BEYOND: f32 = 0.7;

#[derive(Clone, Copy, Default)]
struct Weights {
    /// The frequencies of the calls crossed, and of those where it ranks among the kept.
    crossed: f32,
    kept: f32,
    /// Two bounds on the reloads: one after each call, and one before each use.
    after_calls: f32,
    uses: f32,
    store: f32,
}

#[derive(Default)]
pub(super) struct Calls {
    /// How many values may stay in registers across a call.
    pub budget: usize,
    weights: Vec<Weights>,
}

fn discount(constraint: Constraint) -> f32 {
    if matches!(constraint, Constraint::Fixed(_) | Constraint::Any) { MEMORY_OVER_MOVE } else { 1.0 }
}

impl Calls {
    pub fn choose_keepers(&mut self, job: Job, values: &mut Values, liveness: &mut Liveness) {
        self.budget = 0;
        let available = job.registers.callee_saved().len();
        if liveness.crossings.is_empty() || available == 0 {
            return;
        }
        self.weigh(job, values, liveness);
        let frequency = |site: &CallSite| job.input.frequencies.block(site.block);
        let mut gains = [0.0; Reg::LIMIT];
        for site in &liveness.call_sites {
            let priority = |crossing: &Crossing| values.data[crossing.value].call_priority;
            let crossings = &mut liveness.crossings[site.crossings.range()];
            crossings
                .sort_unstable_by_key(|crossing| (std::cmp::Reverse(priority(crossing).to_bits()), crossing.value));
            gains
                .iter_mut()
                .zip(&*crossings)
                .for_each(|(gain, crossing)| *gain += frequency(site) * priority(crossing));
        }
        // Saves are made only on the paths that need them.
        let price = 2.0
            * liveness
                .call_sites
                .iter()
                .filter(|site| !site.crossings.range().is_empty())
                .map(frequency)
                .sum::<f32>()
                .min(1.0);
        let needed_anyway = liveness.max_pressure.saturating_sub(job.registers.caller_saved().len());
        self.budget = gains.iter().take_while(|&&gain| gain > price).count().max(needed_anyway).min(available);
        for site in &liveness.call_sites {
            for crossing in liveness.crossings[site.crossings.range()].iter().take(self.budget) {
                let weights = &mut self.weights[crossing.value.index()];
                weights.kept += frequency(site);
                values.data[crossing.value].is_keeper = 2.0 * weights.kept >= weights.crossed;
            }
        }
    }

    fn weigh(&mut self, job: Job, values: &mut Values, liveness: &Liveness) {
        let frequencies = job.input.frequencies;
        refill(&mut self.weights, values.data.len(), Weights::default());
        for block in job.blocks() {
            for demand in &values.demands[values.block_demands(block)] {
                let weights = &mut self.weights[demand.key as usize];
                if demand.is_read() {
                    weights.uses += frequencies.block(block) * discount(demand.constraint);
                } else {
                    weights.store = discount(demand.constraint);
                }
            }
            for &phi in &values.phis[block] {
                self.weights[phi.index()].store = 1.0;
                job.incoming(block).for_each(|edge| {
                    self.weights[values.before_edge(job, phi, edge).index()].uses += frequencies.edge(edge)
                });
            }
        }
        for site in &liveness.call_sites {
            for &Crossing { value, next_use } in &liveness.crossings[site.crossings.range()] {
                let reload = match values.steps.get(next_use as usize) {
                    _ if next_use > site.next_call => 0.0,
                    Some(step) if next_use < values.block_steps[site.block].end => {
                        let uses =
                            values.demands[step.demands.range()].iter().filter(|demand| value_of(demand) == value);
                        uses.map(|demand| discount(demand.constraint)).fold(0.0, f32::max)
                    }
                    _ => USED_BEYOND,
                };
                let weights = &mut self.weights[value.index()];
                weights.crossed += frequencies.block(site.block);
                weights.after_calls += frequencies.block(site.block) * reload;
            }
        }
        for (data, weights) in values.data.values_mut().zip(&self.weights).filter(|(_, weights)| weights.crossed > 0.0)
        {
            let stores = if data.constant.is_some() {
                0.0
            } else {
                weights.store * frequencies.block(data.block).min(weights.crossed)
            };
            data.call_priority = (stores + weights.after_calls.min(weights.uses)) / weights.crossed;
        }
    }
}
