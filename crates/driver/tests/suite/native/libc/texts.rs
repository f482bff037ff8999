//! Random numbers, texts and format strings, leaning towards the edges.
//!
//! They keep off what differs between versions of glibc: `%b`, `%m`, and for `scanf`, a number that is cut short.

use fastrand::Rng;

/// Few, so that strings often match.
pub const LETTERS: &[u8] = b"aaabbAB ,\xe9";

pub fn pick<T: Copy>(rng: &mut Rng, choices: &[T]) -> T {
    choices[rng.usize(..choices.len())]
}

/// One of the choices that `|` separates.
fn among(rng: &mut Rng, choices: &'static str) -> &'static str {
    pick(rng, &choices.split('|').collect::<Vec<_>>())
}

pub fn word(rng: &mut Rng, longest: usize) -> Vec<u8> {
    (0..rng.usize(..=longest)).map(|_| pick(rng, LETTERS)).collect()
}

pub fn long(rng: &mut Rng) -> i64 {
    match rng.u8(..4) {
        0 => pick(rng, &[0, 0, 1, -1, i32::MIN.into(), i32::MAX.into(), i64::MIN, i64::MAX]),
        _ => rng.i64(..) >> rng.u32(..64),
    }
}

pub fn double(rng: &mut Rng) -> f64 {
    let size = match rng.u8(..6) {
        0 => pick(rng, &[0.0, 1.0, f64::INFINITY, f64::NAN, f64::MAX, f64::MIN_POSITIVE, 5e-324, 1e-40, 1e-4, 99.9]),
        1 => f64::from_bits(rng.u64(..f64::INFINITY.to_bits())),
        2 => f64::from(rng.u8(..)) / pick(rng, &[1.0, 2.0, 32.0]),
        3 => rng.f64(),
        _ => rng.f64() * 10f64.powi(rng.i32(-6..20)),
    };
    if rng.u8(..3) == 0 { -size } else { size }
}

fn digits(rng: &mut Rng, radix: u32, most: usize) -> String {
    let longest = pick(rng, &[2, most]);
    (0..rng.usize(1..=longest)).map(|_| if rng.u8(..4) == 0 { '0' } else { rng.digit(radix) }).collect()
}

fn sign(rng: &mut Rng) -> &'static str {
    among(rng, "|||-|-|+")
}

fn integer(rng: &mut Rng) -> String {
    let magnitude = match rng.u8(..5) {
        0 => format!("{}{}", among(rng, "0x|0X"), digits(rng, 16, 18)),
        1 => among(rng, "9223372036854775807|9223372036854775808|18446744073709551615|18446744073709551616").into(),
        _ => digits(rng, 10, 22),
    };
    format!("{}{magnitude}", sign(rng))
}

fn float(rng: &mut Rng) -> String {
    let (prefix, radix, letter, largest) = pick(rng, &[("", 10, "e", 330), ("", 10, "E", 50), ("0x", 16, "p", 110)]);
    let exponent = format!("{letter}{}{}", sign(rng), rng.u32(..largest));
    let magnitude = match rng.u8(..8) {
        0 => among(rng, "inf|INFINITY|NaN|0x1.8p-1074|0x1.000001p0|0x1.00000000000008p0|0x1p1024|1e-400|0e999").into(),
        1 => format!("{prefix}.{}", digits(rng, radix, 20)),
        2 => format!("{prefix}{}{exponent}", digits(rng, radix, 4)),
        3 | 4 => format!("{prefix}{}.{}", digits(rng, radix, 4), digits(rng, radix, 30)),
        _ => format!("{prefix}{}.{}{exponent}", digits(rng, radix, 3), digits(rng, radix, 20)),
    };
    format!("{}{magnitude}", sign(rng))
}

/// A number, or what only starts like one, with something before and after it.
pub fn number_text(rng: &mut Rng, is_float: bool) -> String {
    let number = match rng.u8(..6) {
        0 => among(rng, "|-|+-1|.|0x|0x.|0xg|1e|1e+|0x1p-|infinit|nan(|nan()|nan(12)|-nan(0x1f)|nan(a_b)|1.|zz|08")
            .into(),
        _ if is_float => float(rng),
        _ => integer(rng),
    };
    format!("{}{number}{}", among(rng, "||| |\t\n|\x0b"), among(rng, "|| 1|,|z|."))
}

pub fn input(rng: &mut Rng, words: usize) -> Vec<u8> {
    let mut text = Vec::new();
    for _ in 0..words {
        text.extend(if rng.bool() { word(rng, 6) } else { rng.i16(..).to_string().into() });
        text.push(pick(rng, b"  \n"));
    }
    text
}

/// What a conversion of `printf` takes.
pub enum Printed {
    Long(i64),
    Double(f64),
    /// The address of these bytes.
    Bytes(Vec<u8>),
    /// The address of a count.
    Cell,
}

/// A format string with one conversion of any kind.
pub fn print_format(rng: &mut Rng) -> (String, Vec<Printed>) {
    let flags: String = (0..rng.usize(..4)).map(|_| among(rng, "-|+| |#|#|0|0|'")).collect();
    let width = among(rng, "|||1|4|9|25|*");
    let precision = among(rng, "||||.|.0|.1|.2|.5|.6|.12|.17|.40|.1200|.*");
    let stars = [width, precision].into_iter().filter(|text| text.ends_with('*'));
    let mut values: Vec<_> = stars.map(|_| Printed::Long(rng.i64(-12..12))).collect();
    let wide = |text: Vec<u8>| text.into_iter().chain([0]).flat_map(|byte| u32::from(byte).to_le_bytes()).collect();
    let size = among(rng, "|||hh|h|l|ll|z|j|t");
    let (size, conversion, value) = match rng.u8(..20) {
        0..5 => (size, among(rng, "d|i|u|x|X|o|o"), Printed::Long(long(rng))),
        5..12 => (among(rng, "|l"), among(rng, "f|F|e|E|g|g|G|a|a|A"), Printed::Double(double(rng))),
        12 => (among(rng, "|l"), "c", Printed::Long(pick(rng, &[0, 65, 233, 256 + 66]))),
        13 => ("", "p", Printed::Long(long(rng))),
        14 => ("", among(rng, "s|ls|p"), Printed::Long(0)),
        15 => ("", among(rng, "ls|S"), Printed::Bytes(wide(word(rng, 4)))),
        16 => (size, "n", Printed::Cell),
        17 => ("", among(rng, "%|y|\n"), Printed::Long(0)),
        18 if precision == ".2" => ("", "s", Printed::Bytes(b"no".into())),
        _ => ("", "s", Printed::Bytes([word(rng, 8), vec![0]].concat())),
    };
    values.push(value);
    (format!("<%{flags}{width}{precision}{size}{conversion}>"), values)
}

/// A format string for `scanf` that stores at most `MOST_SCANNED` times, and a text that mostly suits it. Of a number
/// in other text, only `%d` and `%u` are safe to ask.
pub fn scan_format(rng: &mut Rng, has_own_text: bool) -> (String, Vec<u8>) {
    let (mut format, mut text) = (String::new(), Vec::new());
    for index in 1..MOST_SCANNED {
        let (size, width) = (among(rng, "||hh|h|l|ll|z"), among(rng, "|||1|3"));
        let (conversion, field) = match rng.u8(..8) {
            0..3 if has_own_text && index == 1 => (among(rng, "f|lf|le|g|lG|la").into(), float(rng).into()),
            4..6 if has_own_text && index == 1 => (format!("{size}{}", among(rng, "i|x|X|o")), integer(rng).into()),
            6 if has_own_text && index == 1 => (among(rng, "lc|2ls|2l[a-z]").into(), b"wide".into()),
            0..4 => (format!("{width}{size}{}", among(rng, "d|u")), integer(rng).into()),
            _ => (among(rng, "c|3c|9s|2s|5[ab]|5[^,\n]|7[]a-b-]|7[^A-Z ]|%").into(), word(rng, 5)),
        };
        let (literal, matching) =
            pick(rng, &[("", " "), (" ", "\t\n"), (",", ","), (" ,", " ,"), ("%%", " %"), (",", ";")]);
        format += &format!("%{}{conversion}{literal}", among(rng, "||||*"));
        text.extend(field.into_iter().chain(matching.bytes()));
    }
    if rng.u8(..8) == 0 {
        text = among(rng, "| |\n|-").into();
    }
    (format + "%n", text)
}

pub const MOST_SCANNED: usize = 4;
