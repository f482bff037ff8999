//! `string.h`. A function that stops at a match or a difference reads nothing past it.

use super::{HostCall, Result, Table};
use kempe_ir::Scalar;

pub const FUNCTIONS: Table = &[
    ("memcpy", memmove),
    ("memmove", memmove),
    ("memset", |call| {
        let [to, byte, size] = call.take()?;
        call.memory.bytes_mut(to, size)?.fill(byte as u8);
        Ok(to)
    }),
    ("memcmp", |call| {
        let [a, b, size] = call.take()?;
        let mut pairs = call.memory.bytes(a, size)?.iter().zip(call.memory.bytes(b, size)?);
        Ok(pairs.find(|(a, b)| a != b).map_or(0, |(&a, &b)| difference(a, b)))
    }),
    ("memchr", |call| {
        let [from, wanted, size] = call.take()?;
        let passed = call.memory.until(from, size, |byte| byte == wanted as u8)?.len() as u64;
        Ok(if passed < size { from + passed } else { 0 })
    }),
    ("strlen", |call| length(call, call.first()?, u64::MAX)),
    ("strnlen", |call| call.take().and_then(|[string, limit]| length(call, string, limit))),
    ("strcmp", |call| compare(call, u64::MAX, |byte| byte)),
    ("strncmp", |call| compare(call, call.take::<3>()?[2], |byte| byte)),
    ("strcasecmp", |call| compare(call, u64::MAX, |byte| byte.to_ascii_lowercase())),
    ("strncasecmp", |call| compare(call, call.take::<3>()?[2], |byte| byte.to_ascii_lowercase())),
    ("strcpy", |call| call.take().and_then(|[to, from]| copy(call, to, from, u64::MAX).map(|_| to))),
    ("stpcpy", |call| call.take().and_then(|[to, from]| copy(call, to, from, u64::MAX))),
    ("strncpy", |call| {
        let [to, from, size] = call.take()?;
        let length = length(call, from, size)?;
        call.memory.bytes_mut(to, size)?[length as usize..].fill(0);
        call.memory.copy(to, from, length).map(|()| to)
    }),
    ("strcat", |call| append(call, u64::MAX)),
    ("strncat", |call| append(call, call.take::<3>()?[2])),
    ("strchr", |call| {
        let [from, wanted] = call.take()?;
        let stop = skip(call, from, |byte| byte != wanted as u8)?;
        Ok(if call.memory.load(Scalar::U8, stop)? as u8 == wanted as u8 { stop } else { 0 })
    }),
    ("strrchr", |call| {
        let [from, wanted] = call.take()?;
        let terminated = call.memory.bytes(from, length(call, from, u64::MAX)? + 1)?;
        Ok(terminated.iter().rposition(|&byte| byte == wanted as u8).map_or(0, |offset| from + offset as u64))
    }),
    ("strstr", strstr),
    ("strspn", |call| call.take().and_then(|[from, set]| Ok(span(call, from, set, true)? - from))),
    ("strcspn", |call| call.take().and_then(|[from, set]| Ok(span(call, from, set, false)? - from))),
    ("strpbrk", |call| {
        let stop = call.take().and_then(|[from, set]| span(call, from, set, false))?;
        Ok(if is_end(call, stop)? { 0 } else { stop })
    }),
    ("strtok", strtok),
];

fn memmove(call: &mut HostCall) -> Result {
    let [to, from, size] = call.take()?;
    call.memory.copy(to, from, size).map(|()| to)
}

fn length(call: &HostCall, string: u64, limit: u64) -> Result {
    Ok(call.memory.string_within(string, limit)?.len() as u64)
}

fn is_end(call: &HostCall, address: u64) -> Result<bool> {
    Ok(call.memory.load(Scalar::U8, address)? == 0)
}

/// C promises only the sign of a comparison, but programs print what glibc gives.
fn difference(a: u8, b: u8) -> u64 {
    u64::from(a).wrapping_sub(b.into())
}

fn compare(call: &HostCall, limit: u64, fold: impl Fn(u8) -> u8) -> Result {
    let [a, b] = call.take()?;
    let pairs = call.memory.rest(a).iter().zip(call.memory.rest(b)).take(limit as usize);
    let same = pairs.take_while(|&(&a, &b)| a != 0 && fold(a) == fold(b)).count() as u64;
    if same == limit {
        return Ok(0);
    }
    let last = |string: u64| call.memory.load(Scalar::U8, string + same).map(|byte| fold(byte as u8));
    Ok(difference(last(a)?, last(b)?))
}

/// Copies at most `limit` bytes and then a zero, whose address it returns.
fn copy(call: &mut HostCall, to: u64, from: u64, limit: u64) -> Result {
    let length = length(call, from, limit)?;
    call.memory.copy(to, from, length)?;
    call.memory.store(Scalar::U8, to + length, 0).map(|()| to + length)
}

fn append(call: &mut HostCall, limit: u64) -> Result {
    let [to, from] = call.take()?;
    copy(call, to + length(call, to, u64::MAX)?, from, limit).map(|_| to)
}

/// The address of the first byte that ends the string or is not to be skipped.
fn skip(call: &HostCall, from: u64, is_skipped: impl Fn(u8) -> bool) -> Result {
    Ok(from + call.memory.until(from, u64::MAX, |byte| byte == 0 || !is_skipped(byte))?.len() as u64)
}

/// Skips the bytes that are in the string `set`, or those that are not.
fn span(call: &HostCall, from: u64, set: u64, are_members: bool) -> Result {
    let set = call.memory.string(set)?;
    skip(call, from, |byte| set.contains(&byte) == are_members)
}

fn strstr(call: &mut HostCall) -> Result {
    let [mut from, wanted] = call.take()?;
    let wanted = call.memory.string(wanted)?;
    let Some(&first) = wanted.first() else { return Ok(from) };
    loop {
        from = skip(call, from, |byte| byte != first)?;
        if is_end(call, from)? {
            return Ok(0);
        } else if call.memory.rest(from).starts_with(wanted) {
            return Ok(from);
        }
        from += 1;
    }
}

fn strtok(call: &mut HostCall) -> Result {
    let [given, separators] = call.take()?;
    let start = span(call, if given == 0 { call.state.next_token } else { given }, separators, true)?;
    let end = span(call, start, separators, false)?;
    call.state.next_token = end;
    if !is_end(call, end)? {
        call.memory.store(Scalar::U8, end, 0)?;
        call.state.next_token += 1;
    }
    Ok(if start == end { 0 } else { start })
}
