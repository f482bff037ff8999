//! Host functions: all that a program can reach outside its own memory.

mod libc;
mod printf;

use crate::{Memory, Stop};
use std::io::Write;

/// One call of a host function.
#[non_exhaustive]
pub struct HostCall<'a> {
    /// The bits of each argument. The upper half of a 32-bit one is unspecified.
    pub args: &'a [u64],
    /// The program's memory.
    pub memory: &'a mut Memory,
    /// Its standard output.
    pub output: &'a mut dyn Write,
    errors: &'a mut Vec<u8>,
}

impl HostCall<'_> {
    /// The first `N` arguments, or a trap if there are fewer.
    pub fn take<const N: usize>(&self) -> Result<[u64; N], Stop> {
        self.args.first_chunk().copied().ok_or_else(|| {
            Stop::trap(format!("a host function needs {N} argument(s), but the call gives {}", self.args.len()))
        })
    }
}

type Function<'h> = Box<dyn FnMut(&mut HostCall) -> Result<u64, Stop> + Send + 'h>;

pub(crate) struct Host<'h> {
    functions: Vec<(String, Function<'h>)>,
    /// What the program has written to standard error.
    pub errors: Vec<u8>,
}

impl<'h> Host<'h> {
    pub fn standard() -> Self {
        let functions = libc::FUNCTIONS.iter().map(|&(name, function)| (name.into(), Box::new(function) as Function));
        Self { functions: functions.collect(), errors: Vec::new() }
    }

    pub fn define(&mut self, name: &str, function: Function<'h>) {
        self.functions.retain(|(other, _)| other != name);
        self.functions.push((name.into(), function));
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.functions.iter().map(|(name, _)| name.as_str())
    }

    pub fn find(&self, name: &str) -> Option<usize> {
        self.names().position(|other| other == name)
    }

    pub fn call(
        &mut self,
        index: usize,
        args: &[u64],
        memory: &mut Memory,
        output: &mut dyn Write,
    ) -> Result<u64, Stop> {
        (self.functions[index].1)(&mut HostCall { args, memory, output, errors: &mut self.errors })
    }
}
