//! The settings of a run, and where it starts.

use crate::host::Host;
use crate::memory::Kind;
use crate::{Assembly, HostCall, Memory, Outcome, RunError, Stop, interpreter, simulator};
use kempe_ir::{Const, Module, Scalar};
use std::io::Write;

const DEFAULT_MEMORY_LIMIT: u64 = 1 << 30;
/// The deepest nesting of calls.
pub(crate) const MAX_CALL_DEPTH: usize = 1 << 20;

/// The function that a run starts in, and its arguments.
#[derive(Clone, Debug)]
pub struct Entry {
    pub(crate) name: String,
    arguments: Arguments,
}

#[derive(Clone, Debug)]
enum Arguments {
    CommandLine(Vec<Vec<u8>>),
    Values(Vec<Const>),
}

impl Entry {
    /// `main(argc, argv)`, with these arguments after the program's name.
    pub fn main(arguments: impl IntoIterator<Item = impl AsRef<[u8]>>) -> Self {
        let words = std::iter::once(b"main".to_vec()).chain(arguments.into_iter().map(|word| word.as_ref().to_vec()));
        Self { name: "main".into(), arguments: Arguments::CommandLine(words.collect()) }
    }

    /// Any function. Parameters past the arguments given are zero.
    pub fn function(name: &str, arguments: impl IntoIterator<Item = impl Into<Const>>) -> Self {
        Self { name: name.into(), arguments: Arguments::Values(arguments.into_iter().map(Into::into).collect()) }
    }

    pub(crate) fn arguments(&self, memory: &mut Memory) -> Result<Vec<u64>, Stop> {
        let words = match &self.arguments {
            Arguments::Values(values) => return Ok(values.iter().map(|value| value.signed() as u64).collect()),
            Arguments::CommandLine(words) => words,
        };
        let list = memory.create(8 * (words.len() as u64 + 1), Kind::Variable)?;
        for (at, word) in (list..).step_by(8).zip(words) {
            let address = memory.create(word.len() as u64 + 1, Kind::Variable)?;
            memory.bytes_mut(address, word.len() as u64)?.copy_from_slice(word);
            memory.store(Scalar::I64, at, address)?;
        }
        Ok(vec![words.len() as u64, list])
    }
}

/// Runs programs, with limits and host functions of your choice.
pub struct Runner<'h> {
    pub(crate) host: Host<'h>,
    pub(crate) fuel: u64,
    pub(crate) memory_limit: u64,
}

impl Default for Runner<'_> {
    fn default() -> Self {
        Self { host: Host::standard(), fuel: u64::MAX, memory_limit: DEFAULT_MEMORY_LIMIT }
    }
}

impl<'h> Runner<'h> {
    /// A runner with the basic C functions, 1 GiB of memory and no limit on time.
    pub fn new() -> Self {
        Self::default()
    }

    /// Traps after this many instructions.
    pub fn fuel(self, instructions: u64) -> Self {
        Self { fuel: instructions, ..self }
    }

    /// Traps when the program's objects take more than this many bytes.
    pub fn memory_limit(self, bytes: u64) -> Self {
        Self { memory_limit: bytes, ..self }
    }

    /// Adds or replaces a function that programs can call. It returns the bits of its result.
    pub fn host_function(
        mut self,
        name: &str,
        function: impl FnMut(&mut HostCall) -> Result<u64, Stop> + Send + 'h,
    ) -> Self {
        self.host.define(name, Box::new(function));
        self
    }

    /// Verifies, links and interprets IR. What the program prints goes to `output`.
    pub fn interpret(&mut self, units: &[Module], entry: &Entry, output: &mut dyn Write) -> Result<Outcome, RunError> {
        units.iter().try_for_each(kempe_ir::verify)?;
        let outcome = interpreter::run(self, units, entry, output);
        self.conclude(outcome)
    }

    /// Links and simulates pseudo-assembly. What the program prints goes to `output`.
    pub fn simulate(&mut self, units: &[Assembly], entry: &Entry, output: &mut dyn Write) -> Result<Outcome, RunError> {
        let outcome = simulator::run(self, units, entry, output);
        self.conclude(outcome)
    }

    fn conclude(&mut self, outcome: Result<Outcome, RunError>) -> Result<Outcome, RunError> {
        let error_output = std::mem::take(&mut self.host.errors);
        Ok(Outcome { error_output, ..outcome? })
    }
}
