//! Makes the model pay three edits, and not two, where two values exchange fixed registers.
//!
//! A value *depends* on a move if it is in no other register or slot, and goes nowhere else. Two moves that are
//! depended on cannot each overwrite the other's source, so every allocation has a third edit there that no other
//! column counts. The cost is a row for each value that arguments or results hold, at each place for edits.

use super::model::{Link, Model, Place};
use super::program::Column;
use kempe::regalloc::Reg;
use std::collections::BTreeMap;

pub fn add_swaps(model: &mut Model) {
    for gap in model.gaps.clone() {
        // The links that could move their value from one register to another.
        let mut moves = BTreeMap::<(Reg, Reg), Vec<usize>>::new();
        for index in gap {
            let value = model.value(model.links[index].from);
            if model.values.is_constant(value) || model.fixed[model.values.webs[value]].is_empty() {
                continue;
            }
            for from in fixed_registers(model.counts(model.links[index].from)) {
                for to in fixed_registers(&model.links[index].gains) {
                    moves.entry((from, to)).or_default().push(index);
                }
            }
        }
        for (&(a, b), there) in moves.iter().filter(|((a, b), _)| a < b) {
            if let Some(back) = moves.get(&(b, a)).filter(|back| back.len() > 1 || *back != there) {
                let both = [is_depended_on(model, there, a, b), is_depended_on(model, back, b, a)];
                let weight = model.links[there[0]].weight;
                let third = model.add_priced(1, |price| price.moves = weight);
                model.program.at_most(both, [third], 1);
            }
        }
    }
}

fn fixed_registers(columns: &BTreeMap<Place, Column>) -> impl Iterator<Item = Reg> {
    columns.keys().filter_map(|&place| if let Place::Fixed(reg) = place { Some(reg) } else { None })
}

/// A column that is 1 if the value of one of `links` depends on a move between the two registers.
fn is_depended_on(model: &mut Model, links: &[usize], from: Reg, to: Reg) -> Column {
    let column = model.program.column(0, 1);
    for &index in links {
        let Link { from: stay, gains, spills, .. } = &model.links[index];
        let the_move = [model.counts(*stay)[&Place::Fixed(from)], gains[&Place::Fixed(to)]];
        let registers = model.registers_of(*stay).into_iter().chain(gains.values().copied());
        let others = registers.filter(|other| !the_move.contains(other)).chain(*spills);
        let slots = model.slots[&model.value(*stay)];
        model.program.at_most(the_move, others.chain([slots, column]), 1);
    }
    column
}
