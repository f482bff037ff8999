//! The functions that write to a stream, a descriptor or a string.

use super::format::{Arguments, Finder};
use super::{Errno, FAILURE, HostCall, Result, Stream, Table, heap, printf};
use kempe_ir::Scalar;

pub const FUNCTIONS: Table = &[
    ("putchar", |call| put_byte(call, Stream::Output)),
    ("putc", fputc),
    ("fputc", fputc),
    ("puts", |call| {
        let line = call.memory.string(call.first()?)?;
        call.output.write_all(line)?;
        call.output.write_all(b"\n")?;
        Ok(line.len() as u64 + 1)
    }),
    ("fputs", |call| {
        let [string, file] = call.take()?;
        let length = call.memory.string(string)?.len() as u64;
        Ok(if put_bytes(call, call.stream(file)?, string, length)? { 1 } else { FAILURE })
    }),
    ("fwrite", |call| {
        let [from, size, count, file] = call.take()?;
        Ok(if put_bytes(call, call.stream(file)?, from, size.saturating_mul(count))? && size > 0 { count } else { 0 })
    }),
    ("write", |call| {
        let [descriptor, from, size] = call.take()?;
        let Some(stream) = writable(descriptor) else { return call.fail(Errno::BadDescriptor, FAILURE) };
        let is_written = put_bytes(call, stream, from, size)?;
        call.output.flush()?;
        Ok(if is_written { size } else { FAILURE })
    }),
    ("printf", |call| print(call, Stream::Output, 0, Arguments::following)),
    ("vprintf", |call| print(call, Stream::Output, 0, Arguments::listed)),
    ("fprintf", |call| print(call, call.stream(call.first()?)?, 1, Arguments::following)),
    ("vfprintf", |call| print(call, call.stream(call.first()?)?, 1, Arguments::listed)),
    ("dprintf", |call| match writable(call.first()?) {
        Some(stream) => print(call, stream, 1, Arguments::following),
        None => call.fail(Errno::BadDescriptor, FAILURE),
    }),
    ("sprintf", |call| print_to_string(call, u64::MAX, 1, Arguments::following)),
    ("vsprintf", |call| print_to_string(call, u64::MAX, 1, Arguments::listed)),
    ("snprintf", |call| print_to_string(call, call.take::<2>()?[1], 2, Arguments::following)),
    ("vsnprintf", |call| print_to_string(call, call.take::<2>()?[1], 2, Arguments::listed)),
    ("asprintf", |call| {
        let (text, result) = printf::format(call, 1, Arguments::following)?;
        let string = if result == FAILURE { 0 } else { heap::allocate_copy(call, &text, 1)? };
        if string == 0 { Ok(FAILURE) } else { call.memory.store(Scalar::I64, call.first()?, string).map(|()| result) }
    }),
];

fn writable(descriptor: u64) -> Option<Stream> {
    Stream::of_descriptor(descriptor).filter(|&stream| stream != Stream::Input)
}

fn fputc(call: &mut HostCall) -> Result {
    put_byte(call, call.stream(call.take::<2>()?[1])?)
}

fn put_byte(call: &mut HostCall, stream: Stream) -> Result {
    let byte = call.first()? as u8;
    Ok(if call.write(stream, &[byte])? { byte.into() } else { FAILURE })
}

fn put_bytes(call: &mut HostCall, stream: Stream, from: u64, size: u64) -> Result<bool> {
    let bytes = call.memory.bytes(from, size)?.to_vec();
    Ok(size == 0 || call.write(stream, &bytes)?)
}

/// The format string is the argument numbered `template`.
fn print(call: &mut HostCall, stream: Stream, template: usize, arguments: Finder) -> Result {
    let (text, result) = printf::format(call, template, arguments)?;
    Ok(if call.write(stream, &text)? { result } else { FAILURE })
}

fn print_to_string(call: &mut HostCall, size: u64, template: usize, arguments: Finder) -> Result {
    let (mut text, result) = printf::format(call, template, arguments)?;
    if let Some(room) = size.checked_sub(1) {
        text.truncate(room as usize);
        text.push(0);
        call.memory.write(call.first()?, &text)?;
    }
    Ok(result)
}
