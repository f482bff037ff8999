//! What writing an object takes in every format: sections, symbols and line tables, each with the flags that it is given.

use crate::lines;
use cranelift_entity::{PrimaryMap, SecondaryMap};
use gimli::write::RelocationTarget;
use kempe_codegen::binary::{Architecture, Definition, Flags, Home, Image, ObjectFormat, Section, SectionId};
use kempe_codegen::binary::{Origin, linker_name};
use kempe_ir::{Error, Linkage, Symbol};
use object::write::{self, Object, SymbolId, SymbolSection};
use object::{BinaryFormat, Endianness, RelocationFlags, SectionFlags, SectionKind, SymbolKind, SymbolScope};

pub type SymbolFlags = object::SymbolFlags<write::SectionId, SymbolId>;

pub fn failed(error: impl std::fmt::Display) -> Error {
    Error::new(format!("cannot make the object file: {error}"))
}

pub struct Writer<'a> {
    pub image: &'a Image,
    pub object: Object<'a>,
    pub sections: PrimaryMap<SectionId, write::SectionId>,
    pub symbols: SecondaryMap<Symbol, Option<SymbolId>>,
}

/// A field of the debugging information that refers to a place in a section.
pub struct DebugField {
    pub section: write::SectionId,
    pub offset: u64,
    /// In bytes.
    pub size: u8,
    pub target: write::SectionId,
    pub addend: i64,
    /// Whether it is the address of code. Otherwise it is an offset in other debugging information.
    pub is_address: bool,
}

impl<'a> Writer<'a> {
    pub fn new(image: &'a Image) -> Self {
        let format = match image.platform.format() {
            ObjectFormat::Elf => BinaryFormat::Elf,
            ObjectFormat::MachO => BinaryFormat::MachO,
            ObjectFormat::Coff => BinaryFormat::Coff,
        };
        let architecture = match image.platform.architecture() {
            Architecture::X86_64 => object::Architecture::X86_64,
            Architecture::AArch64 => object::Architecture::Aarch64,
            Architecture::RiscV64 => object::Architecture::Riscv64,
        };
        let object = Object::new(format, architecture, Endianness::Little);
        Self { image, object, sections: PrimaryMap::new(), symbols: SecondaryMap::new() }
    }

    /// Adds the next of the image's sections. Only Mach-O has segments.
    pub fn add_section(
        &mut self,
        section: &'a Section,
        segment: &str,
        name: &str,
        flags: SectionFlags,
    ) -> write::SectionId {
        let is_zeros = section.flags.has(Flags::ZEROS);
        let kind = if is_zeros { SectionKind::UninitializedData } else { SectionKind::Data };
        let id = self.object.add_section(segment.into(), name.into(), kind);
        let written = self.object.section_mut(id);
        written.flags = flags;
        if is_zeros {
            written.append_bss(section.size, section.align.into());
        } else {
            written.set_data(&section.bytes[..], section.align.into());
        }
        self.sections.push(id);
        id
    }

    /// Adds a symbol of the format's own, which the IR has no name for.
    pub fn add_raw_symbol(
        &mut self,
        name: String,
        scope: SymbolScope,
        flags: SymbolFlags,
        (section, value): (SymbolSection, u64),
    ) -> SymbolId {
        // The flags say what it is. Another kind would only have its name indexed.
        let (name, kind) = (name.into(), SymbolKind::Unknown);
        self.object.add_symbol(write::Symbol { name, value, size: 0, kind, scope, weak: false, section, flags })
    }

    /// The section and the value of a definition's symbol.
    pub fn place(&self, definition: &Definition) -> (SymbolSection, u64) {
        match definition.home {
            Home::At(section, offset) => (SymbolSection::Section(self.sections[section]), offset),
            Home::Common(align) => (SymbolSection::Common, align.into()),
        }
    }

    pub fn is_private(&self, definition: &Definition) -> bool {
        self.image.declarations.symbols[definition.symbol].linkage == Linkage::Private
    }

    pub fn name(&self, symbol: Symbol) -> String {
        linker_name(self.image.platform.format(), &self.image.declarations.symbols[symbol])
    }

    pub fn define(&mut self, definition: &Definition, flags: SymbolFlags, place: (SymbolSection, u64)) -> SymbolId {
        let scope = if self.is_private(definition) { SymbolScope::Compilation } else { SymbolScope::Dynamic };
        let id = self.add_raw_symbol(self.name(definition.symbol), scope, flags, place);
        self.object.symbol_mut(id).size = definition.size;
        *self.symbols[definition.symbol].insert(id)
    }

    /// The symbol that a relocation counts from. One that is not defined is added, with the flags `undefined`.
    pub fn origin(&mut self, origin: Origin, undefined: SymbolFlags) -> SymbolId {
        match origin {
            Origin::Section(section) => self.object.section_symbol(self.sections[section]),
            Origin::Symbol(symbol) => self.symbols[symbol].unwrap_or_else(|| {
                let id = self.add_raw_symbol(
                    self.name(symbol),
                    SymbolScope::Dynamic,
                    undefined,
                    (SymbolSection::Undefined, 0),
                );
                *self.symbols[symbol].insert(id)
            }),
        }
    }

    pub fn relocate(
        &mut self,
        section: write::SectionId,
        offset: u64,
        flags: RelocationFlags,
        symbol: SymbolId,
        addend: i64,
    ) -> Result<(), Error> {
        self.object.add_relocation(section, write::Relocation { offset, symbol, addend, flags }).map_err(failed)
    }

    /// Adds the sections of the line tables, and returns the fields that are left to fill in.
    pub fn add_lines(&mut self) -> Result<Vec<DebugField>, Error> {
        let mut added = Vec::new();
        for (id, contents) in lines::sections(self.image).map_err(failed)? {
            let (segment, name) = match self.image.platform.format() {
                ObjectFormat::MachO => ("__DWARF", id.name().replace('.', "__")),
                ObjectFormat::Elf | ObjectFormat::Coff => ("", id.name().into()),
            };
            let section = self.object.add_section(segment.into(), name.into(), SectionKind::Debug);
            self.object.set_section_data(section, contents.bytes.into_vec(), 1);
            added.push((id, section, contents.relocations));
        }
        let mut fields = Vec::new();
        for &(_, section, ref relocations) in &added {
            for relocation in relocations {
                let (target, start, is_address) = match relocation.target {
                    RelocationTarget::Symbol(index) => {
                        let function = &self.image.functions[index];
                        (self.sections[function.section], function.start as i64, true)
                    }
                    RelocationTarget::Section(wanted) => {
                        let found = added.iter().find(|(id, ..)| *id == wanted);
                        (found.ok_or_else(|| failed("a section is missing"))?.1, 0, false)
                    }
                };
                let (offset, addend) = (relocation.offset as u64, start + relocation.addend);
                fields.push(DebugField { section, offset, size: relocation.size, target, addend, is_address });
            }
        }
        Ok(fields)
    }

    /// An error that says what `definition` does which the format cannot express.
    pub fn refuse(&self, definition: &Definition, problem: &str) -> Error {
        let declarations = &self.image.declarations;
        declarations.error(definition.position, format!("`{}` {problem}", declarations.name(definition.symbol)))
    }

    /// The same for the definition that holds the byte at `offset`, or is the last before it.
    pub fn refuse_at(&self, section: SectionId, offset: u64, problem: &str) -> Error {
        let start = |definition: &&Definition| match definition.home {
            Home::At(home, start) if home == section && start <= offset => Some(start),
            _ => None,
        };
        let holder = self.image.definitions.iter().filter(|definition| start(definition).is_some()).max_by_key(start);
        holder.map_or_else(|| failed(format!("a constant {problem}")), |definition| self.refuse(definition, problem))
    }

    pub fn finish(self) -> Result<Vec<u8>, Error> {
        self.object.write().map_err(failed)
    }
}
