//! Typed sets of small integers, dense and sparse, with one way to read both.

mod bitset;
pub(crate) mod kernels;
pub(crate) mod sparse;

pub use bitset::BitSet;
pub use sparse::SparseSet;

use cranelift_entity::EntityRef;
use sparse::Chunk;
use std::marker::PhantomData;

pub(crate) const WORD_BITS: usize = u64::BITS as usize;

/// The word that holds `member`, and its bit in that word.
#[inline]
pub(crate) fn locate(member: impl EntityRef) -> (usize, u64) {
    (member.index() / WORD_BITS, 1 << (member.index() % WORD_BITS))
}

/// The word at `index` of the set that holds everything below `count`.
#[inline]
pub(crate) fn bits_below(count: usize, index: usize) -> u64 {
    let members = count.saturating_sub(index * WORD_BITS);
    if members < WORD_BITS { (1 << members) - 1 } else { u64::MAX }
}

/// The chunks of the set that holds everything below `count`.
pub(crate) fn full_chunks(count: usize) -> impl Iterator<Item = Chunk> {
    (0..count.div_ceil(WORD_BITS)).map(move |index| Chunk { index: index as u32, bits: bits_below(count, index) })
}

/// A read-only view of a set, whichever way it is stored.
#[derive(Clone, Copy)]
pub struct SetRef<'a, T> {
    // At most one of the three is not empty.
    dense: &'a [u64],
    sparse: &'a [Chunk],
    everything_below: usize,
    member: PhantomData<T>,
}

impl<'a, T: EntityRef> SetRef<'a, T> {
    pub(crate) fn dense(dense: &'a [u64]) -> Self {
        Self { dense, ..Self::full(0) }
    }

    pub(crate) fn sparse(sparse: &'a [Chunk]) -> Self {
        Self { sparse, ..Self::full(0) }
    }

    pub(crate) fn full(everything_below: usize) -> Self {
        Self { dense: &[], sparse: &[], everything_below, member: PhantomData }
    }

    /// Whether `member` is in the set: constant time if dense, logarithmic if sparse.
    #[inline]
    pub fn contains(self, member: T) -> bool {
        let (index, bit) = locate(member);
        match self.dense.get(index) {
            Some(word) => word & bit != 0,
            None => member.index() < self.everything_below || sparse::word_at(self.sparse, index) & bit != 0,
        }
    }

    /// The members, in increasing order.
    pub fn iter(self) -> impl Iterator<Item = T> + use<'a, T> {
        self.chunks().flat_map(Chunk::members)
    }

    /// The members that are also in `other`, in increasing order. Not part of the stable interface.
    #[doc(hidden)]
    pub fn common(self, other: Self) -> impl Iterator<Item = T> + use<'a, T> {
        self.chunks().flat_map(move |Chunk { index, bits }| Chunk { index, bits: bits & other.word(index) }.members())
    }

    #[inline]
    fn word(self, index: u32) -> u64 {
        let index = index as usize;
        match self.dense.get(index) {
            Some(&word) => word,
            None => bits_below(self.everything_below, index) | sparse::word_at(self.sparse, index),
        }
    }

    /// How many members there are.
    pub fn len(self) -> usize {
        self.chunks().map(|chunk| chunk.bits.count_ones() as usize).sum()
    }

    /// Whether there are no members.
    pub fn is_empty(self) -> bool {
        self.chunks().next().is_none()
    }

    pub(crate) fn chunks(self) -> impl Iterator<Item = Chunk> + use<'a, T> {
        let dense = self.dense.iter().zip(0..).filter(|(bits, _)| **bits != 0);
        let dense = dense.map(|(&bits, index)| Chunk { index, bits });
        dense.chain(self.sparse.iter().copied()).chain(full_chunks(self.everything_below))
    }
}
