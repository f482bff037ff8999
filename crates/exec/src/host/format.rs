//! What `printf` and `scanf` share: the parts of a format string, and the arguments that go with it.

use super::{HostCall, Result};
use crate::{Memory, Stop};
use kempe_ir::Scalar;

/// Where a `va_list` holds the address of its next argument, on the pseudo machine and in the interpreter.
pub(crate) const VA_LIST_NEXT: u64 = 8;

/// The values that a format string converts.
pub struct Arguments<'a> {
    place: Place<'a>,
    taken: usize,
}

enum Place<'a> {
    Given(&'a [u64]),
    /// A word each from this address.
    InMemory(u64),
}

/// Finds the values, given the call's arguments after the format string.
pub type Finder = for<'a> fn(&Memory, &'a [u64]) -> Result<Arguments<'a>>;

fn too_few() -> Stop {
    Stop::trap("a format string needs more arguments than it was given")
}

impl Arguments<'_> {
    /// They follow the format string.
    pub fn following<'a>(_: &Memory, rest: &'a [u64]) -> Result<Arguments<'a>> {
        Ok(Arguments { place: Place::Given(rest), taken: 0 })
    }

    /// A `va_list` follows the format string.
    pub fn listed<'a>(memory: &Memory, rest: &'a [u64]) -> Result<Arguments<'a>> {
        let list = rest.first().ok_or_else(too_few)?;
        Ok(Arguments { place: Place::InMemory(memory.load(Scalar::I64, list.wrapping_add(VA_LIST_NEXT))?), taken: 0 })
    }

    /// The one with this index, or else the next.
    pub fn take(&mut self, memory: &Memory, index: Option<usize>) -> Result {
        let next = self.taken;
        self.taken += usize::from(index.is_none());
        match (&self.place, index.unwrap_or(next)) {
            (Place::Given(values), index) => values.get(index).copied().ok_or_else(too_few),
            (Place::InMemory(start), index) => memory.load(Scalar::I64, start.wrapping_add(8 * index as u64)),
        }
    }
}

/// The format string that is the argument numbered `template`, and its values.
pub fn open<'c, 'a>(call: &'c HostCall<'a>, template: usize, find: Finder) -> Result<(&'c [u8], Arguments<'a>)> {
    let (&address, rest) = call.args.get(template..).and_then(<[u64]>::split_first).ok_or_else(too_few)?;
    Ok((call.memory.string(address)?, find(call.memory, rest)?))
}

/// A conversion's length modifier.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum Size {
    Char,
    Short,
    #[default]
    Int,
    Long,
    /// For a float, this means `long double`.
    LongLong,
}

impl Size {
    pub fn integer(self, is_signed: bool) -> Scalar {
        let [unsigned, signed] = match self {
            Self::Char => [Scalar::U8, Scalar::I8],
            Self::Short => [Scalar::U16, Scalar::I16],
            Self::Int => [Scalar::U32, Scalar::I32],
            Self::Long | Self::LongLong => [Scalar::I64; 2],
        };
        if is_signed { signed } else { unsigned }
    }

    /// Whether characters are `wchar_t`.
    pub fn is_wide(self) -> bool {
        matches!(self, Self::Long | Self::LongLong)
    }
}

pub fn unsupported(what: impl std::fmt::Display) -> Stop {
    Stop::trap(format!("{what} in a format string is not supported"))
}

/// What is left of a format string.
pub struct Template<'a>(pub &'a [u8]);

impl Template<'_> {
    pub fn next(&mut self) -> Option<u8> {
        self.0.split_off_first().copied()
    }

    pub fn next_among(&mut self, wanted: &[u8]) -> Option<u8> {
        self.0.first().filter(|first| wanted.contains(first))?;
        self.next()
    }

    pub fn eat(&mut self, wanted: u8) -> bool {
        self.next_among(&[wanted]).is_some()
    }

    /// Decimal digits. Their value stops growing at C's largest `int`.
    pub fn number(&mut self) -> Option<usize> {
        let mut number = None;
        while let Some(digit) = self.next_among(b"0123456789") {
            number = Some((10 * number.unwrap_or(0) + u64::from(digit - b'0')).min(i32::MAX as u64));
        }
        number.map(|number| number as usize)
    }

    /// The index of the argument that `1$` or the like names.
    pub fn index(&mut self) -> Option<usize> {
        let mut ahead = Template(self.0);
        let index = ahead.number()?.checked_sub(1).filter(|_| ahead.eat(b'$'))?;
        *self = ahead;
        Some(index)
    }

    pub fn size(&mut self) -> Size {
        match self.next_among(b"hlLqjzZt") {
            None => Size::Int,
            Some(b'h') if self.eat(b'h') => Size::Char,
            Some(b'h') => Size::Short,
            Some(b'l') if self.eat(b'l') => Size::LongLong,
            Some(b'L' | b'q') => Size::LongLong,
            Some(_) => Size::Long,
        }
    }
}
