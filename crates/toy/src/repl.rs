//! Turns the REPL's lines into modules, for any machine that keeps its memory. Not part of the stable interface.
//!
//! A name is defined only once the module that defines it has run to its end.

use crate::lexer::Nesting;
use crate::lower::Definitions;
use crate::parser::{self, Entry};
use crate::syntax::{Action, Item};
use kempe::exec::RunError;
use kempe::{Error, Module, Source};

pub use crate::lower::{ENTRY, OUTPUT_FAILED};

const NAME: &str = "<stdin>";

/// Keeps the modules that it is given, so that each sees the exports of those before it.
pub trait Machine {
    /// Adds `module`, and gives the result of its function [`ENTRY`].
    fn run(&mut self, module: Module) -> Result<i64, RunError>;
}

/// What an `else` at the start of the next item would do.
#[derive(Clone, Copy, Default, PartialEq)]
enum Else {
    #[default]
    IsMisplaced,
    Runs,
    IsSkipped,
}

/// The lines so far, and what they have defined.
#[derive(Default)]
pub struct Repl {
    /// Every line, since a trap may quote any of them.
    lines: Vec<Vec<u8>>,
    /// How many of them belong to entries that have ended.
    ended: usize,
    nesting: Nesting,
    definitions: Definitions,
    next_else: Else,
}

impl Repl {
    /// Takes a line without its end, and runs the entry that it completes, if any, as far as its first error.
    pub fn read_line(&mut self, line: &[u8], machine: &mut dyn Machine) -> Result<(), RunError> {
        self.nesting.read_line(line);
        self.lines.push(line.into());
        if self.nesting.is_open() { Ok(()) } else { self.run_entry(machine, true) }
    }

    /// Says that no more lines come. An entry that is unfinished is an error.
    pub fn end(&mut self, machine: &mut dyn Machine) -> Result<(), RunError> {
        self.run_entry(machine, false)
    }

    /// Whether the next line continues an entry.
    pub fn is_in_entry(&self) -> bool {
        self.ended < self.lines.len()
    }

    /// `error`, with the line that it is on.
    pub fn render(&self, error: &Error) -> String {
        let before = error.location().map_or(0, |at| at.line as usize - 1);
        let line = self.lines.get(before).map_or(&[][..], Vec::as_slice);
        // The line is shown as text, so nothing in it may pass for a line's end or for UTF-16.
        let line = String::from_utf8_lossy(line).replace('\0', "\u{fffd}");
        error.render(&[Source::new(NAME, "\n".repeat(before) + &line)])
    }

    fn run_entry(&mut self, machine: &mut dyn Machine, may_go_on: bool) -> Result<(), RunError> {
        let (source, text) = (Source::new(NAME, ""), self.lines[self.ended..].join(&b'\n'));
        let items = match parser::entry(&source, &text, self.ended as u32 + 1) {
            Ok(Entry::Unfinished(_)) if may_go_on => return Ok(()),
            Ok(Entry::Complete(items)) => Ok(items),
            Ok(Entry::Unfinished(error)) | Err(error) => Err(error),
        };
        self.ended = self.lines.len();
        for item in &items.inspect_err(|_| self.next_else = Else::IsMisplaced)? {
            self.run_item(&source, item, machine)?;
        }
        Ok(())
    }

    /// An `if` runs at once, with no wait to see whether the next line starts with `else`. What it did is remembered.
    fn run_item(&mut self, source: &Source, item: &Item, machine: &mut dyn Machine) -> Result<(), RunError> {
        let this_else = std::mem::take(&mut self.next_else);
        let (is_else, is_open_if) = match item.action {
            Action::Run { is_else, is_open_if, .. } => (is_else, is_open_if),
            _ => (false, false),
        };
        if is_else && this_else == Else::IsMisplaced {
            let error = item.place.error(source, "this `else` has no `if` to continue");
            return Err(error.with_help("put braces around the body of a loop or an `if` that it belongs in").into());
        }
        let (module, new) = self.definitions.lower(source, item)?;
        let result = if is_else && this_else == Else::IsSkipped { 0 } else { machine.run(module)? };
        self.definitions.keep(new);
        if is_open_if {
            self.next_else = if result == 0 { Else::IsSkipped } else { Else::Runs };
        }
        Ok(())
    }
}
