//! The spiller's result: each stay of a value in a register within one block, and how the stays join across edges.

use super::Job;
use super::index::{DemandId, Node, Segment, Span, Step, Table};
use super::values::Values;
use crate::{Block, Reg, SpillSlot};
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
    /// Where the value last left the registers before this segment, if it had.
    pub evicted_at: Step,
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

    /// For an entry segment, its value at the source of `edge`.
    #[inline]
    fn value_before(&self, values: &Values, edge: Edge) -> Value {
        if !self.is_phi {
            return self.value;
        }
        let first_phi = values.phis[values.data[self.value].block].start;
        values.arguments[edge][self.value.index() - first_phi.index()]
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
    pub edge: Edge,
    /// The segment that the spiller left the value in. Pruning may have taken it since: ask [`Segments::supplier`].
    pub from: PackedOption<Segment>,
    pub to: Segment,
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
    /// The links, without their redundant parts. An edge that can be taken has one for each entry segment of its target,
    /// and those are numbered in a row. So it stores the first of them, and each link's `from`.
    linked_from: Lists<Edge, PackedOption<Segment>>,
    first_linked_to: Table<Edge, Segment>,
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

    /// Makes the links, which is the last use of the exits.
    pub fn link(&mut self, job: Job, values: &Values) {
        let Self { data, blocks, exits, linked_from, first_linked_to, at_exit, .. } = self;
        let cfg = job.cfg();
        linked_from.clear();
        first_linked_to.clear();
        at_exit.refill(values.count(), None.into());
        for block in cfg.blocks() {
            let exits = &exits[blocks[block].exits];
            for &exit in exits {
                at_exit[data[exit].value] = exit.into();
            }
            for edge in cfg.outgoing(block) {
                let entries = if cfg.is_reachable(block) { blocks[cfg.target(edge)].entries } else { Span::default() };
                first_linked_to.push(entries.start);
                linked_from.extend(data[entries].iter().map(|entry| at_exit[entry.value_before(values, edge)]));
                linked_from.close();
            }
            for &exit in exits {
                at_exit[data[exit].value] = None.into();
            }
        }
        job.release(at_exit);
        job.release(exits);
    }

    #[inline]
    pub fn links(&self, edge: Edge) -> impl Iterator<Item = Link> {
        let targets = (self.first_linked_to[edge].index()..).map(Segment::new);
        self.linked_from[edge].iter().zip(targets).map(move |(&from, to)| Link { edge, from, to })
    }

    /// The links whose values have to come from memory, or are undefined.
    #[inline]
    pub fn unsupplied_links(&self) -> impl Iterator<Item = Link> {
        self.first_linked_to.keys().flat_map(|edge| self.links(edge)).filter(|&link| {
            self.supplier(link).is_none() && (self.data[link.to].is_phi || self.data[link.to].source == Source::Entry)
        })
    }

    /// The link along `edge` into an entry segment of its target.
    #[inline]
    pub fn link_into(&self, to: Segment, edge: Edge) -> Link {
        Link { edge, from: self.linked_from[edge][to.index() - self.first_linked_to[edge].index()], to }
    }

    /// The value that a link carries, by its name at the edge's source.
    #[inline]
    pub fn carried(&self, values: &Values, link: Link) -> Value {
        self.data[link.to].value_before(values, link.edge)
    }

    /// The segment that has a link's value in a register.
    #[inline]
    pub fn supplier(&self, link: Link) -> Option<Segment> {
        link.from.expand().filter(|&from| self.data[from].is_at_exit())
    }

    /// Whether a link's value is already in `slot` at the edge.
    pub fn is_in_slot(&self, values: &Values, link: Link, slot: SpillSlot) -> bool {
        let data = &values.data[self.carried(values, link)];
        data.slot == Some(slot)
            && (data.is_always_backed() || self.supplier(link).is_none_or(|from| !self.data[from].is_dirty))
    }
}
