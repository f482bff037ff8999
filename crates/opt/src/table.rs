//! Lists, and side tables of a fixed size, in per-function scratch memory.

use bumpalo::Bump;
use cranelift_entity::EntityRef;
use kempe_ir::{Function, Var};
use std::marker::PhantomData;
use std::ops::{Index, IndexMut};

/// One that grows leaves its old memory in the arena until the pass ends, so give it its size where that is known.
pub type List<'a, T> = bumpalo::collections::Vec<'a, T>;

pub struct Table<'a, K, V>(&'a mut [V], PhantomData<K>);

impl<'a, K, V: Copy> Table<'a, K, V> {
    pub fn new(scratch: &'a Bump, count: usize, value: V) -> Self {
        Self(scratch.alloc_slice_fill_copy(count, value), PhantomData)
    }

    pub fn values(&self) -> impl Iterator<Item = &V> {
        self.0.iter()
    }
}

impl<K: EntityRef, V> Index<K> for Table<'_, K, V> {
    type Output = V;

    #[inline]
    fn index(&self, key: K) -> &V {
        &self.0[key.index()]
    }
}

impl<K: EntityRef, V> IndexMut<K> for Table<'_, K, V> {
    #[inline]
    fn index_mut(&mut self, key: K) -> &mut V {
        &mut self.0[key.index()]
    }
}

/// How often each variable is read.
pub fn use_counts<'a>(scratch: &'a Bump, function: &Function) -> Table<'a, Var, u32> {
    let mut counts = Table::new(scratch, function.vars.len(), 0);
    function
        .blocks
        .values()
        .for_each(|block| block.operands(|operand| operand.as_var().into_iter().for_each(|var| counts[var] += 1)));
    counts
}

/// How often each variable is assigned, counting its arrival as a parameter.
pub fn definition_counts<'a>(scratch: &'a Bump, function: &Function) -> Table<'a, Var, u32> {
    let mut counts = Table::new(scratch, function.vars.len(), 0);
    function.params.iter().for_each(|param| counts[param.var] += 1);
    function.blocks.values().for_each(|block| block.defs().for_each(|var| counts[var] += 1));
    counts
}
