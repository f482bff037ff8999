//! `ctype.h`. A test gives its class's bit in glibc's table, which C's macros read directly.

use super::{HostCall, Result, Table};
use crate::memory::Kind;
use kempe_ir::Scalar;

const BLANK: u16 = 0x1;
const CONTROL: u16 = 0x2;
const PUNCTUATION: u16 = 0x4;
const ALPHANUMERIC: u16 = 0x8;
const UPPER: u16 = 0x100;
const LOWER: u16 = 0x200;
const LETTER: u16 = 0x400;
const DIGIT: u16 = 0x800;
const HEX_DIGIT: u16 = 0x1000;
const SPACE: u16 = 0x2000;
const PRINTABLE: u16 = 0x4000;
const GRAPHIC: u16 = 0x8000;

pub const FUNCTIONS: Table = &[
    ("isblank", |call| test(call, BLANK)),
    ("iscntrl", |call| test(call, CONTROL)),
    ("ispunct", |call| test(call, PUNCTUATION)),
    ("isalnum", |call| test(call, ALPHANUMERIC)),
    ("isupper", |call| test(call, UPPER)),
    ("islower", |call| test(call, LOWER)),
    ("isalpha", |call| test(call, LETTER)),
    ("isdigit", |call| test(call, DIGIT)),
    ("isxdigit", |call| test(call, HEX_DIGIT)),
    ("isspace", |call| test(call, SPACE)),
    ("isprint", |call| test(call, PRINTABLE)),
    ("isgraph", |call| test(call, GRAPHIC)),
    ("tolower", |call| convert(call, u8::to_ascii_lowercase)),
    ("toupper", |call| convert(call, u8::to_ascii_uppercase)),
    ("__ctype_b_loc", class_table),
];

/// Unlike Rust's, C's white space includes the vertical tab.
pub fn is_space(byte: u8) -> bool {
    matches!(byte, b' ' | b'\t'..=b'\r')
}

fn classes(byte: u8) -> u16 {
    let tests = [
        (BLANK, byte == b' ' || byte == b'\t'),
        (CONTROL, byte.is_ascii_control()),
        (PUNCTUATION, byte.is_ascii_punctuation()),
        (ALPHANUMERIC, byte.is_ascii_alphanumeric()),
        (UPPER, byte.is_ascii_uppercase()),
        (LOWER, byte.is_ascii_lowercase()),
        (LETTER, byte.is_ascii_alphabetic()),
        (DIGIT, byte.is_ascii_digit()),
        (HEX_DIGIT, byte.is_ascii_hexdigit()),
        (SPACE, is_space(byte)),
        (PRINTABLE, byte == b' ' || byte.is_ascii_graphic()),
        (GRAPHIC, byte.is_ascii_graphic()),
    ];
    tests.into_iter().filter(|&(_, holds)| holds).map(|(class, _)| class).sum()
}

fn test(call: &HostCall, class: u16) -> Result {
    Ok(u8::try_from(call.first()? as i32).map_or(0, |byte| classes(byte) & class).into())
}

fn convert(call: &HostCall, change: fn(&u8) -> u8) -> Result {
    // A negative `char` other than `EOF` counts as its byte.
    Ok(match call.first()? as i32 {
        character @ (-128..=-2 | 0..=255) => change(&(character as u8)).into(),
        other => other as u64,
    })
}

/// The address of a pointer into a table of classes, which has an entry for every signed or unsigned `char`.
fn class_table(call: &mut HostCall) -> Result {
    if call.state.class_table == 0 {
        let entries: Vec<u8> = (i8::MIN.into()..=255i16).flat_map(|index| classes(index as u8).to_le_bytes()).collect();
        let table = call.memory.create(entries.len() as u64, Kind::Variable)?;
        call.memory.write(table, &entries)?;
        call.state.class_table = call.memory.create(8, Kind::Variable)?;
        call.memory.store(Scalar::I64, call.state.class_table, table + 2 * u64::from(i8::MIN.unsigned_abs()))?;
    }
    Ok(call.state.class_table)
}
