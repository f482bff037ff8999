//! C's format strings, as glibc prints them. `%n` and `%a` are not supported.

use crate::{Memory, Stop};

/// Bounds the memory that one conversion takes.
const LARGEST_FIELD: usize = 60_000;

#[derive(Default)]
struct Spec {
    flags: Vec<u8>,
    width: usize,
    precision: Option<usize>,
    bits: u32,
}

impl Spec {
    fn has(&self, flag: u8) -> bool {
        self.flags.contains(&flag)
    }

    fn sign(&self, is_negative: bool) -> &'static str {
        [(is_negative, "-"), (self.has(b'+'), "+"), (self.has(b' '), " ")]
            .into_iter()
            .find(|&(applies, _)| applies)
            .map_or("", |(_, sign)| sign)
    }

    fn pad(&self, out: &mut Vec<u8>, prefix: &str, body: &[u8], allows_zeros: bool) {
        let padding = self.width.saturating_sub(prefix.len() + body.len());
        let (before, zeros, after) = if self.has(b'-') {
            (0, 0, padding)
        } else if self.has(b'0') && allows_zeros {
            (0, padding, 0)
        } else {
            (padding, 0, 0)
        };
        let run = std::iter::repeat_n;
        out.extend(
            run(b' ', before)
                .chain(prefix.bytes())
                .chain(run(b'0', zeros))
                .chain(body.iter().copied())
                .chain(run(b' ', after)),
        );
    }
}

pub fn format(memory: &Memory, template: u64, args: &[u64]) -> Result<Vec<u8>, Stop> {
    let mut out = Vec::new();
    let mut bytes = memory.string(template)?.iter().copied().peekable();
    let mut args = args.iter().copied();
    let mut next_arg =
        || args.next().ok_or_else(|| Stop::trap("a format string needs more arguments than it was given"));
    while let Some(byte) = bytes.next() {
        if byte != b'%' || bytes.next_if_eq(&b'%').is_some() {
            out.push(byte);
            continue;
        }
        let mut spec = Spec {
            bits: 32,
            flags: std::iter::from_fn(|| bytes.next_if(|flag| b"-+ #0".contains(flag))).collect(),
            ..Spec::default()
        };
        let mut number = |bytes: &mut std::iter::Peekable<_>| -> Result<i64, Stop> {
            let given = bytes.next_if_eq(&b'*').map(|_| next_arg()).transpose()?.map(|bits| i64::from(bits as i32));
            let digits = std::iter::from_fn(|| bytes.next_if(u8::is_ascii_digit));
            let number = given.unwrap_or_else(|| {
                digits.fold(0i64, |value, digit| (value * 10 + i64::from(digit - b'0')).min(i32::MAX.into()))
            });
            if number.unsigned_abs() as usize > LARGEST_FIELD {
                Err(Stop::trap("a field in a format string is too wide"))
            } else {
                Ok(number)
            }
        };
        let width = number(&mut bytes)?;
        spec.width = width.unsigned_abs() as usize;
        spec.flags.extend((width < 0).then_some(b'-'));
        spec.precision = bytes
            .next_if_eq(&b'.')
            .map(|_| number(&mut bytes))
            .transpose()?
            .and_then(|precision| precision.try_into().ok());
        while let Some(modifier) = bytes.next_if(|modifier| b"hlzjt".contains(modifier)) {
            spec.bits = if modifier == b'h' { (spec.bits / 2).max(8) } else { 64 };
        }
        match bytes.next().unwrap_or(b'?') {
            b'c' => spec.pad(&mut out, "", &[next_arg()? as u8], false),
            b's' => spec.pad(
                &mut out,
                "",
                memory.string_within(next_arg()?, spec.precision.map_or(u64::MAX, |most| most as u64))?,
                false,
            ),
            b'p' => spec.pad(&mut out, "0x", format!("{:x}", next_arg()?).as_bytes(), false),
            conversion @ (b'd' | b'i' | b'u' | b'x' | b'X' | b'o') => integer(&mut out, &spec, conversion, next_arg()?),
            conversion @ (b'f' | b'F' | b'e' | b'E' | b'g' | b'G') => {
                float(&mut out, &spec, conversion, f64::from_bits(next_arg()?))
            }
            other => return Err(Stop::trap(format!("the conversion `%{}` is not supported", other.escape_ascii()))),
        }
    }
    Ok(out)
}

fn integer(out: &mut Vec<u8>, spec: &Spec, conversion: u8, bits: u64) {
    let unused = 64 - spec.bits;
    let signed = (bits << unused) as i64 >> unused;
    let unsigned = bits << unused >> unused;
    let marked = |prefix| if spec.has(b'#') && unsigned != 0 { prefix } else { "" };
    let (prefix, digits) = match conversion {
        b'u' => ("", unsigned.to_string()),
        b'x' => (marked("0x"), format!("{unsigned:x}")),
        b'X' => (marked("0X"), format!("{unsigned:X}")),
        b'o' => ("", format!("{}{unsigned:o}", marked("0"))),
        _ => (spec.sign(signed < 0), signed.unsigned_abs().to_string()),
    };
    let digits = if spec.precision == Some(0) && unsigned == 0 { "" } else { &digits };
    spec.pad(out, prefix, format!("{digits:0>0$}", spec.precision.unwrap_or(0)).as_bytes(), spec.precision.is_none());
}

fn float(out: &mut Vec<u8>, spec: &Spec, conversion: u8, value: f64) {
    let magnitude = value.abs();
    let precision = spec.precision.unwrap_or(6);
    let scientific = |precision: usize| {
        let text = format!("{magnitude:.precision$e}");
        let (digits, exponent) = text.split_once('e').unwrap_or_default();
        (digits.to_string(), exponent.parse::<i64>().ok())
    };
    let (mut digits, exponent) = match conversion.to_ascii_lowercase() {
        _ if !value.is_finite() => (if value.is_nan() { "nan" } else { "inf" }.into(), None),
        b'f' => (format!("{magnitude:.precision$}"), None),
        b'e' => scientific(precision),
        _ => match (scientific(precision.max(1) - 1), precision.max(1) as i64) {
            ((_, Some(exponent)), significant) if (-4..significant).contains(&exponent) => {
                (format!("{magnitude:.0$}", (significant - 1 - exponent) as usize), None)
            }
            (other, _) => other,
        },
    };
    if spec.has(b'#') && value.is_finite() && !digits.contains('.') {
        digits.push('.');
    } else if !spec.has(b'#') && conversion.eq_ignore_ascii_case(&b'g') && digits.contains('.') {
        digits.truncate(digits.trim_end_matches('0').trim_end_matches('.').len());
    }
    digits.extend(exponent.map(|exponent| format!("e{exponent:+03}")));
    if conversion.is_ascii_uppercase() {
        digits.make_ascii_uppercase();
    }
    spec.pad(out, spec.sign(value.is_sign_negative()), digits.as_bytes(), value.is_finite());
}
