//! Input text, decoded in one place for every reader.

use crate::{Error, Location};
use std::borrow::Cow;

/// A named text. Byte-order marks are dropped, UTF-16 becomes UTF-8, and CRLF and CR become LF.
///
/// Bytes that are not UTF-8 are kept: readers skip them in comments and take them as they are in strings.
#[derive(Clone, Debug)]
pub struct Source {
    name: String,
    text: Vec<u8>,
    /// In a text whose lines end in LF, the offsets of the line ends that were something else, with what they were.
    stray_line_ends: Vec<(usize, &'static [u8])>,
}

impl Source {
    /// Decodes `bytes`. Error messages call the result `name`.
    pub fn new(name: impl Into<String>, bytes: impl Into<Vec<u8>>) -> Self {
        let mut text = bytes.into();
        // Without a mark, UTF-16 shows in the zero byte that goes with a first character in ASCII.
        match text[..] {
            [0xff, 0xfe, ..] | [1..0x80, 0, ..] => text = from_utf16(&text, u16::from_le_bytes),
            [0xfe, 0xff, ..] | [0, 1..0x80, ..] => text = from_utf16(&text, u16::from_be_bytes),
            _ => {}
        }
        while text.starts_with("\u{feff}".as_bytes()) {
            text.drain(..3);
        }
        // DOS tools end a file with Ctrl-Z.
        text.pop_if(|last| *last == 0x1a);
        let stray_line_ends = if text.contains(&b'\r') { unify_line_ends(&mut text) } else { Vec::new() };
        Self { name: name.into(), text, stray_line_ends }
    }

    /// What the line end at `offset` stands for inside a string. Not part of the stable interface.
    #[doc(hidden)]
    pub fn line_end_at(&self, offset: usize) -> &'static [u8] {
        let found = self.stray_line_ends.binary_search_by_key(&offset, |&(at, _)| at);
        found.map_or(b"\n", |index| self.stray_line_ends[index].1)
    }

    /// The name given.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The decoded text.
    pub fn bytes(&self) -> &[u8] {
        &self.text
    }

    /// An error at a byte offset of the decoded text.
    #[cold]
    pub fn error(&self, offset: usize, message: impl Into<String>) -> Error {
        let before = &self.text[..offset.min(self.text.len())];
        let line = before.iter().filter(|&&byte| byte == b'\n').count() + 1;
        let on_line = before.rsplit(|&byte| byte == b'\n').next().unwrap_or_default();
        let column = String::from_utf8_lossy(on_line).chars().count() + 1;
        Error::new(message).at(Location::new(&self.name, line as u32, column as u32))
    }

    pub(crate) fn line(&self, number: u32) -> Option<Cow<'_, str>> {
        self.text.split(|&byte| byte == b'\n').nth(number.checked_sub(1)? as usize).map(String::from_utf8_lossy)
    }
}

/// Turns CRLF and CR into LF. Returns where, if the last line ends in a bare LF, which shows that they were meant.
fn unify_line_ends(text: &mut Vec<u8>) -> Vec<(usize, &'static [u8])> {
    let last = text.iter().rposition(|&byte| byte == b'\n');
    let are_stray = last.is_some_and(|at| !text[..at].ends_with(b"\r"));
    let mut stray = Vec::new();
    let (mut read, mut written) = (0, 0);
    while let Some(&byte) = text.get(read) {
        let spelling: &[u8] = if text[read..].starts_with(b"\r\n") { b"\r\n" } else { b"\r" };
        if byte == b'\r' && are_stray {
            stray.push((written, spelling));
        }
        text[written] = if byte == b'\r' { b'\n' } else { byte };
        read += spelling.len();
        written += 1;
    }
    text.truncate(written);
    stray
}

fn from_utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Vec<u8> {
    let units: Vec<u16> = bytes.as_chunks().0.iter().map(|&pair| unit(pair)).collect();
    String::from_utf16_lossy(&units).into_bytes()
}
