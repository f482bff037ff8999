//! Sparse sets: the non-zero words of a bit vector, sorted by position.
//!
//! Operations stay word-parallel and cost the number of non-zero words, so a set that turns out dense is at most
//! twice the size of a plain bit vector.

use super::{SetRef, WORD_BITS, bits_below, locate};
use cranelift_entity::EntityRef;
use smallvec::SmallVec;
use std::marker::PhantomData;
use std::ops::Range;

/// One non-zero word of a bit vector.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Chunk {
    pub index: u32,
    pub bits: u64,
}

impl Chunk {
    #[inline]
    pub fn members<T: EntityRef>(mut self) -> impl Iterator<Item = T> {
        std::iter::from_fn(move || {
            let lowest = (self.bits != 0).then(|| self.bits.trailing_zeros() as usize)?;
            self.bits &= self.bits - 1;
            Some(T::new(self.index as usize * WORD_BITS + lowest))
        })
    }
}

pub(crate) fn word_at(chunks: &[Chunk], index: usize) -> u64 {
    chunks.binary_search_by_key(&(index as u32), |chunk| chunk.index).map_or(0, |found| chunks[found].bits)
}

/// Replaces `into` with the word-by-word combination of two sets.
pub(crate) fn merge(into: &mut Vec<Chunk>, left: &[Chunk], right: &[Chunk], combine: impl Fn(u64, u64) -> u64) {
    into.clear();
    let (mut left, mut right) = (left, right);
    while let Some(index) = left.first().into_iter().chain(right.first()).map(|chunk| chunk.index).min() {
        let take = |side: &mut &[Chunk]| match side.first() {
            Some(chunk) if chunk.index == index => side.split_off_first().map_or(0, |chunk| chunk.bits),
            _ => 0,
        };
        let bits = combine(take(&mut left), take(&mut right));
        if bits != 0 {
            into.push(Chunk { index, bits });
        }
    }
}

/// A set that takes space for its members only.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SparseSet<T> {
    pub(crate) chunks: SmallVec<[Chunk; 1]>,
    member: PhantomData<T>,
}

impl<T> Default for SparseSet<T> {
    fn default() -> Self {
        Self { chunks: SmallVec::new(), member: PhantomData }
    }
}

impl<T: EntityRef> SparseSet<T> {
    /// The members whose indices are in `range`. Not part of the stable interface.
    #[doc(hidden)]
    #[inline]
    pub fn of_range(range: Range<usize>) -> Self {
        let words = range.start / WORD_BITS..range.end.div_ceil(WORD_BITS);
        let bits = |index| bits_below(range.end, index) & !bits_below(range.start, index);
        let chunk = |index| Chunk { index: index as u32, bits: bits(index) };
        let chunks = match words.len() {
            _ if range.is_empty() => SmallVec::new(),
            1 => SmallVec::from_buf([chunk(words.start)]),
            _ => words.map(chunk).collect(),
        };
        Self { chunks, member: PhantomData }
    }

    /// Adds `member`. This is cheapest in increasing order.
    #[inline]
    pub fn insert(&mut self, member: T) {
        let (index, bits) = locate(member);
        match self.chunks.last_mut() {
            Some(last) if last.index as usize == index => last.bits |= bits,
            Some(last) if last.index as usize > index => self.insert_early(index, bits),
            _ => self.chunks.push(Chunk { index: index as u32, bits }),
        }
    }

    fn insert_early(&mut self, index: usize, bits: u64) {
        match self.chunks.binary_search_by_key(&(index as u32), |chunk| chunk.index) {
            Ok(found) => self.chunks[found].bits |= bits,
            Err(gap) => self.chunks.insert(gap, Chunk { index: index as u32, bits }),
        }
    }

    /// A view for reading.
    pub fn view(&self) -> SetRef<'_, T> {
        SetRef::sparse(&self.chunks)
    }
}

impl<T: EntityRef> FromIterator<T> for SparseSet<T> {
    fn from_iter<I: IntoIterator<Item = T>>(members: I) -> Self {
        let mut set = Self::default();
        members.into_iter().for_each(|member| set.insert(member));
        set
    }
}
