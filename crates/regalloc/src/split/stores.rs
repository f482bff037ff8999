//! Finds the values that need a slot, and stores each where that is least frequent: once at its definition, or
//! wherever it leaves the registers.

use super::liveness::Liveness;
use super::segments::{Segment, SegmentData, Segments, Source};
use super::values::{Store, Values, value_of};
use super::{Job, refill};
use cranelift_entity::EntityRef;
use kempe_dataflow::{Edge, Value};

/// Dirtiness usually settles in two sweeps. If it has not after these, everything counts as dirty.
const DIRT_SWEEPS: usize = 6;

#[derive(Default)]
pub(super) struct Stores {
    /// The segments that give up a dirty value on an edge, in the order of the blocks and their edges.
    pub on_edges: Vec<(Edge, Segment)>,
    leaving_costs: Vec<f32>,
    passed_on: Vec<Option<Edge>>,
}

impl Stores {
    pub fn clear(&mut self) {
        self.on_edges.clear();
    }

    pub fn place(&mut self, job: Job, values: &mut Values, liveness: &Liveness, segments: &mut Segments) {
        find_spilled(job, values, segments);
        find_dirty(job, segments);
        let cfg = &job.input.flow.cfg;
        let frequencies = job.input.frequencies;
        refill(&mut self.leaving_costs, values.data.len(), 0.0);
        refill(&mut self.passed_on, segments.data.len(), None);
        let must_store = |data: &SegmentData| data.is_dirty && values.data[data.value].store == Store::OnLeaving;
        for block in job.blocks() {
            for data in segments.blocks[block].all.segments().map(|segment| &segments.data[segment]) {
                if data.is_evicted && must_store(data) {
                    self.leaving_costs[data.value.index()] += frequencies.block(block);
                }
            }
            for edge in cfg.outgoing(block) {
                for link in segments.links_of(edge) {
                    if let (Some(from), SegmentData { source: Source::Entry, is_phi: false, .. }) =
                        (link.from.expand(), segments.data[link.to])
                    {
                        self.passed_on[from.index()] = Some(edge);
                    }
                }
                for &exit in &segments.exits[segments.blocks[block].exits.range()] {
                    let data = &segments.data[exit];
                    if self.passed_on[exit.index()] != Some(edge)
                        && must_store(data)
                        && liveness.is_live_in(values, cfg.target(edge), data.value)
                    {
                        self.leaving_costs[data.value.index()] += frequencies.edge(edge);
                        self.on_edges.push((edge, exit));
                    }
                }
            }
        }
        for (data, &cost) in values.data.values_mut().zip(&self.leaving_costs) {
            // One store is smaller than several, so it wins a near tie.
            if data.store == Store::OnLeaving && cost * 1.05 >= frequencies.block(data.block) {
                data.store = Store::AtDefinition;
            }
        }
        self.on_edges.retain(|&(_, segment)| values.data[segments.data[segment].value].store == Store::OnLeaving);
    }

    /// Stores a phi on its incoming edges where enough of them already have it in its slot.
    pub fn move_to_edges(&self, job: Job, values: &mut Values, segments: &Segments) {
        for block in job.blocks() {
            for segment in segments.blocks[block].entries.segments().filter(|&segment| segments.data[segment].is_phi) {
                let phi = segments.data[segment].value;
                if values.data[phi].store != Store::AtDefinition {
                    continue;
                }
                let cost = |edge| {
                    let link = segments.link_into(segment, edge);
                    let is_in_place =
                        values.data[link.value].slot == values.data[phi].slot && segments.is_stored(values, link);
                    let moves = if is_in_place {
                        0.0
                    } else if segments.supplier(link).is_some() {
                        1.0
                    } else {
                        2.0
                    };
                    moves * job.input.frequencies.edge(edge)
                };
                if job.incoming(block).map(cost).sum::<f32>() < 0.95 * job.input.frequencies.block(block) {
                    values.data[phi].store = Store::OnEdges;
                }
            }
        }
    }
}

/// Marks each value that is ever read from memory.
fn find_spilled(job: Job, values: &mut Values, segments: &Segments) {
    let Values { data, demands, steps, .. } = values;
    let mut spill = |value: Value| {
        if data[value].store == Store::Never && data[value].constant.is_none() && value != Value::UNDEFINED {
            data[value].store = Store::OnLeaving;
        }
    };
    for (at, step) in (0..).zip(&*steps) {
        for (demand, &segment) in
            demands[step.demands.range()].iter_mut().zip(&segments.of_demand[step.demands.range()])
        {
            // Pruning may have taken the register from a read that can do without.
            demand.in_memory = demand.in_memory
                || segments.data[segment].source == Source::Absent
                || at < segments.data[segment].start;
            if demand.in_memory {
                spill(value_of(demand));
            }
        }
    }
    segments.data.values().filter(|data| data.source == Source::Reload).for_each(|data| spill(data.value));
    for &link in
        job.blocks().flat_map(|block| job.input.flow.cfg.outgoing(block)).flat_map(|edge| segments.links_of(edge))
    {
        let to = &segments.data[link.to];
        if (to.is_phi || to.source == Source::Entry) && segments.supplier(link).is_none() {
            spill(link.value);
        }
    }
    for phi in segments.data.values().filter(|data| data.is_phi && data.source != Source::Entry) {
        data[phi.value].store = Store::OnEdges;
    }
    data.values_mut().filter(|data| data.constant.is_some()).for_each(|data| data.store = Store::Never);
}

fn find_dirty(job: Job, segments: &mut Segments) {
    let is_entry = |data: &SegmentData| data.source == Source::Entry;
    segments
        .data
        .values_mut()
        .for_each(|data| data.is_dirty = data.source == Source::Definition || (data.is_phi && is_entry(data)));
    for _ in 0..DIRT_SWEEPS {
        let mut has_changed = false;
        for link in &segments.links {
            if link.from.expand().is_some_and(|from| segments.data[from].is_dirty) && is_entry(&segments.data[link.to])
            {
                has_changed |= !std::mem::replace(&mut segments.data[link.to].is_dirty, true);
            }
        }
        if !has_changed || job.input.flow.loops.is_empty() {
            return;
        }
    }
    segments.data.values_mut().for_each(|data| data.is_dirty |= is_entry(data));
}
