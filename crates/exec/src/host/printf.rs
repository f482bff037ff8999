//! C's format strings, as glibc prints them. `long double` and `%m` are not supported.

use super::format::{self, Arguments, Finder, Size, Template, unsupported};
use super::{Errno, FAILURE, HostCall, Result, float_text};
use crate::{Memory, Stop};
use kempe_ir::Scalar;

/// Bounds the host's memory, since one call's text is built whole.
const LONGEST_TEXT: usize = 1 << 28;

/// In the order that glibc repeats them for a conversion that it does not know. Each is a bit, by its index here.
const FLAGS: &[u8] = b"#'+ -0I";
const ALTERNATE: u8 = 1 << 0;
const PLUS: u8 = 1 << 2;
const SPACE: u8 = 1 << 3;
const LEFT: u8 = 1 << 4;
const ZEROS: u8 = 1 << 5;

/// The text for the format string that is the argument numbered `template`, and the call's result. After a failure the
/// text is what came before it.
pub fn format(call: &mut HostCall, template: usize, find: Finder) -> Result<(Vec<u8>, u64)> {
    let (template, mut arguments) = format::open(call, template, find)?;
    let mut out = Vec::with_capacity(2 * template.len());
    let mut template = Template(template);
    let (mut counts, mut failure) = (Vec::new(), None);
    while let (Some(byte), None) = (template.next(), failure) {
        if byte != b'%' {
            out.push(byte);
            continue;
        }
        let spec = Spec::read(&mut template, &mut arguments, call.memory)?;
        if out.len() + spec.width.max(spec.precision.filter(|_| spec.conversion != b's').unwrap_or(0)) > LONGEST_TEXT {
            return Err(Stop::trap(format!("one call formats more than {LONGEST_TEXT} bytes")));
        }
        match spec.conversion {
            b'n' => counts.push((spec.size.integer(true), arguments.take(call.memory, spec.index)?, out.len() as u64)),
            _ => failure = spec.convert(&mut out, &mut arguments, call.memory)?,
        }
    }
    for (scalar, to, count) in counts {
        call.memory.store(scalar, to, count)?;
    }
    let result = failure.map_or(Ok(out.len() as u64), |errno| call.fail(errno, FAILURE))?;
    Ok((out, result))
}

/// What follows one `%`.
#[derive(Default)]
struct Spec {
    index: Option<usize>,
    flags: u8,
    width: usize,
    precision: Option<usize>,
    size: Size,
    /// 0 if the format string ends first.
    conversion: u8,
}

impl Spec {
    fn read(template: &mut Template, arguments: &mut Arguments, memory: &Memory) -> Result<Self> {
        let mut spec = Self { index: template.index(), ..Self::default() };
        while let Some(flag) = template.next_among(FLAGS) {
            spec.flags |= FLAGS.iter().position(|&known| known == flag).map_or(0, |index| 1 << index);
        }
        for (stronger, weaker) in [(PLUS, SPACE), (LEFT, ZEROS)] {
            if spec.has(stronger) {
                spec.flags &= !weaker;
            }
        }
        let mut number = |template: &mut Template| match template.eat(b'*') {
            true => arguments.take(memory, template.index()).map(|bits| bits as i32),
            false => Ok(template.number().unwrap_or(0) as i32),
        };
        let width = number(template)?;
        spec.width = width.unsigned_abs() as usize;
        if width < 0 {
            spec.flags |= LEFT;
        }
        if template.eat(b'.') {
            spec.precision = number(template)?.try_into().ok();
        }
        Ok(Self { size: template.size(), conversion: template.next().unwrap_or(0), ..spec })
    }

    fn has(&self, flag: u8) -> bool {
        self.flags & flag != 0
    }

    /// Returns why the call fails, if it does.
    fn convert(&self, out: &mut Vec<u8>, arguments: &mut Arguments, memory: &Memory) -> Result<Option<Errno>> {
        let mut value = || arguments.take(memory, self.index);
        let is_wide = self.size.is_wide() || self.conversion.is_ascii_uppercase();
        match self.conversion {
            0 => return Ok(Some(Errno::Invalid)),
            b'%' => out.push(b'%'),
            b'd' | b'i' | b'u' | b'x' | b'X' | b'o' | b'b' | b'B' | b'p' => self.integer(out, value()?),
            b'f' | b'F' | b'e' | b'E' | b'g' | b'G' | b'a' | b'A' if self.size == Size::LongLong => {
                return Err(unsupported("`long double`"));
            }
            b'f' | b'F' | b'e' | b'E' | b'g' | b'G' | b'a' | b'A' => self.float(out, f64::from_bits(value()?)),
            b'c' | b'C' => match value()? {
                character if is_wide && narrowed(character).is_none() => return Ok(Some(Errno::BadCharacter)),
                character => self.text(out, &[character as u8]),
            },
            b's' | b'S' => match (value()?, self.precision.map_or(u64::MAX, |most| most as u64)) {
                (0, limit) => self.text(out, if limit < "(null)".len() as u64 { b"" } else { b"(null)" }),
                (string, limit) if is_wide => match wide_string(memory, string, limit)? {
                    Some(text) => self.text(out, &text),
                    None => return Ok(Some(Errno::BadCharacter)),
                },
                (string, limit) => self.text(out, memory.string_within(string, limit)?),
            },
            b'm' => return Err(unsupported("`%m`")),
            _ => self.repeat(out),
        }
        Ok(None)
    }

    fn sign(&self, is_negative: bool) -> &'static str {
        [(is_negative, "-"), (self.has(PLUS), "+"), (self.has(SPACE), " ")]
            .into_iter()
            .find(|&(applies, _)| applies)
            .map_or("", |(_, sign)| sign)
    }

    /// Appends a sign and a radix's mark, then `zeros` zeros or more if the flags ask and it `allows_zeros`, then `body`.
    fn pad(&self, out: &mut Vec<u8>, [sign, mark]: [&str; 2], zeros: usize, body: &[u8], allows_zeros: bool) {
        let padding = self.width.saturating_sub(sign.len() + mark.len() + zeros + body.len());
        let (before, zeros, after) = if self.has(LEFT) {
            (0, zeros, padding)
        } else if self.has(ZEROS) && allows_zeros {
            (0, zeros + padding, 0)
        } else {
            (padding, zeros, 0)
        };
        out.resize(out.len() + before, b' ');
        out.extend_from_slice(sign.as_bytes());
        out.extend_from_slice(mark.as_bytes());
        out.resize(out.len() + zeros, b'0');
        out.extend_from_slice(body);
        out.resize(out.len() + after, b' ');
    }

    fn text(&self, out: &mut Vec<u8>, text: &[u8]) {
        self.pad(out, ["", ""], 0, text, false);
    }

    fn integer(&self, out: &mut Vec<u8>, bits: u64) {
        let signed = self.size.integer(true).extend(bits) as i64;
        let unsigned = self.size.integer(false).extend(bits);
        let marked = |mark| ["", if self.has(ALTERNATE) && unsigned != 0 { mark } else { "" }];
        let (prefix, digits) = match self.conversion {
            b'p' if bits == 0 => return self.text(out, b"(nil)"),
            b'p' => ([self.sign(false), "0x"], format!("{bits:x}")),
            b'u' => (["", ""], unsigned.to_string()),
            b'o' => (["", ""], format!("{unsigned:o}")),
            b'x' => (marked("0x"), format!("{unsigned:x}")),
            b'X' => (marked("0X"), format!("{unsigned:X}")),
            b'b' => (marked("0b"), format!("{unsigned:b}")),
            b'B' => (marked("0B"), format!("{unsigned:b}")),
            _ => ([self.sign(signed < 0), ""], signed.unsigned_abs().to_string()),
        };
        let digits = digits.trim_start_matches('0');
        let fewest_zeros = usize::from(self.conversion == b'o' && self.has(ALTERNATE));
        let zeros = self.precision.unwrap_or(1).saturating_sub(digits.len()).max(fewest_zeros);
        self.pad(out, prefix, zeros, digits.as_bytes(), self.precision.is_none());
    }

    fn float(&self, out: &mut Vec<u8>, value: f64) {
        let mut digits = match value.is_finite() {
            true => float_text::finite(
                value.abs(),
                self.conversion.to_ascii_lowercase(),
                self.precision,
                self.has(ALTERNATE),
            ),
            false => if value.is_nan() { "nan" } else { "inf" }.into(),
        };
        if self.conversion.is_ascii_uppercase() {
            digits.make_ascii_uppercase();
        }
        let mark = match self.conversion {
            b'a' if value.is_finite() => "0x",
            b'A' if value.is_finite() => "0X",
            _ => "",
        };
        self.pad(out, [self.sign(value.is_sign_negative()), mark], 0, digits.as_bytes(), value.is_finite());
    }

    /// What is no conversion is printed back, so `"100%\n"` does what its author meant.
    fn repeat(&self, out: &mut Vec<u8>) {
        out.push(b'%');
        out.extend((0..).zip(FLAGS).filter(|&(index, _)| self.has(1 << index)).map(|(_, flag)| flag));
        if self.width > 0 {
            out.extend(self.width.to_string().bytes());
        }
        if let Some(precision) = self.precision {
            out.extend(format!(".{precision}").bytes());
        }
        out.push(self.conversion);
    }
}

/// The byte for a `wchar_t`. The C locale has only ASCII.
fn narrowed(character: u64) -> Option<u8> {
    u8::try_from(character as u32).ok().filter(u8::is_ascii)
}

fn wide_string(memory: &Memory, start: u64, limit: u64) -> Result<Option<Vec<u8>>> {
    let mut text = Vec::new();
    for index in 0..limit {
        match narrowed(memory.load(Scalar::U32, start + 4 * index)?) {
            None => return Ok(None),
            Some(0) => break,
            Some(byte) => text.push(byte),
        }
    }
    Ok(Some(text))
}
