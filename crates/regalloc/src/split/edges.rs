//! Makes each edge carry the registers and slots of its source to those that its target expects, by one parallel move.

use super::Job;
use super::segments::{Link, Segments, Source};
use super::stores::Stores;
use super::values::{Store, Values};
use crate::moves::ParallelMoves;
use crate::{AllocationBuilder, Edit, Location, Origin, Place, Reason, RegSet};
use kempe_dataflow::Value;

pub(super) fn resolve(
    job: Job,
    values: &Values,
    segments: &Segments,
    stores: &Stores,
    scratch: RegSet,
    moves: &mut ParallelMoves,
    out: &mut AllocationBuilder,
) {
    let mut leaving = stores.on_edges.iter().peekable();
    for block in job.blocks() {
        for (index, edge) in (0..).zip(job.input.flow.cfg.outgoing(block)) {
            while let Some(&(_, segment)) = leaving.next_if(|&&(other, _)| other == edge) {
                if let Some(edit) = values.store(segments.data[segment].value, segments.data[segment].reg) {
                    moves.add(edit);
                }
            }
            let mut expected = RegSet::EMPTY;
            for &link in segments.links_of(edge) {
                let to = &segments.data[link.to];
                if to.source == Source::Entry {
                    expected.insert(to.entry_reg);
                    if let Some(edit) = carry(values, segments, link, Location::Reg(to.entry_reg)) {
                        moves.add(edit);
                    }
                }
                let phi = &values.data[to.value];
                if let Some(slot) = phi.slot.filter(|_| to.is_phi && phi.store == Store::OnEdges)
                    && !(values.data[link.value].slot == Some(slot) && segments.is_stored(values, link))
                    && let Some(edit) = carry(values, segments, link, Location::Slot(slot))
                {
                    moves.add(edit);
                }
            }
            moves.flush(Place::Edge(block, index), scratch - expected, out);
        }
    }
}

fn carry(values: &Values, segments: &Segments, link: Link, to: Location) -> Option<Edit> {
    let source = &values.data[link.value];
    let target = &values.data[segments.data[link.to].value];
    let (from, cause) = match segments.supplier(link) {
        _ if link.value == Value::UNDEFINED => return None,
        Some(from) => (
            Origin::Location(Location::Reg(segments.data[from].reg)),
            if to.as_reg().is_some() { Reason::Merge } else { target.cause },
        ),
        None => (source.fallback()?, source.cause),
    };
    Some(Edit::new(target.var, from, to).because(if cause == Reason::Unknown { Reason::Merge } else { cause }))
}
