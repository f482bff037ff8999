//! Corrects the spiller's optimism about which values start a block in registers.
//!
//! **Needs** linked segments. **Leaves** fewer entry segments. That only lowers pressure, so it is always valid: a value
//! that is left out is reloaded at its first use instead. The cost is a few passes over the links.

use super::Job;
use super::cost;
use super::index::{Segment, Step};
use super::segments::{Link, Segments, Source};
use super::values::Values;
use crate::Block;
use kempe_dataflow::Value;

/// Dropping a segment takes the supply from those that it fed. A second round sees to them, and a third finds little.
const ROUNDS: usize = 2;

/// Drops each entry segment whose reloads on incoming edges are more frequent than the reload that it saves.
pub(super) fn drop_unprofitable(job: Job, values: &Values, segments: &mut Segments) {
    if !segments.links.items().iter().any(|&link| needs_reload(segments, link)) {
        return;
    }
    job.sweep_backwards(|block| update_needs(job, segments, block));
    for round in 1..=ROUNDS {
        let mut has_changed = false;
        for &block in &values.blocks {
            has_changed |= drop_in_block(job, values, segments, block);
        }
        if !has_changed || round == ROUNDS || !segments.links.items().iter().any(|&link| needs_reload(segments, link)) {
            return;
        }
        for &block in values.blocks.iter().rev() {
            update_needs(job, segments, block);
        }
    }
}

/// Whether a link's edge must bring its value from memory.
#[inline]
fn needs_reload(segments: &Segments, link: Link) -> bool {
    segments.supplier(link).is_none() && segments.data[link.to].source == Source::Entry
}

/// One step of a backward problem: how likely each register is to be read before it is given up.
fn update_needs(job: Job, segments: &mut Segments, block: Block) {
    let Segments { data, links, blocks, .. } = segments;
    let entries = blocks[block].entries;
    // Only a register that passes through unread takes its need from the blocks beyond.
    let mut looks_beyond = false;
    for entry in &mut data[entries] {
        entry.exit_need = 0.0;
        looks_beyond |= entry.first_use == Step::NEVER && entry.reaches_exit;
    }
    for edge in job.cfg().outgoing(block).filter(|_| looks_beyond) {
        let odds = job.odds(edge);
        for link in &links[edge] {
            let need = match &data[link.to] {
                to if to.source == Source::Entry => to.need,
                to if to.is_phi => cost::MEMORY_USE,
                _ => continue,
            };
            if let Some(from) = link.from.expand() {
                data[from].exit_need += odds * need + cost::NOT_QUITE_ZERO;
            }
        }
    }
    for entry in &mut data[entries] {
        let within_block = if entry.first_use != Step::NEVER {
            1.0
        } else if entry.last > entry.start {
            cost::MEMORY_USE
        } else {
            0.0
        };
        entry.need = entry.exit_need.max(within_block).min(1.0);
    }
}

fn drop_in_block(job: Job, values: &Values, segments: &mut Segments, block: Block) -> bool {
    let edges = job.incoming(block);
    if !edges.iter().any(|&edge| segments.links[edge].iter().any(|&link| needs_reload(segments, link))) {
        return false;
    }
    let total: f32 = edges.iter().map(|&edge| job.edge_frequency(edge)).sum();
    let mut has_changed = false;
    for (index, segment) in segments.blocks[block].entries.iter().enumerate() {
        let mut reloads = None;
        for &edge in edges {
            let link = segments.links[edge][index];
            // Whatever a phi's place, a constant has to be put there.
            let is_free = || link.value == Value::UNDEFINED || values.data[link.value].constant.is_some();
            if needs_reload(segments, link) && !(segments.data[segment].is_phi && is_free()) {
                *reloads.get_or_insert(0.0) += job.edge_frequency(edge);
            }
        }
        let data = &mut segments.data[segment];
        if reloads.is_some_and(|reloads| reloads >= total * data.need) {
            data.source = if data.first_use == Step::NEVER { Source::Absent } else { Source::Reload };
            data.start = data.first_use;
            has_changed = true;
        }
    }
    has_changed
}

/// Frees the registers of values that memory backs, wherever no read can be reached without a reload.
///
/// It runs once stores are placed, and marks what is needed by a search up the links. So here a need is 0 or 1.
pub(super) fn drop_useless(job: Job, values: &Values, segments: &mut Segments) {
    let mut pending: Vec<(Block, Segment)> = Vec::new();
    let mut has_candidates = false;
    for &block in &values.blocks {
        let of_block = segments.blocks[block].all;
        for (segment, data) in of_block.iter().zip(&mut segments.data[of_block]) {
            let is_backed = values.data[data.value].is_always_backed();
            let is_needed = data.is_phi || (data.source == Source::Entry && is_backed && data.last > data.start);
            (data.need, data.exit_need) = (f32::from(is_needed), 0.0);
            has_candidates |= is_backed && (data.reaches_exit || data.source == Source::Entry);
            if is_needed {
                pending.push((block, segment));
            }
        }
    }
    if !has_candidates {
        return;
    }
    while let Some((block, segment)) = pending.pop() {
        for &edge in job.incoming(block) {
            let Some(from) = segments.supplier(segments.link_into(segment, edge)) else { continue };
            let data = &mut segments.data[from];
            data.exit_need = 1.0;
            let is_backed = values.data[data.value].is_always_backed();
            if data.source == Source::Entry && is_backed && std::mem::replace(&mut data.need, 1.0) == 0.0 {
                pending.push((job.cfg().source(edge), from));
            }
        }
    }
    for data in segments.data.iter_mut().filter(|data| values.data[data.value].is_always_backed()) {
        data.reaches_exit &= data.exit_need > 0.0;
        if data.source == Source::Entry && data.need == 0.0 {
            data.source = Source::Absent;
        }
    }
}
