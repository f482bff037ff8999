//! Liveness by path exploration: from each read of a value, walk up the graph until a write of it.
//!
//! Values are walked one at a time in increasing order, so each block's set grows only at its end. The cost is linear in
//! the reads and in the edges into the blocks where values are live, and the budget bounds those blocks.

use crate::sets::locate;
use crate::sets::sparse::Chunk;
use crate::{Block, Cfg, Lists, SetRef};
use cranelift_entity::EntityRef;

/// What the walk up from uses needs to know about a program. A phi reads each argument at the end of a predecessor.
pub trait Reads {
    /// The index type of the values.
    type Value: EntityRef;

    /// How many values there are.
    fn value_count(&self) -> usize;

    /// Visits each value with each block that reads it before any write there. Repeats are allowed.
    fn exposed_reads(&self, visit: impl FnMut(Self::Value, Block));

    /// Whether `block` writes `value`.
    fn is_written_in(&self, value: Self::Value, block: Block) -> bool;
}

#[derive(Clone, Copy, Default)]
struct Mark {
    /// The last search that reached the block, counting from 1.
    search: u32,
    /// One more than where the last chunk of its set is in [`Walk::chunks`], or 0.
    last_chunk: u32,
}

pub(super) struct Walk<V> {
    sets: Lists<Block, Chunk>,
    left_out: Vec<V>,

    reads: Vec<(V, Block)>,
    readers: Lists<V, Block>,
    /// The values that some block reads, in increasing order.
    exposed: Vec<V>,
    predecessors: Lists<Block, Block>,
    marks: Vec<Mark>,
    searches: u32,
    /// The blocks that the last search found its value live into.
    range: Vec<Block>,
    chunks: Vec<(Block, Chunk)>,
}

impl<V> Default for Walk<V> {
    fn default() -> Self {
        let (sets, left_out, reads, readers, exposed, predecessors, marks, searches, range, chunks) =
            Default::default();
        Self { sets, left_out, reads, readers, exposed, predecessors, marks, searches, range, chunks }
    }
}

impl<V: EntityRef + Default> Walk<V> {
    pub fn run(&mut self, cfg: &Cfg, code: &impl Reads<Value = V>, budget: usize) {
        self.prepare(cfg, code);
        if !self.fill_sets(code, budget) {
            self.choose_values(code, budget);
            let fits = self.fill_sets(code, budget);
            debug_assert!(fits, "the chosen values fit the budget");
        }
        self.sets.regroup(cfg.block_count(), self.chunks.iter().copied());
        let size = self.reads.len() + self.chunks.len();
        crate::release_if_large(&mut self.chunks, size);
        crate::release_if_large(&mut self.reads, size);
        crate::release_if_large(&mut self.readers, size);
    }

    #[inline]
    pub fn at_entry(&self, block: Block) -> SetRef<'_, V> {
        SetRef::sparse(&self.sets[block])
    }

    pub fn left_out(&self) -> &[V] {
        &self.left_out
    }

    fn prepare(&mut self, cfg: &Cfg, code: &impl Reads<Value = V>) {
        self.left_out.clear();
        self.reads.clear();
        self.exposed.clear();
        self.marks.clear();
        self.searches = 0;
        code.exposed_reads(|value, block| self.reads.push((value, block)));
        if self.reads.is_empty() {
            return;
        }
        self.readers.regroup(code.value_count(), self.reads.iter().copied());
        self.exposed.extend((0..code.value_count()).map(V::new).filter(|&value| !self.readers.range(value).is_empty()));
        self.marks.resize(cfg.block_count(), Mark::default());
        self.predecessors.clear();
        for block in cfg.blocks() {
            self.predecessors.extend(cfg.predecessors(block).filter(|&from| cfg.is_reachable(from)));
            self.predecessors.close();
        }
    }

    /// Adds every exposed value to its blocks' sets. Returns false if that takes more than `budget` members.
    fn fill_sets(&mut self, code: &impl Reads<Value = V>, mut budget: usize) -> bool {
        self.chunks.clear();
        for number in 0..self.exposed.len() {
            let value = self.exposed[number];
            let Some(size) = self.search(code, value, budget) else { return false };
            budget -= size;
            let (word, bits) = locate(value);
            for &block in &self.range {
                let last = &mut self.marks[block.index()].last_chunk;
                match self.chunks.get_mut((*last as usize).wrapping_sub(1)) {
                    Some((_, chunk)) if chunk.index as usize == word => chunk.bits |= bits,
                    _ => {
                        self.chunks.push((block, Chunk { index: word as u32, bits }));
                        *last = self.chunks.len() as u32;
                    }
                }
            }
        }
        true
    }

    /// Collects the live range of `value` and returns its size, unless it has more than `limit` blocks.
    #[inline]
    fn search(&mut self, code: &impl Reads<Value = V>, value: V, limit: usize) -> Option<usize> {
        self.searches += 1;
        self.range.clear();
        let mut is_new =
            |block: Block| std::mem::replace(&mut self.marks[block.index()].search, self.searches) != self.searches;
        for &block in &self.readers[value] {
            if is_new(block) {
                self.range.push(block);
            }
        }
        let mut done = 0;
        while let Some(&block) = self.range.get(done) {
            if self.range.len() > limit {
                return None;
            }
            done += 1;
            for &from in &self.predecessors[block] {
                if is_new(from) && !code.is_written_in(value, from) {
                    self.range.push(from);
                }
            }
        }
        Some(done)
    }

    /// Moves values from `exposed` to `left_out` until the rest fit the budget.
    ///
    /// Each read gets an equal share of it, so a short range always stays. What those leave over goes to the other
    /// values, the most often read first.
    fn choose_values(&mut self, code: &impl Reads<Value = V>, mut budget: usize) {
        let share = budget / self.reads.len();
        let mut long_lived = Vec::new();
        for value in std::mem::take(&mut self.exposed) {
            match self.search(code, value, share * self.readers[value].len()) {
                Some(size) => {
                    budget -= size;
                    self.exposed.push(value);
                }
                None => long_lived.push(value),
            }
        }
        long_lived.sort_by_key(|&value| std::cmp::Reverse(self.readers[value].len()));
        let mut long_lived = long_lived.into_iter();
        for value in long_lived.by_ref() {
            let Some(size) = self.search(code, value, budget) else {
                self.left_out.push(value);
                break;
            };
            budget -= size;
            self.exposed.push(value);
        }
        self.left_out.extend(long_lived);
        self.left_out.sort_unstable_by_key(|value| value.index());
        self.exposed.sort_unstable_by_key(|value| value.index());
        for mark in &mut self.marks {
            mark.last_chunk = 0;
        }
    }
}
