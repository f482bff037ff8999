//! Numbers, strings and names. QBE hands strings to the GNU assembler unread, so they mean what they mean there.

use super::Reader;
use kempe_ir::syntax::strtod;
use kempe_ir::{Error, Type};
use std::borrow::Cow;

impl<'a> Reader<'a> {
    /// The bits of a number, which has no type of its own.
    #[inline]
    pub fn bits(&mut self) -> Result<u64, Error> {
        match self.scanner.rest() {
            [b's', b'_', ..] => self.float(Type::F32),
            [b'd', b'_', ..] => self.float(Type::F64),
            _ => self.integer(),
        }
    }

    fn float(&mut self, ty: Type) -> Result<u64, Error> {
        let mark = self.scanner.mark();
        self.scanner.advance(2);
        let rest = self.scanner.rest();
        match strtod(ty, rest) {
            Some((value, length)) if !rest.get(length).is_some_and(is_word_byte) => {
                self.scanner.advance(length);
                Ok(value.bits())
            }
            _ => {
                let text = self.scanner.numeral();
                Err(self.scanner.error(mark, format!("`{text}` is not a float")))
            }
        }
    }

    /// An integer of any size, wrapped to 64 bits.
    #[inline]
    pub fn integer(&mut self) -> Result<u64, Error> {
        let rest = self.scanner.rest();
        let sign = usize::from(rest.first() == Some(&b'-'));
        let (mut value, mut length) = (0u64, sign);
        while let Some(digit @ b'0'..=b'9') = rest.get(length) {
            value = value.wrapping_mul(10).wrapping_add((digit - b'0').into());
            length += 1;
        }
        if length == sign || rest.get(length).is_some_and(is_word_byte) {
            return self.unusual_integer();
        }
        self.scanner.advance(length);
        Ok(if sign == 1 { value.wrapping_neg() } else { value })
    }

    #[cold]
    fn unusual_integer(&mut self) -> Result<u64, Error> {
        let mark = self.scanner.mark();
        let number = self.scanner.number()?;
        if number.ty().is_float() {
            return Err(self.scanner.error(mark, "a float needs a prefix").with_help("write `s_` or `d_` before it"));
        }
        Ok(number.bits())
    }

    /// Takes `sigil` and the name after it, which may start with any mark.
    #[inline]
    pub fn name(&mut self, sigil: u8, what: &str) -> Result<Cow<'a, str>, Error> {
        match *self.scanner.rest() {
            [first, next, ..] if first == sigil && next.is_ascii_punctuation() && !is_word_byte(&next) => {
                self.unusual_name()
            }
            _ => self.scanner.name(sigil, what),
        }
    }

    #[cold]
    fn unusual_name(&mut self) -> Result<Cow<'a, str>, Error> {
        let (mark, rest) = (self.scanner.mark(), self.scanner.rest());
        if rest[1] != b'"' {
            let length = 2 + rest[2..].iter().take_while(|&byte| is_word_byte(byte) || *byte == b'$').count();
            self.scanner.advance(length);
            return Ok(String::from_utf8_lossy(&rest[1..length]));
        }
        self.scanner.advance(1);
        let name = self.quoted(|escape, out| match escape[0] {
            quoted @ (b'"' | b'\\') => push(out, &[quoted], 1),
            _ => push(out, b"\\", 0),
        })?;
        match String::from_utf8(name.into_owned()) {
            Ok(name) if name.is_empty() => Err(self.scanner.error(mark, "a name cannot be empty")),
            Ok(name) => Ok(name.into()),
            Err(_) => Err(self.scanner.error(mark, "this is not UTF-8")),
        }
    }

    pub fn string(&mut self) -> Result<Cow<'a, [u8]>, Error> {
        self.quoted(unescape)
    }

    /// A string that names a file or a section.
    pub fn text(&mut self) -> Result<String, Error> {
        Ok(String::from_utf8_lossy(&self.string()?).into_owned())
    }

    /// `unescape` is given what follows a backslash. It appends the meaning, and returns how many bytes it used.
    fn quoted(&mut self, unescape: impl Fn(&[u8], &mut Vec<u8>) -> usize) -> Result<Cow<'a, [u8]>, Error> {
        let rest = self.scanner.rest();
        if !rest.starts_with(b"\"") {
            return Err(self.scanner.expected("a string"));
        }
        let (mut decoded, mut at) = (Cow::Borrowed(&rest[..0]), 1);
        loop {
            let plain = rest[at..].iter().take_while(|byte| !matches!(byte, b'"' | b'\\' | b'\n')).count();
            match at {
                1 => decoded = rest[1..=plain].into(),
                _ => decoded.to_mut().extend_from_slice(&rest[at..at + plain]),
            }
            at += plain;
            at += match rest[at..] {
                [b'"', ..] => break,
                [b'\n', ..] => push(decoded.to_mut(), self.scanner.line_end_ahead(at), 1),
                [b'\\', b'\n', ..] if self.scanner.line_end_ahead(at + 1) != b"\n" => 1,
                [b'\\', _, ..] => 1 + unescape(&rest[at + 1..], decoded.to_mut()),
                _ => return Err(self.scanner.error(self.scanner.mark(), "this string does not end")),
            };
        }
        self.scanner.advance_lines(at + 1);
        Ok(decoded)
    }
}

#[inline]
fn is_word_byte(&byte: &u8) -> bool {
    byte.is_ascii_alphanumeric() || byte == b'_' || byte == b'.'
}

fn push(out: &mut Vec<u8>, bytes: &[u8], used: usize) -> usize {
    out.extend_from_slice(bytes);
    used
}

/// These differ from C's: there is no `\a`, `8` and `9` count as octal digits, and `\x` takes every digit that follows.
fn unescape(escape: &[u8], out: &mut Vec<u8>) -> usize {
    let number = |digits: &[u8], read_as: u32, radix: u8, most: usize| {
        let values = digits.iter().take(most).map_while(|&byte| char::from(byte).to_digit(read_as));
        values
            .fold((0u8, 0), |(value, length), digit| (value.wrapping_mul(radix).wrapping_add(digit as u8), length + 1))
    };
    let (byte, used) = match escape[0] {
        b'0'..=b'9' => number(escape, 10, 8, 3),
        b'x' | b'X' => {
            let (value, length) = number(&escape[1..], 16, 16, usize::MAX);
            (value, length + 1)
        }
        b'\n' => return push(out, b"\\n", 1),
        b'b' => (0x08, 1),
        b'f' => (0x0c, 1),
        b'n' => (b'\n', 1),
        b'r' => (b'\r', 1),
        b't' => (b'\t', 1),
        b'v' => (0x0b, 1),
        other => (other, 1),
    };
    push(out, &[byte], used)
}
