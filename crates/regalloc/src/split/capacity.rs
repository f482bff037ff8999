//! Decides how many registers pressure alone makes worth using.
//!
//! Each callee-saved register costs a save and a restore. A value that is read on few paths costs less than that in
//! memory, so it should not be the reason to take one more.
//!
//! **Needs** next uses and usage. **Leaves** the highest pressure of the other values, found in one pass.

use super::Job;
use super::cost;
use super::index::Step;
use super::next_uses::NextUses;
use super::usage::Usage;
use super::values::Values;
use crate::Block;
use kempe_dataflow::Value;

pub(super) fn worth_using(job: Job, values: &Values, next_uses: &NextUses, usage: &Usage) -> usize {
    let all = next_uses.max_pressure;
    if all <= job.registers.caller_saved().len() {
        return all;
    }
    let is_cheap = |value: Value| {
        let (data, reads) = (&values.data[value], &usage.of[value]);
        let definitions = job.frequency(data.block);
        let stores = if data.constant.is_some() { 0.0 } else { definitions };
        // A register is saved once for each run of the function, however often the value is defined.
        let limit = cost::CHEAPER_THAN_SAVING * definitions.min(1.0);
        stores + reads.plain + reads.fixed < limit || data.is_untracked || value == Value::UNDEFINED
    };
    let mut most = 0;
    for &block in &values.blocks {
        most = most.max(pressure(values, next_uses, block, is_cheap));
        if most >= all.min(job.register_count) {
            break;
        }
    }
    most
}

/// The highest pressure in `block`, if cheap values are in registers only where they are operands.
#[inline]
fn pressure(values: &Values, next_uses: &NextUses, block: Block, is_cheap: impl Fn(Value) -> bool) -> usize {
    let entering = next_uses.entering[block].iter();
    let mut held = entering.filter(|entering| entering.first_use != Step::NEVER && !is_cheap(entering.value)).count();
    let mut most = held;
    for step in &values.steps[values.instructions(block)] {
        let demands = &values.demands[step.demands];
        // The operands that are not held through the step.
        let (mut inputs, mut outputs, mut born) = (0, 0, 0);
        for (index, (demand, &next_use)) in demands.iter().zip(&next_uses.after[step.demands]).enumerate() {
            let value = demand.value();
            let is_reloaded = is_cheap(value);
            if !demand.is_read() {
                outputs += 1;
                born += usize::from(!is_reloaded && next_use != Step::NEVER);
            } else if (is_reloaded || next_use == Step::NEVER)
                && demands[..index].iter().all(|other| other.key != demand.key)
            {
                inputs += 1;
                held -= usize::from(!is_reloaded);
            }
        }
        most = most.max(held + usize::max(inputs, outputs));
        held += born;
    }
    most
}
