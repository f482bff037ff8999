//! Makes each edge carry the registers and slots of its source to those that its target expects, by one parallel move.
//! This is also what takes the code out of SSA form.
//!
//! **Needs** each segment's register at its block's start and end. **Leaves** the edits on edges. It visits each link once.

use super::Job;
use super::segments::{Link, Segments, Source};
use super::stores::Stores;
use super::values::{Store, Values};
use crate::moves::ParallelMoves;
use crate::{AllocationBuilder, Edit, Location, Origin, Place, Reason, RegSet};
use cranelift_entity::EntityRef;
use kempe_dataflow::{Edge, Value};

/// The moves may use any register of `scratch` that the edge's target does not expect a value in.
pub(super) fn resolve(
    job: Job,
    values: &Values,
    segments: &Segments,
    stores: &Stores,
    scratch: RegSet,
    moves: &mut ParallelMoves,
    out: &mut AllocationBuilder,
) {
    let cfg = job.cfg();
    let mut leaving = stores.on_edges.iter().peekable();
    for edge in (0..cfg.edge_count()).map(Edge::new) {
        while let Some(&(_, segment)) = leaving.next_if(|&&(other, _)| other == edge) {
            moves.add(values.store(segments.data[segment].value, segments.data[segment].reg));
        }
        let mut expected = RegSet::EMPTY;
        for link in segments.links(edge) {
            let to = &segments.data[link.to];
            if to.source == Source::Entry {
                expected.insert(to.entry_reg);
                if segments.supplier(link).is_none_or(|from| segments.data[from].reg != to.entry_reg) {
                    carry(values, segments, link, Location::Reg(to.entry_reg), moves);
                }
            }
            if to.is_phi
                && let phi = &values.data[to.value]
                && let Some(slot) = phi.slot.filter(|_| phi.store == Store::OnEdges)
                && !segments.is_in_slot(values, link, slot)
            {
                carry(values, segments, link, Location::Slot(slot), moves);
            }
        }
        if !moves.is_empty() {
            moves.flush(Place::Edge(cfg.source(edge), cfg.successor_index(edge) as u32), scratch - expected, out);
        }
    }
}

/// Adds the move that takes a link's value to `to`, unless the value is undefined.
fn carry(values: &Values, segments: &Segments, link: Link, to: Location, moves: &mut ParallelMoves) {
    let carried = segments.carried(values, link);
    if carried == Value::UNDEFINED {
        return;
    }
    let (source, target) = (&values.data[carried], &values.data[segments.data[link.to].value]);
    let (from, reason) = match segments.supplier(link) {
        Some(from) => {
            let reason = if to.as_reg().is_some() { Reason::Merge } else { values.reason(target.evicted_at) };
            (Origin::Location(Location::Reg(segments.data[from].reg)), reason)
        }
        None => {
            let fallback = source.fallback().expect("a value that no register has is stored or constant");
            (fallback, values.reason(source.evicted_at))
        }
    };
    moves.add(Edit::new(target.var, from, to).because(reason));
}
