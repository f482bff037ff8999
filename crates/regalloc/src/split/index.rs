//! A type for each kind of position and index, with ranges of them and tables by them.

use cranelift_entity::{EntityRef, entity_impl};
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut, Index, IndexMut};

/// A position in the code. Steps are numbered through the blocks in loop order.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Default)]
pub(super) struct Step(u32);
entity_impl!(Step, "step");

impl Step {
    /// The next read of a value that has none. Step 0 starts the entry block, so no operand is there.
    ///
    /// It sorts *before* every step, so `next_use > here` asks whether a value is still live.
    pub const NEVER: Self = Self(0);

    #[inline]
    pub fn next(self) -> Self {
        Self(self.0 + 1)
    }

    /// How many steps on `later` is.
    #[inline]
    pub fn distance_to(self, later: Self) -> u32 {
        later.0 - self.0
    }
}

/// An operand of a step.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Default)]
pub(super) struct DemandId(u32);
entity_impl!(DemandId, "demand");

/// One stay of a value in a register, within one block.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Default)]
pub(super) struct Segment(u32);
entity_impl!(Segment, "seg");

/// A vertex of the interference graph. Nodes are numbered in dominance order.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Default)]
pub(super) struct Node(u32);
entity_impl!(Node, "node");

/// Consecutive indices.
#[derive(Clone, Copy, Default)]
pub(super) struct Span<K> {
    pub start: K,
    pub end: K,
}

impl<K: EntityRef> Span<K> {
    #[inline]
    pub fn iter(self) -> impl DoubleEndedIterator<Item = K> + ExactSizeIterator + Clone + use<K> {
        (self.start.index()..self.end.index()).map(K::new)
    }

    #[inline]
    pub fn nth(self, offset: usize) -> K {
        K::new(self.start.index() + offset)
    }

    #[inline]
    pub fn is_empty(self) -> bool {
        self.start == self.end
    }
}

/// A `V` for each `K`. Unlike the maps of `cranelift-entity`, it can be refilled in place, and sliced by a [`Span`].
pub(super) struct Table<K, V> {
    items: Vec<V>,
    key: PhantomData<K>,
}

impl<K, V> Default for Table<K, V> {
    fn default() -> Self {
        Self { items: Vec::new(), key: PhantomData }
    }
}

impl<K: EntityRef, V> Table<K, V> {
    #[inline]
    pub fn clear(&mut self) {
        self.items.clear();
    }

    /// Makes it `count` copies of `item`.
    #[inline]
    pub fn refill(&mut self, count: usize, item: V)
    where
        V: Clone,
    {
        self.items.clear();
        self.items.resize(count, item);
    }

    /// Makes room for `count` items that are written before they are read. What it held stays.
    #[inline]
    pub fn make_room(&mut self, count: usize)
    where
        V: Clone + Default,
    {
        if self.items.len() < count {
            self.items.resize(count, V::default());
        }
    }

    #[inline]
    pub fn push(&mut self, item: V) -> K {
        self.items.push(item);
        K::new(self.items.len() - 1)
    }

    /// The vector itself, for what appends to one.
    #[inline]
    pub fn as_vec(&mut self) -> &mut Vec<V> {
        &mut self.items
    }

    #[inline]
    pub fn next_key(&self) -> K {
        K::new(self.items.len())
    }

    /// The keys from `start` to the last.
    #[inline]
    pub fn since(&self, start: K) -> Span<K> {
        Span { start, end: self.next_key() }
    }

    #[inline]
    pub fn keys(&self) -> impl DoubleEndedIterator<Item = K> + Clone + use<K, V> {
        (0..self.items.len()).map(K::new)
    }

    #[inline]
    pub fn pairs(&self) -> impl Iterator<Item = (K, &V)> + Clone {
        self.keys().zip(&self.items)
    }
}

impl<K, V> Deref for Table<K, V> {
    type Target = [V];

    #[inline]
    fn deref(&self) -> &[V] {
        &self.items
    }
}

impl<K, V> DerefMut for Table<K, V> {
    #[inline]
    fn deref_mut(&mut self) -> &mut [V] {
        &mut self.items
    }
}

impl<K: EntityRef, V> Index<K> for Table<K, V> {
    type Output = V;

    #[inline]
    fn index(&self, key: K) -> &V {
        &self.items[key.index()]
    }
}

impl<K: EntityRef, V> IndexMut<K> for Table<K, V> {
    #[inline]
    fn index_mut(&mut self, key: K) -> &mut V {
        &mut self.items[key.index()]
    }
}

impl<K: EntityRef, V> Index<Span<K>> for Table<K, V> {
    type Output = [V];

    #[inline]
    fn index(&self, span: Span<K>) -> &[V] {
        &self.items[span.start.index()..span.end.index()]
    }
}

impl<K: EntityRef, V> IndexMut<Span<K>> for Table<K, V> {
    #[inline]
    fn index_mut(&mut self, span: Span<K>) -> &mut [V] {
        &mut self.items[span.start.index()..span.end.index()]
    }
}

/// Disjoint sets by union-find: each key leads to the leader of its set, which leads to itself.
impl<K: EntityRef> Table<K, K> {
    /// Puts each of `count` keys in a set of its own.
    pub fn make_singletons(&mut self, count: usize) {
        self.items.clear();
        self.items.extend((0..count).map(K::new));
    }

    #[inline]
    pub fn leader(&mut self, mut key: K) -> K {
        while self[key] != key {
            self[key] = self[self[key]];
            key = self[key];
        }
        key
    }
}
