//! How often each value is read, which is what it costs to leave it in memory everywhere.
//!
//! **Needs** the values, and their pressure and calls. **Leaves** a total for each value, unless every value fits in the
//! caller-saved registers and none crosses a call, so that nothing will ask.

use super::Job;
use super::cost;
use super::index::Table;
use super::next_uses::NextUses;
use super::values::Values;
use crate::Constraint;
use kempe_dataflow::Value;

/// The frequencies of a value's reads, by what they allow.
#[derive(Clone, Copy, Default)]
pub(super) struct Reads {
    /// In any register. A phi's reads of its arguments are among them.
    pub plain: f32,
    pub fixed: f32,
    pub or_memory: f32,
    /// [`cost::memory_over_keeping`] for the operand that defines the value.
    pub store_over_keeping: f32,
}

#[derive(Default)]
pub(super) struct Usage {
    pub of: Table<Value, Reads>,
}

impl Usage {
    pub fn compute(&mut self, job: Job, values: &Values, next_uses: &NextUses) {
        self.of.clear();
        if next_uses.calls.is_empty() && next_uses.max_pressure <= job.registers.caller_saved().len() {
            return;
        }
        self.of.refill(values.count(), Reads { store_over_keeping: 1.0, ..Reads::default() });
        for &block in &values.blocks {
            let frequency = job.frequency(block);
            for demand in &values.demands[values.block_demands(block)] {
                let reads = &mut self.of[demand.value()];
                match demand.constraint {
                    constraint if !demand.is_read() => reads.store_over_keeping = cost::memory_over_keeping(constraint),
                    Constraint::Reg | Constraint::Tied(_) => reads.plain += frequency,
                    Constraint::Fixed(_) => reads.fixed += frequency,
                    Constraint::Any => reads.or_memory += frequency,
                }
            }
            for edge in job.cfg().outgoing(block) {
                for &argument in &values.arguments[edge] {
                    self.of[argument].plain += job.edge_frequency(edge);
                }
            }
        }
    }
}
