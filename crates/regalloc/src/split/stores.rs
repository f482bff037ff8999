//! Finds the values that need a slot, and stores each where that is least frequent: once at its definition, or wherever
//! it leaves the registers.
//!
//! **Needs** linked segments. **Leaves** a [`Store`] for every value that is read from memory, such that each path to a
//! reload passes a store. The cost is a few passes over the segments and links.

use super::Job;
use super::cost;
use super::index::{Segment, Table};
use super::next_uses::NextUses;
use super::segments::{Link, SegmentData, Segments, Source};
use super::values::{Store, ValueData, Values};
use crate::{Block, Constraint};
use kempe_dataflow::{Edge, Value};

#[derive(Default)]
pub(super) struct Stores {
    /// The segments that give up a dirty value on an edge, in order of edge.
    pub on_edges: Vec<(Edge, Segment)>,
    leaving_costs: Table<Value, f32>,
    /// The dirty segments that are still to be followed.
    dirty: Vec<(Block, Segment)>,
}

impl Stores {
    pub fn clear(&mut self) {
        self.on_edges.clear();
    }

    pub fn place(&mut self, job: Job, values: &mut Values, next_uses: &NextUses, segments: &mut Segments) {
        find_spilled(values, segments);
        self.leaving_costs.refill(values.count(), 0.0);
        // A value is dirty from its definition until it first leaves the registers. Follow each that far.
        for &block in &values.blocks {
            let of_block = segments.blocks[block].all;
            for (segment, data) in of_block.iter().zip(&mut segments.data[of_block]) {
                if data.defines() && values.data[data.value].store == Store::OnLeaving {
                    data.is_dirty = true;
                    self.dirty.push((block, segment));
                }
            }
        }
        while let Some((block, segment)) = self.dirty.pop() {
            self.follow(job, values, next_uses, segments, (block, segment));
        }
        for (data, &leaving) in values.data.iter_mut().zip(self.leaving_costs.iter()) {
            if data.store == Store::OnLeaving && leaving >= cost::store_at_definition(job.frequency(data.block)) {
                data.store = Store::AtDefinition;
            }
        }
        self.on_edges.retain(|&(_, segment)| values.data[segments.data[segment].value].store == Store::OnLeaving);
        self.on_edges.sort_unstable();
    }

    /// Prices the ways in which a dirty segment's value leaves the registers, and dirties the segments that it feeds.
    fn follow(
        &mut self,
        job: Job,
        values: &Values,
        next_uses: &NextUses,
        segments: &mut Segments,
        (block, segment): (Block, Segment),
    ) {
        let SegmentData { value, is_evicted, reaches_exit, .. } = segments.data[segment];
        let definitions = job.frequency(values.data[value].block);
        if is_evicted {
            self.leaving_costs[value] += cost::store_on_leaving(job.frequency(block), definitions);
        }
        if !reaches_exit {
            return;
        }
        for edge in job.cfg().outgoing(block) {
            let target = job.cfg().target(edge);
            let is_continuation = |to: &SegmentData| to.source == Source::Entry && !to.is_phi;
            let fed = segments
                .links(edge)
                .find(|link| link.from == segment.into() && is_continuation(&segments.data[link.to]));
            if let Some(Link { to, .. }) = fed {
                if !std::mem::replace(&mut segments.data[to].is_dirty, true) {
                    self.dirty.push((target, to));
                }
            } else if next_uses.live_sets.at_entry(target).contains(value) {
                self.leaving_costs[value] += cost::store_on_leaving(job.edge_frequency(edge), definitions);
                self.on_edges.push((edge, segment));
            }
        }
    }
}

/// Marks each value that is ever read from memory.
fn find_spilled(values: &mut Values, segments: &Segments) {
    for link in segments.unsupplied_links() {
        let carried = segments.carried(values, link);
        spill(&mut values.data, carried);
    }
    let Values { data, demands, steps, .. } = values;
    for (at, step) in steps.pairs() {
        for (demand, &segment) in demands[step.demands].iter_mut().zip(&segments.of_demand[step.demands]) {
            // Pruning may have taken the register from a read that can do without.
            if demand.constraint == Constraint::Any {
                demand.in_memory = demand.in_memory || !segments.data[segment].covers(at);
                if demand.in_memory {
                    spill(data, demand.value());
                }
            }
        }
    }
    for reload in segments.data.iter().filter(|data| data.source == Source::Reload) {
        spill(data, reload.value);
    }
    for phi in segments.data.iter().filter(|data| data.is_phi && data.source != Source::Entry) {
        data[phi.value].store = Store::OnEdges;
    }
    for constant in data.iter_mut().filter(|data| data.constant.is_some()) {
        constant.store = Store::Never;
    }
}

#[inline]
fn spill(values: &mut Table<Value, ValueData>, value: Value) {
    if values[value].store == Store::Never && value != Value::UNDEFINED {
        values[value].store = Store::OnLeaving;
    }
}

/// Stores a phi on its incoming edges where enough of them already have it in its slot. It runs once slots are assigned.
pub(super) fn move_to_edges(job: Job, values: &mut Values, segments: &Segments) {
    for &block in values.blocks.iter().filter(|&&block| !values.phis[block].is_empty()) {
        for segment in segments.blocks[block].entries.iter() {
            let SegmentData { value: phi, is_phi, .. } = segments.data[segment];
            if !is_phi || values.data[phi].store != Store::AtDefinition {
                continue;
            }
            let mut on_edges = 0.0;
            for &edge in job.incoming(block) {
                let link = segments.link_into(segment, edge);
                if !values.data[phi].slot.is_some_and(|slot| segments.is_in_slot(values, link, slot)) {
                    let instructions = if segments.supplier(link).is_some() { 1.0 } else { cost::MEMORY_TO_MEMORY };
                    on_edges += instructions * job.edge_frequency(edge);
                }
            }
            if cost::EDGES_OVER_PHI * on_edges < job.frequency(block) {
                values.data[phi].store = Store::OnEdges;
            }
        }
    }
}
