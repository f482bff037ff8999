//! The loop forest: Havlak's algorithm with Ramalingam's correction, almost linear on any graph.
//!
//! A loop's header is the target of a retreating edge. Its body is every depth-first descendant of the header that
//! reaches such an edge. In a reducible graph these are the natural loops, which a plain walk back from those edges finds.

use super::UnionFind;
use crate::{BitSet, Block, Cfg, Dominators, Edge, Lists};
use cranelift_entity::packed_option::PackedOption;
use cranelift_entity::{PrimaryMap, SecondaryMap, entity_impl};

/// A loop. Loops are numbered in preorder of the forest, so a loop comes before those inside it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Default)]
pub struct Loop(u32);
entity_impl!(Loop, "loop");

#[derive(Clone, Copy)]
struct LoopData {
    header: Block,
    parent: PackedOption<Loop>,
    depth: u32,
    reducible: bool,
    /// The body is `order[start..end]`.
    start: u32,
    end: u32,
}

#[derive(Clone, Copy, Default)]
struct Place {
    innermost: PackedOption<Loop>,
    position: u32,
}

/// The loops of a graph and how they nest.
#[derive(Clone, Default)]
pub struct Loops {
    loops: PrimaryMap<Loop, LoopData>,
    places: SecondaryMap<Block, Place>,
    order: Vec<Block>,
    headers: BitSet<Block>,
    search: HeaderSearch,
    members: Lists<Block, Block>,
}

impl Loops {
    /// Finds the loops of `cfg`.
    pub fn new(cfg: &Cfg, dominators: &Dominators) -> Self {
        let mut loops = Self::default();
        loops.compute(cfg, dominators);
        loops
    }

    /// Finds the loops of `cfg` in the memory of an earlier result.
    pub fn compute(&mut self, cfg: &Cfg, dominators: &Dominators) {
        self.loops.clear();
        self.order.clear();
        self.order.reserve(cfg.block_count());
        self.places.clear();
        self.places.resize(cfg.block_count());
        self.places.values_mut().for_each(|place| place.position = u32::MAX);
        if cfg.retreating_edges().is_empty() {
            cfg.reverse_postorder().iter().for_each(|&block| self.place(block, None));
            return;
        }
        self.headers.clear();
        for &edge in cfg.retreating_edges() {
            self.headers.insert(cfg.target(edge));
        }
        match dominators.is_known_reducible() {
            true => self.search.run_reducible(cfg, &self.headers),
            false => self.search.run(cfg),
        }
        let enclosing = &self.search.enclosing;
        let nested = cfg.reverse_postorder().iter().filter_map(|&block| Some((enclosing[block].expand()?, block)));
        self.members.regroup(cfg.block_count(), nested);

        let mut open: Vec<(Loop, usize)> = Vec::new();
        for &outermost in cfg.reverse_postorder() {
            if self.search.enclosing[outermost].is_some() {
                continue;
            }
            self.enter(outermost, &mut open, cfg, dominators);
            while let Some((current, done)) = open.last_mut() {
                if let Some(&member) = self.members[self.loops[*current].header].get(*done) {
                    *done += 1;
                    self.enter(member, &mut open, cfg, dominators);
                } else {
                    self.loops[*current].end = self.order.len() as u32;
                    open.pop();
                }
            }
        }
    }

    /// Appends `block` to the order, and opens its loop if it is a header.
    #[inline]
    fn enter(&mut self, block: Block, open: &mut Vec<(Loop, usize)>, cfg: &Cfg, dominators: &Dominators) {
        if self.headers.contains(block) {
            let data = LoopData {
                header: block,
                parent: open.last().map(|&(parent, _)| parent).into(),
                depth: open.len() as u32 + 1,
                reducible: latches(cfg, block).all(|latch| dominators.dominates(block, latch)),
                start: self.order.len() as u32,
                end: 0,
            };
            open.push((self.loops.push(data), 0));
        }
        self.place(block, open.last().map(|&(innermost, _)| innermost));
    }

    fn place(&mut self, block: Block, innermost: Option<Loop>) {
        self.places[block] = Place { innermost: innermost.into(), position: self.order.len() as u32 };
        self.order.push(block);
    }

    /// Every loop, outer before inner.
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = Loop> + ExactSizeIterator + use<> {
        self.loops.keys()
    }

    /// Whether the graph has no reachable cycle.
    pub fn is_empty(&self) -> bool {
        self.loops.is_empty()
    }

    /// The reachable blocks in an order that keeps each loop together, header first. Every block follows its
    /// dominators, and in a reducible graph only back edges go backwards.
    #[inline]
    pub fn order(&self) -> &[Block] {
        &self.order
    }

    /// The position of a reachable block in [`order`](Self::order).
    #[inline]
    pub fn position(&self, block: Block) -> usize {
        self.places[block].position as usize
    }

    /// The smallest loop that holds `block`.
    #[inline]
    pub fn innermost(&self, block: Block) -> Option<Loop> {
        self.places[block].innermost.expand()
    }

    /// The loop that `block` is the header of.
    #[inline]
    pub fn headed_by(&self, block: Block) -> Option<Loop> {
        self.innermost(block).filter(|&found| self.header(found) == block)
    }

    /// How many loops hold `block`.
    #[inline]
    pub fn depth(&self, block: Block) -> u32 {
        self.innermost(block).map_or(0, |found| self.loops[found].depth)
    }

    /// The block that the loop's retreating edges return to.
    #[inline]
    pub fn header(&self, of: Loop) -> Block {
        self.loops[of].header
    }

    /// The next loop outwards.
    #[inline]
    pub fn parent(&self, of: Loop) -> Option<Loop> {
        self.loops[of].parent.expand()
    }

    /// Whether the header is the only way in.
    #[inline]
    pub fn is_reducible(&self, of: Loop) -> bool {
        self.loops[of].reducible
    }

    /// The loop's blocks, those of inner loops included.
    #[inline]
    pub fn body(&self, of: Loop) -> &[Block] {
        &self.order[self.loops[of].start as usize..self.loops[of].end as usize]
    }

    /// Whether `block` is in the loop or one inside it.
    #[inline]
    pub fn contains(&self, of: Loop, block: Block) -> bool {
        (self.loops[of].start..self.loops[of].end).contains(&self.places[block].position)
    }
}

fn latches(cfg: &Cfg, header: Block) -> impl Iterator<Item = Block> {
    cfg.incoming(header).iter().filter(|&&edge| cfg.is_retreating(edge)).map(|&edge| cfg.source(edge))
}

/// Finds, for each block, the header of the smallest loop that strictly encloses it.
#[derive(Clone, Default)]
struct HeaderSearch {
    enclosing: SecondaryMap<Block, PackedOption<Block>>,
    collapsed: UnionFind,
    /// Forward and cross edges with the common depth-first ancestor of their ends. An edge is withheld until that
    /// ancestor is reached, because it lies inside no smaller loop. This is what keeps irreducible graphs cheap.
    withheld: Vec<(Block, Edge)>,
    withheld_by_ancestor: Lists<Block, Edge>,
    /// Linked lists of the released edges into each collapsed region.
    first_entry: SecondaryMap<Block, PackedOption<Edge>>,
    next_entry: SecondaryMap<Edge, PackedOption<Edge>>,
    pending: Vec<Block>,
}

impl HeaderSearch {
    fn forget_loops(&mut self, cfg: &Cfg) {
        self.collapsed.reset(cfg.block_count());
        self.enclosing.clear();
        self.enclosing.resize(cfg.block_count());
    }

    /// Inner loops come first, and each is then collapsed into its header.
    fn run_reducible(&mut self, cfg: &Cfg, headers: &BitSet<Block>) {
        self.forget_loops(cfg);
        for &header in cfg.reverse_postorder().iter().rev().filter(|&&block| headers.contains(block)) {
            self.pending.extend(latches(cfg, header));
            while let Some(block) = self.pending.pop() {
                let region = self.collapsed.find(block);
                if region != header && cfg.is_reachable(region) {
                    self.collapsed.attach(region, header);
                    self.enclosing[region] = header.into();
                    self.pending.extend(cfg.predecessors(region));
                }
            }
        }
    }

    fn run(&mut self, cfg: &Cfg) {
        self.withhold_edges(cfg);
        self.forget_loops(cfg);
        self.first_entry.clear();
        self.first_entry.resize(cfg.block_count());
        self.next_entry.resize(cfg.edge_count());
        for &header in cfg.preorder().iter().rev() {
            for &edge in &self.withheld_by_ancestor[header] {
                let region = self.collapsed.find(cfg.target(edge));
                self.next_entry[edge] = std::mem::replace(&mut self.first_entry[region], edge.into());
            }
            self.pending.extend(latches(cfg, header));
            while let Some(block) = self.pending.pop() {
                let region = self.collapsed.find(block);
                if region == header {
                    continue;
                }
                self.collapsed.attach(region, header);
                self.enclosing[region] = header.into();
                let entries =
                    std::iter::successors(self.first_entry[region].expand(), |&e| self.next_entry[e].expand());
                self.pending.extend(entries.map(|edge| cfg.source(edge)));
            }
        }
    }

    /// Tarjan's offline common ancestors: in postorder, a finished block joins its parent's set.
    fn withhold_edges(&mut self, cfg: &Cfg) {
        self.collapsed.reset(cfg.block_count());
        self.withheld.clear();
        self.withheld.reserve(cfg.edge_count());
        for &block in cfg.reverse_postorder().iter().rev() {
            for edge in cfg.outgoing(block).filter(|&edge| !cfg.is_retreating(edge)) {
                self.withheld.push((self.collapsed.find(cfg.target(edge)), edge));
            }
            if let Some(parent) = cfg.search_parent(block) {
                self.collapsed.attach(block, parent);
            }
        }
        self.withheld_by_ancestor.regroup(cfg.block_count(), self.withheld.iter().copied());
    }
}
