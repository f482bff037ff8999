//! Encodes one function.

use super::RelocationKind;
use super::stream::{BranchForm, Elastic, Spot, Stream};
use crate::emit::{Item, Landing, Lower, Pool, Table, Unwind, walk};
use crate::{Label, Output};
use cranelift_entity::{PrimaryMap, entity_impl};
use kempe_ir::{Position, Symbol};

/// A processor's instructions, as bytes.
pub(crate) trait Encode {
    fn encode(&self, out: &mut Encoder);
}

/// One placing of a local label.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Mark(u32);
entity_impl!(Mark);

/// Where a branch goes.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Goal {
    Block(Label),
    Mark(Mark),
    /// This many bytes into a function. If that is in another section, the longest form's last four bytes are relocated.
    Function(Symbol, i32),
}

/// What an instruction refers to.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Referent {
    Symbol(Symbol),
    Literal(u64),
    /// A read-only word that holds the address.
    AddressOf(Symbol),
    Table(Table),
}

/// One function's machine code, which can be put anywhere.
#[derive(Clone, Debug, Default)]
pub struct Fragment {
    pub(super) symbol: Symbol,
    pub(super) position: Position,
    pub(super) alignment: u32,
    pub(super) stream: Stream<Goal>,
    /// By the number of the label.
    pub(super) blocks: Vec<Spot>,
    pub(super) marks: PrimaryMap<Mark, Spot>,
    pub(super) references: Vec<(Spot, RelocationKind, Referent, i64)>,
    pub(super) pool: Pool,
    pub(super) unwind: Vec<(Spot, Unwind)>,
    pub(super) lines: Vec<(Spot, Position)>,
    pub(super) traps: Vec<(Spot, Option<Box<str>>)>,
}

#[derive(Default)]
pub(crate) struct Encoder {
    fragment: Fragment,
    /// For each local label, its last placing, and its next if something already jumps there.
    behind: [Option<Mark>; 2],
    ahead: [Option<Mark>; 2],
}

pub(crate) fn function<'a>(lowering: impl Lower<'a, Op: 'a, Inst: Encode>, out: &mut Output) -> Fragment {
    /// Nearly every function's fixed bytes fit in this many for each line.
    const BYTES_PER_LINE: usize = 5;
    let function = lowering.function();
    let mut encoder = Encoder::default();
    let fragment = &mut encoder.fragment;
    (fragment.symbol, fragment.position) = (function.function().symbol, function.function().position);
    fragment.alignment = lowering.alignment();
    fragment.stream.bytes.reserve(BYTES_PER_LINE * function.line_count());
    fragment.blocks.resize(function.label_count(), Spot::default());
    let pool = walk(lowering, out, |position| position.file().is_some(), |_, item| encoder.item(item));
    debug_assert!(encoder.ahead == [None; 2], "a jump goes to a local label that is not placed");
    Fragment { pool, ..encoder.fragment }
}

impl Encoder {
    #[inline]
    pub fn item<I: Encode>(&mut self, item: &Item<I>) {
        let fragment = &mut self.fragment;
        let here = fragment.stream.end();
        match *item {
            Item::Inst(ref inst) => inst.encode(self),
            Item::Trap(ref inst, reason) => {
                fragment.traps.push((here, reason.map(Into::into)));
                inst.encode(self);
            }
            Item::Label(label) => fragment.blocks[label.number() as usize] = here,
            Item::Local(local) | Item::InlineLocal(local) => {
                let mark = self.ahead[local as usize].take().unwrap_or_else(|| fragment.marks.push(here));
                fragment.marks[mark] = here;
                self.behind[local as usize] = Some(mark);
            }
            Item::Align(to) => fragment.stream.push(Elastic::Padding { to, most: to }),
            Item::AlignIfNear { to, most } => fragment.stream.push(Elastic::Padding { to, most }),
            Item::Unwind(rule) => fragment.unwind.push((here, rule)),
            Item::Position(position) => fragment.lines.push((here, position)),
            Item::Traced(_) => {}
        }
    }

    #[inline]
    pub fn bytes(&mut self) -> &mut Vec<u8> {
        &mut self.fragment.stream.bytes
    }

    /// Says that the bytes which come next are for the linker to fill in.
    #[inline]
    pub fn relocate(&mut self, kind: RelocationKind, referent: Referent, addend: i64) {
        self.fragment.references.push((self.fragment.stream.end(), kind, referent, addend));
    }

    /// The same for what the last relocation refers to.
    pub fn relocate_like_last(&mut self, kind: RelocationKind) {
        let &(_, _, referent, addend) = self.fragment.references.last().expect("the instruction before has one");
        self.relocate(kind, referent, addend);
    }

    /// Appends a [branch](Self::branch) within the function.
    pub fn branch_to(&mut self, forms: &'static [BranchForm], detail: u32, landing: Landing) {
        let goal = match landing {
            Landing::Block(label) => Goal::Block(label),
            Landing::Ahead(local) => {
                Goal::Mark(*self.ahead[local as usize].get_or_insert_with(|| self.fragment.marks.push(Spot::default())))
            }
            Landing::Behind(local) => Goal::Mark(self.behind[local as usize].expect("the label has been placed")),
        };
        self.branch(forms, detail, goal);
    }

    /// Appends a branch, which will take the first of `forms` that reaches.
    #[inline]
    pub fn branch(&mut self, forms: &'static [BranchForm], detail: u32, goal: Goal) {
        self.fragment.stream.push(Elastic::Branch { forms, detail, goal });
    }

    #[cfg(test)]
    pub fn into_fragment(self, symbol: Symbol, pool: Pool) -> Fragment {
        Fragment { symbol, pool, alignment: 16, ..self.fragment }
    }
}
