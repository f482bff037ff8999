//! How GNU assembly spells a symbol. Whatever a name holds, it stays a name.

use kempe_ir::{Binding, SymbolData};
use std::fmt::Write;

/// Names that the assembler gives a meaning of its own.
const RESERVED: [&str; 8] = [".", ".text", ".data", ".bss", ".rodata", ".tdata", ".tbss", "_GLOBAL_OFFSET_TABLE_"];
/// After an `@`, the assembler takes these for a kind of relocation, even within quotes.
const RELOCATION_WORDS: [&str; 9] = ["plt", "got", "tls", "tpoff", "dtpoff", "ntpoff", "indntpoff", "size", "secrel"];
/// Our own labels start with this.
pub const LABEL_PREFIX: &str = ".L$";

#[inline]
fn is_plain(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || byte == b'_' || byte == b'.'
}

/// Appends `name` with each unusual byte as `$` and its hexadecimal code.
pub fn push_escaped(out: &mut String, name: &str) {
    name.bytes().for_each(|byte| if is_plain(byte) { out.push(byte.into()) } else { _ = write!(out, "${byte:02x}") });
}

/// Whether the assembler reads the name back unchanged from between quotes, wherever it stands.
fn survives_quoting(symbol: &SymbolData) -> bool {
    let name = symbol.name();
    let is_version = |after: &str| {
        let starts_with = |word: &&str| after.get(..word.len()).is_some_and(|start| start.eq_ignore_ascii_case(word));
        // The linker refuses a version that it does not know, so a name has one only if its binding was thought about.
        symbol.binding != Binding::Automatic && !RELOCATION_WORDS.iter().any(starts_with)
    };
    !name.contains(['"', '\\', '\n', '\0']) && !name.starts_with('%') && name.split('@').skip(1).all(is_version)
}

enum Spelling {
    Plain,
    Quoted,
    /// Even quotes would not protect it.
    Escaped,
}

#[inline]
fn spelling(symbol: &SymbolData) -> Spelling {
    let name = symbol.name();
    let is_reserved = name.starts_with(['.', '_'])
        && (RESERVED.contains(&name)
            || [LABEL_PREFIX, ".data.", ".rodata."].iter().any(|start| name.starts_with(start)));
    if !is_reserved && name.bytes().all(is_plain) && !name.starts_with(|first: char| first.is_ascii_digit()) {
        Spelling::Plain
    } else if !is_reserved && survives_quoting(symbol) {
        Spelling::Quoted
    } else {
        Spelling::Escaped
    }
}

pub fn push_name(out: &mut String, symbol: &SymbolData) {
    match spelling(symbol) {
        Spelling::Plain => out.push_str(symbol.name()),
        Spelling::Quoted => out.extend(["\"", symbol.name(), "\""]),
        Spelling::Escaped => {
            out.push_str("_$");
            push_escaped(out, symbol.name());
        }
    }
}

/// The name that the assembler would give the linker, so that objects and assembly link with each other.
pub fn linker_name(symbol: &SymbolData) -> String {
    let mut name = String::new();
    match spelling(symbol) {
        Spelling::Plain | Spelling::Quoted => name.push_str(symbol.name()),
        Spelling::Escaped => push_name(&mut name, symbol),
    }
    name
}

pub fn push_address(out: &mut String, symbol: &SymbolData, offset: i64) {
    push_name(out, symbol);
    if offset != 0 {
        _ = write!(out, "{offset:+}");
    }
}

/// The assembler looks for a suffix such as `@PLT` only up to the first of these, even within quotes.
pub fn takes_suffix(symbol: &SymbolData) -> bool {
    !symbol.name().bytes().any(|byte| matches!(byte, b'@' | b',' | b';'))
}
