//! Numbers from text, and the absolute values of integers.

use super::characters::is_space;
use super::{Errno, HostCall, Result, Table};
use kempe_ir::{Scalar, Type, syntax};

pub const FUNCTIONS: Table = &[
    ("strtol", |call| integer(call, call.take()?, true)),
    ("strtoll", |call| integer(call, call.take()?, true)),
    ("strtoul", |call| integer(call, call.take()?, false)),
    ("strtoull", |call| integer(call, call.take()?, false)),
    ("atoi", atol),
    ("atol", atol),
    ("atoll", atol),
    ("strtod", |call| float(call, call.take()?, Type::F64)),
    ("strtof", |call| float(call, call.take()?, Type::F32)),
    ("atof", |call| float(call, [call.first()?, 0], Type::F64)),
    ("abs", |call| Ok((call.first()? as i32).wrapping_abs() as u64)),
    ("labs", labs),
    ("llabs", labs),
];

/// The number that starts a text. Its length is 0 if there is none.
#[derive(Default)]
pub struct Prefix {
    pub bits: u64,
    pub length: usize,
    pub is_out_of_range: bool,
}

fn atol(call: &mut HostCall) -> Result {
    integer(call, [call.first()?, 0, 10], true)
}

fn labs(call: &mut HostCall) -> Result {
    Ok((call.first()? as i64).wrapping_abs() as u64)
}

fn integer(call: &mut HostCall, [text, end, radix]: [u64; 3], is_signed: bool) -> Result {
    match radix as u32 {
        radix @ (0 | 2..=36) => convert(call, text, end, |text| integer_prefix(text, radix, is_signed)),
        _ => call.fail(Errno::Invalid, 0),
    }
}

fn float(call: &mut HostCall, [text, end]: [u64; 2], ty: Type) -> Result {
    convert(call, text, end, |text| float_prefix(text, ty))
}

/// Reads a number after any white space, and stores its end at `end`. It does not look for the end of the string, so
/// reading all the numbers in one takes linear time.
fn convert(call: &mut HostCall, text: u64, end: u64, read: impl FnOnce(&[u8]) -> Prefix) -> Result {
    let start = text + call.memory.until(text, u64::MAX, |byte| !is_space(byte))?.len() as u64;
    let Prefix { bits, length, is_out_of_range } = read(call.memory.rest(start));
    // The byte that ended the number was read too.
    call.memory.bytes(start, length as u64 + 1)?;
    if end != 0 {
        call.memory.store(Scalar::I64, end, if length == 0 { text } else { start + length as u64 })?;
    }
    if is_out_of_range { call.fail(Errno::Range, bits) } else { Ok(bits) }
}

/// The radix is from 2 to 36, or 0 to go by the text's prefix.
pub fn integer_prefix(text: &[u8], radix: u32, is_signed: bool) -> Prefix {
    let is_negative = text.starts_with(b"-");
    let rest = text.strip_prefix(b"-").or(text.strip_prefix(b"+")).unwrap_or(text);
    let (radix, rest) = match (radix, rest) {
        (0 | 16, [b'0', b'x' | b'X', digit, ..]) if digit.is_ascii_hexdigit() => (16, &rest[2..]),
        (0, [b'0', ..]) => (8, rest),
        (0, _) => (10, rest),
        _ => (radix, rest),
    };
    let digits = rest.iter().map_while(|&byte| char::from(byte).to_digit(radix));
    let (magnitude, count) = digits.fold((0u128, 0), |(value, count), digit| {
        ((value * u128::from(radix) + u128::from(digit)).min(1 << 64), count + 1)
    });
    let largest = if is_signed { i64::MAX as u64 + u64::from(is_negative) } else { u64::MAX };
    let is_out_of_range = magnitude > largest.into();
    let bits = match is_negative {
        _ if is_out_of_range => largest,
        true => (magnitude as u64).wrapping_neg(),
        false => magnitude as u64,
    };
    Prefix { bits, length: if count == 0 { 0 } else { text.len() - rest.len() + count }, is_out_of_range }
}

/// Every subnormal counts as out of range, though glibc spares one that is written exactly.
pub fn float_prefix(text: &[u8], ty: Type) -> Prefix {
    let Some((value, length)) = syntax::strtod(ty, text) else { return Prefix::default() };
    let is_normal = if ty == Type::F32 { (value.float() as f32).is_normal() } else { value.float().is_normal() };
    Prefix { bits: value.bits(), length, is_out_of_range: !is_normal && !is_special(&text[..length]) }
}

/// Whether `text` is a zero, an infinity or a NaN as written, and not by rounding.
fn is_special(text: &[u8]) -> bool {
    let text = text.to_ascii_lowercase();
    let (radix, digits) = match text.strip_prefix(b"-").or(text.strip_prefix(b"+")).unwrap_or(&text) {
        [b'i' | b'n', ..] => return true,
        [b'0', b'x', digits @ ..] => (16, digits),
        digits => (10, digits),
    };
    digits.iter().filter(|&&byte| byte != b'.').map_while(|&byte| char::from(byte).to_digit(radix)).all(|d| d == 0)
}
