//! Colours the interference graph with ranges of bytes, first fit in order of decreasing size, and makes one slot of each
//! run of ranges that overlap. Neighbours never overlap, and each slot keeps its alignment. It costs a sort of the edges.

use super::Candidate;
use super::lifetimes::Interference;
use cranelift_entity::{PrimaryMap, SecondaryMap};
use kempe_ir::{Function, Operand, Slot, SlotData};

/// Where a slot lies, as if all were in one.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Range {
    start: u64,
    end: u64,
    slot: Slot,
}

/// Slots that become one.
struct Group<'a> {
    members: &'a [Range],
    start: u64,
    data: SlotData,
}

pub fn overlay(function: &mut Function, slots: &PrimaryMap<Candidate, Slot>, graph: &Interference) {
    let mut ranges = first_fit(function, slots, graph);
    ranges.sort_unstable();
    let groups: Vec<Group> = overlapping_runs(&ranges).filter_map(|members| Group::new(function, members)).collect();
    if !groups.is_empty() {
        merge(function, &groups);
    }
}

fn first_fit(function: &Function, slots: &PrimaryMap<Candidate, Slot>, graph: &Interference) -> Vec<Range> {
    let mut ranges = PrimaryMap::<Candidate, Range>::with_capacity(slots.len());
    let mut last_seen_by = SecondaryMap::with_capacity(slots.len());
    let mut taken = Vec::new();
    for (candidate, &slot) in slots {
        let distinct = graph[candidate].iter().filter(|&&other| {
            let seen_by: &mut Option<Candidate> = &mut last_seen_by[other];
            seen_by.replace(candidate) != Some(candidate)
        });
        taken.clear();
        taken.extend(distinct.map(|&other| ranges[other]));
        taken.sort_unstable();
        let (size, align) = (u64::from(function.slots[slot].size), u64::from(function.slots[slot].align));
        let mut start = 0;
        for other in &taken {
            if other.start < start + size {
                start = start.max(other.end.next_multiple_of(align));
            }
        }
        debug_assert!(taken.iter().all(|other| other.end <= start || start + size <= other.start));
        ranges.push(Range { start, end: start + size, slot });
    }
    ranges.into()
}

/// Cuts sorted ranges wherever none spans the cut.
fn overlapping_runs(ranges: &[Range]) -> impl Iterator<Item = &[Range]> {
    let mut end = 0;
    ranges.chunk_by(move |last, next| {
        end = last.end.max(end);
        next.start < end
    })
}

impl<'a> Group<'a> {
    /// `None` if one slot would be no smaller than its members, as padding can make it.
    fn new(function: &Function, members: &'a [Range]) -> Option<Self> {
        let shapes = members.iter().map(|member| function.slots[member.slot]);
        // It is named after the largest.
        let mut data = shapes.clone().min_by_key(|data| std::cmp::Reverse(data.size))?;
        data.align = shapes.clone().map(|data| data.align).max()?;
        let start = members[0].start - members[0].start % u64::from(data.align);
        data.size = (members.iter().map(|member| member.end).max()? - start).try_into().ok()?;
        (data.padded_size() < shapes.map(|data| data.padded_size()).sum()).then_some(Self { members, start, data })
    }
}

fn merge(function: &mut Function, groups: &[Group]) {
    let mut slots = PrimaryMap::<Slot, SlotData>::new();
    let mut homes = SecondaryMap::<Slot, Option<Operand>>::with_capacity(function.slots.len());
    for group in groups {
        let shared = slots.push(group.data);
        for member in group.members {
            // A group is smaller than its members, which the verifier holds to 1 GiB.
            homes[member.slot] = Some(Operand::Slot(shared, (member.start - group.start) as i32));
        }
    }
    for (slot, &data) in &function.slots {
        homes[slot].get_or_insert_with(|| Operand::Slot(slots.push(data), 0));
    }
    let moved = |operand| match operand {
        Operand::Slot(slot, offset) => homes[slot]?.offset_by(offset.into()),
        Operand::Var(_) | Operand::Const(_) | Operand::Symbol(..) => Some(operand),
    };
    // An address far outside its slot may have no room for a larger offset.
    let mut all_fit = true;
    for block in function.blocks.values() {
        block.operands(|operand| all_fit &= moved(operand).is_some());
    }
    if all_fit {
        for block in function.blocks.values_mut() {
            block.operands_mut(|operand| *operand = moved(*operand).unwrap_or(*operand));
        }
        function.slots = slots;
    }
}
