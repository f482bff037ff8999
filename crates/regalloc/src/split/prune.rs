//! Corrects the spiller's optimism about which values start a block in registers.
//!
//! **Needs** linked segments. **Leaves** fewer entry segments. That only lowers pressure, so it is always valid: a value
//! that is left out is reloaded at its first use instead. The cost is a few passes over the links.

use super::Job;
use super::cost;
use super::index::{Segment, Step, Table};
use super::segments::{Link, SegmentData, Segments, Source};
use super::values::Values;
use crate::Block;
use kempe_dataflow::Value;

/// Dropping a segment takes the supply from those that it fed. A second round sees to them, and a third finds little.
const ROUNDS: usize = 2;

/// The chance that a segment's register is read before it is given up.
#[derive(Clone, Copy, Default)]
struct Need {
    from_start: f32,
    from_exit: f32,
}

/// Whether a read can be reached from a segment's start, and from its exit, without a reload.
#[derive(Clone, Copy, Default)]
struct Reach {
    from_start: bool,
    from_exit: bool,
}

#[derive(Default)]
pub(super) struct Pruner {
    needs: Table<Segment, Need>,
    reaches: Table<Segment, Reach>,
    pending: Vec<(Block, Segment)>,
}

impl Pruner {
    /// Drops each entry segment whose reloads on incoming edges are more frequent than the reload that it saves.
    pub fn drop_unprofitable(&mut self, job: Job, values: &Values, segments: &mut Segments) {
        let has_reloads = |segments: &Segments| segments.unsupplied_links().any(|link| needs_reload(segments, link));
        if !has_reloads(segments) {
            return;
        }
        self.needs.refill(segments.data.len(), Need::default());
        job.sweep_backwards(|block| self.update_needs(job, segments, block));
        for round in 1..=ROUNDS {
            let mut has_changed = false;
            for &block in &values.blocks {
                has_changed |= self.drop_in_block(job, values, segments, block);
            }
            if !has_changed || round == ROUNDS || !has_reloads(segments) {
                return;
            }
            for &block in values.blocks.iter().rev() {
                self.update_needs(job, segments, block);
            }
        }
    }

    /// One step of the backward problem of needs.
    fn update_needs(&mut self, job: Job, segments: &Segments, block: Block) {
        let entries = segments.blocks[block].entries;
        // Only a register that passes through unread takes its need from the blocks beyond.
        let mut looks_beyond = false;
        for (entry, need) in segments.data[entries].iter().zip(&mut self.needs[entries]) {
            need.from_exit = 0.0;
            looks_beyond |= entry.first_use == Step::NEVER && entry.reaches_exit;
        }
        for edge in job.cfg().outgoing(block).filter(|_| looks_beyond) {
            let odds = job.odds(edge);
            for link in segments.links(edge) {
                let Some(from) = link.from.expand() else { continue };
                let beyond = match &segments.data[link.to] {
                    to if to.source == Source::Entry => self.needs[link.to].from_start,
                    to if to.is_phi => cost::PHI_IN_MEMORY,
                    _ => continue,
                };
                self.needs[from].from_exit += odds * beyond + cost::NOT_QUITE_ZERO;
            }
        }
        for (entry, need) in segments.data[entries].iter().zip(&mut self.needs[entries]) {
            need.from_start = if entry.first_use != Step::NEVER {
                1.0
            } else {
                // Any read in the block is one that memory would do for.
                need.from_exit.clamp(if entry.last > entry.start { cost::MEMORY_USE } else { 0.0 }, 1.0)
            };
        }
    }

    fn drop_in_block(&self, job: Job, values: &Values, segments: &mut Segments, block: Block) -> bool {
        let edges = job.incoming(block);
        if !edges.iter().any(|&edge| segments.links(edge).any(|link| needs_reload(segments, link))) {
            return false;
        }
        let total: f32 = edges.iter().map(|&edge| job.edge_frequency(edge)).sum();
        let mut has_changed = false;
        for segment in segments.blocks[block].entries.iter() {
            let mut reloads = None;
            for &edge in edges {
                let link = segments.link_into(segment, edge);
                // Wherever a phi is, a constant has to be put there.
                let is_free = |value: Value| value == Value::UNDEFINED || values.data[value].constant.is_some();
                if needs_reload(segments, link)
                    && !(segments.data[segment].is_phi && is_free(segments.carried(values, link)))
                {
                    *reloads.get_or_insert(0.0) += job.edge_frequency(edge);
                }
            }
            if reloads.is_some_and(|reloads| reloads >= total * self.needs[segment].from_start) {
                let data = &mut segments.data[segment];
                data.source = if data.first_use == Step::NEVER { Source::Absent } else { Source::Reload };
                data.start = data.first_use;
                has_changed = true;
            }
        }
        has_changed
    }

    /// Frees the registers of values that memory backs, wherever no read can be reached without a reload.
    ///
    /// It runs once stores are placed, and finds the others by a search up the links from reads and phis.
    pub fn drop_useless(&mut self, job: Job, values: &Values, segments: &mut Segments) {
        let is_backed = |data: &SegmentData| values.data[data.value].is_always_backed();
        self.reaches.refill(segments.data.len(), Reach::default());
        for &block in &values.blocks {
            let entries = segments.blocks[block].entries;
            for (segment, data) in entries.iter().zip(&segments.data[entries]) {
                if data.is_phi || (data.source == Source::Entry && data.last > data.start && is_backed(data)) {
                    self.reaches[segment].from_start = true;
                    self.pending.push((block, segment));
                }
            }
        }
        while let Some((block, segment)) = self.pending.pop() {
            for &edge in job.incoming(block) {
                let Some(from) = segments.supplier(segments.link_into(segment, edge)) else { continue };
                let (data, reach) = (&segments.data[from], &mut self.reaches[from]);
                reach.from_exit = true;
                if data.source == Source::Entry && is_backed(data) && !std::mem::replace(&mut reach.from_start, true) {
                    self.pending.push((job.cfg().source(edge), from));
                }
            }
        }
        for (data, reach) in segments.data.iter_mut().zip(self.reaches.iter()).filter(|(data, _)| is_backed(data)) {
            data.reaches_exit &= reach.from_exit;
            if data.source == Source::Entry && !reach.from_start {
                data.source = Source::Absent;
            }
        }
    }
}

/// Whether a link's edge must bring its value from memory to a register.
#[inline]
fn needs_reload(segments: &Segments, link: Link) -> bool {
    segments.supplier(link).is_none() && segments.data[link.to].source == Source::Entry
}
