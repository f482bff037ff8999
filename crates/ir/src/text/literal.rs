//! How names, strings and floats are spelt, so that each reads back exactly.

use super::scanner::is_name_byte;
use crate::{Const, Type};
use std::fmt::{self, Write};

/// Displays bytes in double quotes, with C's escapes for all but printable ASCII.
pub struct Quoted<'a>(pub &'a [u8]);

impl fmt::Display for Quoted<'_> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let mut text = String::with_capacity(4 * self.0.len());
        for &byte in self.0 {
            match byte {
                b'"' => text.push_str("\\\""),
                b'\\' => text.push_str("\\\\"),
                b'\n' => text.push_str("\\n"),
                b' '..=b'~' => text.push(byte.into()),
                _ => [b'\\', b'0' + (byte >> 6), b'0' + (byte >> 3 & 7), b'0' + (byte & 7)]
                    .into_iter()
                    .for_each(|digit| text.push(digit.into())),
            }
        }
        write!(f, "\"{text}\"")
    }
}

/// Displays a name after its sigil, in quotes if it needs them.
pub struct Sigiled<'a>(pub char, pub &'a str);

impl fmt::Display for Sigiled<'_> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Self(sigil, name) = *self;
        f.write_char(sigil)?;
        if !name.is_empty() && name.bytes().all(is_name_byte) {
            f.write_str(name)
        } else {
            Quoted(name.as_bytes()).fmt(f)
        }
    }
}

/// Writes the shortest decimal that, read as a double and rounded to the type, gives the same bits. A NaN is written
/// as its bits.
pub fn write_float(f: &mut fmt::Formatter, value: Const) -> fmt::Result {
    if value.float().is_nan() {
        return write!(f, "nan.{:x}", value.bits());
    }
    if value.ty() == Type::F32 {
        let short = format!("{:?}", value.float() as f32);
        if short.parse::<f64>().is_ok_and(|wide| Const::from(wide as f32) == value) {
            return f.write_str(&short);
        }
    }
    write!(f, "{:?}", value.float())
}

/// Reads a float. It is a double, unless it is `nan.` and the eight hexadecimal digits of a single.
pub fn parse_float(text: &str) -> Option<Const> {
    let Some(digits) = text.strip_prefix("nan.") else { return text.parse::<f64>().ok().map(Const::from) };
    let value =
        Const::new(if digits.len() == 8 { Type::F32 } else { Type::F64 }, u64::from_str_radix(digits, 16).ok()?);
    value.float().is_nan().then_some(value)
}
