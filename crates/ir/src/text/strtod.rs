//! Reads a float as C's `strtod` does: decimal, hexadecimal, `inf` or `nan`, taking the longest prefix that is one.
//!
//! The result is rounded once, to the nearest value of its own type with ties to even. The cost is linear in the prefix.

use crate::{Const, Type};

/// A binary exponent past this is out of every float's range, whatever digits go with it.
const HUGE_EXPONENT: i64 = 1 << 48;

/// The float that starts `text`, and how many bytes it takes. White space is not skipped. It is a single if `ty` is
/// [`Type::F32`], and otherwise a double.
pub fn strtod(ty: Type, text: &[u8]) -> Option<(Const, usize)> {
    let (ty, layout) = if ty == Type::F32 { (ty, SINGLE) } else { (Type::F64, DOUBLE) };
    let sign = sign_length(text);
    let rest = &text[sign..];
    let (magnitude, length) =
        named(layout, rest).or_else(|| hexadecimal(layout, rest)).or_else(|| decimal(ty, rest))?;
    let sign_bit = u64::from(text.starts_with(b"-")) << (ty.bits() - 1);
    Some((Const::new(ty, sign_bit | magnitude), sign + length))
}

/// An IEEE 754 format.
#[derive(Clone, Copy)]
struct Layout {
    fraction_bits: i64,
    bias: i64,
}

const SINGLE: Layout = Layout { fraction_bits: 23, bias: 127 };
const DOUBLE: Layout = Layout { fraction_bits: 52, bias: 1023 };

impl Layout {
    fn infinity(self) -> u64 {
        (2 * self.bias as u64 + 1) << self.fraction_bits
    }

    /// The bits of the float nearest to `significand` times 2 to the `exponent`.
    fn round(self, significand: u128, exponent: i64) -> u64 {
        let Some(top) = significand.checked_ilog2() else { return 0 };
        let scale = (exponent + i64::from(top)).max(1 - self.bias);
        if scale > self.bias {
            return self.infinity();
        }
        let kept = match (scale - self.fraction_bits - exponent).min(127) {
            dropped @ ..=0 => significand << -dropped,
            dropped => (significand + (1 << (dropped - 1)) - 1 + (significand >> dropped & 1)) >> dropped,
        };
        // The leading one, and any carry out of rounding, add to the exponent field.
        (((scale + self.bias - 1) as u64) << self.fraction_bits) + kept as u64
    }
}

fn sign_length(text: &[u8]) -> usize {
    matches!(text, [b'+' | b'-', ..]).into()
}

fn starts_with(text: &[u8], word: &str) -> bool {
    text.get(..word.len()).is_some_and(|start| start.eq_ignore_ascii_case(word.as_bytes()))
}

fn digits(text: &[u8], radix: u32) -> impl Iterator<Item = u32> {
    text.iter().map_while(move |&byte| char::from(byte).to_digit(radix))
}

fn named(layout: Layout, text: &[u8]) -> Option<(u64, usize)> {
    if let Some(word) = ["infinity", "inf"].into_iter().find(|word| starts_with(text, word)) {
        return Some((layout.infinity(), word.len()));
    }
    let rest = starts_with(text, "nan").then(|| &text[3..])?;
    let quiet = 1 << (layout.fraction_bits - 1);
    let tag = rest.strip_prefix(b"(").and_then(|inside| {
        let length = inside.iter().position(|&byte| !byte.is_ascii_alphanumeric() && byte != b'_')?;
        (inside[length] == b')').then(|| &inside[..length])
    });
    let payload = tag.map_or(0, payload) & (quiet - 1);
    Some((layout.infinity() | quiet | payload, 3 + tag.map_or(0, |tag| tag.len() + 2)))
}

/// As in glibc, the tag of a NaN is its payload if it is a C integer.
fn payload(tag: &[u8]) -> u64 {
    let (radix, tag) = match tag {
        [b'0', b'x' | b'X', rest @ ..] => (16, rest),
        [b'0', ..] => (8, tag),
        _ => (10, tag),
    };
    let append = |value: u64, digit: u32| value.saturating_mul(radix.into()).saturating_add(digit.into());
    if digits(tag, radix).count() == tag.len() { digits(tag, radix).fold(0, append) } else { 0 }
}

/// A number's digits before and after its point, and its exponent.
struct Parts<'a> {
    whole: &'a [u8],
    fraction: &'a [u8],
    exponent: i64,
    length: usize,
}

fn split<'a>(text: &'a [u8], radix: u32, exponent_letter: &str) -> Option<Parts<'a>> {
    let (whole, rest) = text.split_at(digits(text, radix).count());
    let (fraction, mut rest) = match rest {
        [b'.', rest @ ..] => rest.split_at(digits(rest, radix).count()),
        _ => rest.split_at(0),
    };
    if whole.is_empty() && fraction.is_empty() {
        return None;
    }
    let mut exponent = 0;
    if starts_with(rest, exponent_letter) {
        let unsigned = &rest[1 + sign_length(&rest[1..])..];
        let count = digits(unsigned, 10).count();
        if count > 0 {
            let size = digits(unsigned, 10).fold(0, |size, digit| (10 * size + i64::from(digit)).min(HUGE_EXPONENT));
            exponent = if rest[1] == b'-' { -size } else { size };
            rest = &unsigned[count..];
        }
    }
    Some(Parts { whole, fraction, exponent, length: text.len() - rest.len() })
}

fn hexadecimal(layout: Layout, text: &[u8]) -> Option<(u64, usize)> {
    let parts = split(starts_with(text, "0x").then(|| &text[2..])?, 16, "p")?;
    let mut exponent = parts.exponent - 4 * parts.fraction.len() as i64;
    let mut significand = 0u128;
    for digit in digits(parts.whole, 16).chain(digits(parts.fraction, 16)) {
        if significand >> 64 == 0 {
            significand = significand << 4 | u128::from(digit);
        } else {
            // This far down, all that matters is whether any digit breaks a tie.
            significand |= u128::from(digit != 0);
            exponent += 4;
        }
    }
    Some((layout.round(significand, exponent), 2 + parts.length))
}

fn decimal(ty: Type, text: &[u8]) -> Option<(u64, usize)> {
    let length = split(text, 10, "e")?.length;
    let number = str::from_utf8(&text[..length]).ok()?;
    let value: Const =
        if ty == Type::F32 { number.parse::<f32>().ok()?.into() } else { number.parse::<f64>().ok()?.into() };
    Some((value.bits(), length))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(ty: Type, text: &str) -> Option<(u64, usize)> {
        strtod(ty, text.as_bytes()).map(|(value, length)| (value.bits(), length))
    }

    #[test]
    fn takes_the_longest_prefix_that_is_a_float() {
        let cases = [
            ("1.5e+", 1.5, 3),
            ("-.5E1x", -5.0, 5),
            ("5.", 5.0, 2),
            ("0x", 0.0, 1),
            ("-0x.p1", -0.0, 2),
            ("0X1.8p1,", 3.0, 7),
            ("0x.8p", 0.5, 4),
            ("+Infinit", f64::INFINITY, 4),
            ("0x1p99999999999999999999", f64::INFINITY, 24),
        ];
        for (text, value, length) in cases {
            assert_eq!(read(Type::F64, text), Some((f64::to_bits(value), length)), "{text}");
        }
        for text in ["", "-", ".", "e5", " 1", "in"] {
            assert_eq!(read(Type::F64, text), None, "{text}");
        }
    }

    #[test]
    fn rounds_once_with_ties_to_even() {
        let cases = [
            (Type::F32, "0x1.000001", 0x3f80_0000),
            (Type::F32, "0x1.000003", 0x3f80_0002),
            (Type::F32, "0x1.0000010000000000000000001", 0x3f80_0001),
            (Type::F32, "1.00000005960464477539062500001", 0x3f80_0001),
            (Type::F32, "0x1.ffffffp127", 0x7f80_0000),
            (Type::F64, "0x1p-1075", 0),
            (Type::F64, "0x1.1p-1075", 1),
            (Type::F64, "0x1p-9999", 0),
            (Type::F64, "0x0.fffffffffffff8p-1022", 1 << 52),
        ];
        for (ty, text, bits) in cases {
            assert_eq!(read(ty, text), Some((bits, text.len())), "{text}");
        }
    }

    #[test]
    fn a_nan_keeps_its_sign_and_payload() {
        assert_eq!(read(Type::F32, "-nan(0x12)"), Some((0xffc0_0012, 10)));
        assert_eq!(read(Type::F32, "NAN(a_b)"), Some((0x7fc0_0000, 8)));
        assert_eq!(read(Type::F32, "nan(1"), Some((0x7fc0_0000, 3)));
    }
}
