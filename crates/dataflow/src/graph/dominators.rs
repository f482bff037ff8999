//! The dominator tree, by Lengauer and Tarjan's algorithm with path compression: O(E log V) on any graph.

use crate::{Block, Cfg};
use cranelift_entity::SecondaryMap;
use cranelift_entity::packed_option::PackedOption;

/// Which blocks lie on every path from the entry to which others. Queries take constant time.
#[derive(Clone, Default)]
pub struct Dominators {
    nodes: SecondaryMap<Block, Node>,
    preorder: Vec<Block>,
    search: SemidominatorSearch,
}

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
        self.search.run(cfg);
        self.nodes.clear();
        self.nodes.resize(cfg.block_count());
        for (index, &block) in cfg.preorder().iter().enumerate().rev() {
            self.nodes[block].size += 1;
            if index > 0 {
                let parent = cfg.preorder()[self.search.vertices[index].dominator as usize];
                self.nodes[block].parent = parent.into();
                self.nodes[parent].size += self.nodes[block].size;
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

/// The working state of the algorithm. Vertices are named by depth-first preorder number.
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
