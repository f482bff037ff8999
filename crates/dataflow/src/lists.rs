//! Many short lists in one allocation (compressed sparse rows).

use cranelift_entity::EntityRef;
use std::marker::PhantomData;
use std::ops::{Index, IndexMut, Range};

/// A list of `V` for each key, all in one allocation that refilling reuses.
#[derive(Clone, Debug)]
pub struct Lists<K, V> {
    starts: Vec<u32>,
    items: Vec<V>,
    key: PhantomData<K>,
}

impl<K, V> Default for Lists<K, V> {
    fn default() -> Self {
        Self { starts: vec![0], items: Vec::new(), key: PhantomData }
    }
}

impl<K: EntityRef, V> Lists<K, V> {
    /// Makes room for this many more lists and items. Not part of the stable interface.
    #[doc(hidden)]
    #[inline]
    pub fn reserve(&mut self, keys: usize, items: usize) {
        self.starts.reserve(keys);
        self.items.reserve(items);
    }

    /// No lists, with room for this many and their items.
    pub(crate) fn with_capacity(keys: usize, items: usize) -> Self {
        let mut starts = Vec::with_capacity(keys + 1);
        starts.push(0);
        Self { starts, items: Vec::with_capacity(items), key: PhantomData }
    }

    /// Removes every list.
    pub fn clear(&mut self) {
        self.starts.truncate(1);
        self.items.clear();
    }

    /// Adds an item to the list that the next [`close`](Self::close) ends.
    #[inline]
    pub fn push(&mut self, item: V) {
        self.items.push(item);
    }

    /// Adds several items to that list.
    #[inline]
    pub fn extend(&mut self, items: impl IntoIterator<Item = V>) {
        self.items.extend(items);
    }

    /// Ends the list of the next key, and returns that key.
    #[inline]
    pub fn close(&mut self) -> K {
        self.starts.push(self.items.len() as u32);
        K::new(self.starts.len() - 2)
    }

    /// How many lists there are.
    #[inline]
    pub fn key_count(&self) -> usize {
        self.starts.len() - 1
    }

    /// The items of all lists, in key order.
    #[inline]
    pub fn items(&self) -> &[V] {
        &self.items
    }

    /// The items of all lists, in key order.
    #[inline]
    pub fn items_mut(&mut self) -> &mut [V] {
        &mut self.items
    }

    /// Where the list of `key` lies in [`items`](Self::items).
    #[inline]
    pub fn range(&self, key: K) -> Range<usize> {
        let bounds = &self.starts[key.index()..key.index() + 2];
        bounds[0] as usize..bounds[1] as usize
    }

    /// Replaces the contents with `pairs` grouped by key, keeping their order. A counting sort: linear time.
    pub fn regroup(&mut self, key_count: usize, pairs: impl Iterator<Item = (K, V)> + Clone)
    where
        V: Copy + Default,
    {
        self.count(key_count, pairs.clone().map(|(key, _)| key));
        pairs.for_each(|(key, item)| self.place(key, item));
        self.starts.pop();
    }

    /// Makes room for an item for each of `keys`. Each start sits one place late, until filling moves it to the next.
    #[inline]
    fn count(&mut self, key_count: usize, keys: impl Iterator<Item = K>)
    where
        V: Copy + Default,
    {
        self.starts.clear();
        self.starts.resize(key_count + 2, 0);
        let counts = &mut self.starts[2..];
        keys.for_each(|key| counts[key.index()] += 1);
        let mut total = 0;
        for count in counts {
            total += *count;
            *count = total;
        }
        // Every item is overwritten, so the old ones need not be cleared.
        self.items.resize(total as usize, V::default());
    }

    #[inline]
    fn place(&mut self, key: K, item: V) {
        let next = &mut self.starts[key.index() + 1];
        self.items[*next as usize] = item;
        *next += 1;
    }

    /// `pairs` grouped by key, keeping their order.
    pub fn grouped(key_count: usize, pairs: impl Iterator<Item = (K, V)> + Clone) -> Self
    where
        V: Copy + Default,
    {
        let mut lists = Self::with_capacity(key_count + 1, 0);
        lists.regroup(key_count, pairs);
        lists
    }
}

impl<K: EntityRef + Default> Lists<K, K> {
    /// Becomes `edges` with every edge reversed, over `key_count` keys. Not part of the stable interface.
    #[doc(hidden)]
    pub fn transpose(&mut self, edges: &Self, key_count: usize) {
        self.count(key_count, edges.items.iter().copied());
        for (from, range) in edges.starts.windows(2).enumerate() {
            for &to in &edges.items[range[0] as usize..range[1] as usize] {
                self.place(to, K::new(from));
            }
        }
        self.starts.pop();
    }
}

impl<K: EntityRef, V> Index<K> for Lists<K, V> {
    type Output = [V];

    #[inline]
    fn index(&self, key: K) -> &[V] {
        &self.items[self.range(key)]
    }
}

impl<K: EntityRef, V> IndexMut<K> for Lists<K, V> {
    #[inline]
    fn index_mut(&mut self, key: K) -> &mut [V] {
        let range = self.range(key);
        &mut self.items[range]
    }
}
