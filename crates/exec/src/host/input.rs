//! Standard input, and the functions that read it unformatted.
//!
//! Nothing is read until the program asks, and output is flushed before each wait, so that a prompt comes first.

use super::{Errno, FAILURE, HostCall, Result, Stream, Table, heap};
use kempe_ir::Scalar;
use std::collections::VecDeque;
use std::io::ErrorKind;

/// The most that is asked of the reader at once.
const CHUNK: usize = 1 << 14;
/// The size of the buffer that glibc's `getline` starts with.
const FIRST_LINE_SIZE: u64 = 120;

pub const FUNCTIONS: Table = &[
    ("getchar", getchar),
    ("getc", fgetc),
    ("fgetc", fgetc),
    ("ungetc", |call| {
        let [character, file] = call.take()?;
        // A program that only ever pushes back must not fill the host's memory.
        if call.stream(file)? != Stream::Input || character as i32 == -1 || call.input.unread.len() >= 2 * CHUNK {
            return Ok(FAILURE);
        }
        call.input.unread.push_front(character as u8);
        call.input.is_at_end = false;
        Ok(character & 0xff)
    }),
    ("fgets", fgets),
    ("getline", |call| call.take().and_then(|[line, size, file]| getdelim(call, [line, size, b'\n'.into(), file]))),
    ("getdelim", |call| getdelim(call, call.take()?)),
    ("fread", |call| {
        let [to, size, count, file] = call.take()?;
        let wanted = size.saturating_mul(count);
        Ok(if wanted > 0 && call.is_readable(file)? { transfer(call, to, wanted, None)? / size } else { 0 })
    }),
    ("read", read),
];

pub struct Input<R: ?Sized> {
    unread: VecDeque<u8>,
    /// What `feof` says. Until it is cleared, the reader is not asked again.
    pub is_at_end: bool,
    reader: R,
}

impl<R> Input<R> {
    pub fn new(reader: R) -> Self {
        Self { unread: VecDeque::new(), is_at_end: false, reader }
    }
}

impl HostCall<'_> {
    /// Whether `file` is standard input. Any other stream fails.
    pub(super) fn is_readable(&mut self, file: u64) -> Result<bool> {
        match self.stream(file)? {
            Stream::Input => Ok(true),
            other => self.refuse(other).map(|_| false),
        }
    }

    /// Waits for more input, and returns how much came, or `None` if the reader failed.
    fn refill(&mut self) -> Result<Option<usize>> {
        self.output.flush()?;
        let mut chunk = [0; CHUNK];
        loop {
            match self.input.reader.read(&mut chunk) {
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(_) => return Ok(None),
                Ok(count) => {
                    self.input.unread.extend(chunk.iter().take(count));
                    return Ok(Some(count));
                }
            }
        }
    }

    /// The next byte of standard input, which stays there.
    pub(super) fn peek(&mut self) -> Result<Option<u8>> {
        if self.input.unread.is_empty() && !self.input.is_at_end {
            match self.refill()? {
                Some(count) => self.input.is_at_end = count == 0,
                None => self.state.has_failed[Stream::Input as usize] = true,
            }
        }
        Ok(self.input.unread.front().copied())
    }

    pub(super) fn next_byte(&mut self) -> Result<Option<u8>> {
        self.peek()?;
        Ok(self.input.unread.pop_front())
    }
}

fn getchar(call: &mut HostCall) -> Result {
    Ok(call.next_byte()?.map_or(FAILURE, u64::from))
}

fn fgetc(call: &mut HostCall) -> Result {
    if call.is_readable(call.first()?)? { getchar(call) } else { Ok(FAILURE) }
}

/// Moves at most `limit` bytes of input to memory, stopping after `last`, and returns how many.
fn transfer(call: &mut HostCall, to: u64, limit: u64, last: Option<u8>) -> Result {
    for count in 0..limit {
        let Some(byte) = call.next_byte()? else { return Ok(count) };
        call.memory.store(Scalar::U8, to + count, byte.into())?;
        if Some(byte) == last {
            return Ok(count + 1);
        }
    }
    Ok(limit)
}

fn fgets(call: &mut HostCall) -> Result {
    let [to, size, file] = call.take()?;
    if size as i32 <= 0 || !call.is_readable(file)? {
        return Ok(0);
    }
    let room = u64::from(size as u32) - 1;
    match transfer(call, to, room, Some(b'\n'))? {
        0 if room > 0 => Ok(0),
        count => call.memory.store(Scalar::U8, to + count, 0).map(|()| to),
    }
}

fn getdelim(call: &mut HostCall, [line_pointer, size_pointer, last, file]: [u64; 4]) -> Result {
    if line_pointer == 0 || size_pointer == 0 {
        return call.fail(Errno::Invalid, FAILURE);
    }
    let mut line = call.memory.load(Scalar::I64, line_pointer)?;
    let mut size = if line == 0 { 0 } else { call.memory.load(Scalar::I64, size_pointer)? };
    if size == 0 {
        line = 0;
    }
    let mut length = 0;
    loop {
        // There must be room for a byte and a zero.
        if length + 2 > size {
            size = FIRST_LINE_SIZE.max(2 * size);
            line = heap::reallocate(call, line, size)?;
            if line == 0 {
                return Ok(FAILURE);
            }
            call.memory.store(Scalar::I64, line_pointer, line)?;
            call.memory.store(Scalar::I64, size_pointer, size)?;
        }
        let Some(byte) = (if call.is_readable(file)? { call.next_byte()? } else { None }) else { break };
        call.memory.write(line + length, &[byte, 0])?;
        length += 1;
        if byte == last as u8 {
            break;
        }
    }
    Ok(if length == 0 { FAILURE } else { length })
}

/// Gives what has arrived, and waits only if that is nothing.
fn read(call: &mut HostCall) -> Result {
    let [descriptor, to, size] = call.take()?;
    if Stream::of_descriptor(descriptor) != Some(Stream::Input) {
        return call.fail(Errno::BadDescriptor, FAILURE);
    }
    if size > 0 && call.input.unread.is_empty() && call.refill()?.is_none() {
        return Ok(FAILURE);
    }
    transfer(call, to, size.min(call.input.unread.len() as u64), None)
}
