//! Dense rows: four planes of bit vectors in one flat allocation.

use super::problem::apply_block;
use super::rows::{Row, Rows};
use crate::sets::{WORD_BITS, full_chunks, kernels, locate};
use crate::{Block, Cfg, Effects, Meet, Problem, SetRef, SparseSet};
use cranelift_entity::EntityRef;
use std::ops::Range;

#[derive(Clone)]
pub struct DenseRows {
    words: Vec<u64>,
    width: usize,
    work: u64,
}

impl DenseRows {
    pub fn summarise<P: Problem>(cfg: &Cfg, problem: &P, budget: u64) -> Self {
        let width = problem.fact_count().div_ceil(WORD_BITS);
        let mut rows = Self { words: vec![0; 4 * width * cfg.block_count()], width, work: 0 };
        let mut work = 0;
        for block in cfg.blocks() {
            let span = rows.span(block);
            let [generated, killed, input, output] = rows.planes().map(|plane| &mut plane[span.clone()]);
            apply_block(problem, block, &mut Summary { generated, killed, work: &mut work, budget });
            if P::MEET == Meet::Intersection {
                input.iter_mut().zip(full_chunks(problem.fact_count())).for_each(|(word, full)| *word = full.bits);
                output.copy_from_slice(input);
            }
        }
        Self { work, ..rows }
    }

    #[inline]
    fn span(&self, node: Block) -> Range<usize> {
        node.index() * self.width..(node.index() + 1) * self.width
    }

    #[inline]
    fn planes(&mut self) -> [&mut [u64]; 4] {
        let size = self.words.len() / 4;
        let (effects, facts) = self.words.split_at_mut(2 * size);
        let (generated, killed) = effects.split_at_mut(size);
        let (input, output) = facts.split_at_mut(size);
        [generated, killed, input, output]
    }
}

impl Rows for DenseRows {
    fn row<F: EntityRef>(&self, node: Block, row: Row) -> SetRef<'_, F> {
        SetRef::dense(&self.words[row as usize * (self.words.len() / 4)..][self.span(node)])
    }

    fn set_input<F: EntityRef>(&mut self, node: Block, facts: &SparseSet<F>) {
        let span = self.span(node);
        let [_, _, input, _] = self.planes();
        input[span.clone()].fill(0);
        facts.chunks.iter().for_each(|chunk| input[span.start + chunk.index as usize] = chunk.bits);
    }

    #[inline]
    fn meet(&mut self, node: Block, neighbour: Block, meet: Meet) -> bool {
        self.work += self.width as u64;
        let (own, other) = (self.span(node), self.span(neighbour));
        let [_, _, input, output] = self.planes();
        match meet {
            Meet::Union => kernels::meet(&mut input[own], &output[other], |a, b| a | b),
            Meet::Intersection => kernels::meet(&mut input[own], &output[other], |a, b| a & b),
        }
    }

    #[inline]
    fn transfer(&mut self, node: Block) -> bool {
        self.work += self.width as u64;
        let span = self.span(node);
        let [generated, killed, input, output] = self.planes().map(|plane| &mut plane[span.clone()]);
        kernels::transfer(output, input, generated, killed)
    }

    #[inline]
    fn meet_and_transfer(&mut self, node: Block, neighbour: Block, meet: Meet) -> bool {
        self.work += self.width as u64;
        let (own, other) = (self.span(node), self.span(neighbour));
        let [generated, killed, input, output] = self.planes();
        let Ok([output, from]) = output.get_disjoint_mut([own.clone(), other]) else {
            // A block that loops to itself.
            self.meet(node, neighbour, meet);
            return self.transfer(node);
        };
        let effects = (&generated[own.clone()], &killed[own.clone()]);
        let input = &mut input[own];
        match meet {
            Meet::Union => kernels::meet_and_transfer(output, input, from, effects, |a, b| a | b),
            Meet::Intersection => kernels::meet_and_transfer(output, input, from, effects, |a, b| a & b),
        }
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
