//! Makes the model pay for the moves that block parameters need.
//!
//! A pool forgets which of its registers holds what, so it would let `i + 1` take the register of `i` on a loop's back
//! edge although both were live at once. A *tracer* follows the one register that holds a parameter when its block
//! starts, whichever that is, through the parameter's web. That register holds one value at a time, and a value gets
//! into it, or into the others, only by the model's loads. Every allocation has such a register, so none is ruled out.
//! A tracer costs a column for each stay of the web.

use super::model::{Model, Stay};
use super::program::Column;
use std::cmp::Reverse;
use std::collections::BTreeMap;

/// Tracers are added, hottest first, until they have this many columns, or as many as the rest of the model.
const FREE_COLUMNS: usize = 500;

pub fn add_tracers(model: &mut Model) {
    let mut parameters = Vec::new();
    for (&block, contents) in &model.values.blocks {
        // The values of a web that are never live together can all have one register.
        let contested = contents.merged.iter().filter(|&&value| model.widths[model.values.webs[value]] > 1);
        parameters
            .extend(contested.map(|value| (Reverse(model.function.runs[block].started), model.entries[&block][value])));
    }
    parameters.sort();
    let limit = model.program.column_count() + model.program.column_count().max(FREE_COLUMNS);
    for (_, parameter) in parameters {
        if model.program.column_count() < limit {
            add_tracer(model, parameter);
        }
    }
}

fn add_tracer(model: &mut Model, parameter: Stay) {
    let web = |model: &Model, stay| model.values.webs[model.value(stay)];
    let mut traced = BTreeMap::<Stay, Column>::new();
    for index in 0..model.moments.len() {
        let mut moment = model.moments[index].clone();
        moment.retain(|&stay| web(model, stay) == web(model, parameter));
        for &stay in &moment {
            traced.entry(stay).or_insert_with(|| {
                let is_in_traced = model.program.column(0, 1);
                model.program.at_most([is_in_traced], model.registers_of(stay), 0);
                is_in_traced
            });
        }
        model.program.at_most(moment.iter().map(|stay| traced[stay]), [], 1);
    }
    // If any register holds the parameter, the traced one does. The first row says nothing more in whole numbers, but
    // it is stronger in fractions.
    model.program.at_least_one([traced[&parameter], model.slots[&model.value(parameter)]]);
    for count in model.registers_of(parameter) {
        model.program.at_most([count], std::iter::repeat_n(traced[&parameter], model.program.limit(count)), 0);
    }
    for link in &model.links {
        let Some(&before) = traced.get(&link.from) else { continue };
        let after = || link.to.iter().map(|stay| traced[stay]);
        let gains = || link.gains.values().copied();
        model.program.at_most(after(), gains().chain([before]), 0);
        // The same for the other registers, which are all of them less the traced one.
        let all_after: Vec<_> = link.to.iter().flat_map(|&stay| model.registers_of(stay)).chain([before]).collect();
        let all_before = model.registers_of(link.from);
        model.program.at_most(all_after, gains().chain(all_before).chain(after()), 0);
    }
}
