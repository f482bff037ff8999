//! The three standard streams, which are all the files that a program has.

use super::{Errno, FAILURE, HostCall, Result, Table};
use crate::Stop;
use crate::memory::Kind;
use std::io::{self, Write};

/// How much of standard error is kept for the outcome.
const MOST_ERROR_BYTES: usize = 1 << 20;

pub const FUNCTIONS: Table = &[
    ("fflush", |call| {
        call.output.flush()?;
        Ok(0)
    }),
    // Output already comes in the order that it was written.
    ("setbuf", |call| call.stream(call.first()?).map(|_| 0)),
    ("setvbuf", |call| call.stream(call.first()?).map(|_| 0)),
    ("fileno", |call| Ok(call.stream(call.first()?)? as u64)),
    ("feof", |call| Ok((call.stream(call.first()?)? == Stream::Input && call.input.is_at_end).into())),
    ("ferror", |call| Ok(call.state.has_failed[call.stream(call.first()?)? as usize].into())),
    ("clearerr", |call| {
        let stream = call.stream(call.first()?)?;
        call.state.has_failed[stream as usize] = false;
        call.input.is_at_end &= stream != Stream::Input;
        Ok(0)
    }),
];

/// In the order of their descriptors.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Stream {
    Input,
    Output,
    Errors,
}

impl Stream {
    pub const ALL: [Self; 3] = [Self::Input, Self::Output, Self::Errors];

    /// The name of the C variable that points to it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Input => "stdin",
            Self::Output => "stdout",
            Self::Errors => "stderr",
        }
    }

    pub(super) fn of_descriptor(descriptor: u64) -> Option<Self> {
        Self::ALL.get(descriptor as u32 as usize).copied()
    }
}

impl HostCall<'_> {
    /// The stream that a `FILE *` points to.
    pub(super) fn stream(&self, file: u64) -> Result<Stream> {
        match self.memory.kind_at(file) {
            Some(Kind::Stream(stream)) => Ok(stream),
            _ => {
                Err(Stop::trap("what is given as a stream is not the value loaded from `stdin`, `stdout` or `stderr`"))
            }
        }
    }

    /// Fails a use of `stream` in the wrong direction.
    pub(super) fn refuse(&mut self, stream: Stream) -> Result {
        self.state.has_failed[stream as usize] = true;
        self.fail(Errno::BadDescriptor, FAILURE)
    }

    /// Returns whether the stream takes output.
    pub(super) fn write(&mut self, stream: Stream, bytes: &[u8]) -> Result<bool> {
        match stream {
            Stream::Input => _ = self.refuse(stream)?,
            Stream::Output => self.output.write_all(bytes)?,
            Stream::Errors => {
                // The two may go to one place, where they should keep their order.
                self.output.flush()?;
                let written = self.errors.write_all(bytes).and_then(|()| self.errors.flush());
                self.state.has_failed[stream as usize] |= written.is_err();
                return Ok(written.is_ok());
            }
        }
        Ok(stream == Stream::Output)
    }
}

/// The start of what is written to it.
#[derive(Default)]
pub(crate) struct Kept(pub Vec<u8>);

impl Write for Kept {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.extend(bytes.iter().take(MOST_ERROR_BYTES - self.0.len()));
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
