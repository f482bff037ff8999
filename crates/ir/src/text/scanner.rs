//! A cursor over text with `#` comments, for hand-written readers. It allocates only for strings with escapes.
//!
//! After every token it skips blanks and comments, but not line ends.

use super::literal::parse_float;
use crate::{Const, Error, File, Position, Source};
use std::borrow::Cow;

/// Whether `byte` can be part of an unquoted name.
#[inline]
pub fn is_name_byte(byte: u8) -> bool {
    const TABLE: [bool; 256] = {
        let (mut table, mut byte) = ([false; 256], 0u8);
        while byte < 128 {
            table[byte as usize] = byte.is_ascii_alphanumeric() || byte == b'_' || byte == b'.';
            byte += 1;
        }
        table
    };
    TABLE[byte as usize]
}

/// A remembered place in the text.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Mark {
    offset: usize,
    line: u32,
    line_start: usize,
}

impl Mark {
    /// The place as a position in `file`.
    #[inline]
    pub fn position(self, file: File) -> Position {
        Position::new(file, self.line, (self.offset - self.line_start + 1) as u32)
    }
}

/// See the module's description.
#[derive(Clone)]
pub struct Scanner<'a> {
    source: &'a Source,
    bytes: &'a [u8],
    /// The same text if all of it is UTF-8, which spares checking each word.
    text: &'a str,
    at: Mark,
}

impl<'a> Scanner<'a> {
    /// Starts at the first token.
    pub fn new(source: &'a Source) -> Self {
        let bytes = source.bytes();
        let at = Mark { offset: 0, line: 1, line_start: 0 };
        let mut scanner = Self { source, bytes, text: str::from_utf8(bytes).unwrap_or(""), at };
        scanner.skip_lines();
        scanner
    }

    /// The current place.
    #[inline]
    pub fn mark(&self) -> Mark {
        self.at
    }

    /// Goes back to an earlier place.
    #[inline]
    pub fn rewind(&mut self, to: Mark) {
        self.at = to;
    }

    /// The text that is left.
    #[inline]
    pub fn rest(&self) -> &'a [u8] {
        &self.bytes[self.at.offset..]
    }

    /// The next byte, or `None` at the end.
    #[inline]
    pub fn peek(&self) -> Option<u8> {
        self.bytes.get(self.at.offset).copied()
    }

    /// Moves past a token of `length` bytes that holds no line end.
    #[inline]
    pub fn advance(&mut self, length: usize) {
        self.at.offset += length;
        while let Some(b' ' | b'\t') = self.peek() {
            self.at.offset += 1;
        }
        if self.peek() == Some(b'#') {
            self.at.offset += self.rest().iter().position(|&byte| byte == b'\n').unwrap_or(self.rest().len());
        }
    }

    /// Moves past a token of `length` bytes that may hold line ends.
    pub fn advance_lines(&mut self, length: usize) {
        for (index, _) in self.rest()[..length].iter().enumerate().filter(|&(_, &byte)| byte == b'\n') {
            self.at.line += 1;
            self.at.line_start = self.at.offset + index + 1;
        }
        self.advance(length);
    }

    /// The bytes that the source had for the line end `ahead` bytes from here.
    pub fn line_end_ahead(&self, ahead: usize) -> &'static [u8] {
        self.source.line_end_at(self.at.offset + ahead)
    }

    /// Moves past any line ends.
    #[inline]
    pub fn skip_lines(&mut self) {
        self.advance(0);
        while self.peek() == Some(b'\n') {
            self.at.line += 1;
            self.at.line_start = self.at.offset + 1;
            self.advance(1);
        }
    }

    /// Whether the line or the text ends here.
    #[inline]
    pub fn at_line_end(&self) -> bool {
        self.peek().is_none_or(|byte| byte == b'\n')
    }

    /// Requires the line to end, and moves to the next token.
    #[inline]
    pub fn end_line(&mut self) -> Result<(), Error> {
        if !self.at_line_end() {
            return Err(self.expected("the end of the line"));
        }
        self.skip_lines();
        Ok(())
    }

    /// Moves past `punctuation` if it is next.
    #[inline(always)]
    pub fn eat(&mut self, punctuation: &str) -> bool {
        let found = self.rest().starts_with(punctuation.as_bytes());
        if found {
            self.advance(punctuation.len());
        }
        found
    }

    /// Moves past `keyword` if it is the whole next word.
    #[inline]
    pub fn eat_word(&mut self, keyword: &str) -> bool {
        !self.rest().get(keyword.len()).is_some_and(|&next| is_name_byte(next)) && self.eat(keyword)
    }

    /// Requires `token`.
    #[inline(always)]
    pub fn expect(&mut self, token: &str) -> Result<(), Error> {
        if self.eat(token) { Ok(()) } else { Err(self.missing(token)) }
    }

    #[cold]
    fn missing(&self, token: &str) -> Error {
        self.expected(&format!("`{token}`"))
    }

    /// Takes the longest run of ASCII bytes that `accept` allows. It may be empty.
    #[inline(always)]
    pub fn take_while(&mut self, mut accept: impl FnMut(u8) -> bool) -> &'a str {
        let rest = self.rest();
        let length = rest.iter().position(|&byte| !accept(byte)).unwrap_or(rest.len());
        let taken = self.text.get(self.at.offset..self.at.offset + length);
        self.advance(length);
        taken.unwrap_or_else(|| str::from_utf8(&rest[..length]).unwrap_or(""))
    }

    /// Takes the next word, which may be empty.
    #[inline]
    pub fn word(&mut self) -> &'a str {
        self.take_while(is_name_byte)
    }

    /// Takes a word and looks it up, suggesting one of `known` if `find` fails.
    #[inline(always)]
    pub fn keyword<T>(&mut self, what: &str, known: &[&str], find: impl FnOnce(&str) -> Option<T>) -> Result<T, Error> {
        let mark = self.at;
        let word = self.word();
        find(word).ok_or_else(|| self.unknown_word(mark, what, known))
    }

    #[cold]
    fn unknown_word(&mut self, start: Mark, what: &str, known: &[&str]) -> Error {
        self.rewind(start);
        self.expected(what).suggest(self.clone().word(), known)
    }

    /// Takes `sigil` and a plain name of up to eight bytes, if they are next. The name also comes packed in a word.
    #[inline(always)]
    pub fn short_name(&mut self, sigil: u8) -> Option<(u64, &'a str)> {
        let &[first, ref name @ .., last] = self.rest().first_chunk::<10>()?;
        let length = name.iter().position(|&byte| !is_name_byte(byte)).unwrap_or(name.len());
        let next = name.get(length).copied().unwrap_or(last);
        if first != sigil || length == 0 || next == b'$' || is_name_byte(next) {
            return None;
        }
        let text = self.text.get(self.at.offset + 1..self.at.offset + 1 + length)?;
        self.advance(1 + length);
        Some((u64::from_le_bytes(*name) << (64 - 8 * length), text))
    }

    /// Takes `sigil` and the name after it, which may be quoted.
    #[inline(always)]
    pub fn name(&mut self, sigil: u8, what: &str) -> Result<Cow<'a, str>, Error> {
        if let [first, next, ..] = *self.rest()
            && first == sigil
            && is_name_byte(next)
        {
            self.at.offset += 1;
            return Ok(self.take_while(|byte| is_name_byte(byte) || byte == b'$').into());
        }
        self.quoted_name(sigil, what)
    }

    #[cold]
    fn quoted_name(&mut self, sigil: u8, what: &str) -> Result<Cow<'a, str>, Error> {
        let mark = self.at;
        match *self.rest() {
            [first, b'"', ..] if first == sigil => {
                self.at.offset += 1;
                let name = self.text_string()?;
                if name.is_empty() { Err(self.error(mark, "a name cannot be empty")) } else { Ok(name.into()) }
            }
            _ => Err(self.expected(what)),
        }
    }

    /// Takes a quoted string that must be UTF-8.
    pub fn text_string(&mut self) -> Result<String, Error> {
        let mark = self.at;
        String::from_utf8(self.string()?.into_owned()).map_err(|_| self.error(mark, "this is not UTF-8"))
    }

    /// Takes a quoted string with C's escapes.
    pub fn string(&mut self) -> Result<Cow<'a, [u8]>, Error> {
        let Some(body) = self.rest().strip_prefix(b"\"") else { return Err(self.expected("a string")) };
        let (mut decoded, mut at) = (Cow::Borrowed(&body[..0]), 0);
        loop {
            let plain = body[at..].iter().take_while(|byte| !b"\"\\\n".contains(byte)).count();
            match at {
                0 => decoded = body[..plain].into(),
                _ => decoded.to_mut().extend_from_slice(&body[at..at + plain]),
            }
            at += plain;
            match body[at..] {
                [b'"', ..] => break,
                [b'\\', next, ..] if next != b'\n' => {
                    let (byte, length) = unescape(&body[at + 1..]);
                    decoded.to_mut().push(byte);
                    at += 1 + length;
                }
                _ => return Err(self.error(self.at, "this string does not end on its line")),
            }
        }
        self.advance(at + 2);
        Ok(decoded)
    }

    /// Takes the spelling of a number: a sign, digits, letters, points and an exponent's sign.
    #[inline]
    pub fn numeral(&mut self) -> &'a str {
        let mut previous = b'e';
        self.take_while(|byte| {
            let after_exponent = matches!(std::mem::replace(&mut previous, byte), b'e' | b'E');
            is_name_byte(byte) || (after_exponent && matches!(byte, b'+' | b'-'))
        })
    }

    /// Takes an `i64`, decimal or with `0x`, or a float. Integers up to 2^64 − 1 wrap.
    #[inline]
    pub fn number(&mut self) -> Result<Const, Error> {
        let (rest, mut value, mut length) = (self.rest(), 0u64, 0);
        while let Some(digit @ b'0'..=b'9') = rest.get(length)
            && let Some(longer) = value.checked_mul(10).and_then(|tens| tens.checked_add((digit - b'0').into()))
        {
            (value, length) = (longer, length + 1);
        }
        if length == 0 || rest.get(length).is_some_and(|&next| is_name_byte(next)) {
            return self.unusual_number();
        }
        self.advance(length);
        Ok((value as i64).into())
    }

    fn unusual_number(&mut self) -> Result<Const, Error> {
        let mark = self.at;
        let text = self.numeral();
        let digits = text.strip_prefix(['-', '+']).unwrap_or(text);
        let magnitude = match digits.strip_prefix("0x") {
            Some(hex) => u64::from_str_radix(hex, 16).ok(),
            None if !digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_digit()) => digits.parse().ok(),
            None => {
                return parse_float(text).ok_or_else(|| {
                    self.rewind(mark);
                    self.expected("a number")
                });
            }
        };
        match (magnitude, text.starts_with('-')) {
            (Some(magnitude), false) => Ok((magnitude as i64).into()),
            (Some(magnitude), true) if magnitude <= 1 << 63 => Ok((magnitude as i64).wrapping_neg().into()),
            _ => Err(self.error(mark, format!("`{text}` is not an integer of 64 bits"))),
        }
    }

    /// Takes an integer that must fit in `T`.
    #[inline]
    pub fn integer<T: TryFrom<i64>>(&mut self) -> Result<T, Error> {
        let mark = self.at;
        let number = self.number()?;
        if number.ty().is_float() {
            return Err(self.error(mark, "expected an integer"));
        }
        number.signed().try_into().map_err(|_| self.error(mark, format!("{number} is out of range here")))
    }

    /// Takes `+ n` or `- n` if one is next.
    pub fn offset<T: TryFrom<i64> + Default>(&mut self) -> Result<T, Error> {
        let mark = self.at;
        let is_negative = self.eat("-");
        if !is_negative && !self.eat("+") {
            return Ok(T::default());
        }
        let magnitude: i64 = self.integer()?;
        let offset = if is_negative { magnitude.wrapping_neg() } else { magnitude };
        offset.try_into().map_err(|_| self.error(mark, "this offset is out of range"))
    }

    /// Takes items separated by commas up to `close`. Line ends and a comma after the last item are allowed.
    pub fn list(&mut self, close: &str, mut item: impl FnMut(&mut Self) -> Result<(), Error>) -> Result<(), Error> {
        loop {
            self.skip_lines();
            if self.eat(close) {
                return Ok(());
            }
            item(self)?;
            self.skip_lines();
            if !self.eat(",") {
                return if self.eat(close) { Ok(()) } else { Err(self.expected(&format!("`,` or `{close}`"))) };
            }
        }
    }

    /// An error at `mark`.
    #[cold]
    pub fn error(&self, mark: Mark, message: impl Into<String>) -> Error {
        self.source.error(mark.offset, message)
    }

    /// An error that says what should have come next, and what did.
    #[cold]
    pub fn expected(&self, what: &str) -> Error {
        const LONGEST_QUOTED: usize = 40;
        let rest = String::from_utf8_lossy(&self.rest()[..self.rest().len().min(LONGEST_QUOTED)]);
        let word = rest.bytes().take_while(|&byte| is_name_byte(byte)).count();
        let found = match rest.chars().next() {
            None => "the end of the file".into(),
            Some('\n') => "the end of the line".into(),
            Some(_) if word > 0 => format!("`{}`", &rest[..word]),
            Some(other) => format!("`{}`", other.escape_debug()),
        };
        let error = self.error(self.at, format!("expected {what}, found {found}"));
        let follows_digit = self.bytes[..self.at.offset].last().is_some_and(u8::is_ascii_digit);
        match (rest.chars().next(), self.rest().get(1)) {
            (Some('\u{2018}'..='\u{201f}'), _) => error.with_help("this is a curly quote; use a straight one"),
            (Some('\u{2010}'..='\u{2015}' | '\u{2212}'), _) => error.with_help("this is a typographic dash; use `-`"),
            (Some('\u{a0}' | '\u{2000}'..='\u{200b}' | '\u{202f}' | '\u{3000}' | '\u{feff}'), _) => {
                error.with_help("this is an invisible character; use an ordinary space")
            }
            (Some('\u{fffd}'), _) => error.with_help("the file is not UTF-8 here; save it as UTF-8"),
            (Some(','), Some(b'0'..=b'9')) if follows_digit => {
                error.with_help("write numbers with a decimal point and no comma")
            }
            _ => error,
        }
    }
}

/// The byte that an escape stands for, and the escape's length after its backslash.
fn unescape(text: &[u8]) -> (u8, usize) {
    let digits = |text: &[u8], radix: u32, most: usize| {
        let values = text.iter().take(most).map_while(|&byte| char::from(byte).to_digit(radix));
        values.fold((0u8, 0), |(value, length), digit| (value.wrapping_mul(radix as u8) | digit as u8, length + 1))
    };
    match text[0] {
        b'0'..=b'7' => digits(text, 8, 3),
        b'x' => {
            let (value, length) = digits(&text[1..], 16, 2);
            (value, length + 1)
        }
        letter => (b"abtnvfr".iter().position(|&known| known == letter).map_or(letter, |index| 7 + index as u8), 1),
    }
}
