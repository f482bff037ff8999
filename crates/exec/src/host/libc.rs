//! The basic memory, string, output and mathematical functions of C.

use super::printf::format;
use crate::{HostCall, Stop};
use kempe_ir::Scalar;

type Result<T = u64> = std::result::Result<T, Stop>;
type Builtin = fn(&mut HostCall) -> Result;

pub const FUNCTIONS: &[(&str, Builtin)] = &[
    ("malloc", |call| call.memory.allocate(call.take::<1>()?[0])),
    ("calloc", |call| call.memory.allocate(call.take().map(|[count, size]| count.saturating_mul(size))?)),
    ("realloc", realloc),
    ("free", |call| {
        call.take().and_then(|[address]| if address == 0 { Ok(0) } else { call.memory.free(address).map(|()| 0) })
    }),
    ("memcpy", memmove),
    ("memmove", memmove),
    ("memset", |call| {
        call.take().and_then(|[to, byte, size]| Ok((call.memory.bytes_mut(to, size)?.fill(byte as u8), to).1))
    }),
    ("memcmp", |call| {
        call.take().and_then(|[a, b, size]| Ok(call.memory.bytes(a, size)?.cmp(call.memory.bytes(b, size)?) as u64))
    }),
    ("memchr", |call| {
        call.take().and_then(|[from, byte, size]| {
            Ok(found(from, call.memory.bytes(from, size)?.iter().position(|&b| b == byte as u8)))
        })
    }),
    ("strlen", |call| length(call, call.take::<1>()?[0])),
    ("strcmp", |call| call.take().and_then(|[a, b]| compare(call, a, b, u64::MAX))),
    ("strncmp", |call| call.take().and_then(|[a, b, limit]| compare(call, a, b, limit))),
    ("strcpy", |call| call.take().and_then(|[to, from]| copy_string(call, to, from))),
    ("strcat", |call| call.take().and_then(|[to, from]| copy_string(call, to + length(call, to)?, from).map(|_| to))),
    ("strncpy", strncpy),
    ("strchr", |call| {
        call.take()
            .and_then(|[from, byte]| Ok(found(from, terminated(call, from)?.iter().position(|&b| b == byte as u8))))
    }),
    ("strrchr", |call| {
        call.take()
            .and_then(|[from, byte]| Ok(found(from, terminated(call, from)?.iter().rposition(|&b| b == byte as u8))))
    }),
    ("strtol", strtol),
    ("strtoll", strtol),
    ("strtod", strtod),
    ("atoi", atol),
    ("atol", atol),
    ("putchar", |call| {
        let [byte] = call.take()?;
        call.output.write_all(&[byte as u8])?;
        Ok(byte & 0xff)
    }),
    ("puts", puts),
    ("printf", printf),
    ("dprintf", dprintf),
    ("sprintf", |call| call.take().and_then(|[to, _]| print_to_memory(call, to, u64::MAX, 1))),
    ("snprintf", |call| call.take().and_then(|[to, size, _]| print_to_memory(call, to, size, 2))),
    ("fflush", |call| {
        call.output.flush()?;
        Ok(0)
    }),
    ("exit", |call| Err(Stop::exit(call.take::<1>()?[0] as i32))),
    ("abort", |_| Err(Stop::trap("`abort` was called"))),
    ("abs", |call| Ok((call.take::<1>()?[0] as i32).wrapping_abs() as u64)),
    ("labs", |call| Ok((call.take::<1>()?[0] as i64).wrapping_abs() as u64)),
    ("sqrt", |call| math(call, f64::sqrt)),
    ("fabs", |call| math(call, f64::abs)),
    ("floor", |call| math(call, f64::floor)),
    ("ceil", |call| math(call, f64::ceil)),
    ("sin", |call| math(call, f64::sin)),
    ("cos", |call| math(call, f64::cos)),
    ("exp", |call| math(call, f64::exp)),
    ("log", |call| math(call, f64::ln)),
    ("pow", |call| call.take().map(|[a, b]| f64::from_bits(a).powf(f64::from_bits(b)).to_bits())),
    ("fmod", |call| call.take().map(|[a, b]| (f64::from_bits(a) % f64::from_bits(b)).to_bits())),
];

fn math(call: &HostCall, function: fn(f64) -> f64) -> Result {
    call.take().map(|[bits]| function(f64::from_bits(bits)).to_bits())
}

fn found(start: u64, offset: Option<usize>) -> u64 {
    offset.map_or(0, |offset| start + offset as u64)
}

fn length(call: &HostCall, string: u64) -> Result {
    Ok(call.memory.string(string)?.len() as u64)
}

fn terminated<'a>(call: &'a HostCall, string: u64) -> Result<&'a [u8]> {
    call.memory.bytes(string, length(call, string)? + 1)
}

fn compare(call: &HostCall, a: u64, b: u64, limit: u64) -> Result {
    Ok(call.memory.string_within(a, limit)?.cmp(call.memory.string_within(b, limit)?) as u64)
}

fn copy_string(call: &mut HostCall, to: u64, from: u64) -> Result {
    call.memory.copy(to, from, length(call, from)? + 1).map(|()| to)
}

fn strncpy(call: &mut HostCall) -> Result {
    let [to, from, size] = call.take()?;
    let length = call.memory.string_within(from, size)?.len();
    call.memory.bytes_mut(to, size)?[length..].fill(0);
    call.memory.copy(to, from, length as u64).map(|()| to)
}

fn memmove(call: &mut HostCall) -> Result {
    let [to, from, size] = call.take()?;
    call.memory.copy(to, from, size).map(|()| to)
}

fn realloc(call: &mut HostCall) -> Result {
    let [old, size] = call.take()?;
    let new = call.memory.allocate(size)?;
    if old != 0 {
        call.memory.copy(new, old, call.memory.heap_size(old)?.min(size))?;
        call.memory.free(old)?;
    }
    Ok(new)
}

/// The value and the length of the integer that starts `text`.
fn integer_prefix(text: &[u8], radix: u32) -> (i64, usize) {
    let rest = text.trim_ascii_start();
    let is_negative = rest.first() == Some(&b'-');
    let rest = rest.strip_prefix(b"-").or(rest.strip_prefix(b"+")).unwrap_or(rest);
    let (radix, rest) = match (radix, rest) {
        (0 | 16, [b'0', b'x' | b'X', digit, ..]) if digit.is_ascii_hexdigit() => (16, &rest[2..]),
        (0, [b'0', ..]) => (8, rest),
        (2..=36, _) => (radix, rest),
        _ => (10, rest),
    };
    let digits = rest.iter().map_while(|&byte| char::from(byte).to_digit(radix));
    let (magnitude, count) = digits.fold((0i128, 0), |(value, count), digit| {
        ((value * i128::from(radix) + i128::from(digit)).min(1 << 64), count + 1)
    });
    let value = if is_negative { -magnitude } else { magnitude }.clamp(i64::MIN.into(), i64::MAX.into());
    (value as i64, if count == 0 { 0 } else { text.len() - rest.len() + count })
}

fn report_end(call: &mut HostCall, pointer: u64, end: u64) -> Result<()> {
    if pointer == 0 { Ok(()) } else { call.memory.store(Scalar::I64, pointer, end) }
}

fn atol(call: &mut HostCall) -> Result {
    Ok(integer_prefix(call.memory.string(call.take::<1>()?[0])?, 10).0 as u64)
}

fn strtol(call: &mut HostCall) -> Result {
    let [text, end, radix] = call.take()?;
    let (value, length) = integer_prefix(call.memory.string(text)?, radix as u32);
    report_end(call, end, text + length as u64).map(|()| value as u64)
}

fn strtod(call: &mut HostCall) -> Result {
    const LONGEST: u64 = 1100;
    let [text, end] = call.take()?;
    let bytes = call.memory.string_within(text, LONGEST)?;
    let parsed = (1..=bytes.len()).rev().find_map(|length| {
        Some((str::from_utf8(bytes[..length].trim_ascii_start()).ok()?.parse::<f64>().ok()?, length))
    });
    let (value, length) = parsed.unwrap_or((0.0, 0));
    report_end(call, end, text + length as u64).map(|()| value.to_bits())
}

fn puts(call: &mut HostCall) -> Result {
    call.output.write_all(call.memory.string(call.take::<1>()?[0])?)?;
    call.output.write_all(b"\n")?;
    Ok(0)
}

fn printf(call: &mut HostCall) -> Result {
    let text = format(call.memory, call.take::<1>()?[0], &call.args[1..])?;
    call.output.write_all(&text)?;
    Ok(text.len() as u64)
}

/// Descriptor 1 is standard output, and any other is standard error, of which only the start is kept.
fn dprintf(call: &mut HostCall) -> Result {
    const MOST_ERROR_BYTES: usize = 1 << 20;
    let [descriptor, template] = call.take()?;
    let text = format(call.memory, template, &call.args[2..])?;
    match descriptor as i32 {
        1 => call.output.write_all(&text)?,
        _ => call.errors.extend(text.iter().take(MOST_ERROR_BYTES - call.errors.len())),
    }
    Ok(text.len() as u64)
}

fn print_to_memory(call: &mut HostCall, to: u64, size: u64, template: usize) -> Result {
    let mut text = format(call.memory, call.args[template], &call.args[template + 1..])?;
    let length = text.len() as u64;
    if let Some(room) = size.checked_sub(1) {
        text.truncate(room.min(length) as usize);
        text.push(0);
        call.memory.bytes_mut(to, text.len() as u64)?.copy_from_slice(&text);
    }
    Ok(length)
}
