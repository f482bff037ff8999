//! Corrects the spiller's optimism about which values start a block in registers.
//!
//! Leaving a value out only lowers pressure, so it is always valid: the value is reloaded at its first use instead.

use super::Job;
use super::segments::{Link, Segment, SegmentData, Segments, Source};
use super::values::Values;
use crate::Block;
use kempe_dataflow::Value;

const ROUNDS: usize = 2;
/// What a register is worth to a use that could read memory instead, or to a phi that lives in memory.
const MEMORY_USE: f32 = 0.4;

/// Drops each entry segment whose reloads on incoming edges are more frequent than the reload that it saves.
pub(super) fn drop_unprofitable(job: Job, values: &Values, segments: &mut Segments) {
    let loops = &job.input.flow.loops;
    // Only a segment that some edge does not supply can be unprofitable.
    let is_lacking = |segments: &Segments, link: &Link| {
        segments.supplier(*link).is_none() && segments.data[link.to].source == Source::Entry
    };
    for round in 0..ROUNDS {
        if !segments.links.iter().any(|link| is_lacking(segments, link)) {
            return;
        }
        for block in job.blocks().rev() {
            update_need(job, segments, block);
            if let Some(outermost) = loops.headed_by(block).filter(|&of| round == 0 && loops.parent(of).is_none()) {
                loops.body(outermost).iter().rev().for_each(|&inner| update_need(job, segments, inner));
            }
        }
        let mut has_changed = false;
        for block in job.blocks() {
            if !job.incoming(block).any(|edge| segments.links_of(edge).iter().any(|link| is_lacking(segments, link))) {
                continue;
            }
            let total: f32 = job.incoming(block).map(|edge| job.input.frequencies.edge(edge)).sum();
            for segment in segments.blocks[block].entries.segments() {
                let data = &segments.data[segment];
                let lacking = job.incoming(block).filter(|&edge| {
                    let link = segments.link_into(segment, edge);
                    let is_free = || {
                        data.is_phi && (link.value == Value::UNDEFINED || values.data[link.value].constant.is_some())
                    };
                    is_lacking(segments, &link) && !is_free()
                });
                let reloads = lacking.map(|edge| job.input.frequencies.edge(edge)).reduce(|a, b| a + b);
                if reloads.is_some_and(|reloads| reloads >= total * data.need) {
                    drop_entry(&mut segments.data[segment]);
                    has_changed = true;
                }
            }
        }
        if !has_changed {
            return;
        }
    }
}

fn drop_entry(data: &mut SegmentData) {
    (data.source, data.start) = (if data.first_use == 0 { Source::Absent } else { Source::Reload }, data.first_use);
}

fn update_need(job: Job, segments: &mut Segments, block: Block) {
    let Segments { data, links, edge_links, exits, blocks, .. } = segments;
    exits[blocks[block].exits.range()].iter().for_each(|&exit| data[exit].exit_need = 0.0);
    for edge in job.input.flow.cfg.outgoing(block) {
        let odds = job.odds(edge);
        for link in &links[edge_links[edge].range()] {
            let to = &data[link.to];
            let need = match to.source {
                Source::Entry => to.need,
                _ if to.is_phi => MEMORY_USE,
                _ => continue,
            };
            if let Some(from) = link.from.expand() {
                data[from].exit_need += odds * need + 1e-20;
            }
        }
    }
    for segment in blocks[block].entries.segments() {
        let data = &mut data[segment];
        let own = if data.first_use != 0 {
            1.0
        } else if data.last > data.start {
            MEMORY_USE
        } else {
            0.0
        };
        data.need = data.exit_need.clamp(own, 1.0);
    }
}

/// Frees the registers of values that memory backs, wherever no use can be reached without a reload.
pub(super) fn drop_useless(job: Job, values: &Values, segments: &mut Segments) {
    // From here on, a need is only zero or not.
    segments.data.values_mut().for_each(|data| (data.need, data.exit_need) = (0.0, 0.0));
    let mut pending: Vec<(Block, Segment)> = Vec::new();
    for block in job.blocks() {
        for segment in segments.blocks[block].entries.segments() {
            let data = &mut segments.data[segment];
            let is_used = data.last > data.start || !values.data[data.value].is_always_backed();
            if data.is_phi || (data.source == Source::Entry && is_used) {
                data.need = 1.0;
                pending.push((block, segment));
            }
        }
    }
    while let Some((block, segment)) = pending.pop() {
        for edge in job.incoming(block) {
            let Some(from) = segments.supplier(segments.link_into(segment, edge)) else { continue };
            let data = &mut segments.data[from];
            data.exit_need = 1.0;
            if data.source == Source::Entry && std::mem::replace(&mut data.need, 1.0) == 0.0 {
                pending.push((job.input.flow.cfg.source(edge), from));
            }
        }
    }
    for data in segments.data.values_mut().filter(|data| values.data[data.value].is_always_backed()) {
        data.reaches_exit &= data.exit_need > 0.0;
        if data.source == Source::Entry && data.need == 0.0 {
            data.source = Source::Absent;
        }
    }
}
