//! How soon and how surely each live value is next read, beyond its block.
//!
//! This is Braun and Hack's global next-use distance, with an average over paths by their odds where they take the
//! shortest path. It is a backward problem over the live sets. Two sweeps of each loop are enough to rank values, so it
//! is not run to a fixed point.
//!
//! **Needs** next uses and the keepers. **Leaves** an [`Outlook`] for each value that enters a block.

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
    /// The outlooks at the end of the block that was last loaded, each with the number of the load that began it.
    at_exit: Table<Value, (Outlook, u32)>,
    loads: u32,
}

impl Heat {
    /// Prepares for [`load_exit`](Self::load_exit), which works even where heat was not computed.
    pub fn reset(&mut self, values: &Values) {
        self.at_exit.refill(values.count(), (DEAD, 0));
        self.loads = 0;
    }

    pub fn compute(&mut self, job: Job, values: &Values, next_uses: &mut NextUses) {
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
                first_use if first_use == end => self.at_exit(entering.value).faded(through),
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
        if let &[next] = cfg.successors(block)
            && values.phis[next].is_empty()
        {
            for entering in &next_uses.entering[next] {
                self.at_exit[entering.value].0 = entering.outlook;
            }
            return;
        }
        self.loads += 1;
        for edge in cfg.outgoing(block) {
            let (odds, arguments) = (job.odds(edge), &values.arguments[edge]);
            // A value starts out dead, and each edge where it is live replaces its share of that.
            let mut add = |value: Value, beyond: Outlook| {
                let (outlook, load) = &mut self.at_exit[value];
                let known = if std::mem::replace(load, self.loads) == self.loads { *outlook } else { DEAD };
                outlook.heat = known.heat + odds * beyond.heat + cost::NOT_QUITE_ZERO;
                let nearness = known.nearness - odds * (DEAD.nearness - beyond.nearness);
                outlook.nearness = if nearness > 0.0 { nearness } else { 0.0 };
            };
            let (phis, passing) = next_uses.entering[cfg.target(edge)].split_at(arguments.len());
            for (&argument, phi) in arguments.iter().zip(phis) {
                add(argument, phi.outlook);
            }
            for entering in passing {
                add(entering.value, entering.outlook);
            }
        }
    }

    #[inline]
    pub fn at_exit(&self, value: Value) -> Outlook {
        self.at_exit[value].0
    }
}
