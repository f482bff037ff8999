//! Finds or starts the section for a definition, or for a function's constants.

use super::{Assembler, Draft};
use crate::binary::{Flags, ObjectFormat, SectionId};
use crate::emit::placement::{self, Constants, Contents, Placement};
use kempe_ir::{Error, Position, Symbol};

impl Assembler<'_> {
    pub(super) fn fail(&self, symbol: Symbol, section: &str, position: Position, problem: &str) -> Error {
        let name = self.declarations.name(symbol);
        self.declarations.error(position, format!("`{name}` is in the section `{section}`, which {problem}"))
    }

    /// A section keeps the flags of its first use.
    pub(super) fn section_of(
        &mut self,
        symbol: Symbol,
        contents: Contents,
        position: Position,
    ) -> Result<SectionId, Error> {
        let data = &self.declarations.symbols[symbol];
        match self.format {
            ObjectFormat::Elf => self.elf_section_of(symbol, contents.elf_section(), position),
            ObjectFormat::MachO => Ok(self.section(&placement::macho::place(data, contents))),
            ObjectFormat::Coff => Ok(self.section(&placement::coff::place(data, contents))),
        }
    }

    fn section(&mut self, placement: &Placement) -> SectionId {
        let new = || self.drafts.push(Draft::new(&placement.name, placement.flags));
        *self.by_name.entry_ref(placement.identity(self.format)).or_insert_with(new)
    }

    fn elf_section_of(&mut self, symbol: Symbol, usual: &'static str, position: Position) -> Result<SectionId, Error> {
        let own = self.declarations.symbols[symbol].section.as_ref();
        let (name, written) = own.map_or((usual, None), |section| (&section.name, section.flags.as_deref()));
        let fail = |problem: &str| self.fail(symbol, name, position, problem);
        let flags = Flags::of(name, written).map_err(|letter| fail(&format!("has the unknown flag `{letter}`")))?;
        if name.is_empty() || name.contains('\0') {
            return Err(fail("is not a name that a section can have"));
        }
        let section = *self.by_name.entry_ref(name).or_insert_with(|| self.drafts.push(Draft::new(name, flags)));
        let is_thread_local = self.declarations.symbols[symbol].is_thread_local;
        if is_thread_local && !self.drafts[section].section.flags.has(Flags::THREAD_LOCAL) {
            return Err(self.fail(symbol, name, position, "needs the flag `T` to hold a thread-local"));
        }
        Ok(section)
    }

    pub(super) fn companion(&mut self, function: Symbol, kind: Constants) -> SectionId {
        let placement = placement::of_constants(self.format, &self.declarations.symbols[function], kind);
        if self.format != ObjectFormat::Elf {
            return self.section(&placement);
        }
        let Placement { name, flags } = placement;
        let usable = |section: &SectionId| !self.drafts[*section].section.flags.has(Flags::ZEROS);
        if let Some(section) = self.by_name.get(&*name).or_else(|| self.companions.get(&*name)).copied().filter(usable)
        {
            return section;
        }
        let section = self.drafts.push(Draft::new(&name, flags));
        self.companions.insert(name.into_owned(), section);
        section
    }
}
