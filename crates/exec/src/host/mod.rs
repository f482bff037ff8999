//! Host functions: all that a program can reach outside its own memory.
//!
//! The built-in ones are a part of the C library, and do what glibc's do on x86-64 in the C locale. Where C leaves a
//! mistake undefined and glibc would crash or corrupt memory, they trap.

mod characters;
mod ending;
mod float_text;
mod format;
mod heap;
mod input;
mod math;
mod numbers;
mod output;
mod printf;
mod random;
mod scanf;
mod search;
mod streams;
mod strings;

pub(crate) use format::VA_LIST_NEXT;
pub(crate) use streams::Stream;

use crate::link::{Callee, FunctionId, Image};
use crate::memory::Kind;
use crate::{Memory, Stop};
use hashbrown::HashMap;
use kempe_ir::Scalar;
use std::io::{Read, Write};

type Result<T = u64> = std::result::Result<T, Stop>;
type Builtin = fn(&mut HostCall) -> Result;
type Table = &'static [(&'static str, Builtin)];
type Closure<'h> = Box<dyn FnMut(&mut HostCall) -> Result + Send + 'h>;

const TABLES: &[Table] = &[
    heap::FUNCTIONS,
    strings::FUNCTIONS,
    characters::FUNCTIONS,
    numbers::FUNCTIONS,
    random::FUNCTIONS,
    search::FUNCTIONS,
    streams::FUNCTIONS,
    output::FUNCTIONS,
    input::FUNCTIONS,
    scanf::FUNCTIONS,
    math::FUNCTIONS,
    ending::FUNCTIONS,
    &[("__errno_location", |call| call.errno_address())],
];

/// The result -1, which is also `EOF`.
const FAILURE: u64 = u64::MAX;

/// The values of `errno`, as Linux numbers them.
#[derive(Clone, Copy)]
enum Errno {
    BadDescriptor = 9,
    NoMemory = 12,
    Invalid = 22,
    Range = 34,
    BadCharacter = 84,
}

/// One call of a host function.
#[non_exhaustive]
pub struct HostCall<'a> {
    /// The bits of each argument. The upper half of a 32-bit one is unspecified.
    pub args: &'a [u64],
    /// The program's memory.
    pub memory: &'a mut Memory,
    /// Its standard output.
    pub output: &'a mut dyn Write,
    errors: &'a mut dyn Write,
    input: &'a mut input::Input<dyn Read + 'a>,
    state: &'a mut State,
}

impl HostCall<'_> {
    /// The first `N` arguments, or a trap if there are fewer.
    pub fn take<const N: usize>(&self) -> std::result::Result<[u64; N], Stop> {
        self.args.first_chunk().copied().ok_or_else(|| {
            Stop::trap(format!("a host function needs {N} argument(s), but the call gives {}", self.args.len()))
        })
    }

    fn first(&self) -> Result {
        Ok(self.take::<1>()?[0])
    }

    fn errno_address(&mut self) -> Result {
        if self.state.errno_address == 0 {
            self.state.errno_address = self.memory.create(4, Kind::Variable)?;
        }
        Ok(self.state.errno_address)
    }

    /// Sets `errno`, and gives `result` back.
    fn fail(&mut self, errno: Errno, result: u64) -> Result {
        let address = self.errno_address()?;
        self.memory.store(Scalar::I32, address, errno as u64)?;
        Ok(result)
    }
}

/// What the C library remembers during one run or session. An address is 0 until it is first needed.
#[derive(Default)]
pub(crate) struct State {
    errno_address: u64,
    class_table: u64,
    /// Where `strtok` goes on.
    next_token: u64,
    random: random::Generator,
    /// By stream, what `ferror` says.
    has_failed: [bool; Stream::ALL.len()],
    /// The calls of `qsort` and `bsearch` that wait for a comparison, innermost last.
    tasks: Vec<search::Task>,
    /// What `atexit` was given.
    pub exit_handlers: Vec<u64>,
    /// Whether `_exit` was called, after which no more of the program runs.
    pub is_halted: bool,
}

impl State {
    /// Forgets the calls that a trap or an `exit` has left unfinished.
    pub fn unwind(&mut self) {
        self.tasks.clear();
    }
}

#[derive(Clone, Copy)]
pub(crate) enum HostFunction {
    Builtin(Builtin),
    /// The embedder's closure with this index.
    Added(usize),
}

/// What a machine does next for a host function. A host function never runs the program's code itself, so the host's
/// stack stays flat however deeply the two call each other.
pub(crate) enum Step {
    Return(u64),
    /// Call this function of the program, and give its result to [`Host::resume`].
    Call(FunctionId, [u64; 2]),
}

pub(crate) struct Host<'h> {
    added: HashMap<String, usize>,
    closures: Vec<Closure<'h>>,
    input: Box<input::Input<dyn Read + Send + 'h>>,
    /// Where standard error goes, if it is not kept.
    pub error_writer: Option<Box<dyn Write + Send + 'h>>,
    pub kept_errors: streams::Kept,
    pub state: State,
}

fn builtins() -> impl Iterator<Item = (&'static str, Builtin)> {
    TABLES.iter().copied().flatten().copied()
}

impl<'h> Host<'h> {
    pub fn standard() -> Self {
        let (added, closures, error_writer, kept_errors, state) = Default::default();
        Self { added, closures, input: Box::new(input::Input::new(std::io::empty())), error_writer, kept_errors, state }
    }

    pub fn define(&mut self, name: &str, function: Closure<'h>) {
        match self.added.get(name) {
            Some(&index) => self.closures[index] = function,
            None => {
                self.added.insert(name.into(), self.closures.len());
                self.closures.push(function);
            }
        }
    }

    pub fn set_input(&mut self, reader: impl Read + Send + 'h) {
        self.input = Box::new(input::Input::new(reader));
    }

    /// Forgets the last run, except for input that it left unread.
    pub fn reset(&mut self) {
        self.state = State::default();
        self.input.is_at_end = false;
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.added.keys().map(String::as_str).chain(builtins().map(|(name, _)| name))
    }

    pub fn find(&self, name: &str) -> Option<HostFunction> {
        let builtin = || builtins().find(|&(other, _)| other == name).map(|(_, found)| HostFunction::Builtin(found));
        self.added.get(name).copied().map(HostFunction::Added).or_else(builtin)
    }

    #[inline]
    pub fn call(
        &mut self,
        function: HostFunction,
        args: &[u64],
        image: &mut Image,
        output: &mut dyn Write,
    ) -> Result<Step> {
        let waiting = self.state.tasks.len();
        let result = self.invoke(function, args, &mut image.memory, output)?;
        if self.state.tasks.len() == waiting { Ok(Step::Return(result)) } else { self.resume(result, image, output) }
    }

    /// Goes on with the innermost waiting host function, given the result of the call that it asked for.
    pub fn resume(&mut self, mut result: u64, image: &mut Image, output: &mut dyn Write) -> Result<Step> {
        while let Some(task) = self.state.tasks.last_mut() {
            match task.advance(&mut image.memory, result as i32)? {
                search::Progress::Done(value) => {
                    self.state.tasks.pop();
                    return Ok(Step::Return(value));
                }
                search::Progress::Compare(pair) => match image.callee(task.comparison)? {
                    Callee::Defined(function) => return Ok(Step::Call(function, pair)),
                    // Two arguments are too few for this to start another task.
                    Callee::Host(function) => result = self.invoke(function, &pair, &mut image.memory, output)?,
                },
            }
        }
        Ok(Step::Return(result))
    }

    /// Calls a function that does not call back.
    #[inline]
    pub fn invoke(
        &mut self,
        function: HostFunction,
        args: &[u64],
        memory: &mut Memory,
        output: &mut dyn Write,
    ) -> Result {
        let errors: &mut dyn Write = match &mut self.error_writer {
            Some(writer) => writer,
            None => &mut self.kept_errors,
        };
        let call = &mut HostCall { args, memory, output, errors, input: &mut *self.input, state: &mut self.state };
        match function {
            HostFunction::Builtin(function) => function(call),
            HostFunction::Added(index) => self.closures[index](call),
        }
    }
}
