//! Which accesses may overlap, and what memory is known to hold.
//!
//! Two accesses are apart if they have one base and disjoint offsets, or lie in different objects. A pointer may point
//! into any symbol, and into any slot whose address escapes. So may the address of a call's aggregate result, which is a
//! variable. A symbol that the module does not own may be a second name for any other.

use crate::Context;
use kempe_dataflow::BitSet;
use kempe_ir::{Address, Function, Op, Operand, Scalar, Slot, Symbol, Type, UnaryOp};

/// The most facts about memory that are kept at one point, which keeps each access constant-time.
const MOST_CONTENTS: usize = 24;

/// Some bytes of memory.
#[derive(Clone, Copy, PartialEq)]
pub struct Place {
    /// With no offset of its own.
    pub base: Operand,
    pub offset: i64,
    pub size: u32,
}

impl Place {
    #[inline]
    pub fn new(address: impl Into<Address>, size: u32) -> Self {
        let Address { base, offset } = address.into();
        let (base, own) = match base {
            Operand::Slot(slot, own) => (Operand::Slot(slot, 0), own),
            Operand::Symbol(symbol, own) => (Operand::Symbol(symbol, 0), own),
            other => (other, 0),
        };
        Self { base, offset: i64::from(offset) + i64::from(own), size }
    }

    #[inline]
    pub fn end(self) -> i64 {
        self.offset + i64::from(self.size)
    }

    pub fn covers(self, other: Self) -> bool {
        self.base == other.base && self.offset <= other.offset && other.end() <= self.end()
    }
}

/// What an operation may change.
#[derive(Clone, Copy, PartialEq)]
pub enum Write {
    Place(Place),
    /// All that a pointer can reach.
    Anything,
    /// A slot's lifetime begins or ends. A load may go on giving what it gave, since any value would do. But a store to
    /// the slot must stay on its side of this, and is not redundant for what was stored on the other.
    Discard,
}

impl Write {
    #[inline]
    pub fn of(op: &Op) -> Option<Self> {
        match *op {
            Op::Store(scalar, to, _) => Some(Self::Place(Place::new(to, scalar.size()))),
            Op::CopyMemory { to, size, .. } => Some(Self::Place(Place::new(to, size))),
            Op::BeginSlot(_) | Op::EndSlot(_) => Some(Self::Discard),
            _ => op.writes_memory().then_some(Self::Anything),
        }
    }
}

pub struct Aliasing<'a> {
    /// `None` if every slot counts as escaping.
    escaped: Option<BitSet<Slot>>,
    own_symbols: &'a BitSet<Symbol>,
}

impl<'a> Aliasing<'a> {
    pub fn new(function: &Function, context: &Context<'a>) -> Self {
        let escaped = (!context.returns_twice).then(|| function.escaped_slots());
        Self { escaped, own_symbols: context.surroundings.own_symbols }
    }

    /// Whether a pointer can reach `place`.
    #[inline]
    pub fn is_shared(&self, place: Place) -> bool {
        !matches!((place.base, &self.escaped), (Operand::Slot(slot, _), Some(escaped)) if !escaped.contains(slot))
    }

    #[inline]
    pub fn may_overlap(&self, a: Place, b: Place) -> bool {
        match (a.base, b.base) {
            _ if a.base == b.base => a.offset < b.end() && b.offset < a.end(),
            (Operand::Symbol(x, _), Operand::Symbol(y, _)) => {
                !self.own_symbols.contains(x) || !self.own_symbols.contains(y)
            }
            (Operand::Slot(..) | Operand::Symbol(..), Operand::Slot(..) | Operand::Symbol(..)) => false,
            _ => self.is_shared(a) && self.is_shared(b),
        }
    }

    /// Whether a load of `place` must be made again after `write`.
    #[inline]
    pub fn may_change(&self, write: Write, place: Place) -> bool {
        match write {
            Write::Place(written) => self.may_overlap(written, place),
            Write::Anything => self.is_shared(place),
            Write::Discard => false,
        }
    }
}

/// The memory that a [discard](Write::Discard) somewhere in a function may apply to.
#[derive(Default)]
pub struct Discarded {
    slots: BitSet<Slot>,
    is_any_shared: bool,
}

impl Discarded {
    pub fn new(function: &Function, aliasing: &Aliasing) -> Self {
        let mut discarded = Self::default();
        if !function.slots.is_empty() {
            for slot in function.insts().filter_map(|inst| inst.op.marked_slot()) {
                discarded.slots.insert(slot);
                discarded.is_any_shared |= aliasing.is_shared(Place::new(Operand::Slot(slot, 0), 0));
            }
        }
        discarded
    }

    pub fn may_hold(&self, place: Place) -> bool {
        match place.base {
            Operand::Slot(slot, _) => self.slots.contains(slot),
            Operand::Symbol(..) => false,
            Operand::Var(_) | Operand::Const(_) => self.is_any_shared,
        }
    }
}

/// Places, each with a value whose low bytes it holds. The oldest are forgotten first.
#[derive(Clone)]
pub struct Contents<V>(pub Vec<(Place, V)>);

impl<V> Default for Contents<V> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<V: Copy> Contents<V> {
    #[inline]
    pub fn find(&self, place: Place) -> Option<V> {
        self.0.iter().find(|&&(known, _)| known == place).map(|&(_, value)| value)
    }

    #[inline]
    pub fn remember(&mut self, place: Place, value: V) {
        if self.0.len() == MOST_CONTENTS {
            self.0.remove(0);
        }
        self.0.push((place, value));
    }

    #[inline]
    pub fn forget(&mut self, write: Write, aliasing: &Aliasing) {
        self.0.retain(|&(place, _)| !aliasing.may_change(write, place));
    }
}

/// What a load of `scalar` into a `to` gives, if memory holds the low bytes of `value`, which is a `from`.
pub fn reloaded(scalar: Scalar, to: Type, value: Operand, from: Type) -> Option<Op> {
    let op = match UnaryOp::extend(scalar) {
        _ if from == to && scalar.size() * 8 == to.bits() => return Some(Op::Copy(value)),
        _ if from.is_float() || to.is_float() => Some(UnaryOp::Bitcast).filter(|_| scalar.size() * 8 == to.bits())?,
        Some(extend) if scalar.size() * 8 < to.bits() => extend,
        _ => UnaryOp::Truncate,
    };
    op.accepts(from, to).then_some(Op::Unary(op, value))
}
