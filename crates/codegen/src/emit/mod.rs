//! What the real targets share between a finished function and its text or bytes.
//!
//! A target [lowers](Lower) each line to [`Item`]s: instructions with all their registers, and what an assembler is told
//! between them. Every choice has been made by then, so the text and the bytes of a function cannot disagree.

pub(crate) mod gnu;
pub(crate) mod placement;
mod reach;
mod unwind;

pub(crate) use reach::{Reach, reach};
pub use unwind::{DwarfRegister, Seh, Unwind};

use crate::finish::line::Step;
use crate::{Finished, Label, Line, Output};
use cranelift_entity::{PrimaryMap, entity_impl};
use kempe_ir::{Position, Symbol};

/// One of a function's jump tables.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Table(u32);
entity_impl!(Table, "table");

/// A label within an idiom or a prologue. It may be placed many times.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Local {
    First,
    Second,
}

/// Where a jump within the function goes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Landing {
    Block(Label),
    /// The next place that has this label.
    Ahead(Local),
    /// The last place that had it.
    Behind(Local),
}

pub(crate) enum Item<'a, I> {
    Inst(I),
    /// An instruction that stops the program, with the reason that the IR gave.
    Trap(I, Option<&'a str>),
    Label(Label),
    Local(Local),
    /// The same, printed on the line of the instruction that follows.
    InlineLocal(Local),
    /// Pads to a multiple of this.
    Align(u32),
    /// The same, unless that takes more than `most` bytes.
    AlignIfNear {
        to: u32,
        most: u32,
    },
    Unwind(Unwind),
    /// The code that follows came from here.
    Position(Position),
    /// What follows belongs to this line of a trace.
    Traced(u32),
}

/// The constants that a function's instructions refer to.
#[derive(Clone, Debug, Default)]
pub(crate) struct Pool {
    /// Eight bytes each, named by their value. They end up sorted and distinct.
    pub literals: Vec<u64>,
    /// The same for the symbols whose addresses are kept in words, where no linker makes a table of them.
    pub addresses: Vec<Symbol>,
    pub tables: PrimaryMap<Table, Vec<Label>>,
}

impl Pool {
    /// Copies of one dispatch lie near each other, so a search for an equal table looks only at this many.
    const RECENT_TABLES: usize = 8;

    pub fn table(&mut self, labels: Vec<Label>) -> Table {
        let recent = self.tables.iter().rev().take(Self::RECENT_TABLES).find(|(_, other)| **other == labels);
        recent.map(|(table, _)| table).unwrap_or_else(|| self.tables.push(labels))
    }
}

/// What lowering has made of a function so far.
pub(crate) struct Code<'a, I> {
    items: Vec<Item<'a, I>>,
    pub pool: Pool,
}

impl<'a, I> Code<'a, I> {
    #[inline]
    pub fn inst(&mut self, inst: I) {
        self.items.push(Item::Inst(inst));
    }

    pub fn insts<const N: usize>(&mut self, insts: [I; N]) {
        self.items.extend(insts.map(Item::Inst));
    }

    #[inline]
    pub fn push(&mut self, item: Item<'a, I>) {
        self.items.push(item);
    }

    #[inline]
    pub fn unwind(&mut self, rule: Unwind) {
        self.items.push(Item::Unwind(rule));
    }
}

/// Turns one function's lines into a processor's instructions.
pub(crate) trait Lower<'a> {
    type Op;
    type Inst;

    fn function(&self) -> &'a Finished<'a, Self::Op>;

    /// What the function's address is a multiple of. No item asks for more.
    fn alignment(&self) -> u32;

    /// Adds what comes before the first block.
    fn begin(&mut self, code: &mut Code<'a, Self::Inst>);

    fn step(&mut self, step: Step<'a, '_, Self::Op>, code: &mut Code<'a, Self::Inst>);

    /// Makes the changes that depend on the whole function.
    fn end(&mut self, _: &mut Vec<Item<'a, Self::Inst>>) {}
}

/// Gives each of a function's items to `take`, with the positions that `is_wanted`.
#[inline]
pub(crate) fn walk<'a, L: Lower<'a, Op: 'a>>(
    mut lowering: L,
    out: &mut Output,
    is_wanted: impl Fn(Position) -> bool,
    mut take: impl FnMut(&mut Output, &Item<'a, L::Inst>),
) -> Pool {
    let function = lowering.function();
    let start = function.function().position;
    let mut code = Code { items: Vec::with_capacity(2 * function.line_count()), pool: Pool::default() };
    let mut current = Position::default();
    let mut locate = |code: &mut Code<'a, L::Inst>, position| {
        if is_wanted(position) && std::mem::replace(&mut current, position) != position {
            code.push(Item::Position(position));
        }
    };
    locate(&mut code, start);
    lowering.begin(&mut code);
    function.print_steps(out, |out, step, position| {
        // A shared trap has no line, and must not take that of the code before it.
        let is_shared = matches!(step, Step::Line(Line::Trap) | Step::TrapBecause(_)) && position.file().is_none();
        code.items.extend(out.spans.as_ref().map(|spans| Item::Traced(spans.len() as u32)));
        locate(&mut code, if is_shared { start } else { position });
        lowering.step(step, &mut code);
    });
    lowering.end(&mut code.items);
    let mut line = None;
    for item in &code.items {
        out.instructions += u64::from(matches!(item, Item::Inst(_) | Item::Trap(..)));
        if let Item::Traced(next) = *item {
            out.end_span(line.replace(next as usize), next as usize + 1);
        }
        take(out, item);
    }
    out.end_span(line, function.line_count());
    code.pool.literals.sort_unstable();
    code.pool.literals.dedup();
    code.pool.addresses.sort_unstable();
    code.pool.addresses.dedup();
    code.pool
}
