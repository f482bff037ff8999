//! A growable bit vector that remembers which words it has used.

use super::sparse::Chunk;
use super::{SetRef, SparseSet, locate};
use cranelift_entity::EntityRef;
use smallvec::SmallVec;
use std::marker::PhantomData;

/// A set with constant-time updates. Clearing and listing it cost what was put in, not what it could hold, so one
/// set can serve every block of a huge function.
#[derive(Clone, Debug)]
pub struct BitSet<T> {
    words: Vec<u64>,
    /// Most sets are small, and then only `words` allocates.
    is_touched: SmallVec<[bool; 16]>,
    touched: SmallVec<[u32; 4]>,
    member: PhantomData<T>,
}

impl<T> Default for BitSet<T> {
    fn default() -> Self {
        Self { words: Vec::new(), is_touched: SmallVec::new(), touched: SmallVec::new(), member: PhantomData }
    }
}

impl<T: EntityRef> BitSet<T> {
    /// Whether `member` is in the set.
    #[inline]
    pub fn contains(&self, member: T) -> bool {
        let (index, bit) = locate(member);
        self.words.get(index).is_some_and(|word| word & bit != 0)
    }

    /// Adds `member`, and returns whether it is new.
    #[inline]
    pub fn insert(&mut self, member: T) -> bool {
        let (index, bit) = locate(member);
        self.add_bits(index, bit)
    }

    /// Removes `member`, and returns whether it was there.
    #[inline]
    pub fn remove(&mut self, member: T) -> bool {
        let (index, bit) = locate(member);
        self.words.get_mut(index).is_some_and(|word| std::mem::replace(word, *word & !bit) & bit != 0)
    }

    #[inline]
    fn add_bits(&mut self, index: usize, bits: u64) -> bool {
        if index >= self.words.len() {
            self.grow(index);
        }
        let old = self.words[index];
        self.words[index] |= bits;
        if old == 0 && !std::mem::replace(&mut self.is_touched[index], true) {
            self.touched.push(index as u32);
        }
        bits & !old != 0
    }

    /// Makes room for the word at `index`.
    #[cold]
    fn grow(&mut self, index: usize) {
        let length = (index + 1).next_multiple_of(self.is_touched.inline_size());
        self.words.resize(length, 0);
        self.is_touched.resize(length, false);
    }

    /// Adds every member of `other`, and returns whether any is new.
    pub fn union_with(&mut self, other: SetRef<T>) -> bool {
        other.chunks().fold(false, |changed, chunk| changed | self.add_bits(chunk.index as usize, chunk.bits))
    }

    /// Removes every member of `other`.
    pub fn subtract(&mut self, other: &SparseSet<T>) {
        for chunk in &other.chunks {
            if let Some(word) = self.words.get_mut(chunk.index as usize) {
                *word &= !chunk.bits;
            }
        }
    }

    /// The members that are also in `other`, in increasing order.
    pub fn common<'a>(&'a self, other: &'a SparseSet<T>) -> impl Iterator<Item = T> {
        other.chunks.iter().flat_map(|&Chunk { index, bits }| {
            Chunk { index, bits: bits & self.words.get(index as usize).unwrap_or(&0) }.members()
        })
    }

    /// Removes every member.
    pub fn clear(&mut self) {
        for &index in &self.touched {
            self.words[index as usize] = 0;
            self.is_touched[index as usize] = false;
        }
        self.touched.clear();
    }

    /// The members, in an order that depends only on the updates made.
    pub fn iter(&self) -> impl Iterator<Item = T> {
        self.touched.iter().flat_map(|&index| Chunk { index, bits: self.words[index as usize] }.members())
    }

    /// Empties the set into sorted chunks.
    pub(crate) fn take_chunks(&mut self) -> Vec<Chunk> {
        self.touched.sort_unstable();
        let chunks = self.touched.iter().map(|&index| Chunk { index, bits: self.words[index as usize] });
        let chunks = chunks.filter(|chunk| chunk.bits != 0).collect();
        self.clear();
        chunks
    }
}
