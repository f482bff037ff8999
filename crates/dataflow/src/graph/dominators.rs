//! The dominator tree, in O(E log V) on any graph.
//!
//! For a reducible graph, one sweep of Cooper, Harvey and Kennedy's algorithm over the forward edges is exact, and usually the
//! quickest. If the graph is not reducible, or the sweep takes too long, Lengauer and Tarjan's takes over.

use crate::{Block, Cfg};
use cranelift_entity::SecondaryMap;
use cranelift_entity::packed_option::PackedOption;

/// Which blocks lie on every path from the entry to which others. Queries take constant time.
#[derive(Clone, Default)]
pub struct Dominators {
    nodes: SecondaryMap<Block, Node>,
    preorder: Vec<Block>,
    /// Each block's immediate dominator, both by their place in reverse postorder.
    parents: Vec<u32>,
    search: SemidominatorSearch,
    is_known_reducible: bool,
}

/// How many steps up the tree the sweep may take for each edge.
const STEPS_PER_EDGE: usize = 8;

/// A block's subtree is `preorder[start..start + size]`. Unreachable blocks have size 0.
#[derive(Clone, Copy, Default)]
struct Node {
    parent: PackedOption<Block>,
    start: u32,
    size: u32,
    next_child_start: u32,
}

impl Dominators {
    /// Finds the dominators of `cfg`.
    pub fn new(cfg: &Cfg) -> Self {
        let mut dominators = Self::default();
        dominators.compute(cfg);
        dominators
    }

    /// Finds the dominators of `cfg` in the memory of an earlier result.
    pub fn compute(&mut self, cfg: &Cfg) {
        self.is_known_reducible = self.sweep(cfg).is_some() && {
            self.build_tree(cfg);
            cfg.retreating_edges().iter().all(|&edge| self.dominates(cfg.target(edge), cfg.source(edge)))
        };
        if !self.is_known_reducible {
            self.search.run(cfg);
            let parent = |&block| cfg.preorder()[self.search.vertices[cfg.preorder_index(block)].dominator as usize];
            self.parents.clear();
            self.parents.extend(cfg.reverse_postorder().iter().map(|block| cfg.rank(parent(block)) as u32));
            self.build_tree(cfg);
        }
    }

    /// Finds the dominators that there would be without the retreating edges, unless that takes too many steps.
    fn sweep(&mut self, cfg: &Cfg) -> Option<()> {
        let mut steps = STEPS_PER_EDGE * cfg.edge_count();
        self.parents.clear();
        self.parents.resize(cfg.reverse_postorder().len(), 0);
        for (rank, &block) in cfg.reverse_postorder().iter().enumerate().skip(1) {
            let mut earlier = cfg.predecessors(block).map(|source| cfg.rank(source)).filter(|&source| source < rank);
            let mut common = earlier.next()?;
            for mut other in earlier {
                while other != common {
                    steps = steps.checked_sub(1)?;
                    (common, other) = (common.min(other), self.parents[common.max(other)] as usize);
                }
            }
            self.parents[rank] = common as u32;
        }
        Some(())
    }

    fn build_tree(&mut self, cfg: &Cfg) {
        self.nodes.clear();
        self.nodes.resize(cfg.block_count());
        for (rank, &block) in cfg.reverse_postorder().iter().enumerate().rev() {
            let node = &mut self.nodes[block];
            node.size += 1;
            if rank > 0 {
                let (parent, size) = (cfg.reverse_postorder()[self.parents[rank] as usize], node.size);
                node.parent = parent.into();
                self.nodes[parent].size += size;
            }
        }
        self.preorder.clear();
        self.preorder.resize(cfg.preorder().len(), Block::ENTRY);
        for &block in cfg.reverse_postorder() {
            let (mut start, size) = (0, self.nodes[block].size);
            if let Some(parent) = self.parent(block) {
                start = self.nodes[parent].next_child_start;
                self.nodes[parent].next_child_start += size;
            }
            self.nodes[block].start = start;
            self.nodes[block].next_child_start = start + 1;
            self.preorder[start as usize] = block;
        }
    }

    /// Whether every loop is sure to have one way in.
    pub(crate) fn is_known_reducible(&self) -> bool {
        self.is_known_reducible
    }

    /// The immediate dominator. The entry and unreachable blocks have none.
    #[inline]
    pub fn parent(&self, block: Block) -> Option<Block> {
        self.nodes[block].parent.expand()
    }

    /// Whether `block` is reachable, and only through `dominator`. A reachable block dominates itself.
    #[inline]
    pub fn dominates(&self, dominator: Block, block: Block) -> bool {
        let above = &self.nodes[dominator];
        let below = &self.nodes[block];
        below.size != 0 && below.start.wrapping_sub(above.start) < above.size
    }

    /// The reachable blocks in preorder of the tree, with siblings in reverse postorder. In a reducible graph, only
    /// back edges go backwards in this order.
    #[inline]
    pub fn preorder(&self) -> &[Block] {
        &self.preorder
    }
}

const NONE: u32 = u32::MAX;

/// The working state of Lengauer and Tarjan's algorithm. Vertices are named by depth-first preorder number.
#[derive(Clone, Default)]
struct SemidominatorSearch {
    vertices: Vec<Vertex>,
    path: Vec<u32>,
}

#[derive(Clone, Copy)]
struct Vertex {
    semi: u32,
    dominator: u32,
    ancestor: u32,
    /// The vertex with the least semidominator on the compressed path to `ancestor`.
    best: u32,
    /// The first vertex that this one semidominates, and the next one that shares this one's semidominator.
    bucket: u32,
    next_in_bucket: u32,
}

impl SemidominatorSearch {
    fn run(&mut self, cfg: &Cfg) {
        let count = cfg.preorder().len();
        self.vertices.clear();
        self.vertices.extend((0..count as u32).map(|number| Vertex {
            semi: number,
            dominator: 0,
            ancestor: NONE,
            best: number,
            bucket: NONE,
            next_in_bucket: NONE,
        }));
        for (number, &block) in cfg.preorder().iter().enumerate().rev() {
            let Some(parent) = cfg.search_parent(block).map(|parent| cfg.preorder_index(parent)) else { break };
            let mut semi = parent as u32;
            for predecessor in cfg.predecessors(block).filter(|&block| cfg.is_reachable(block)) {
                let best = self.evaluate(cfg.preorder_index(predecessor) as u32);
                semi = semi.min(self.vertices[best as usize].semi);
            }
            let next_in_bucket = std::mem::replace(&mut self.vertices[semi as usize].bucket, number as u32);
            self.vertices[number] = Vertex { semi, next_in_bucket, ancestor: parent as u32, ..self.vertices[number] };

            let mut waiting = std::mem::replace(&mut self.vertices[parent].bucket, NONE);
            while waiting != NONE {
                let best = self.evaluate(waiting);
                let has_bypass = self.vertices[best as usize].semi < self.vertices[waiting as usize].semi;
                self.vertices[waiting as usize].dominator = if has_bypass { best } else { parent as u32 };
                waiting = self.vertices[waiting as usize].next_in_bucket;
            }
        }
        for number in 1..count {
            let Vertex { semi, dominator, .. } = self.vertices[number];
            if dominator != semi {
                self.vertices[number].dominator = self.vertices[dominator as usize].dominator;
            }
        }
    }

    /// The vertex with the least semidominator between `start` and the root of its linked tree.
    fn evaluate(&mut self, start: u32) -> u32 {
        let vertices = &mut self.vertices;
        let mut at = start;
        while let Some(above) = vertices.get(vertices[at as usize].ancestor as usize)
            && above.ancestor != NONE
        {
            self.path.push(at);
            at = vertices[at as usize].ancestor;
        }
        while let Some(at) = self.path.pop() {
            let above = vertices[vertices[at as usize].ancestor as usize];
            if vertices[above.best as usize].semi < vertices[vertices[at as usize].best as usize].semi {
                vertices[at as usize].best = above.best;
            }
            vertices[at as usize].ancestor = above.ancestor;
        }
        vertices[start as usize].best
    }
}
