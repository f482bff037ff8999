//! The spiller's result: each stay of a value in a register within one block, and how the stays join across edges.

use super::values::Values;
use super::{Job, Span, refill};
use crate::{Block, Reason, Reg};
use cranelift_entity::packed_option::PackedOption;
use cranelift_entity::{EntityRef, PrimaryMap, SecondaryMap, entity_impl};
use kempe_dataflow::{Edge, Value, release_if_large};

#[derive(Clone, Copy, PartialEq, Eq, Default)]
pub(super) struct Segment(u32);
entity_impl!(Segment, "seg");

/// A node of the interference graph: segments that must share a register.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Default)]
pub(super) struct Node(u32);
entity_impl!(Node, "node");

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
    /// The steps where it starts, where it first must be in a register (or 0), and where it is last used.
    pub start: u32,
    pub first_use: u32,
    pub last: u32,
    pub is_phi: bool,
    pub reaches_exit: bool,
    /// Whether the value lives on after the segment ends inside its block.
    pub is_evicted: bool,
    /// Whether the slot may lack the value.
    pub is_dirty: bool,
    /// Why the value was not in a register before.
    pub cause: Reason,
    /// The chance that the register is used before it is given up, from the segment's start and from its exit.
    pub need: f32,
    pub exit_need: f32,
    pub node: Node,
    /// Its register when the block starts, and its latest.
    pub entry_reg: Reg,
    pub reg: Reg,
}

impl SegmentData {
    #[inline]
    pub fn survives(&self, step: u32) -> bool {
        self.last > step || self.reaches_exit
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
    pub from: PackedOption<Segment>,
    pub to: Segment,
    /// The value at the edge's source, which differs for a phi.
    pub value: Value,
}

#[derive(Clone, Copy, Default)]
pub(super) struct BlockSegments {
    /// Those made for the block's start, including one for every live phi.
    pub entries: Span,
    pub all: Span,
    /// Part of [`Segments::exits`].
    pub exits: Span,
}

#[derive(Default)]
pub(super) struct Segments {
    pub data: PrimaryMap<Segment, SegmentData>,
    pub blocks: SecondaryMap<Block, BlockSegments>,
    pub exits: Vec<Segment>,
    /// For each demand that is not in memory.
    pub of_demand: Vec<Segment>,
    pub links: Vec<Link>,
    /// Each edge has one link for each entry segment of its target, in order.
    pub edge_links: SecondaryMap<Edge, Span>,
    /// For each edge, what to add to an entry segment's number to find its link.
    link_offsets: Vec<u32>,
    at_exit: Vec<PackedOption<Segment>>,
}

impl Span {
    #[inline]
    pub fn segments(self) -> impl DoubleEndedIterator<Item = Segment> + use<> {
        (self.start..self.end).map(Segment)
    }
}

impl Segments {
    pub fn link(&mut self, job: Job, values: &Values) {
        let cfg = &job.input.flow.cfg;
        self.links.clear();
        self.edge_links.resize(cfg.edge_count());
        self.link_offsets.resize(cfg.edge_count(), 0);
        refill(&mut self.at_exit, values.data.len(), None.into());
        for block in job.blocks() {
            let exits = &self.exits[self.blocks[block].exits.range()];
            exits.iter().for_each(|&exit| self.at_exit[self.data[exit].value.index()] = exit.into());
            for edge in cfg.outgoing(block) {
                let first = self.links.len();
                let entries = self.blocks[cfg.target(edge)].entries;
                let way = cfg.predecessor_index(edge);
                self.link_offsets[edge.index()] = (first as u32).wrapping_sub(entries.start);
                self.links.extend(entries.segments().map(|to| {
                    let SegmentData { value, is_phi, .. } = self.data[to];
                    let value = if is_phi { values.argument(value, way) } else { value };
                    Link { from: self.at_exit[value.index()], to, value }
                }));
                self.edge_links[edge] = Span::new(first, self.links.len());
            }
            exits.iter().for_each(|&exit| self.at_exit[self.data[exit].value.index()] = None.into());
        }
        release_if_large(&mut self.at_exit, job.input.inst_total());
    }

    #[inline]
    pub fn links_of(&self, edge: Edge) -> &[Link] {
        &self.links[self.edge_links[edge].range()]
    }

    /// The link along `edge` into an entry segment of its target.
    #[inline]
    pub fn link_into(&self, segment: Segment, edge: Edge) -> Link {
        self.links[self.link_offsets[edge.index()].wrapping_add(segment.0) as usize]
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
