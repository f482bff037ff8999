//! One unit, assembled and not yet linked.

use super::{Section, SectionId};
use crate::emit::{DwarfRegister, Unwind};
use crate::x86_64;
use cranelift_entity::PrimaryMap;
use kempe_ir::{Declarations, Position, Symbol};

/// The processor that code is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Architecture {
    /// x86-64.
    X86_64,
}

impl Architecture {
    /// Appends instructions that do nothing.
    pub(crate) fn pad(self, out: &mut Vec<u8>, size: usize) {
        match self {
            Self::X86_64 => x86_64::encode::pad(out, size),
        }
    }

    /// The column of the return address, and the rules that hold on entry to a function.
    pub fn unwind_on_entry(self) -> (DwarfRegister, impl IntoIterator<Item = Unwind>) {
        match self {
            Self::X86_64 => x86_64::unwind_on_entry(),
        }
    }
}

/// A unit's sections, with what a linker, an unwinder and a debugger need to know about them.
pub struct Image {
    /// The processor.
    pub architecture: Architecture,
    /// The module's symbols and files.
    pub declarations: Declarations,
    /// In order of first use.
    pub sections: PrimaryMap<SectionId, Section>,
    /// The data, and then the functions.
    pub definitions: Vec<Definition>,
    /// Those in one section are in the order of their addresses.
    pub functions: Vec<FunctionImage>,
}

/// A symbol that the unit defines.
pub struct Definition {
    /// Its name and linkage.
    pub symbol: Symbol,
    /// Where it is.
    pub home: Home,
    /// In bytes.
    pub size: u64,
    /// Whether it is code.
    pub is_function: bool,
    /// Where it came from.
    pub position: Position,
}

/// Where a definition is.
#[derive(Clone, Copy)]
pub enum Home {
    /// At an offset in a section.
    At(SectionId, u64),
    /// Wherever the linker puts it, with this alignment.
    Common(u32),
}

/// What is known about a function's code. Offsets in the lists are from its start, and do not decrease.
pub struct FunctionImage {
    /// Its name.
    pub symbol: Symbol,
    /// Its section.
    pub section: SectionId,
    /// Its offset there.
    pub start: u64,
    /// In bytes.
    pub size: u32,
    /// Each holds from its offset on.
    pub unwind: Vec<(u32, Unwind)>,
    /// Where the code from each offset on came from, in any file, recorded or not.
    pub lines: Vec<(u32, Position)>,
    /// The instructions of `trap`, with their reasons.
    pub traps: Vec<(u32, Option<Box<str>>)>,
}

impl FunctionImage {
    /// Where the instruction at `offset` came from.
    pub fn position_at(&self, offset: u32) -> Position {
        let before = &self.lines[..self.lines.partition_point(|&(start, _)| start <= offset)];
        before.last().map(|&(_, position)| position).unwrap_or_default()
    }
}

/// A field that the linker fills in.
#[derive(Clone, Copy, Debug)]
pub struct Relocation {
    /// Where the field is in its section.
    pub offset: u64,
    /// What it holds.
    pub kind: RelocationKind,
    /// What it refers to.
    pub origin: Origin,
    /// What is added to that.
    pub addend: i64,
}

/// What a relocation's addend counts from.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Origin {
    /// A symbol, which may be another unit's.
    Symbol(Symbol),
    /// The start of one of the unit's sections.
    Section(SectionId),
}

/// What a relocated field holds. All but `Absolute` and `DescriptorCall` are 32-bit distances from the field itself.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum RelocationKind {
    /// The address, in this many bytes.
    Absolute(u8),
    /// The distance to it.
    Relative,
    /// The distance to it, or to a stub that jumps there.
    Call,
    /// The distance to a word that holds the address.
    Got,
    /// The same in a 64-bit load, which the linker may rewrite to do without that word.
    GotLoad,
    /// The distance to a thread-local's descriptor.
    Descriptor,
    /// No field. It marks the call through a descriptor, which the linker may remove.
    DescriptorCall,
}
