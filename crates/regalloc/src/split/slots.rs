//! Gives spilled values their slots. A value owns its slot wherever it is live.
//!
//! A phi and its arguments share a slot if they do not interfere, which saves copies in memory. Such groups then
//! share slots by a linear scan over their extents.

use super::liveness::{DEAD, Liveness};
use super::segments::Segments;
use super::values::{Store, Values, value_of};
use super::{Job, Span, refill};
use crate::{AllocationBuilder, SpillSlot, Timing};
use cranelift_entity::EntityRef;
use kempe_dataflow::Value;
use smallvec::SmallVec;
use std::cmp::Reverse;
use std::collections::BinaryHeap;

/// Merging stops when it has moved this many ranges for each step.
const MERGE_STEPS: usize = 256;

struct Group {
    /// The group that it was merged into, or itself.
    leader: usize,
    /// Disjoint and in order. A step's early half is at twice its number, and its late half one after.
    ranges: SmallVec<[Span; 2]>,
    slot: Option<SpillSlot>,
}

#[derive(Default)]
pub(super) struct Slots {
    groups: Vec<Group>,
    group_of: Vec<Option<u32>>,
    copies: Vec<(Reverse<u32>, u32, u32)>,
}

impl Slots {
    pub fn assign(
        &mut self,
        job: Job,
        values: &mut Values,
        liveness: &Liveness,
        segments: &Segments,
        out: &mut AllocationBuilder,
    ) {
        self.groups.clear();
        refill(&mut self.group_of, values.data.len(), None);
        for (value, data) in values.data.iter_mut().filter(|(_, data)| data.store != Store::Never) {
            if data.is_untracked || value == Value::UNDEFINED || !job.input.code.may_share_slots() {
                data.slot = Some(out.add_slot(job.class));
            } else {
                self.group_of[value.index()] = Some(self.groups.len() as u32);
                self.groups.push(Group { leader: self.groups.len(), ranges: SmallVec::new(), slot: None });
            }
        }
        if self.groups.is_empty() {
            return;
        }
        self.find_ranges(job, values, liveness);
        self.coalesce(job, segments, MERGE_STEPS * values.steps.len());
        self.scan(job, out);
        for (value, data) in &mut values.data {
            if let Some(group) = self.group_of[value.index()] {
                let leader = self.leader(group as usize);
                data.slot = self.groups[leader].slot;
            }
        }
    }

    fn ranges(&mut self, value: Value) -> Option<&mut SmallVec<[Span; 2]>> {
        Some(&mut self.groups[self.group_of[value.index()]? as usize].ranges)
    }

    fn find_ranges(&mut self, job: Job, values: &Values, liveness: &Liveness) {
        for block in job.blocks() {
            let Span { start, end } = values.block_steps[block];
            for entering in &liveness.entering[block] {
                let Some(ranges) = self.ranges(entering.value) else { continue };
                match ranges.last_mut() {
                    Some(last) if last.end == 2 * start => last.end = 2 * end,
                    _ => ranges.push(Span { start: 2 * start, end: 2 * end }),
                }
            }
            for at in start..end {
                for index in values.steps[at as usize].demands.range() {
                    let demand = &values.demands[index];
                    let is_last = liveness.next_uses[index] == DEAD;
                    let Some(ranges) = self.ranges(value_of(demand)) else { continue };
                    let point = 2 * at + u32::from(demand.timing == Timing::Late);
                    match ranges.last_mut() {
                        _ if !demand.is_read() => {
                            ranges.push(Span { start: point, end: if is_last { 2 * at + 2 } else { 2 * end } })
                        }
                        Some(range) if is_last => {
                            let reads = values.demands[values.steps[at as usize].demands.range()]
                                .iter()
                                .filter(|other| other.key == demand.key);
                            range.end = 2 * at + 1 + u32::from(reads.clone().any(|other| other.timing == Timing::Late));
                        }
                        _ => {}
                    }
                }
            }
        }
    }

    fn leader(&mut self, mut group: usize) -> usize {
        while self.groups[group].leader != group {
            self.groups[group].leader = self.groups[self.groups[group].leader].leader;
            group = self.groups[group].leader;
        }
        group
    }

    fn coalesce(&mut self, job: Job, segments: &Segments, mut budget: usize) {
        self.copies.clear();
        for edge in job.blocks().flat_map(|block| job.input.flow.cfg.outgoing(block)) {
            for link in segments.links_of(edge).iter().filter(|link| segments.data[link.to].is_phi) {
                let ends = self.group_of[link.value.index()].zip(self.group_of[segments.data[link.to].value.index()]);
                self.copies.extend(ends.map(|(a, b)| (Reverse(job.input.frequencies.edge(edge).to_bits()), a, b)));
            }
        }
        self.copies.sort_by_key(|&(frequency, ..)| frequency);
        for index in 0..self.copies.len() {
            let mut ends = [self.copies[index].1, self.copies[index].2].map(|group| self.leader(group as usize));
            ends.sort_by_key(|&group| self.groups[group].ranges.len());
            let Ok([small, large]) = self.groups.get_disjoint_mut(ends) else { continue };
            let next = |large: &Group, range: &Span| large.ranges.partition_point(|other| other.end <= range.start);
            let cost = small.ranges.iter().map(|range| 1 + (large.ranges.len() - next(large, range)) / 16).sum();
            let Some(left) = budget.checked_sub(cost) else { return };
            budget = left;
            if small
                .ranges
                .iter()
                .all(|range| large.ranges.get(next(large, range)).is_none_or(|other| other.start >= range.end))
            {
                small.ranges.drain(..).for_each(|range| large.ranges.insert(next(large, &range), range));
                small.leader = ends[1];
            }
        }
    }

    fn scan(&mut self, job: Job, out: &mut AllocationBuilder) {
        let extent =
            |(number, group): (usize, &Group)| Some((group.ranges.first()?.start, group.ranges.last()?.end, number));
        let mut extents: Vec<_> = self.groups.iter().enumerate().filter_map(extent).collect();
        extents.sort_unstable();
        let mut in_use = BinaryHeap::new();
        for (start, end, group) in extents {
            let is_free = in_use.peek().is_some_and(|&Reverse((until, _))| until <= start);
            let reused = if is_free { in_use.pop() } else { None };
            let slot = reused.map_or_else(|| out.add_slot(job.class), |Reverse((_, slot))| slot);
            self.groups[group].slot = Some(slot);
            in_use.push(Reverse((end, slot)));
        }
    }
}
