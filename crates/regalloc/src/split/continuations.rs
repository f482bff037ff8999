//! Finds the entry segments that only continue an earlier segment, and so are the same node as it.
//!
//! **Needs** the final segments. **Leaves** a leader for each, which dominates it. Every other entry segment is in effect
//! a phi, so the nodes are still in SSA form. The cost is a few passes over the links.

use super::Job;
use super::index::{Segment, Table};
use super::segments::{Segments, Source};
use super::values::{StepKind, Values};
use crate::Block;
use kempe_dataflow::BitSet;

/// Each sweep continuations segments around one more level of loops. Any left apart have an affinity instead.
const SWEEPS: usize = 6;

#[derive(Default)]
pub(super) struct Continuations {
    pub leaders: Table<Segment, Segment>,
    /// The entry segments that start a node.
    pub apart: Vec<(Block, Segment)>,
    /// The headers of the loops that make a call, other than in a loop inside them.
    calling_loops: BitSet<Block>,
}

impl Continuations {
    pub fn compute(&mut self, job: Job, values: &Values, segments: &Segments) {
        self.find_calling_loops(job, values);
        let Self { leaders, apart, calling_loops } = self;
        leaders.make_singletons(segments.data.len());
        // Continuations `segment` to the one that every edge brings, if there is one.
        let mut try_to_join = |block: Block, segment: Segment| {
            let data = &segments.data[segment];
            // A keeper gets a node for the loop alone. If it cannot have one register for its whole life, its move then
            // goes on the way in, and not around the call in every iteration.
            if data.is_phi || (values.data[data.value].is_keeper && calling_loops.contains(block)) {
                return false;
            }
            let mut only = None;
            for &edge in job.incoming(block) {
                let Some(from) = segments.supplier(segments.link_into(segment, edge)) else { return false };
                let from = leaders.leader(from);
                if from != segment && *only.get_or_insert(from) != from {
                    return false;
                }
            }
            only.inspect(|&from| leaders[segment] = from).is_some()
        };
        apart.clear();
        for &block in &values.blocks {
            for segment in segments.blocks[block].entries.iter() {
                if segments.data[segment].source == Source::Entry && !try_to_join(block, segment) {
                    apart.push((block, segment));
                }
            }
        }
        for _ in 0..if job.loops().is_empty() { 0 } else { SWEEPS } {
            let before = apart.len();
            apart.retain(|&(block, segment)| !try_to_join(block, segment));
            if apart.len() == before {
                break;
            }
        }
    }

    fn find_calling_loops(&mut self, job: Job, values: &Values) {
        self.calling_loops.clear();
        for &block in &values.blocks {
            if let Some(innermost) = job.loops().innermost(block)
                && values.steps[values.block_steps[block]].iter().any(|step| step.kind == StepKind::Call)
            {
                self.calling_loops.insert(job.loops().header(innermost));
            }
        }
    }
}
