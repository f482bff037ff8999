//! Numbers the places that may be doomed, so that all which one access can touch are a few ranges of numbers.
//!
//! They are sorted by region, object, base and offset. A query is a few binary searches and a bounded scan.

use crate::Context;
use crate::alias::Place;
use crate::pass::budget;
use crate::ssa::exposure::{self, Exposure};
use crate::ssa::provenance::{Object, Provenance};
use crate::surroundings::Surroundings;
use crate::table::List;
use bumpalo::Bump;
use cranelift_entity::{EntityRef, entity_impl};
use kempe_dataflow::BitSet;
use kempe_ir::{Function, Op, Operand, Slot, Var};
use std::ops::Range;

/// An access looks at this many places of its base one by one. Past that, a read takes all and a write no more.
const LONGEST_SCAN: usize = 32;
/// The solver's word operations on one word of each block's rows: a meet and a transfer, on each of two visits.
const WORK_PER_BLOCK: usize = 4;
/// The solver keeps rows dense up to this many words over all blocks. Sparse ones suit these facts badly, as most hold.
const MOST_WORDS: usize = 1 << 19;

/// That a place is doomed.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Default)]
pub struct Fact(u32);
entity_impl!(Fact);

/// In an order in which those that may overlap a region are next to it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Region {
    /// Reached only through addresses that are known to point into it.
    PrivateSlot,
    SharedSlot,
    /// Behind a pointer to an unknown object.
    Anywhere,
    /// Under a name that may be a second one for any other symbol.
    ForeignSymbol,
    OwnSymbol,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Base {
    /// The address of the key's object.
    Object,
    Var(Var),
    Number(u64),
}

/// Offsets can be compared between places with the same anchor.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Anchor {
    region: Region,
    object: Option<Object>,
    base: Base,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Key {
    anchor: Anchor,
    start: i64,
    end: i64,
}

pub struct Places<'a> {
    provenance: &'a Provenance<'a>,
    surroundings: &'a Surroundings<'a>,
    private: BitSet<Slot>,
    keys: Vec<Key>,
    /// For each key, the furthest end among it and the earlier ones with its anchor.
    reaches: Vec<i64>,
    bases: BitSet<Var>,
    /// Where each region's keys start, and where the last one's end.
    bounds: [usize; Region::OwnSymbol as usize + 2],
}

/// The place that a store or block copy writes.
#[inline]
pub fn written(op: &Op) -> Option<Place> {
    match *op {
        Op::Store(scalar, to, _) => Some(Place::new(to, scalar.size())),
        Op::CopyMemory { to, size, .. } => Some(Place::new(to, size)),
        _ => None,
    }
}

/// Every byte that `base` can reach, as a place.
pub fn all_of(base: Operand) -> Place {
    Place { offset: 0, ..Place::new(base, u32::MAX) }
}

impl<'a> Places<'a> {
    pub fn new(function: &Function, provenance: &'a Provenance<'a>, context: &Context<'a>) -> Self {
        let exposures = exposure::of_slots(function, provenance, context);
        let mut private = BitSet::default();
        for slot in function.slots.keys().filter(|_| !context.returns_twice) {
            if exposures[slot] == Exposure::Private && provenance.is_never_mixed(slot) {
                private.insert(slot);
            }
        }
        let (keys, reaches, bases, bounds) = Default::default();
        let mut places = Self { provenance, surroundings: context.surroundings, private, keys, reaches, bases, bounds };
        places.keys = places.worth_a_fact(function, context.scratch);
        places.bounds =
            std::array::from_fn(|region| places.keys.partition_point(|key| (key.anchor.region as usize) < region));
        places.reaches.reserve(places.keys.len());
        let mut last: Option<(Anchor, i64)> = None;
        for key in &places.keys {
            let reach = last.filter(|&(anchor, _)| anchor == key.anchor).map_or(key.end, |(_, end)| end.max(key.end));
            last = Some((key.anchor, reach));
            places.reaches.push(reach);
            if let Base::Var(var) = key.anchor.base {
                places.bases.insert(var);
            }
        }
        places
    }

    /// The places in slots, the slots themselves, and the other places that a second store may cover.
    fn worth_a_fact(&self, function: &Function, scratch: &Bump) -> Vec<Key> {
        let mut keys = List::new_in(scratch);
        let mut row_operations = WORK_PER_BLOCK * function.blocks.len();
        for inst in function.insts().filter(|inst| !inst.op.is_arithmetic()) {
            row_operations += 1;
            let Some(key) = written(&inst.op).map(|place| self.key(place)) else { continue };
            keys.push(key);
            if let Some(Object::Slot(slot)) = key.anchor.object {
                keys.push(self.whole(function, slot));
            }
        }
        keys.sort_unstable();
        let mut kept = Vec::with_capacity(keys.len());
        for run in keys.chunk_by(|a, b| a.anchor == b.anchor) {
            let mut reach = i64::MIN;
            for (index, &key) in run.iter().enumerate() {
                let may_be_covered = key.end <= reach || run.get(index + 1).is_some_and(|next| next.start == key.start);
                reach = reach.max(key.end);
                if (may_be_covered || key.anchor.region <= Region::SharedSlot) && kept.last() != Some(&key) {
                    kept.push(key);
                }
            }
        }
        let words = (budget(function) as usize / row_operations).min(MOST_WORDS / function.blocks.len()).max(1);
        kept.truncate(words * u64::BITS as usize);
        kept
    }

    #[inline]
    fn key(&self, place: Place) -> Key {
        let object = self.provenance.only_object(place.base);
        let region = match object {
            Some(Object::Slot(slot)) if self.private.contains(slot) => Region::PrivateSlot,
            Some(Object::Slot(_)) => Region::SharedSlot,
            // Programs walk through a section from the address of its first object.
            Some(Object::Symbol(symbol))
                if self.surroundings.own_symbols.contains(symbol)
                    && self.surroundings.declarations.symbols[symbol].section.is_none() =>
            {
                Region::OwnSymbol
            }
            Some(Object::Symbol(_)) if place.base.as_var().is_none() => Region::ForeignSymbol,
            // The linker may make a symbol a mere number, which is then the offset and not the base.
            Some(Object::Symbol(_)) | None => Region::Anywhere,
        };
        let base = match place.base {
            Operand::Var(var) => Base::Var(var),
            Operand::Const(address) => Base::Number(address.bits()),
            Operand::Slot(..) | Operand::Symbol(..) => Base::Object,
        };
        Key { anchor: Anchor { region, object, base }, start: place.offset, end: place.end() }
    }

    fn whole(&self, function: &Function, slot: Slot) -> Key {
        self.key(Place::new(Operand::Slot(slot, 0), function.slots[slot].size))
    }

    pub fn count(&self) -> usize {
        self.keys.len()
    }

    pub fn is_empty(&self) -> bool {
        self.keys.is_empty()
    }

    /// The keys among `range` for which `part` gives `wanted`. They must be in order of it.
    #[inline]
    fn narrow<T: Ord>(&self, range: Range<usize>, wanted: T, part: impl Fn(&Anchor) -> T) -> Range<usize> {
        let start = range.start + self.keys[range.clone()].partition_point(|key| part(&key.anchor) < wanted);
        start..start + self.keys[start..range.end].partition_point(|key| part(&key.anchor) == wanted)
    }

    fn regions(&self, first: Region, last: Region) -> Range<usize> {
        self.bounds[first as usize]..self.bounds[last as usize + 1]
    }

    /// What other code can read.
    pub fn shared(&self) -> Range<usize> {
        self.regions(Region::SharedSlot, Region::OwnSymbol)
    }

    pub fn in_slots(&self) -> Range<usize> {
        self.regions(Region::PrivateSlot, Region::SharedSlot)
    }

    /// Those in the object that `address` points into, if it is a slot.
    pub fn in_slot_at(&self, address: Operand) -> Range<usize> {
        let is_slot = matches!(self.provenance.only_object(address), Some(Object::Slot(_)));
        if is_slot { self.in_object(self.key(all_of(address)).anchor) } else { 0..0 }
    }

    fn in_object(&self, anchor: Anchor) -> Range<usize> {
        self.narrow(self.regions(anchor.region, anchor.region), anchor.object, |anchor| anchor.object)
    }

    fn with_anchor(&self, anchor: Anchor) -> Range<usize> {
        self.narrow(self.in_object(anchor), anchor.base, |anchor| anchor.base)
    }

    /// Those that mean other bytes once `var` is assigned again.
    #[inline]
    pub fn based_on(&self, var: Var) -> Range<usize> {
        if self.bases.contains(var) { self.with_anchor(self.key(all_of(var.into())).anchor) } else { 0..0 }
    }

    /// The facts that each show a store to `place` dead: its own, and that of the slot around it.
    pub fn covering(&self, function: &Function, place: Place) -> [Option<Fact>; 2] {
        let key = self.key(place);
        let whole =
            if let Some(Object::Slot(slot)) = key.anchor.object { Some(self.whole(function, slot)) } else { None };
        let find = |key| self.keys.binary_search(&key).ok().map(Fact::new);
        [find(key), whole.and_then(find)]
    }

    /// The facts of places that lie within `place`.
    pub fn within(&self, place: Place) -> impl Iterator<Item = Fact> {
        let outer = self.key(place);
        let first = self.keys.partition_point(|key| (key.anchor, key.start) < (outer.anchor, outer.start));
        let near = (first..).zip(&self.keys[first..]).take(LONGEST_SCAN);
        near.take_while(move |(_, key)| key.anchor == outer.anchor && key.start < outer.end)
            .filter(move |(_, key)| key.end <= outer.end)
            .map(|(index, _)| Fact::new(index))
    }

    /// Visits ranges that together hold every place that a read of `place` may see.
    pub fn overlapping(&self, place: Place, mut visit: impl FnMut(Range<usize>)) {
        let read = self.key(place);
        let region = read.anchor.region;
        let near = match region {
            Region::PrivateSlot | Region::SharedSlot | Region::OwnSymbol => self.in_object(read.anchor),
            Region::Anywhere => self.shared(),
            Region::ForeignSymbol => self.regions(Region::Anywhere, Region::OwnSymbol),
        };
        match region {
            Region::SharedSlot => visit(self.regions(Region::Anywhere, Region::Anywhere)),
            Region::OwnSymbol => visit(self.regions(Region::Anywhere, Region::ForeignSymbol)),
            Region::PrivateSlot | Region::Anywhere | Region::ForeignSymbol => {}
        }
        let own = self.with_anchor(read.anchor);
        debug_assert!(near.start <= own.start && own.end <= near.end);
        visit(near.start..own.start);
        visit(own.end..near.end);
        let first = own.start + self.reaches[own.clone()].partition_point(|&reach| reach <= read.start);
        let end = own.start + self.keys[own].partition_point(|key| key.start < read.end);
        if end.saturating_sub(first) > LONGEST_SCAN {
            return visit(first..end);
        }
        for index in (first..end).filter(|&index| read.start < self.keys[index].end) {
            visit(index..index + 1);
        }
    }
}
