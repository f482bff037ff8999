//! The slots' interference graph. A slot is live where it may have been written and may still be read, which are two
//! gen/kill problems, one in each direction. A slot interferes with all that are live where it is written.
//!
//! Neither half would do alone: a store to one element kills nothing, so an array may be read from the entry on, and
//! stays written to the end. Solving and listing edges each stop at the function's budget.

use super::Candidate;
use super::accesses::{Access, Accesses};
use crate::Context;
use crate::pass::budget;
use crate::table::Table;
use kempe_dataflow::{BitSet, Direction, Effects, Lists, Meet, Point, Problem};
use kempe_ir::{Block, Function};

/// What an edge costs against a budget of word operations: it is stored, grouped and sorted.
const EDGE_WORK: u64 = 2;

/// For each candidate, the earlier ones that it interferes with. Some appear more than once.
pub type Interference = Lists<Candidate, Candidate>;

/// Forwards, the slots that may have been written. Backwards, those that may still be read.
struct Touched<'a, const IS_FORWARD: bool>(&'a Accesses);

impl<const IS_FORWARD: bool> Problem for Touched<'_, IS_FORWARD> {
    type Fact = Candidate;
    const DIRECTION: Direction = if IS_FORWARD { Direction::Forward } else { Direction::Backward };
    const MEET: Meet = Meet::Union;

    fn fact_count(&self) -> usize {
        self.0.slots.len()
    }

    fn statement_count(&self, block: Block) -> usize {
        self.0.by_block[block].len()
    }

    fn effects(&self, at: Point, effects: &mut impl Effects<Candidate>) {
        let (slot, access) = self.0.by_block[at.block()][at.index()];
        match (access, Self::DIRECTION) {
            (Access::Discard, _) => effects.kill(slot),
            (Access::Write, Direction::Forward) | (Access::Read, Direction::Backward) => effects.generate(slot),
            (Access::Write, Direction::Backward) | (Access::Read, Direction::Forward) => {}
        }
    }
}

/// `None` if that takes more than linear work.
pub fn interference(function: &Function, accesses: &Accesses, context: &mut Context) -> Option<Interference> {
    let (writes, reads) = (Touched::<true>(accesses), Touched::<false>(accesses));
    let (written, needed) = (context.solve(function, &writes)?, context.solve(function, &reads)?);
    let exposed = accesses.exposed.view();
    let mut work_left = budget(function);
    let mut cursor = needed.cursor(&reads);
    let mut is_needed_after = Vec::new();
    let mut live = BitSet::default();
    let mut last_written_in = Table::new(context.scratch, accesses.slots.len(), None);
    let mut edges = Vec::new();
    for block in function.blocks.keys() {
        let steps = &accesses.by_block[block];
        if steps.iter().all(|&(_, access)| access != Access::Write) {
            continue;
        }
        is_needed_after.clear();
        cursor.walk(block, |at, needed| {
            let (slot, _) = steps[at.index()];
            is_needed_after.push(needed.contains(slot) || exposed.contains(slot));
        });
        live.clear();
        let written = written.at_entry(block);
        for slot in written.common(needed.at_entry(block)).chain(written.common(exposed)) {
            live.insert(slot);
            work_left = work_left.checked_sub(1)?;
        }
        for (&(slot, access), &is_needed) in steps.iter().zip(is_needed_after.iter().rev()) {
            // If it has been live since a write in this block, all that became live after that have met it.
            if access == Access::Write && (last_written_in[slot].replace(block) != Some(block) || !live.contains(slot))
            {
                for other in live.iter().filter(|&other| other != slot) {
                    edges.push((slot.max(other), slot.min(other)));
                    work_left = work_left.checked_sub(EDGE_WORK)?;
                }
                // Listing the set also passes the words that have become empty.
                work_left = work_left.checked_sub(accesses.slots.len() as u64 / u64::from(u64::BITS))?;
                live.insert(slot);
            }
            if access == Access::Discard || !is_needed {
                live.remove(slot);
            }
        }
    }
    Some(Lists::grouped(accesses.slots.len(), edges.iter().copied()))
}
