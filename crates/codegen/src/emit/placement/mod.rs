//! Which section each definition goes in. Assembly and objects both ask here, so they agree.
//!
//! Front ends mostly name sections as ELF does. Mach-O and COFF [read](Role) such a name for what it means, and use their
//! own section for that. There every name has a place, since assembly has no way to fail.

pub mod coff;
mod lifecycle;
pub mod macho;

pub use lifecycle::arrange_lifecycle;

use crate::binary::{Flags, ObjectFormat};
use kempe_ir::{Data, DataItem, Declarations, Linkage, Section, SymbolData};
use std::borrow::Cow;

/// What a definition holds, which decides its section if it names none.
#[derive(Clone, Copy, PartialEq)]
pub enum Contents {
    Code,
    Variable,
    Zeros,
    Constant,
    /// Constant once the loader has filled them in.
    ConstantAddresses,
    ThreadVariable,
    ThreadZeros,
}

impl Contents {
    pub fn of(symbol: &SymbolData, data: &Data) -> Self {
        let is_zero = data.items.iter().all(|item| matches!(item, DataItem::Zeros(_)));
        let has_addresses = || data.items.iter().any(|item| item.symbol().is_some());
        match (symbol.is_thread_local, data.is_read_only) {
            (true, _) if is_zero => Self::ThreadZeros,
            (true, _) => Self::ThreadVariable,
            (_, true) if has_addresses() => Self::ConstantAddresses,
            (_, true) => Self::Constant,
            _ if is_zero => Self::Zeros,
            _ => Self::Variable,
        }
    }

    pub fn elf_section(self) -> &'static str {
        match self {
            Self::Code => ".text",
            Self::Variable => ".data",
            Self::Zeros => ".bss",
            Self::Constant => ".rodata",
            Self::ConstantAddresses => ".data.rel.ro",
            Self::ThreadVariable => ".tdata",
            Self::ThreadZeros => ".tbss",
        }
    }
}

/// What a function's code refers to.
#[derive(Clone, Copy, PartialEq)]
pub enum Constants {
    Literals,
    /// Words that hold the addresses of symbols, where there is no global offset table.
    Addresses,
    Tables,
}

/// A section in a format's own terms.
pub struct Placement {
    /// In Mach-O it is all that `.section` takes: the segment, the section, and any type and attributes.
    pub name: Cow<'static, str>,
    pub flags: Flags,
}

impl Placement {
    const fn fixed(name: &'static str, flags: Flags) -> Self {
        Self { name: Cow::Borrowed(name), flags }
    }

    /// The part of the name that tells sections apart.
    pub fn identity(&self, format: ObjectFormat) -> &str {
        let mut commas = self.name.match_indices(',').filter(|_| format == ObjectFormat::MachO);
        commas.nth(1).map_or(&self.name, |(end, _)| &self.name[..end])
    }
}

/// A function with a section of its own gets another for its constants, so that the linker keeps or drops both. Mach-O
/// needs none, because it does that for each symbol.
pub fn of_constants(format: ObjectFormat, function: &SymbolData, constants: Constants) -> Placement {
    let (usual, separator) = match (format, constants) {
        (ObjectFormat::Elf, Constants::Literals) => (Placement::fixed(".rodata.cst8", Flags::LOADED), '.'),
        (ObjectFormat::Elf, _) => (Placement::fixed(".data.rel.ro", Flags::DATA), '.'),
        (ObjectFormat::Coff, Constants::Literals) => (Placement::fixed(".rdata$cst8", Flags::LOADED), '$'),
        (ObjectFormat::Coff, Constants::Addresses) => (Placement::fixed(".rdata$refs", Flags::LOADED), '$'),
        (ObjectFormat::Coff, Constants::Tables) => (coff::CONSTANTS, '$'),
        (ObjectFormat::MachO, Constants::Literals) => return macho::LITERALS,
        (ObjectFormat::MachO, _) => return macho::ADDRESSES,
    };
    let Some(section) = &function.section else { return usual };
    let name = format!("{}{separator}{}", usual.name, section.name.trim_start_matches('.'));
    Placement { name: if format == ObjectFormat::Coff { coff::tamed(&name) } else { name }.into(), ..usual }
}

/// Whether the linker finds room for it. Only ELF's does so for a thread-local. The others keep one of its definitions.
pub fn is_common(format: ObjectFormat, symbol: &SymbolData) -> bool {
    symbol.linkage == Linkage::Common && (format == ObjectFormat::Elf || !symbol.is_thread_local)
}

/// Whether Mach-O's linker must keep it though nothing refers to it. Programs walk through a section that they name, so
/// its data stays whole.
pub fn is_retained(symbol: &SymbolData) -> bool {
    let is_walked = |section: &Section| Role::of(&section.name) == Role::Other && !macho::is_native(section);
    symbol.section.as_ref().is_some_and(|section| has_elf_flag(section, 'R') || is_walked(section))
}

/// The data in the order that it is laid out. Where several named sections may become one, each stays in one piece, and
/// constructors go by priority.
pub fn in_order<'a>(format: ObjectFormat, declarations: &Declarations, data: &'a [Data]) -> Vec<&'a Data> {
    let mut ordered: Vec<_> = data.iter().collect();
    if format != ObjectFormat::Elf {
        ordered.sort_by_key(|data| {
            let name = &declarations.symbols[data.symbol].section.as_ref()?.name;
            let turn = match Role::of(name) {
                Role::Constructors(turn) | Role::Destructors(turn) => Some(turn),
                _ => None,
            };
            Some((turn, name))
        });
    }
    ordered
}

/// Whether the flags are ELF's letters, with this among them.
fn has_elf_flag(section: &Section, letter: char) -> bool {
    section.flags.as_deref().is_some_and(|flags| are_elf_flags(flags) && flags.contains(letter))
}

fn are_elf_flags(flags: &str) -> bool {
    flags.chars().all(|letter| "awxTReSMG".contains(letter))
}

/// When a table of constructors runs. Destructors run in the opposite order.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Turn {
    First,
    Priority(u16),
    Last,
}

/// What the name of an ELF section means. A string is what follows the family's name and a dot.
#[derive(Clone, Copy, PartialEq)]
pub enum Role<'a> {
    Code(&'a str),
    Variables(&'a str),
    Zeros(&'a str),
    Constants(&'a str),
    Constructors(Turn),
    Destructors(Turn),
    Other,
}

impl<'a> Role<'a> {
    pub fn of(name: &'a str) -> Self {
        let after = |family: &str| {
            let rest = name.strip_prefix(family)?;
            if rest.is_empty() { Some(rest) } else { rest.strip_prefix('.') }
        };
        let turn = |suffix: &str| suffix.parse().map_or(Turn::Last, Turn::Priority);
        let old_turn =
            |suffix: &str| suffix.parse().map_or(Turn::Last, |number: u16| Turn::Priority(u16::MAX - number));
        (after(".text").map(Self::Code))
            .or_else(|| after(".rodata").or_else(|| after(".data.rel.ro")).map(Self::Constants))
            .or_else(|| after(".data").map(Self::Variables))
            .or_else(|| after(".bss").map(Self::Zeros))
            .or_else(|| after(".preinit_array").map(|_| Self::Constructors(Turn::First)))
            .or_else(|| {
                after(".init_array").map(turn).or_else(|| after(".ctors").map(old_turn)).map(Self::Constructors)
            })
            .or_else(|| after(".fini_array").map(turn).or_else(|| after(".dtors").map(old_turn)).map(Self::Destructors))
            .unwrap_or(Self::Other)
    }
}
