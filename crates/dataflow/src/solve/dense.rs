//! Dense rows: each node's four bit vectors side by side, all in one flat allocation.

use super::rows::{Row, Rows, Stripes};
use crate::sets::{WORD_BITS, full_chunks, kernels, locate};
use crate::{Block, Cfg, Effects, Meet, Problem, SetRef, SparseSet};
use cranelift_entity::EntityRef;
use std::ops::Range;

/// A shorter stripe would not fill the vector loop.
const SHORTEST_STRIPE: usize = 16;

#[derive(Clone)]
pub struct DenseRows {
    words: Vec<u64>,
    shape: Shape,
    work: u64,
}

/// The words of a row, and of each of its stripes.
#[derive(Clone, Copy)]
struct Shape {
    width: usize,
    stripe: usize,
}

impl Shape {
    /// Where all of a node's rows are.
    #[inline]
    fn node(self, node: Block) -> Range<usize> {
        4 * self.width * node.index()..4 * self.width * (node.index() + 1)
    }

    #[inline]
    fn row(self, node: Block, row: Row) -> Range<usize> {
        let start = self.node(node).start + row as usize * self.width;
        start..start + self.width
    }

    #[inline]
    fn split(self, node: &mut [u64]) -> [&mut [u64]; 4] {
        let (effects, facts) = node.split_at_mut(2 * self.width);
        let (generated, killed) = effects.split_at_mut(self.width);
        let (input, output) = facts.split_at_mut(self.width);
        [generated, killed, input, output]
    }

    /// Runs `kernel` on the words of each of `stripes`, and returns those that it changed.
    #[inline(always)]
    fn apply(self, stripes: Stripes, work: &mut u64, mut kernel: impl FnMut(Range<usize>) -> bool) -> Stripes {
        // Most problems have at most 64 facts. With a constant length, the kernel has no loop at all.
        if self.width == 1 {
            *work += 1;
            return Stripes::all_if(kernel(0..1));
        }
        let mut changed = Stripes::NONE;
        for index in stripes.iter().take_while(|index| index * self.stripe < self.width) {
            let words = index * self.stripe..((index + 1) * self.stripe).min(self.width);
            *work += words.len() as u64;
            if kernel(words) {
                changed.insert(index);
            }
        }
        changed
    }
}

impl DenseRows {
    pub fn summarise<P: Problem>(cfg: &Cfg, problem: &P, budget: u64) -> Self {
        let width = problem.fact_count().div_ceil(WORD_BITS);
        let shape = Shape { width, stripe: width.div_ceil(Stripes::MOST).max(SHORTEST_STRIPE) };
        let mut words = vec![0; 4 * width * cfg.block_count()];
        let mut work = 0;
        for block in cfg.blocks() {
            let [generated, killed, input, output] = shape.split(&mut words[shape.node(block)]);
            problem.block_effects(block, &mut Summary { generated, killed, work: &mut work, budget });
            if P::MEET == Meet::Intersection {
                input.iter_mut().zip(full_chunks(problem.fact_count())).for_each(|(word, full)| *word = full.bits);
                output.copy_from_slice(input);
            }
        }
        Self { words, shape, work }
    }
}

impl Rows for DenseRows {
    fn row<F: EntityRef>(&self, node: Block, row: Row) -> SetRef<'_, F> {
        SetRef::dense(&self.words[self.shape.row(node, row)])
    }

    fn set_input<F: EntityRef>(&mut self, node: Block, facts: &SparseSet<F>) {
        let input = &mut self.words[self.shape.row(node, Row::Input)];
        input.fill(0);
        facts.chunks.iter().for_each(|chunk| input[chunk.index as usize] = chunk.bits);
    }

    #[inline(always)]
    fn meet(&mut self, node: Block, neighbour: Block, meet: Meet, stripes: Stripes) -> Stripes {
        let rows = [self.shape.row(node, Row::Input), self.shape.row(neighbour, Row::Output)];
        let Ok([input, from]) = self.words.get_disjoint_mut(rows) else { return Stripes::NONE };
        self.shape.apply(stripes, &mut self.work, |at| kernels::meet(&mut input[at.clone()], &from[at], meet))
    }

    #[inline]
    fn transfer(&mut self, node: Block, stripes: Stripes) -> Stripes {
        let [generated, killed, input, output] = self.shape.split(&mut self.words[self.shape.node(node)]);
        self.shape.apply(stripes, &mut self.work, |at| {
            kernels::transfer(&mut output[at.clone()], &input[at.clone()], &generated[at.clone()], &killed[at])
        })
    }

    #[inline(always)]
    fn meet_and_transfer(&mut self, node: Block, neighbour: Block, meet: Meet, stripes: Stripes) -> Stripes {
        let rows = [self.shape.node(node), self.shape.row(neighbour, Row::Output)];
        let Ok([own, from]) = self.words.get_disjoint_mut(rows) else {
            // A block that loops to itself.
            self.meet(node, neighbour, meet, stripes);
            return self.transfer(node, stripes);
        };
        let [generated, killed, input, output] = self.shape.split(own);
        self.shape.apply(stripes, &mut self.work, |at| {
            let effects = (&generated[at.clone()], &killed[at.clone()]);
            kernels::meet_and_transfer(&mut output[at.clone()], &mut input[at.clone()], &from[at], effects, meet)
        })
    }

    fn work(&self) -> u64 {
        self.work
    }
}

/// Composes effects straight into a node's rows: `gen = g ∪ (gen − k)` and `kill = kill ∪ k`.
struct Summary<'a> {
    generated: &'a mut [u64],
    killed: &'a mut [u64],
    work: &'a mut u64,
    budget: u64,
}

impl Summary<'_> {
    #[inline]
    fn kill_bits(&mut self, index: usize, bits: u64) {
        self.generated[index] &= !bits;
        self.killed[index] |= bits;
    }
}

impl<F: EntityRef> Effects<F> for Summary<'_> {
    #[inline]
    fn generate(&mut self, fact: F) {
        let (index, bit) = locate(fact);
        self.generated[index] |= bit;
    }

    #[inline]
    fn kill(&mut self, fact: F) {
        let (index, bit) = locate(fact);
        self.kill_bits(index, bit);
    }

    #[inline]
    fn kill_all(&mut self, facts: &SparseSet<F>) {
        *self.work += facts.chunks.len() as u64;
        if *self.work <= self.budget {
            facts.chunks.iter().for_each(|chunk| self.kill_bits(chunk.index as usize, chunk.bits));
        }
    }
}
