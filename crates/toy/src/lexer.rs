//! Cuts the source into tokens.

use crate::syntax::Place;
use kempe::{Error, Source};

/// Longer symbols come before their prefixes.
const SYMBOLS: &str = ">>>= >>> <<= >>= << >> <= >= == != && || ++ -- += -= *= /= %= &= |= ^= \
                       + - * / % & | ^ ~ ! < > = ( ) [ ] { } , ;";

#[derive(Clone, PartialEq)]
pub enum Token<'a> {
    Word(&'a str),
    Symbol(&'a str),
    Int(i64),
    Float(f64),
    String(Vec<u8>),
    End,
}

/// Each token of `text`, which starts on `line` of `source`, with its place. The last is `End`.
pub fn tokens<'a>(source: &Source, text: &'a [u8], line: u32) -> Result<Vec<(Token<'a>, Place)>, Error> {
    let mut rest = text;
    let mut place = Place { line, column: 1 };
    let mut tokens = Vec::new();
    while !rest.is_empty() {
        let (token, length) = next(rest).map_err(|message| place.error(source, message))?;
        tokens.extend(token.map(|token| (token, place)));
        for &byte in &rest[..length] {
            match byte {
                b'\n' => place = Place { line: place.line + 1, column: 1 },
                // These continue a UTF-8 character.
                0x80..0xc0 => {}
                _ => place.column += 1,
            }
        }
        rest = &rest[length..];
    }
    tokens.push((Token::End, place));
    Ok(tokens)
}

/// What the lines so far have left open.
#[derive(Default)]
pub struct Nesting {
    braces: usize,
    is_in_comment: bool,
}

impl Nesting {
    pub fn is_open(&self) -> bool {
        self.braces > 0 || self.is_in_comment
    }

    /// Skips what is no token, so that a function with a mistake in it still ends at its last brace.
    pub fn read_line(&mut self, mut rest: &[u8]) {
        while !rest.is_empty() {
            let length = match (self.is_in_comment, rest) {
                (true, [b'*', b'/', ..]) | (false, [b'/', b'*', ..]) => {
                    self.is_in_comment = !self.is_in_comment;
                    2
                }
                (true, _) => 1,
                (false, _) => {
                    let (token, length) = next(rest).unwrap_or((None, 1));
                    match token {
                        Some(Token::Symbol("{")) => self.braces += 1,
                        Some(Token::Symbol("}")) => self.braces = self.braces.saturating_sub(1),
                        _ => {}
                    }
                    length
                }
            };
            rest = &rest[length..];
        }
    }
}

/// The token that starts `text`, unless that is space or a comment, and its length.
fn next(text: &[u8]) -> Result<(Option<Token<'_>>, usize), String> {
    let span = |accepts: fn(&u8) -> bool| text.iter().copied().take_while(accepts).count();
    let ascii = |length| str::from_utf8(&text[..length]).unwrap_or_default();
    match text {
        [b' ' | b'\t' | b'\n' | 0x0c, ..] => Ok((None, 1)),
        [b'/', b'/', ..] => Ok((None, span(|&byte| byte != b'\n'))),
        [b'/', b'*', inside @ ..] => {
            let length = inside.windows(2).position(|pair| pair == b"*/").ok_or("this comment never ends")?;
            Ok((None, length + 4))
        }
        [b'a'..=b'z' | b'A'..=b'Z' | b'_', ..] => {
            let length = span(|&byte| byte.is_ascii_alphanumeric() || byte == b'_');
            Ok((Some(Token::Word(ascii(length))), length))
        }
        [b'0'..=b'9', ..] => {
            let is_exponent_sign =
                |at: usize| matches!(text[at - 1..], [b'e' | b'E', b'+' | b'-', ..]) && !text.starts_with(b"0x");
            let continues = |&at: &usize| text[at].is_ascii_alphanumeric() || text[at] == b'.' || is_exponent_sign(at);
            let length = 1 + (1..text.len()).take_while(continues).count();
            Ok((
                Some(number(ascii(length)).ok_or_else(|| format!("`{}` is not a 64-bit number", ascii(length)))?),
                length,
            ))
        }
        [b'"', ..] => quoted(text).map(|(bytes, length)| (Some(Token::String(bytes)), length)),
        [b'\'', ..] => match quoted(text)? {
            (bytes, length) if bytes.len() == 1 => Ok((Some(Token::Int(bytes[0].into())), length)),
            _ => Err("single quotes must hold one byte".into()),
        },
        _ => {
            let symbol =
                SYMBOLS.split(' ').find(|symbol| text.starts_with(symbol.as_bytes())).ok_or_else(|| stray(text))?;
            Ok((Some(Token::Symbol(symbol)), symbol.len()))
        }
    }
}

fn stray(text: &[u8]) -> String {
    match String::from_utf8_lossy(&text[..text.len().min(4)]).chars().next().unwrap_or_default() {
        quote @ ('“' | '”' | '‘' | '’') => format!("`{quote}` is a curly quote: use a straight one"),
        '\u{a0}' => "this is a no-break space: use a plain one".into(),
        other => format!("{other:?} means nothing here"),
    }
}

fn number(text: &str) -> Option<Token<'_>> {
    match text.strip_prefix("0x") {
        Some(digits) => u64::from_str_radix(digits, 16).ok().map(|bits| Token::Int(bits as i64)),
        None if text.contains(['.', 'e', 'E']) => text.parse().ok().map(Token::Float),
        None => text.parse().ok().map(Token::Int),
    }
}

/// The bytes between the quote that starts `text` and its partner, and the length with both.
fn quoted(text: &[u8]) -> Result<(Vec<u8>, usize), String> {
    let (mut bytes, mut at) = (Vec::new(), 1);
    loop {
        let (byte, length) = match text[at..] {
            [] | [b'\n', ..] => return Err("this quote is not closed on its line".into()),
            [quote, ..] if quote == text[0] => return Ok((bytes, at + 1)),
            [b'\\', b'n', ..] => (b'\n', 2),
            [b'\\', b't', ..] => (b'\t', 2),
            [b'\\', escaped @ (b'\\' | b'"' | b'\''), ..] => (escaped, 2),
            [b'\\', ..] => return Err(r#"the escapes are \n, \t, \\, \" and \'"#.into()),
            [byte, ..] => (byte, 1),
        };
        bytes.push(byte);
        at += length;
    }
}
