//! The spiller's result: each stay of a value in a register within one block, and how the stays join across edges.

use super::Job;
use super::index::{DemandId, Node, Segment, Span, Step, Table};
use super::values::Values;
use crate::{Block, Reason, Reg};
use cranelift_entity::EntityRef;
use cranelift_entity::packed_option::PackedOption;
use kempe_dataflow::{Edge, Lists, Value};

/// How a segment gets its value.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum Source {
    /// It has it when the block starts.
    Entry,
    Definition,
    Reload,
    /// It does not: the value is in memory instead.
    #[default]
    Absent,
}

#[derive(Clone, Copy, Default)]
pub(super) struct SegmentData {
    pub value: Value,
    pub source: Source,
    pub start: Step,
    /// The first read that needs a register, if any does.
    pub first_use: Step,
    /// Its last operand, or else its start.
    pub last: Step,
    pub is_phi: bool,
    pub reaches_exit: bool,
    /// Whether the value lives on after the segment ends inside its block.
    pub is_evicted: bool,
    /// For a value that is stored on leaving, whether its slot may lack it.
    pub is_dirty: bool,
    /// Why the value was not in a register before.
    pub cause: Reason,
    /// The chance that the register is read before it is given up, from the segment's start and from its exit.
    pub need: f32,
    pub exit_need: f32,
    pub node: Node,
    /// Its register when the block starts, and its latest.
    pub entry_reg: Reg,
    pub reg: Reg,
}

impl SegmentData {
    /// Whether the register still holds the value after `step`.
    #[inline]
    pub fn survives(&self, step: Step) -> bool {
        self.last > step || self.reaches_exit
    }

    /// Whether the value is born in this segment's register.
    #[inline]
    pub fn defines(&self) -> bool {
        self.source == Source::Definition || (self.is_phi && self.source == Source::Entry)
    }

    /// Whether the value is in a register by `step`.
    #[inline]
    pub fn covers(&self, step: Step) -> bool {
        self.source != Source::Absent && self.start <= step
    }

    /// Whether the value is in a register when the block ends.
    #[inline]
    pub fn is_at_exit(&self) -> bool {
        self.reaches_exit && self.source != Source::Absent
    }
}

/// What feeds an entry segment along one edge.
#[derive(Clone, Copy)]
pub(super) struct Link {
    /// The segment that the spiller left the value in. Pruning may have taken it since: ask [`Segments::supplier`].
    pub from: PackedOption<Segment>,
    pub to: Segment,
    /// The value at the edge's source, which differs for a phi.
    pub value: Value,
}

#[derive(Clone, Copy, Default)]
pub(super) struct BlockSegments {
    /// Those made for the block's start, including one for every live phi.
    pub entries: Span<Segment>,
    pub all: Span<Segment>,
    /// Those that the spiller kept to its end.
    pub exits: Span<Exit>,
}

/// An index of [`Segments::exits`].
#[derive(Clone, Copy, PartialEq, Eq, Default)]
pub(super) struct Exit(u32);
cranelift_entity::entity_impl!(Exit, "exit");

#[derive(Default)]
pub(super) struct Segments {
    pub data: Table<Segment, SegmentData>,
    pub blocks: Table<Block, BlockSegments>,
    pub exits: Table<Exit, Segment>,
    /// For each demand that is not in memory.
    pub of_demand: Table<DemandId, Segment>,
    /// Each edge that can be taken has one link for each entry segment of its target, in order.
    pub links: Lists<Edge, Link>,
    /// Whether any live value is ever out of the registers.
    pub uses_memory: bool,
    at_exit: Table<Value, PackedOption<Segment>>,
}

impl Segments {
    pub fn reset(&mut self, job: Job, values: &Values) {
        self.data.clear();
        self.exits.clear();
        self.blocks.refill(job.cfg().block_count(), BlockSegments::default());
        self.of_demand.refill(values.demands.len(), Segment::default());
    }

    /// Makes the links.
    pub fn link(&mut self, job: Job, values: &Values) {
        let Self { data, blocks, exits, links, at_exit, .. } = self;
        let cfg = job.cfg();
        links.clear();
        at_exit.refill(values.count(), None.into());
        for block in cfg.blocks() {
            let exits = &exits[blocks[block].exits];
            for &exit in exits {
                at_exit[data[exit].value] = exit.into();
            }
            for edge in cfg.outgoing(block) {
                let target = cfg.target(edge);
                let entries = if cfg.is_reachable(block) { blocks[target].entries } else { Span::default() };
                links.extend(entries.iter().zip(&data[entries]).map(|(to, entry)| {
                    let value = match entry.is_phi {
                        true => values.arguments[edge][entry.value.index() - values.phis[target].start.index()],
                        false => entry.value,
                    };
                    Link { from: at_exit[value], to, value }
                }));
                links.close();
            }
            for &exit in exits {
                at_exit[data[exit].value] = None.into();
            }
        }
        job.release(at_exit);
    }

    /// The link along `edge` into an entry segment of its target.
    #[inline]
    pub fn link_into(&self, segment: Segment, edge: Edge) -> Link {
        let links = &self.links[edge];
        links[segment.index() - links[0].to.index()]
    }

    /// The segment that has a link's value in a register.
    #[inline]
    pub fn supplier(&self, link: Link) -> Option<Segment> {
        link.from.expand().filter(|&from| self.data[from].is_at_exit())
    }

    /// Whether a link's value is in its slot at the edge.
    pub fn is_stored(&self, values: &Values, link: Link) -> bool {
        let data = &values.data[link.value];
        data.slot.is_some()
            && (data.is_always_backed() || self.supplier(link).is_none_or(|from| !self.data[from].is_dirty))
    }
}
