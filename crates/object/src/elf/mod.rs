//! An image as a relocatable ELF file.

mod relocations;

use crate::lines;
use cranelift_entity::{PrimaryMap, SecondaryMap};
use gimli::write::RelocationTarget;
use kempe_codegen::binary::{Architecture, Definition, Flags, Home, Image, Origin, Relocation, RelocationKind};
use kempe_codegen::binary::{Section, SectionId, frames, linker_name};
use kempe_ir::{Error, Linkage, Symbol};
use object::write::{self, Object, SymbolId, SymbolSection};
use object::{BinaryFormat, Endianness, RelocationFlags, SectionFlags, SectionKind, SymbolFlags, SymbolKind};
use object::{FileFlags, SymbolScope, elf};
use relocations::relocation_type;

/// Without it, the linker would make the stack executable.
const STACK_NOTE: &str = ".note.GNU-stack";

/// The bytes of the object file.
pub fn write(image: &Image) -> Result<Vec<u8>, Error> {
    let architecture = match image.platform.architecture() {
        Architecture::X86_64 => object::Architecture::X86_64,
        Architecture::AArch64 => object::Architecture::Aarch64,
        Architecture::RiscV64 => object::Architecture::Riscv64,
    };
    let mut object = Object::new(BinaryFormat::Elf, architecture, Endianness::Little);
    // GNU ld heeds that flag only in a file that says it is for GNU.
    if image.sections.values().any(|section| section.flags.has(Flags::RETAINED)) {
        object.flags = FileFlags::Elf { os_abi: elf::ELFOSABI_GNU, abi_version: 0, e_flags: Default::default() };
    }
    let mut writer = Writer { image, object, sections: PrimaryMap::new(), symbols: SecondaryMap::new() };
    for section in image.sections.values() {
        writer.add_section(section);
    }
    if image.sections.values().all(|section| section.name != STACK_NOTE) {
        writer.object.add_section(Vec::new(), STACK_NOTE.into(), SectionKind::Other);
    }
    for definition in &image.definitions {
        writer.define(definition);
    }
    for (id, section) in &image.sections {
        writer.relocate(writer.sections[id], &section.relocations)?;
    }
    if !image.functions.is_empty() {
        let (bytes, relocations) = frames::eh_frame(image)?;
        let section = writer.object.add_section(Vec::new(), ".eh_frame".into(), SectionKind::ReadOnlyData);
        writer.object.set_section_data(section, bytes, 8);
        writer.relocate(section, &relocations)?;
    }
    writer.add_lines()?;
    writer.object.write().map_err(failed)
}

fn failed(error: impl std::fmt::Display) -> Error {
    Error::new(format!("cannot make the object file: {error}"))
}

struct Writer<'a> {
    image: &'a Image,
    object: Object<'a>,
    sections: PrimaryMap<SectionId, write::SectionId>,
    symbols: SecondaryMap<Symbol, Option<SymbolId>>,
}

impl<'a> Writer<'a> {
    fn add_section(&mut self, section: &'a Section) {
        let is_zeros = section.flags.has(Flags::ZEROS);
        let kind = if is_zeros { SectionKind::UninitializedData } else { SectionKind::Data };
        let id = self.object.add_section(Vec::new(), section.name.as_str().into(), kind);
        let written = self.object.section_mut(id);
        written.flags = section_flags(section);
        if is_zeros {
            written.append_bss(section.size, section.align.into());
        } else {
            written.set_data(&section.bytes[..], section.align.into());
        }
        self.sections.push(id);
    }

    fn define(&mut self, definition: &Definition) {
        let data = &self.image.declarations.symbols[definition.symbol];
        let (section, value, is_thread_local) = match definition.home {
            Home::At(section, offset) => {
                let is_thread_local = self.image.sections[section].flags.has(Flags::THREAD_LOCAL);
                (SymbolSection::Section(self.sections[section]), offset, is_thread_local)
            }
            Home::Common(align) => (SymbolSection::Common, align.into(), data.is_thread_local),
        };
        let ty = match (definition.is_function, is_thread_local) {
            (true, _) => elf::STT_FUNC,
            (_, true) => elf::STT_TLS,
            _ => elf::STT_OBJECT,
        };
        self.add_symbol(definition.symbol, ty, section, value, definition.size);
    }

    fn add_symbol(
        &mut self,
        symbol: Symbol,
        ty: elf::SymbolType,
        section: SymbolSection,
        value: u64,
        size: u64,
    ) -> SymbolId {
        let data = &self.image.declarations.symbols[symbol];
        let (scope, binding) = match data.linkage == Linkage::Private && section != SymbolSection::Undefined {
            true => (SymbolScope::Compilation, elf::STB_LOCAL),
            false => (SymbolScope::Dynamic, elf::STB_GLOBAL),
        };
        let flags = SymbolFlags::Elf { st_info: binding | ty, st_other: elf::STV_DEFAULT.into() };
        // The flags say what it is. Another kind would only have its name indexed.
        let (name, kind) = (linker_name(self.image.platform.format(), data).into(), SymbolKind::Unknown);
        let id = self.object.add_symbol(write::Symbol { name, value, size, kind, scope, weak: false, section, flags });
        *self.symbols[symbol].insert(id)
    }

    fn origin(&mut self, origin: Origin) -> SymbolId {
        match origin {
            Origin::Section(section) => self.object.section_symbol(self.sections[section]),
            Origin::Symbol(symbol) => self.symbols[symbol].unwrap_or_else(|| {
                let is_thread_local = self.image.declarations.symbols[symbol].is_thread_local;
                let ty = if is_thread_local { elf::STT_TLS } else { elf::STT_NOTYPE };
                self.add_symbol(symbol, ty, SymbolSection::Undefined, 0, 0)
            }),
        }
    }

    fn relocate(&mut self, section: write::SectionId, relocations: &[Relocation]) -> Result<(), Error> {
        for &Relocation { offset, kind, origin, addend } in relocations {
            let relocation =
                write::Relocation { offset, symbol: self.origin(origin), addend, flags: self.flags(kind)? };
            self.object.add_relocation(section, relocation).map_err(failed)?;
        }
        Ok(())
    }

    fn flags(&self, kind: RelocationKind) -> Result<RelocationFlags, Error> {
        let platform = self.image.platform;
        let r_type = relocation_type(platform.architecture(), kind);
        Ok(RelocationFlags::Elf { r_type: r_type.ok_or_else(|| failed(format!("`{platform}` has no {kind:?}")))? })
    }

    fn add_lines(&mut self) -> Result<(), Error> {
        let mut added = Vec::new();
        for (id, contents) in lines::sections(self.image).map_err(failed)? {
            let section = self.object.add_section(Vec::new(), id.name().into(), SectionKind::Debug);
            self.object.set_section_data(section, contents.bytes.into_vec(), 1);
            added.push((id, section, contents.relocations));
        }
        for (_, section, relocations) in &added {
            for relocation in relocations {
                let (target, start) = match relocation.target {
                    RelocationTarget::Symbol(index) => {
                        let function = &self.image.functions[index];
                        (self.sections[function.section], function.start as i64)
                    }
                    RelocationTarget::Section(wanted) => (
                        added.iter().find(|(id, ..)| *id == wanted).ok_or_else(|| failed("a section is missing"))?.1,
                        0,
                    ),
                };
                let relocation = write::Relocation {
                    offset: relocation.offset as u64,
                    symbol: self.object.section_symbol(target),
                    addend: start + relocation.addend,
                    flags: self.flags(RelocationKind::Absolute(relocation.size))?,
                };
                self.object.add_relocation(*section, relocation).map_err(failed)?;
            }
        }
        Ok(())
    }
}

fn section_flags(section: &Section) -> SectionFlags {
    let families = [
        (".preinit_array", elf::SHT_PREINIT_ARRAY),
        (".init_array", elf::SHT_INIT_ARRAY),
        (".fini_array", elf::SHT_FINI_ARRAY),
    ];
    let sh_type = match families.into_iter().find(|(family, _)| section.is_of_family(family)) {
        Some((_, ty)) => ty,
        None if section.flags.has(Flags::ZEROS) => elf::SHT_NOBITS,
        None if section.name.starts_with(".note") && section.name != STACK_NOTE => elf::SHT_NOTE,
        None => elf::SHT_PROGBITS,
    };
    let bits = [
        (Flags::LOADED, elf::SHF_ALLOC),
        (Flags::WRITABLE, elf::SHF_WRITE),
        (Flags::EXECUTABLE, elf::SHF_EXECINSTR),
        (Flags::THREAD_LOCAL, elf::SHF_TLS),
        (Flags::RETAINED, elf::SHF_GNU_RETAIN),
        (Flags::EXCLUDED, elf::SHF_EXCLUDE),
        (Flags::STRINGS, elf::SHF_STRINGS),
    ];
    let set = bits.into_iter().filter(|&(flag, _)| section.flags.has(flag));
    SectionFlags::Elf { sh_type, sh_flags: set.fold(elf::SectionFlags::default(), |all, (_, bit)| all | bit) }
}
