//! How soon and how surely each live value is next read, beyond its block.
//!
//! This is Braun and Hack's global next-use distance, with an average over paths by their odds where they take the
//! shortest path. It is a backward problem over the live sets. Two sweeps of each loop are enough to rank values, so it
//! is not run to a fixed point.
//!
//! **Needs** next uses and the keepers. **Leaves** an [`Outlook`] for each value that enters a block, unless nothing will
//! be evicted or hoisted.

use super::Job;
use super::cost::{self, Outlook};
use super::index::{Span, Step, Table};
use super::next_uses::NextUses;
use super::values::Values;
use crate::Block;
use kempe_dataflow::Value;

/// The outlook of a value on a path where it is dead.
const DEAD: Outlook = Outlook { heat: 0.0, nearness: 1.0 };

#[derive(Default)]
pub(super) struct Heat {
    /// The outlooks at the end of the block that was last loaded.
    at_exit: Table<Value, Outlook>,
}

impl Heat {
    pub fn compute(&mut self, job: Job, values: &Values, next_uses: &mut NextUses, capacity: usize) {
        self.at_exit.make_room(values.count());
        if next_uses.max_pressure < capacity && (next_uses.calls.is_empty() || job.loops().is_empty()) {
            return;
        }
        job.sweep_backwards(|block| self.update(job, values, next_uses, block));
    }

    fn update(&mut self, job: Job, values: &Values, next_uses: &mut NextUses, block: Block) {
        let Span { start, end } = values.instructions(block);
        if next_uses.entering[block].is_empty() {
            return;
        }
        if next_uses.entering[block].iter().any(|entering| entering.first_use == end) {
            self.load_exit(job, values, next_uses, block);
        }
        let first_call = next_uses.first_calls[block];
        let through = cost::fade(start.distance_to(end));
        for entering in &mut next_uses.entering[block] {
            entering.outlook = match entering.first_use {
                Step::NEVER => DEAD,
                first_use if first_use == end => self.at_exit[entering.value].faded(through),
                first_use => Outlook::AT_READ.faded(cost::fade(start.distance_to(first_use))),
            };
            if entering.first_use > first_call && !values.data[entering.value].is_keeper {
                entering.outlook = entering.outlook.faded(cost::BEHIND_CALL);
            }
        }
    }

    /// Makes [`at_exit`](Self::at_exit) speak of `block`.
    pub fn load_exit(&mut self, job: Job, values: &Values, next_uses: &NextUses, block: Block) {
        let cfg = job.cfg();
        // Each value that crosses an edge, by its name on this side, with its outlook on the other.
        let crossing = |edge| {
            let (arguments, entering) = (&values.arguments[edge], &next_uses.entering[cfg.target(edge)]);
            let name = |index, value| arguments.get(index).copied().unwrap_or(value);
            entering.iter().enumerate().map(move |(index, entering)| (name(index, entering.value), entering.outlook))
        };
        for edge in cfg.outgoing(block) {
            for (value, _) in crossing(edge) {
                self.at_exit[value] = DEAD;
            }
        }
        // Each edge where the value is live replaces its share of that.
        for edge in cfg.outgoing(block) {
            let odds = job.odds(edge);
            for (value, beyond) in crossing(edge) {
                let outlook = &mut self.at_exit[value];
                outlook.heat += odds * beyond.heat + cost::NOT_QUITE_ZERO;
                outlook.nearness = (outlook.nearness - odds * (DEAD.nearness - beyond.nearness)).max(0.0);
            }
        }
    }

    #[inline]
    pub fn at_exit(&self, value: Value) -> Outlook {
        self.at_exit[value]
    }
}
