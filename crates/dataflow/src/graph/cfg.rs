//! A control-flow graph in flat arrays, with its depth-first orders. Building it takes linear time.

use crate::Lists;
use cranelift_entity::packed_option::PackedOption;
use cranelift_entity::{EntityRef, SecondaryMap, entity_impl};
use std::ops::Range;

/// A basic block, numbered from 0 within its function.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Default)]
pub struct Block(u32);
entity_impl!(Block, "b");

impl Block {
    /// The block where a function starts.
    pub const ENTRY: Block = Block(0);

    /// The first `count` blocks.
    #[inline]
    pub fn up_to(count: usize) -> impl DoubleEndedIterator<Item = Block> + ExactSizeIterator + Clone + use<> {
        (0..count as u32).map(Block)
    }
}

/// One way from a block to a successor. Two edges may join the same pair of blocks.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Default)]
pub struct Edge(u32);
entity_impl!(Edge, "e");

/// Control flow between blocks. It starts at [`Block::ENTRY`], which may itself be a branch target.
pub trait Graph {
    /// How many blocks there are.
    fn block_count(&self) -> usize;

    /// Visits the successors of `block`, in order.
    fn successors(&self, block: Block, visit: impl FnMut(Block));
}

/// A snapshot of a [`Graph`], with predecessors and depth-first orders.
#[derive(Clone, Default)]
pub struct Cfg {
    successors: Lists<Block, Block>,
    sources: Vec<Block>,
    incoming: Lists<Block, Edge>,
    preorder: Vec<Block>,
    reverse_postorder: Vec<Block>,
    visits: SecondaryMap<Block, Visit>,
    retreating: Vec<Edge>,
    /// Each open block, with the edges that it has yet to follow.
    stack: Vec<(Block, Range<usize>)>,
}

/// What the depth-first search learnt about a block. Numbers count from 1, and 0 means never reached.
#[derive(Clone, Copy, Default)]
struct Visit {
    entered: u32,
    left: u32,
    parent: PackedOption<Block>,
}

impl Cfg {
    /// Takes a snapshot of `graph`.
    pub fn new(graph: &impl Graph) -> Self {
        let mut cfg = Self::default();
        cfg.compute(graph);
        cfg
    }

    /// Takes a new snapshot in the memory of the old one.
    pub fn compute(&mut self, graph: &impl Graph) {
        self.successors.clear();
        self.sources.clear();
        self.successors.reserve(graph.block_count(), 2 * graph.block_count());
        self.sources.reserve(2 * graph.block_count());
        for block in Block::up_to(graph.block_count()) {
            graph.successors(block, |successor| {
                self.successors.push(successor);
                self.sources.push(block);
            });
            self.successors.close();
        }
        let edges = self.successors.items().iter().enumerate().map(|(edge, &target)| (target, Edge::new(edge)));
        self.incoming.regroup(graph.block_count(), edges);
        self.search();
    }

    /// Visits successors last to first, so that reverse postorder keeps a branch's arms as they were written.
    fn search(&mut self) {
        self.preorder.clear();
        self.reverse_postorder.clear();
        self.preorder.reserve(self.block_count());
        self.reverse_postorder.reserve(self.block_count());
        self.retreating.clear();
        self.visits.clear();
        self.visits.resize(self.block_count());
        if self.block_count() > 0 {
            self.enter(Block::ENTRY, None);
        }
        while let Some((block, remaining)) = self.stack.last_mut() {
            let block = *block;
            let Some(edge) = remaining.next_back().map(Edge::new) else {
                self.stack.pop();
                self.reverse_postorder.push(block);
                self.visits[block].left = self.reverse_postorder.len() as u32;
                continue;
            };
            match self.visits[self.target(edge)] {
                Visit { entered: 0, .. } => self.enter(self.target(edge), Some(block)),
                Visit { left: 0, .. } => self.retreating.push(edge),
                _ => {}
            }
        }
        self.reverse_postorder.reverse();
    }

    #[inline]
    fn enter(&mut self, block: Block, parent: Option<Block>) {
        self.preorder.push(block);
        self.visits[block] = Visit { entered: self.preorder.len() as u32, left: 0, parent: parent.into() };
        self.stack.push((block, self.successors.range(block)));
    }

    /// Whether `graph` still has the shape of this snapshot.
    pub fn matches(&self, graph: &impl Graph) -> bool {
        graph.block_count() == self.block_count()
            && self.blocks().all(|block| {
                let mut known = self.successors[block].iter();
                let mut same = true;
                graph.successors(block, |successor| same &= known.next() == Some(&successor));
                same && known.next().is_none()
            })
    }

    /// How many blocks there are, reachable or not.
    #[inline]
    pub fn block_count(&self) -> usize {
        self.successors.key_count()
    }

    /// How many edges there are.
    #[inline]
    pub fn edge_count(&self) -> usize {
        self.sources.len()
    }

    /// Every block, in numerical order.
    #[inline]
    pub fn blocks(&self) -> impl DoubleEndedIterator<Item = Block> + ExactSizeIterator + Clone + use<> {
        Block::up_to(self.block_count())
    }

    /// The target of each edge that leaves `block`.
    #[inline]
    pub fn successors(&self, block: Block) -> &[Block] {
        &self.successors[block]
    }

    /// The source of each edge that enters `block`, unreachable sources included.
    #[inline]
    pub fn predecessors(&self, block: Block) -> impl ExactSizeIterator<Item = Block> + Clone {
        self.incoming[block].iter().map(|&edge| self.source(edge))
    }

    /// The edges that leave `block`, in the order of its successors.
    #[inline]
    pub fn outgoing(&self, block: Block) -> impl DoubleEndedIterator<Item = Edge> + ExactSizeIterator + Clone + use<> {
        self.successors.range(block).map(Edge::new)
    }

    /// The edges that enter `block`, in increasing order.
    #[inline]
    pub fn incoming(&self, block: Block) -> &[Edge] {
        &self.incoming[block]
    }

    /// The block that `edge` leaves.
    #[inline]
    pub fn source(&self, edge: Edge) -> Block {
        self.sources[edge.index()]
    }

    /// The block that `edge` enters.
    #[inline]
    pub fn target(&self, edge: Edge) -> Block {
        self.successors.items()[edge.index()]
    }

    /// The position of `edge` among those that leave its source.
    #[inline]
    pub fn successor_index(&self, edge: Edge) -> usize {
        edge.index() - self.successors.range(self.source(edge)).start
    }

    /// The position of `edge` among those that enter its target. Logarithmic in their number.
    #[inline]
    pub fn predecessor_index(&self, edge: Edge) -> usize {
        self.incoming[self.target(edge)].partition_point(|&other| other < edge)
    }

    /// Whether some path leads from the entry to `block`.
    #[inline]
    pub fn is_reachable(&self, block: Block) -> bool {
        self.visits[block].entered != 0
    }

    /// The reachable blocks, each before its successors except along [retreating](Self::is_retreating) edges.
    #[inline]
    pub fn reverse_postorder(&self) -> &[Block] {
        &self.reverse_postorder
    }

    /// The position of `block` in reverse postorder. Unreachable blocks share the position after the last.
    #[inline]
    pub fn rank(&self, block: Block) -> usize {
        self.reverse_postorder.len() - self.visits[block].left as usize
    }

    /// Whether `edge` closes a cycle in the depth-first search.
    #[inline]
    pub fn is_retreating(&self, edge: Edge) -> bool {
        let source = self.source(edge);
        self.is_reachable(source) && self.rank(self.target(edge)) <= self.rank(source)
    }

    /// All such edges. Not part of the stable interface.
    #[doc(hidden)]
    #[inline]
    pub fn retreating_edges(&self) -> &[Edge] {
        &self.retreating
    }

    pub(crate) fn preorder(&self) -> &[Block] {
        &self.preorder
    }

    /// The position of a reachable block in preorder.
    pub(crate) fn preorder_index(&self, block: Block) -> usize {
        self.visits[block].entered as usize - 1
    }

    pub(crate) fn search_parent(&self, block: Block) -> Option<Block> {
        self.visits[block].parent.expand()
    }
}

/// Adjacency lists are a graph: `graph[b]` holds the successors of block `b`.
impl Graph for Vec<Vec<Block>> {
    fn block_count(&self) -> usize {
        self.len()
    }

    fn successors(&self, block: Block, visit: impl FnMut(Block)) {
        self[block.index()].iter().copied().for_each(visit);
    }
}
