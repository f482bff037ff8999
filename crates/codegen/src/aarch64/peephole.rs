//! Merges instructions once they have their registers: neighbouring accesses into pairs, an access with the step of its
//! base, and a comparison with the same one before it.
//!
//! Each instruction looks a few back in its straight line, so the cost is linear. Source positions are passed over,
//! so that recording them changes no code.

use super::immediates::{is_byte_offset, is_pair_offset};
use super::inst::{Alu, Inst, Offset, Second, Step};
use super::registers::{SP, ZERO};
use crate::emit::{Item, Unwind};
use crate::risc::{Access, Direction, Instruction, Register, Width};
use kempe_ir::Scalar;

/// How many items an instruction looks back over.
const WINDOW: usize = 8;

pub fn improve(items: &mut Vec<Item<Inst>>) {
    let mut done = Straight { items: Vec::with_capacity(items.len()), start: 0 };
    for item in items.drain(..) {
        match item {
            Item::Inst(inst) => done.push(inst),
            // A store must not wait past the rule that says it has been made.
            Item::Unwind(rule) if !matches!(rule, Unwind::Saved(..)) => done.items.push(item),
            Item::Position(_) | Item::Traced(_) => done.items.push(item),
            _ => {
                done.items.push(item);
                done.start = done.items.len();
            }
        }
    }
    *items = done.items;
}

/// The items so far. Those from `start` on run one after the other.
struct Straight<'a> {
    items: Vec<Item<'a, Inst>>,
    start: usize,
}

/// An access, or a pair, at a constant offset that it does not add to its base.
#[derive(Clone, Copy)]
struct Plain {
    access: Access,
    data: [Register; 2],
    base: Register,
    offset: i32,
    is_pair: bool,
}

impl Straight<'_> {
    #[inline]
    fn push(&mut self, mut inst: Inst) {
        let is_absorbed = match inst {
            Inst::Access(..) => self.merge_access(&mut inst),
            Inst::Alu(_, _, ZERO, ..) | Inst::FloatCompare(..) => self.repeats_comparison(inst),
            Inst::Alu(..) => step_of(inst).is_some_and(|(base, step)| self.step_earlier_access(base, step)),
            _ => false,
        };
        if !is_absorbed {
            self.items.push(Item::Inst(inst));
        }
        use Inst::{CallDescriptor, Fence, Jump, JumpIf, Ordered, Return, StoreExclusive, Transfer};
        if let Jump(_) | JumpIf(..) | Transfer(..) | CallDescriptor(..) | Return | Fence | Ordered(..)
        | StoreExclusive(..) = inst
        {
            self.start = self.items.len();
        }
    }

    /// The last few instructions, latest first, with their indices.
    #[inline]
    fn recent(&self) -> impl Iterator<Item = (usize, Inst)> {
        let inst = |index: usize| if let Item::Inst(inst) = self.items[index] { Some((index, inst)) } else { None };
        (self.start..self.items.len()).rev().filter_map(inst).take(WINDOW)
    }

    /// Returns whether an earlier instruction has taken the access in. If not, it may have taken in an earlier one.
    fn merge_access(&mut self, inst: &mut Inst) -> bool {
        let Some(own) = Plain::of(*inst) else { return false };
        match self.partner(own) {
            Some((index, pair)) if own.access.is_load() => {
                self.items[index] = Item::Inst(pair);
                return true;
            }
            Some((index, pair)) => {
                self.items.remove(index);
                *inst = pair;
            }
            None => {}
        }
        // A lone store through the stack pointer waits to be a pair.
        let Some(own) = Plain::of(*inst).filter(|own| own.is_pair || own.base != SP) else { return false };
        let Some((index, (base, step))) = self.recent().next().and_then(|(index, last)| Some((index, step_of(last)?)))
        else {
            return false;
        };
        let when = if own.offset == 0 { Step::Before } else { Step::After };
        let is_aligned = base == own.base && (own.offset == 0 || own.offset == -step);
        let Some(stepped) = own.stepped(step, when).filter(|_| is_aligned) else { return false };
        self.items[index] = Item::Inst(stepped);
        true
    }

    /// An earlier access that makes a pair with `own`. A load moves up to the earlier one, and a store waits for the later.
    fn partner(&self, own: Plain) -> Option<(usize, Inst)> {
        let size = own.access.scalar.size() as i32;
        if size < 4 || own.access.is_volatile {
            return None;
        }
        for (position, (index, inst)) in self.recent().enumerate() {
            if writes(inst, own.base) || (own.access.is_load() && writes(inst, own.data[0])) {
                return None;
            }
            let other = Plain::of(inst).filter(|other| other.base == own.base);
            if let Some(other) = other.filter(|other| !other.is_pair && kind(other.access) == kind(own.access))
                && other.offset.abs_diff(own.offset) == size as u32
                && is_pair_offset(own.access, other.offset.min(own.offset))
            {
                let (low, high) = if other.offset < own.offset { (other, own) } else { (own, other) };
                let is_clear =
                    |(_, between): (usize, Inst)| !writes(between, other.data[0]) && !other.may_overlap(between);
                let pair = Inst::Pair(own.access, [low.data[0], high.data[0]], own.base, low.offset, Step::None);
                return (own.access.is_load() || self.recent().take(position).all(is_clear)).then_some((index, pair));
            }
            if own.access.is_load() && (own.may_overlap(inst) || mentions(inst, own.data[0])) {
                return None;
            }
        }
        None
    }

    /// Has the last access through `base` make a step that comes after it.
    fn step_earlier_access(&mut self, base: Register, step: i32) -> bool {
        // The stack pointer must not rise past what is still to be read.
        let found = self.recent().take(if base == SP { 1 } else { WINDOW }).find(|&(_, inst)| mentions(inst, base));
        let Some((index, plain)) = found.and_then(|(index, inst)| Some((index, Plain::of(inst)?))) else {
            return false;
        };
        let when = if plain.offset == 0 { Step::After } else { Step::Before };
        let is_aligned = plain.base == base && (plain.offset == 0 || plain.offset == step);
        let Some(stepped) = plain.stepped(step, when).filter(|_| is_aligned) else { return false };
        self.items[index] = Item::Inst(stepped);
        true
    }

    fn repeats_comparison(&self, comparison: Inst) -> bool {
        let is_spoilt_by = |inst: Inst| {
            let mut is_spoilt =
                matches!(inst, Inst::FloatCompare(..)) || matches!(inst, Inst::Alu(op, ..) if op.sets_flags());
            { comparison }.registers(|&mut register| is_spoilt |= writes(inst, register));
            is_spoilt
        };
        self.recent().find(|&(_, inst)| is_spoilt_by(inst)).is_some_and(|(_, inst)| inst == comparison)
    }
}

impl Plain {
    #[inline]
    fn of(inst: Inst) -> Option<Self> {
        match inst {
            Inst::Access(access, data, base, Offset::Fixed(offset, Step::None)) => {
                Some(Self { access, data: [data; 2], base, offset, is_pair: false })
            }
            Inst::Pair(access, data, base, offset, Step::None) => {
                Some(Self { access, data, base, offset, is_pair: true })
            }
            _ => None,
        }
    }

    fn end(self) -> i32 {
        self.offset + ((self.access.scalar.size() as i32) << u8::from(self.is_pair))
    }

    /// Whether it matters which of this and `inst` comes first in memory's order.
    fn may_overlap(self, inst: Inst) -> bool {
        let (Inst::Access(access, ..) | Inst::Pair(access, ..)) = inst else { return false };
        let is_apart =
            |other: Self| other.base == self.base && (other.end() <= self.offset || self.end() <= other.offset);
        access.is_volatile || !((access.is_load() && self.access.is_load()) || Self::of(inst).is_some_and(is_apart))
    }

    /// The same access, as one that adds `step` to its base.
    fn stepped(self, step: i32, when: Step) -> Option<Inst> {
        let Self { access, data, base, .. } = self;
        let inst = match self.is_pair {
            true => is_pair_offset(access, step).then_some(Inst::Pair(access, data, base, step, when)),
            false => is_byte_offset(step).then_some(Inst::Access(access, data[0], base, Offset::Fixed(step, when))),
        };
        inst.filter(|_| !data.contains(&base))
    }
}

/// What two accesses must have in common to be one instruction.
fn kind(access: Access) -> (u32, bool, bool, bool, bool) {
    let extends = access.scalar == Scalar::I32 && access.direction == Direction::Load(Width::Wide);
    (access.scalar.size(), access.scalar.is_float(), access.is_load(), extends, access.is_volatile)
}

/// The register and the constant, if `inst` adds one to the other in place.
#[inline]
fn step_of(inst: Inst) -> Option<(Register, i32)> {
    match inst {
        Inst::Alu(op @ (Alu::Add | Alu::Sub), Width::Wide, to, from, Second::Immediate(size)) if to == from => {
            Some((to, if op == Alu::Add { size as i32 } else { -(size as i32) }))
        }
        _ => None,
    }
}

#[inline]
fn mentions(mut inst: Inst, register: Register) -> bool {
    let mut is_found = false;
    inst.registers(|&mut own| is_found |= own == register);
    is_found
}

/// Whether an instruction within a straight line changes `register`.
#[inline]
fn writes(mut inst: Inst, register: Register) -> bool {
    register != ZERO
        && match inst {
            Inst::Access(_, _, base, Offset::Fixed(_, Step::Before | Step::After))
            | Inst::Pair(_, _, base, _, Step::Before | Step::After)
                if base == register =>
            {
                true
            }
            Inst::Access(access, data, ..) => access.is_load() && data == register,
            Inst::Pair(access, data, ..) => access.is_load() && data.contains(&register),
            Inst::FloatCompare(..) => false,
            _ => {
                let mut destination = None;
                inst.registers(|&mut first| _ = destination.get_or_insert(first));
                destination == Some(register)
            }
        }
}
