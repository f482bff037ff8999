//! Gives spilled values their slots.
//!
//! **Needs** next uses, and to know which values are stored. **Leaves** a slot for each, which it owns wherever it is
//! live.
//!
//! A phi and its arguments form a group if they do not interfere, which saves copies in memory. Groups then share slots
//! by a linear scan over their extents. The cost is that of sorting the groups, and a budget for merging.

use super::Job;
use super::cost;
use super::index::{Span, Step, Table};
use super::next_uses::NextUses;
use super::segments::Segments;
use super::values::{Store, Values};
use crate::{AllocationBuilder, Block, SpillSlot, Timing};
use cranelift_entity::packed_option::PackedOption;
use cranelift_entity::{EntityRef, entity_impl};
use kempe_dataflow::Value;
use smallvec::SmallVec;
use std::cmp::Reverse;
use std::collections::BinaryHeap;

/// Merging stops when it has done this much work for each step.
const MERGE_WORK_PER_STEP: usize = 256;
/// Shifting this many ranges along, to insert one, counts as a unit of that work.
const RANGES_PER_UNIT: usize = 16;

/// Half of a step.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Moment(u32);

impl Moment {
    #[inline]
    fn of(step: Step, timing: Timing) -> Self {
        Self(2 * step.as_u32() + u32::from(timing == Timing::Late))
    }

    #[inline]
    fn start_of(step: Step) -> Self {
        Self::of(step, Timing::Early)
    }

    #[inline]
    fn next(self) -> Self {
        Self(self.0 + 1)
    }
}

/// Values that share a slot.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Group(u32);
entity_impl!(Group, "group");

/// Disjoint, and in order.
type Ranges = SmallVec<[Span<Moment>; 2]>;

#[derive(Default)]
pub(super) struct Slots {
    group_of: Table<Value, PackedOption<Group>>,
    leaders: Table<Group, Group>,
    /// A leader has those of its whole group.
    ranges: Table<Group, Ranges>,
    slots: Table<Group, SpillSlot>,
    copies: Vec<(Reverse<u32>, Group, Group)>,
    extents: Vec<(Moment, Moment, Group)>,
    in_use: BinaryHeap<Reverse<(Moment, SpillSlot)>>,
}

impl Slots {
    pub fn assign(
        &mut self,
        job: Job,
        values: &mut Values,
        next_uses: &NextUses,
        segments: &Segments,
        out: &mut AllocationBuilder,
    ) {
        self.ranges.clear();
        self.group_of.refill(values.count(), None.into());
        let may_share = job.input.code.may_share_slots();
        for value in values.data.keys() {
            let data = &mut values.data[value];
            match data.store {
                Store::Never => {}
                _ if may_share && !data.is_untracked && value != Value::UNDEFINED => {
                    self.group_of[value] = self.ranges.push(Ranges::new()).into();
                }
                _ => data.slot = Some(out.add_slot(job.class)),
            }
        }
        self.leaders.make_singletons(self.ranges.len());
        self.slots.refill(self.ranges.len(), SpillSlot::default());
        match self.ranges.len() {
            0 => return,
            1 => self.slots.fill(out.add_slot(job.class)),
            _ => {
                for &block in &values.blocks {
                    self.find_ranges(values, next_uses, block);
                }
                self.coalesce(job, values, segments);
                self.scan(job, out);
            }
        }
        for (data, group) in values.data.iter_mut().zip(self.group_of.iter()) {
            if let Some(group) = group.expand() {
                data.slot = Some(self.slots[self.leaders.leader(group)]);
            }
        }
    }

    /// Opens each range to the block's end, and cuts it short on meeting the last read.
    fn find_ranges(&mut self, values: &Values, next_uses: &NextUses, block: Block) {
        let steps = values.block_steps[block];
        let (start, end) = (Moment::start_of(steps.start), Moment::start_of(steps.end));
        for entering in &next_uses.entering[block] {
            let Some(group) = self.group_of[entering.value].expand() else { continue };
            match self.ranges[group].last_mut() {
                Some(last) if last.end == start => last.end = end,
                _ => self.ranges[group].push(Span { start, end }),
            }
        }
        for (at, step) in steps.iter().zip(&values.steps[steps]) {
            let demands = &values.demands[step.demands];
            for (demand, &next_use) in demands.iter().zip(&next_uses.after[step.demands]) {
                let Some(group) = self.group_of[demand.value()].expand() else { continue };
                if !demand.is_read() {
                    let end = if next_use == Step::NEVER { Moment::start_of(at.next()) } else { end };
                    self.ranges[group].push(Span { start: Moment::of(at, demand.timing), end });
                } else if let Some(range) = self.ranges[group].last_mut().filter(|_| next_use == Step::NEVER) {
                    let is_late = demands.iter().any(|read| read.key == demand.key && read.timing == Timing::Late);
                    range.end = Moment::of(at, if is_late { Timing::Late } else { Timing::Early }).next();
                }
            }
        }
    }

    /// Merges phis with their arguments, hottest edge first.
    fn coalesce(&mut self, job: Job, values: &Values, segments: &Segments) {
        self.copies.clear();
        for &block in values.blocks.iter().filter(|&&block| !values.phis[block].is_empty()) {
            for &edge in job.incoming(block) {
                for link in segments.links(edge).filter(|link| segments.data[link.to].is_phi) {
                    let [from, to] = [segments.carried(values, link), segments.data[link.to].value]
                        .map(|value| self.group_of[value].expand());
                    self.copies.extend(from.zip(to).map(|(a, b)| (cost::descending(job.edge_frequency(edge)), a, b)));
                }
            }
        }
        self.copies.sort_unstable();
        let mut budget = MERGE_WORK_PER_STEP * values.steps.len();
        for &(_, a, b) in &self.copies {
            let mut ends = [a, b].map(|group| self.leaders.leader(group));
            ends.sort_by_key(|&group| self.ranges[group].len());
            let Ok([small, large]) = self.ranges.get_disjoint_mut(ends.map(EntityRef::index)) else { continue };
            let place = |large: &Ranges, range: &Span<Moment>| large.partition_point(|other| other.end <= range.start);
            let work = small.iter().map(|range| 1 + (large.len() - place(large, range)) / RANGES_PER_UNIT).sum();
            let Some(left) = budget.checked_sub(work) else { return };
            budget = left;
            if small.iter().all(|range| large.get(place(large, range)).is_none_or(|next| next.start >= range.end)) {
                for range in small.drain(..) {
                    large.insert(place(large, &range), range);
                }
                self.leaders[ends[0]] = ends[1];
            }
        }
    }

    /// Gives each group, in order of start, the slot that fell free first, or else a new one.
    fn scan(&mut self, job: Job, out: &mut AllocationBuilder) {
        let extent = |(group, ranges): (Group, &Ranges)| Some((ranges.first()?.start, ranges.last()?.end, group));
        self.extents.clear();
        self.extents.extend(self.ranges.pairs().filter_map(extent));
        self.extents.sort_unstable();
        self.in_use.clear();
        for &(start, end, group) in &self.extents {
            let slot = match self.in_use.peek() {
                Some(&Reverse((until, slot))) if until <= start => {
                    self.in_use.pop();
                    slot
                }
                _ => out.add_slot(job.class),
            };
            self.slots[group] = slot;
            self.in_use.push(Reverse((end, slot)));
        }
    }
}
