//! What a target prints: a finished function, one line at a time.

use super::layout::Entry;
use super::pieces::{Item, Pieces};
use crate::machine::{Kind, Machine, TailCall};
use crate::{Counts, Frame, Mention, Signature, TracedLine, Unit};
use cranelift_entity::SecondaryMap;
use kempe_ir::{Block, Function, Operand, Position, Symbol, Var};
use kempe_regalloc::{Access, Allocation, Class, Edit, Inst, Location, MachineCode, Origin, Reg, RegSet};
use smallvec::SmallVec;
use std::ops::Range;

/// A place to jump to, unique within its function.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Label(Block);

impl Label {
    /// Its number.
    #[inline]
    pub fn number(self) -> u32 {
        self.0.as_u32()
    }
}

/// One thing to print. Locations are in the order of the operands given to the selector.
///
/// This list is complete, so that a target can rely on having handled everything.
pub enum Line<'a, Op> {
    /// The start of straight-line code.
    Start {
        /// Its label.
        label: Label,
        /// Whether anything jumps to the label.
        is_target: bool,
        /// Whether it starts a loop that is worth aligning.
        is_loop_head: bool,
        /// Whether the frame exists here.
        has_frame: bool,
    },
    /// One of the target's instructions.
    Op(&'a Op, &'a [Location]),
    /// A branch or switch, its successors, and the label that comes next. A branch to two different labels must not
    /// mention the one that comes next.
    Branch(&'a Op, &'a [Location], &'a [Label], Option<Label>),
    /// Puts a constant or an address in a register.
    Constant {
        /// The value.
        value: Operand,
        /// The register's class.
        class: Class,
        /// The register.
        to: Reg,
        /// Whether the allocator repeated it here.
        is_repeated: bool,
    },
    /// A move, spill or reload of a whole register.
    Move {
        /// The value's variable.
        var: Var,
        /// Its class.
        class: Class,
        /// Where it is.
        from: Location,
        /// Where it goes.
        to: Location,
    },
    /// A call to a symbol, or else to the address in a register.
    Call(Result<Symbol, Reg>, &'a Signature),
    /// Sets up the frame.
    Enter,
    /// Takes it down.
    Leave,
    /// Stores a callee-saved register at its [offset](Frame::save_offset).
    Save(Class, Reg),
    /// Loads it again.
    Restore(Class, Reg),
    /// A jump.
    Jump(Label),
    /// A return, with the frame already gone.
    Return,
    /// Stops the program.
    Trap,
}

/// A [`Line`], or something that kempe's own targets print and that has none.
pub(crate) enum Step<'a, 'line, Op> {
    Line(Line<'line, Op>),
    TrapBecause(&'a str),
    /// The frame has already gone.
    TailCall(&'a TailCall),
}

/// The text of a function so far.
pub struct Output {
    pub(crate) text: String,
    pub(crate) instructions: u64,
    /// For each instruction, if the target keeps track.
    pub(crate) positions: Vec<Position>,
    pub(crate) spans: Option<Vec<Range<usize>>>,
}

impl Output {
    pub(crate) fn new(is_traced: bool) -> Self {
        Self { text: String::new(), instructions: 0, positions: Vec::new(), spans: is_traced.then(Vec::new) }
    }

    /// Ends the trace's span of `line` here, and starts those after it and before `until`.
    pub(crate) fn end_span(&mut self, line: Option<usize>, until: usize) {
        let (Some(spans), here) = (&mut self.spans, self.text.len()) else { return };
        if let Some(line) = line {
            spans[line].end = here;
        }
        spans[line.map_or(0, |line| line + 1)..until].fill(here..here);
    }

    /// The text, to append something that is not an instruction.
    #[inline]
    pub fn text(&mut self) -> &mut String {
        &mut self.text
    }

    /// The text, to append one instruction, which is counted.
    #[inline]
    pub fn instruction(&mut self) -> &mut String {
        self.instructions += 1;
        &mut self.text
    }
}

/// A function that is allocated and laid out.
pub struct Finished<'a, Op> {
    pub(super) unit: &'a Unit<'a>,
    pub(super) function: &'a Function,
    pub(super) machine: &'a Machine<Op>,
    pub(super) allocation: &'a Allocation,
    pub(super) frame: Frame,
    pub(super) pieces: &'a Pieces,
    pub(super) entries: &'a [Entry],
}

impl<'a, Op> Finished<'a, Op> {
    /// The module around it.
    pub fn unit(&self) -> &'a Unit<'a> {
        self.unit
    }

    /// Its IR, for its names, types and slots. The instructions may have been freed.
    pub fn function(&self) -> &'a Function {
        self.function
    }

    /// Its frame.
    pub fn frame(&self) -> &Frame {
        &self.frame
    }

    /// Where its parameters and result are.
    pub fn signature(&self) -> &Signature {
        &self.machine.signature
    }

    /// The name of a label's block, which may be empty.
    pub fn label_name(&self, label: Label) -> &'a str {
        self.function.name(self.function.blocks.get(label.0).and_then(|block| block.name))
    }

    /// The name of a variable, which may be empty.
    pub fn var_name(&self, var: Var) -> &'a str {
        self.function.name(self.function.vars.get(self.original(var)).and_then(|data| data.name))
    }

    /// Whether any line sets up the frame.
    pub(crate) fn has_frame(&self) -> bool {
        self.pieces.entry != Block::ENTRY
    }

    /// The bytes of the caller's area that hold named arguments, with any shadow space.
    pub(crate) fn incoming_size(&self) -> u32 {
        self.machine.incoming_size
    }

    /// Every label's number is less than this.
    pub(crate) fn label_count(&self) -> usize {
        self.pieces.all.len()
    }

    /// The callee-saved registers of each class that are in the frame at a label, where each is saved on its own.
    #[inline]
    pub(crate) fn saved_at(&self, label: Label) -> [RegSet; 2] {
        self.pieces.all[label.0].held[0].regs
    }

    pub(crate) fn line_count(&self) -> usize {
        self.entries.len()
    }

    /// The IR's variable for a virtual register, if it has one.
    pub(crate) fn original(&self, var: Var) -> Var {
        let temporary = (var.as_u32() as usize).checked_sub(self.function.vars.len());
        temporary.and_then(|index| self.machine.carried.get(index)).copied().unwrap_or(var)
    }

    /// Calls `print` for each line in order, with the source position that it came from.
    #[inline]
    pub fn print_lines(&self, out: &mut Output, mut print: impl FnMut(&mut Output, Line<Op>, Position)) {
        self.print_steps(out, |out, step, position| match step {
            Step::Line(line) => print(out, line, position),
            Step::TrapBecause(_) => print(out, Line::Trap, position),
            Step::TailCall(_) => unreachable!("a target that has tail calls prints steps"),
        });
    }

    #[inline]
    pub(crate) fn print_steps(&self, out: &mut Output, mut print: impl FnMut(&mut Output, Step<'a, '_, Op>, Position)) {
        let mut labels = SmallVec::<[Label; 2]>::new();
        for &entry in self.entries {
            let start = out.text.len();
            let (line, inst) = match entry {
                Entry::Start { piece, is_target, is_loop_head } => (
                    Some(Line::Start {
                        label: Label(piece),
                        is_target,
                        is_loop_head,
                        has_frame: self.pieces.all[piece].held[0].frame,
                    }),
                    None,
                ),
                Entry::Item(Item::Inst(inst)) => (self.inst_line(inst), Some(inst)),
                Entry::Item(Item::Edit(edit)) => (self.edit_line(edit), None),
                Entry::Item(Item::Enter) => (Some(Line::Enter), None),
                Entry::Item(Item::Leave) => (Some(Line::Leave), None),
                Entry::Item(Item::Save(class, reg)) => (Some(Line::Save(class, reg)), None),
                Entry::Item(Item::Restore(class, reg)) => (Some(Line::Restore(class, reg)), None),
                Entry::Jump(to) => (Some(Line::Jump(Label(to))), None),
                Entry::Exit(piece, inst, next) => match self.inst_line(inst) {
                    Some(Line::Op(op, locations)) => {
                        labels.clear();
                        labels.extend(self.pieces.all[piece].successors.iter().map(|&(to, _)| Label(to)));
                        (Some(Line::Branch(op, locations, &labels, next.map(Label))), Some(inst))
                    }
                    other => (other, Some(inst)),
                },
            };
            if let Some(step) = line.map(Step::Line).or_else(|| self.other_step(inst?)) {
                print(out, step, inst.map_or_else(Position::default, |inst| self.machine[inst].position));
            }
            out.spans.iter_mut().for_each(|spans| spans.push(start..out.text.len()));
        }
    }

    #[inline]
    fn inst_line(&self, inst: Inst) -> Option<Line<'a, Op>> {
        let listing = &self.machine.listing;
        let locations = self.allocation.locations(inst);
        let first_reg = || locations.first().and_then(|location| location.as_reg()).unwrap_or_default();
        Some(match self.machine[inst].kind {
            Kind::Own(index) => Line::Op(&self.machine.ops[index as usize], locations),
            Kind::Constant(_) => Line::Constant {
                value: self.machine.constant(inst)?,
                class: listing.class(listing.operands(inst)[0].var),
                to: first_reg(),
                is_repeated: false,
            },
            Kind::Call(index) => {
                let (symbol, signature) = &self.machine.calls[index as usize];
                Line::Call(symbol.ok_or_else(first_reg), signature)
            }
            Kind::Return => Line::Return,
            Kind::Trap => Line::Trap,
            Kind::Copy | Kind::Entry | Kind::Jump | Kind::TrapBecause(_) | Kind::TailCall(_) => return None,
        })
    }

    fn other_step(&self, inst: Inst) -> Option<Step<'a, 'a, Op>> {
        match self.machine[inst].kind {
            Kind::TrapBecause(index) => Some(Step::TrapBecause(&self.machine.trap_reasons[index as usize])),
            Kind::TailCall(index) => Some(Step::TailCall(&self.machine.tail_calls[index as usize])),
            _ => None,
        }
    }

    fn edit_line(&self, Edit { from, to, var, .. }: Edit) -> Option<Line<'a, Op>> {
        let class = self.machine.listing.class(var);
        match from {
            Origin::Location(from) => Some(Line::Move { var, class, from, to }),
            Origin::Constant(inst) => {
                Some(Line::Constant { value: self.machine.constant(inst)?, class, to: to.as_reg()?, is_repeated: true })
            }
        }
    }

    /// The overhead instructions.
    pub(crate) fn counts(&self) -> Counts {
        let mut counts = Counts::default();
        let pushed = if self.frame.prologue_saves() { self.frame.saved().count() as u64 } else { 0 };
        for entry in self.entries {
            match entry {
                Entry::Item(Item::Edit(Edit { from: Origin::Constant(_), .. })) => counts.remats += 1,
                Entry::Item(Item::Edit(Edit { from: Origin::Location(Location::Slot(_)), .. })) => counts.reloads += 1,
                Entry::Item(Item::Edit(Edit { to: Location::Slot(_), .. })) => counts.spills += 1,
                Entry::Item(Item::Edit(_)) => counts.moves += 1,
                Entry::Item(Item::Save(..)) => counts.saves += 1,
                Entry::Item(Item::Restore(..)) => counts.restores += 1,
                Entry::Item(Item::Enter) => counts.saves += pushed,
                Entry::Item(Item::Leave) => counts.restores += pushed,
                _ => {}
            }
        }
        counts
    }

    pub(crate) fn trace(&self, spans: Vec<Range<usize>>) -> Vec<TracedLine> {
        let listing = &self.machine.listing;
        let mut starts = SecondaryMap::<Block, usize>::new();
        for (index, entry) in self.entries.iter().enumerate() {
            if let Entry::Start { piece, .. } = *entry {
                starts[piece] = index;
            }
        }
        let mut block = None;
        let lines = self.entries.iter().zip(spans).enumerate().map(|(index, (&entry, text))| {
            if let Entry::Start { piece, .. } = entry {
                block = Some(piece).filter(|&piece| self.function.blocks.is_valid(piece));
            }
            let mut line = TracedLine { text, block, ..TracedLine::default() };
            let mention = |var, location| Mention { var: self.original(var), class: listing.class(var), location };
            match entry {
                Entry::Item(Item::Inst(inst)) | Entry::Exit(_, inst, _) => {
                    line.inst = Some(inst);
                    for (operand, &location) in listing.operands(inst).iter().zip(self.allocation.locations(inst)) {
                        if operand.access == Access::Read { &mut line.reads } else { &mut line.writes }
                            .push(mention(operand.var, location));
                    }
                }
                Entry::Item(Item::Edit(edit)) => {
                    line.reason = Some(edit.reason);
                    line.writes.push(mention(edit.var, edit.to));
                    line.reads.extend(if let Origin::Location(from) = edit.from {
                        Some(mention(edit.var, from))
                    } else {
                        None
                    });
                }
                _ => {}
            }
            line.successors = match entry {
                Entry::Jump(to) => vec![starts[to]],
                Entry::Exit(piece, ..) => self.pieces.all[piece].successors.iter().map(|&(to, _)| starts[to]).collect(),
                _ => vec![index + 1],
            };
            line
        });
        lines.collect()
    }
}
