//! The user's names: stored compactly, and made unique only for printing.

use crate::{Block, Function, Slot, Var};
use cranelift_entity::{EntityRef, SecondaryMap};
use hashbrown::{HashMap, HashSet};
use std::borrow::Cow;
use std::num::NonZeroU32;

/// A name stored in one function.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Name(NonZeroU32);

/// All of a function's names in one string.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Names {
    text: String,
    starts: Vec<u32>,
}

impl Names {
    #[inline]
    pub fn add(&mut self, name: &str) -> Name {
        let id = NonZeroU32::MIN.saturating_add(self.starts.len() as u32);
        self.starts.push(self.text.len() as u32);
        self.text.push_str(name);
        Name(id)
    }

    pub fn clear(&mut self) {
        self.text.clear();
        self.starts.clear();
    }

    /// A name of another function reads as no name, or as the wrong one, but never fails.
    pub fn get(&self, Name(id): Name) -> &str {
        let offset = |index: u32| self.starts.get(index as usize).map_or(self.text.len(), |&start| start as usize);
        &self.text[offset(id.get() - 1)..offset(id.get())]
    }

    /// `own`, unless it is missing or a mere number, as a printed temporary's is.
    #[inline]
    pub fn better(&self, own: Option<Name>, other: Option<Name>) -> Option<Name> {
        let is_number = |name| self.get(name).bytes().next().is_some_and(|first| first.is_ascii_digit());
        [own, other].into_iter().flatten().find(|&name| !is_number(name)).or(own).or(other)
    }
}

/// A distinct name, without its sigil, for everything that a function mentions.
///
/// The first bearer of a name keeps it and later ones get a suffix: `x`, `x.1`. Nameless ones are numbered in order of
/// appearance. So names depend on the function's text alone, not on how it was built.
pub struct UniqueNames<'a> {
    vars: SecondaryMap<Var, Cow<'a, str>>,
    slots: SecondaryMap<Slot, Cow<'a, str>>,
    blocks: SecondaryMap<Block, Cow<'a, str>>,
}

impl<'a> UniqueNames<'a> {
    /// Names everything in `function`.
    pub fn new(function: &'a Function) -> Self {
        let mut vars: Vec<Var> = function.params.iter().map(|param| param.var).collect();
        function.blocks.values().for_each(|block| vars.extend(block.defs()));
        function.blocks.values().for_each(|block| block.operands(|operand| vars.extend(operand.as_var())));
        vars.retain(|&var| function.vars.is_valid(var));
        Self {
            vars: assign(vars.iter().map(|&var| (var, function.name(function.vars[var].name))), ""),
            slots: assign(
                (0..function.slots.len()).map(Slot::new).map(|slot| (slot, function.name(function.slots[slot].name))),
                "",
            ),
            blocks: assign(
                Block::up_to(function.blocks.len()).map(|block| (block, function.name(function.blocks[block].name))),
                "b",
            ),
        }
    }

    /// The name of a variable, or the empty string if the code never mentions it.
    pub fn var(&self, var: Var) -> &str {
        &self.vars[var]
    }

    /// The name of a stack slot.
    pub fn slot(&self, slot: Slot) -> &str {
        &self.slots[slot]
    }

    /// The name of a block.
    pub fn block(&self, block: Block) -> &str {
        &self.blocks[block]
    }
}

fn assign<'a, K: EntityRef>(
    wishes: impl Iterator<Item = (K, &'a str)> + Clone,
    nameless_prefix: &str,
) -> SecondaryMap<K, Cow<'a, str>> {
    let mut names = SecondaryMap::<K, Cow<str>>::new();
    let mut taken = HashSet::new();
    for (key, wish) in wishes.clone() {
        if !wish.is_empty() && names[key].is_empty() && taken.insert(wish) {
            names[key] = wish.into();
        }
    }
    let mut counters = HashMap::<&str, usize>::new();
    for (key, wish) in wishes {
        while names[key].is_empty() {
            let count = counters.entry(wish).or_default();
            *count += 1;
            let name =
                if wish.is_empty() { format!("{nameless_prefix}{}", *count - 1) } else { format!("{wish}.{count}") };
            if !taken.contains(name.as_str()) {
                names[key] = name.into();
            }
        }
    }
    names
}
