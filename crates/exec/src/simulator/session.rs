//! A simulator that outlives its calls.
//!
//! Between calls no frame is active: whatever a trap or an `exit` left unfinished has been freed. Code and data are only
//! ever added, so every address that the program has kept stays good.

use super::program::Program;
use super::{Simulator, Stack};
use crate::lifecycle::{self, Machine};
use crate::link::{self, Callee, Image, Linked};
use crate::outcome::Cause;
use crate::{Assembly, Entry, Memory, Outcome, RunError, Runner, Stop};
use kempe_ir::Error;
use std::io::Write;

/// A simulator that takes units one after another, and keeps their data, the heap and the C library's state from call to
/// call. [`Runner::session`] makes one.
///
/// A unit sees what earlier ones export. If it exports one of their names again, later units and calls get the new
/// definition, and earlier units keep the old. A trap ends only the call that it is in.
///
/// ```
/// use kempe_exec::{Assembly, Entry, Runner};
/// use kempe_ir::Source;
///
/// let text = "version 1
/// registers int caller_saved r0 r1
/// registers int callee_saved r2
/// registers float caller_saved f0 f1
/// registers float callee_saved f2
/// data $count { i64 0 }
/// export function $next() -> r0 {
///   load.i64 r0, [$count]
///   add.i64 r0, r0, 1
///   store.i64 [$count], r0
///   return
/// }";
/// let (mut session, output) = (Runner::new().session(), &mut std::io::stdout());
/// session.add(Assembly::parse(&Source::new("next.pasm", text))?, output)?;
/// let next = Entry::function("next", [0i64; 0]);
/// assert_eq!(session.call(&next, output)?.value, 1);
/// assert_eq!(session.call(&next, output)?.value, 2);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Session<'h> {
    runner: Runner<'h>,
    units: Vec<Assembly>,
    program: Program,
    image: Image,
    /// Made with the first unit.
    stack: Option<Stack>,
    /// The simulator counts each instruction's runs here. Reading them would cost every call the size of all the code.
    counts: Vec<u64>,
    /// The last of these runs first.
    destructors: Vec<u64>,
    has_exited: bool,
}

impl<'h> Session<'h> {
    pub(crate) fn new(runner: Runner<'h>) -> Self {
        let (units, program, counts, destructors) = Default::default();
        let image = Image::new(runner.memory_limit);
        Self { runner, units, program, image, stack: None, counts, destructors, has_exited: false }
    }

    /// Links a unit and runs its constructors, which print to `output`.
    ///
    /// After an error none of its names is defined, and the session is as it was, but for what constructors did before
    /// one of them trapped or called `exit`.
    pub fn add(&mut self, unit: Assembly, output: &mut dyn Write) -> Result<(), RunError> {
        self.add_all([unit], output)
    }

    /// The same for units that may use each other's exports. Either all are added or none is.
    pub fn add_all(
        &mut self,
        units: impl IntoIterator<Item = Assembly>,
        output: &mut dyn Write,
    ) -> Result<(), RunError> {
        let units: Vec<Assembly> = units.into_iter().collect();
        let described = self.program.admit(&units)?;
        self.stack()?;
        let Linked { tables, names } = self.image.extend(&described, &self.runner.host)?;
        // The code stays even if a constructor fails, since that may have stored an address in it.
        let start = self.program.all.code.len();
        self.program.extend(&units, &self.image.addresses);
        self.counts.resize(self.program.all.code.len(), 0);
        self.units.extend(units);
        if !tables.constructors.is_empty() {
            let outcome = self.run(start, output, |machine| {
                let command_line = Entry::main([""; 0]).command_line(&mut machine.image.memory)?;
                let ended = lifecycle::run_table(machine, &tables.constructors, &command_line);
                ended.map(|()| 0).map_err(|stop| match *stop.0 {
                    Cause::Exit(_) => Stop::trap("`exit` was called from a constructor"),
                    _ => stop,
                })
            });
            outcome?.without_trap()?;
        }
        self.image.publish(names);
        self.destructors.extend(tables.destructors.iter().rev());
        Ok(())
    }

    /// Calls an exported function, which prints to `output`. Each call has the whole of the runner's fuel.
    ///
    /// The outcome counts only `instructions`, and has no `line_counts`.
    pub fn call(&mut self, entry: &Entry, output: &mut dyn Write) -> Result<Outcome, RunError> {
        let name = &entry.name;
        let found = self.image.address_of(name).map(|address| (address, self.image.callee(address)));
        let Some((address, Ok(Callee::Defined(id)))) = found else {
            let error = Error::new(format!("there is no exported function `{name}` to call"));
            return Err(error.suggest(name, self.image.published_names().filter(|other| other != name)).into());
        };
        let unit = &self.units[id.unit];
        if let Some(why) = entry.mismatch(&unit.prototype(id.index)) {
            return Err(unit.declarations.error(unit.functions[id.index].position, why).into());
        }
        let outcome = self.run(self.program.start_of(id), output, |machine| {
            let arguments = match entry.values() {
                Some(values) => values,
                None => entry.command_line(&mut machine.image.memory)?.into(),
            };
            machine.run_function(address, &arguments)
        });
        self.runner.report(outcome)
    }

    /// Whether the latest call ended in `exit` or `_exit`, whose argument was then its value. More calls may follow.
    pub fn has_exited(&self) -> bool {
        self.has_exited
    }

    /// The address that a new unit would get for `name`, if a unit so far exports it or has taken it from the host.
    pub fn address(&self, name: &str) -> Option<u64> {
        self.image.address_of(name)
    }

    /// The program's memory, to prepare arguments and read results.
    pub fn memory(&mut self) -> &mut Memory {
        &mut self.image.memory
    }

    /// Runs what was given to `atexit`, and then the destructors, the latest unit's first. Nothing runs if the latest
    /// call ended in `_exit`, or if the session is merely dropped.
    pub fn finish(mut self, output: &mut dyn Write) -> Result<Outcome, RunError> {
        let destructors: Vec<u64> = self.destructors.iter().rev().copied().collect();
        let is_halted = self.runner.host.state.is_halted;
        let outcome =
            self.run(0, output, |machine| if is_halted { Ok(0) } else { lifecycle::end(machine, &destructors, 0) });
        self.runner.report(outcome)
    }

    fn stack(&mut self) -> Result<Stack, RunError> {
        if let Some(stack) = self.stack {
            return Ok(stack);
        }
        let stack = Stack::create(&mut self.image.memory, self.runner.memory_limit).map_err(link::trapped)?;
        Ok(*self.stack.insert(stack))
    }

    /// Lends the memory to a simulator with an empty stack. A trap from outside any function is placed at `start`.
    fn run(
        &mut self,
        start: usize,
        output: &mut dyn Write,
        work: impl FnOnce(&mut Simulator) -> Result<u64, Stop>,
    ) -> Result<Outcome, RunError> {
        let stack = self.stack()?;
        self.runner.host.state.is_halted = false;
        let image = std::mem::replace(&mut self.image, Image::new(0));
        let counts = std::mem::take(&mut self.counts);
        let mut machine = Simulator::new(&mut self.runner, output, &self.program, image, counts, start);
        machine.prepare(stack);
        let ended = work(&mut machine);
        let site = machine.site();
        let Simulator { image, counts, objects, fuel, .. } = machine;
        (self.image, self.counts) = (image, counts);
        for address in objects {
            self.image.memory.destroy(address);
        }
        self.runner.host.state.unwind();
        self.has_exited = ended.as_ref().is_err_and(|stop| matches!(*stop.0, Cause::Exit(_)));
        let mut outcome =
            ended.map(Outcome::of_value).or_else(|stop| self.program.conclude(&self.units, stop, site))?;
        outcome.executed.instructions = self.runner.fuel - fuel;
        Ok(outcome)
    }
}
