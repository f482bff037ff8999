//! Matches sums against the addressing mode `base + index * scale + offset`.

use super::Cx;
use super::operands::as_immediate;
use crate::Unit;
use crate::emit::{Reach, reach};
use crate::x86_64::System;
use kempe_ir::{Address, BinaryOp, Op, Operand, Symbol};

/// Larger offsets are left in the base, so that adding a frame's size or a symbol's distance cannot overflow.
const LARGEST_OFFSET: i32 = 1 << 24;
const DEEPEST_MATCH: usize = 4;

#[derive(Clone, Copy, Default)]
pub struct Addressing {
    pub base: Option<Operand>,
    pub index: Option<(Operand, u8)>,
    pub offset: i32,
}

/// What an instruction wants of a place in memory.
#[derive(Clone, Copy, PartialEq)]
pub enum Usage {
    Access,
    Address,
}

/// Whether an address can be formed from the instruction pointer, without a word that holds it.
#[inline]
pub fn is_near(system: System, unit: &Unit, symbol: Symbol, offset: i32, usage: Usage) -> bool {
    let is_relative = match reach(unit, symbol) {
        Reach::Relative => true,
        // On Windows, nothing replaces a definition, and a function in a DLL has a stub for its address.
        Reach::Static => usage == Usage::Access || system == System::Windows,
        Reach::Table => system == System::Windows && unit.defines(symbol),
    };
    is_relative && !unit.declarations().symbols[symbol].is_thread_local && is_small(offset)
}

#[inline]
pub fn is_small(offset: i32) -> bool {
    (-LARGEST_OFFSET..=LARGEST_OFFSET).contains(&offset)
}

#[inline]
pub fn of(cx: &Cx, Address { base, offset }: Address) -> Addressing {
    Addressing { base: Some(base), index: None, offset }.refined(cx)
}

/// `left + right`, which takes at most two registers.
pub fn sum(cx: &Cx, left: Operand, right: Operand) -> Addressing {
    Addressing::default().with_sum(cx, left, right).refined(cx)
}

/// The operand and scale, if `value` is a multiple that an index can be.
fn scaled(cx: &Cx, value: Operand) -> Option<(Operand, u8)> {
    match *cx.foldable(value)? {
        Op::Binary(BinaryOp::Shl, index, count) => {
            count.as_int().filter(|count| (1..=3).contains(count)).map(|count| (index, 1 << count))
        }
        Op::Binary(BinaryOp::Mul, index, scale) => {
            scale.as_int().filter(|scale| [2, 4, 8].contains(scale)).map(|scale| (index, scale as u8))
        }
        _ => None,
    }
}

/// `value` as something plus a constant.
fn displaced(cx: &Cx, value: Operand) -> Option<(Operand, i32)> {
    match value {
        Operand::Slot(slot, offset) if offset != 0 => Some((Operand::Slot(slot, 0), offset)),
        Operand::Symbol(symbol, offset) if offset != 0 => Some((Operand::Symbol(symbol, 0), offset)),
        _ => match *cx.foldable(value)? {
            Op::Binary(BinaryOp::Add, inner, added) => Some((inner, as_immediate(added)?)),
            _ => None,
        },
    }
}

impl Addressing {
    fn with_sum(self, cx: &Cx, left: Operand, right: Operand) -> Self {
        if let Some(offset) = as_immediate(right).and_then(|added| self.offset.checked_add(added)) {
            return Self { base: Some(left), offset, ..self };
        }
        let is_swapped =
            matches!(right, Operand::Slot(..)) || (scaled(cx, right).is_none() && scaled(cx, left).is_some());
        let (base, index) = if is_swapped { (right, left) } else { (left, right) };
        Self { base: Some(base), index: Some((index, 1)), ..self }
    }

    fn moved(self, by: i32, scale: u8) -> Option<i32> {
        self.offset.checked_add(by.checked_mul(scale.into())?).filter(|&offset| is_small(offset))
    }

    #[inline]
    fn refined(mut self, cx: &Cx) -> Self {
        for _ in 0..DEEPEST_MATCH {
            let Some(better) = self.deeper_base(cx).or_else(|| self.deeper_index(cx)) else { break };
            self = better;
        }
        match self.base {
            // The frame's size is yet to be added, so the slot's address goes in a register.
            Some(Operand::Slot(slot, 0)) if !is_small(self.offset) => {
                Self { base: Some(Operand::Slot(slot, self.offset)), offset: 0, ..self }
            }
            _ => self,
        }
    }

    fn deeper_base(self, cx: &Cx) -> Option<Self> {
        let base = self.base?;
        if let Some((inner, added)) = displaced(cx, base) {
            return Some(Self { base: Some(inner), offset: self.moved(added, 1)?, ..self });
        }
        match *cx.foldable(base)? {
            Op::Binary(BinaryOp::Add, left, right) if self.index.is_none() && cx.is_local(base) => {
                Some(self.with_sum(cx, left, right))
            }
            _ => None,
        }
    }

    fn deeper_index(self, cx: &Cx) -> Option<Self> {
        let (index, scale) = self.index?;
        if let Some(index) = scaled(cx, index).filter(|_| scale == 1 && cx.is_local(index)) {
            return Some(Self { index: Some(index), ..self });
        }
        let (inner, added) = displaced(cx, index).filter(|_| index.as_var().is_some() && cx.is_local(index))?;
        Some(Self { index: Some((inner, scale)), offset: self.moved(added, scale)?, ..self })
    }
}
