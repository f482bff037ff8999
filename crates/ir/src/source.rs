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
        if text.contains(&b'\r') {
            let mut previous = 0;
            text.retain(|&byte| (std::mem::replace(&mut previous, byte), byte) != (b'\r', b'\n'));
            text.iter_mut().filter(|byte| **byte == b'\r').for_each(|byte| *byte = b'\n');
        }
        Self { name: name.into(), text }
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

fn from_utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Vec<u8> {
    let units: Vec<u16> = bytes.as_chunks().0.iter().map(|&pair| unit(pair)).collect();
    String::from_utf16_lossy(&units).into_bytes()
}
