//! Rewrites the branches that might not reach, which an assembler would refuse.
//!
//! Distances are measured once, with every instruction at its longest. So they are upper bounds, and the cost is linear.

use super::Instruction;
use crate::emit::{Item, Landing, Local};

/// No branch reaches less far than this, and no item takes more bytes than that.
const LEAST_REACH: usize = 1 << 15;
const LONGEST_ITEM: usize = 12;

fn longest<I: Instruction>(item: &Item<I>) -> u64 {
    if let Item::Inst(inst) | Item::Trap(inst, _) = item { inst.longest().into() } else { 0 }
}

pub fn lengthen<I: Instruction>(items: &mut Vec<Item<I>>, label_count: usize) {
    if items.len() * LONGEST_ITEM < LEAST_REACH {
        return;
    }
    let (mut labels, mut address) = (vec![0; label_count], 0);
    for item in items.iter() {
        if let Item::Label(label) = item {
            labels[label.number() as usize] = address;
        }
        address += longest(item);
    }
    address = 0;
    for item in std::mem::replace(items, Vec::with_capacity(items.len())) {
        let here = address;
        address += longest(&item);
        if let Item::Inst(branch) = item
            && let Some((to @ Landing::Block(label), reach)) = branch.reach()
            && labels[label.number() as usize].abs_diff(here) + LONGEST_ITEM as u64 >= reach.into()
        {
            let skip = (!branch.is_jump()).then(|| branch.negated().redirected(Landing::Ahead(Local::Second)));
            items.extend(skip.into_iter().chain([I::far_jump(to)]).map(Item::Inst));
            items.extend(skip.map(|_| Item::Local(Local::Second)));
        } else {
            items.push(item);
        }
    }
}
