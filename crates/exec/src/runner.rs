//! The settings of a run.

use crate::host::Host;
use crate::profile::Profile;
use crate::{Assembly, Entry, HostCall, Outcome, RunError, Session, Stop, interpreter, simulator};
use kempe_ir::Module;
use std::io::{Read, Write};

const DEFAULT_MEMORY_LIMIT: u64 = 1 << 30;
/// The deepest nesting of calls.
pub(crate) const MAX_CALL_DEPTH: usize = 1 << 20;

/// Runs programs, with limits and host functions of your choice.
pub struct Runner<'h> {
    pub(crate) host: Host<'h>,
    pub(crate) fuel: u64,
    pub(crate) memory_limit: u64,
    keeps_traps: bool,
}

impl Default for Runner<'_> {
    fn default() -> Self {
        Self { host: Host::standard(), fuel: u64::MAX, memory_limit: DEFAULT_MEMORY_LIMIT, keeps_traps: false }
    }
}

impl<'h> Runner<'h> {
    /// A runner with the basic C functions, empty input, 1 GiB of memory and no limit on time.
    pub fn new() -> Self {
        Self::default()
    }

    /// Traps after this many instructions.
    pub fn fuel(self, instructions: u64) -> Self {
        Self { fuel: instructions, ..self }
    }

    /// Limits the program's objects to this many bytes. Past that `malloc` gives null, and anything else traps.
    pub fn memory_limit(self, bytes: u64) -> Self {
        Self { memory_limit: bytes, ..self }
    }

    /// Makes a trap end the run with an [`Outcome`], which has its [reason](Outcome::trap) and all that was counted until
    /// then, and not with an error.
    pub fn keep_traps(self, keeps_traps: bool) -> Self {
        Self { keeps_traps, ..self }
    }

    /// Gives programs `reader` as their standard input. It is read only when a program needs more, and what one run
    /// leaves unread is there for the next.
    pub fn input(mut self, reader: impl Read + Send + 'h) -> Self {
        self.host.set_input(reader);
        self
    }

    /// Sends standard error to `writer` as it is written, and not to [`Outcome::error_output`], so that a trap loses
    /// none of it.
    pub fn error_output(mut self, writer: impl Write + Send + 'h) -> Self {
        self.host.error_writer = Some(Box::new(writer));
        self
    }

    /// The names of the host functions. Not part of the stable interface.
    #[doc(hidden)]
    pub fn host_function_names(&self) -> impl Iterator<Item = &str> {
        self.host.names()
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
        let outcome = interpreter::run(self, units, entry, output, None);
        self.conclude(outcome)
    }

    /// Like [`interpret`](Self::interpret), and makes the odds of each branch and switch that ran say how often it went each
    /// way. After an error the units are unchanged.
    pub fn profile(
        &mut self,
        units: &mut [Module],
        entry: &Entry,
        output: &mut dyn Write,
    ) -> Result<Outcome, RunError> {
        units.iter().try_for_each(kempe_ir::verify)?;
        let mut profile = Profile::new(units);
        let outcome = interpreter::run(self, units, entry, output, Some(&mut profile));
        self.conclude(outcome).inspect(|_| profile.write_to(units))
    }

    /// Links and simulates pseudo-assembly. What the program prints goes to `output`.
    pub fn simulate(&mut self, units: &[Assembly], entry: &Entry, output: &mut dyn Write) -> Result<Outcome, RunError> {
        let outcome = simulator::run(self, units, entry, output);
        self.conclude(outcome)
    }

    /// A simulator with these settings that keeps its memory from call to call.
    pub fn session(self) -> Session<'h> {
        Session::new(self)
    }

    fn conclude(&mut self, outcome: Result<Outcome, RunError>) -> Result<Outcome, RunError> {
        self.host.reset();
        self.report(outcome)
    }

    /// Gives an outcome its standard error, and makes its trap an error unless traps are kept.
    pub(crate) fn report(&mut self, outcome: Result<Outcome, RunError>) -> Result<Outcome, RunError> {
        let error_output = std::mem::take(&mut self.host.kept_errors.0);
        let outcome = Outcome { error_output, ..outcome? };
        if self.keeps_traps { Ok(outcome) } else { outcome.without_trap() }
    }
}
