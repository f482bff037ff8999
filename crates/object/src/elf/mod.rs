//! An image as a relocatable ELF file.

mod relocations;

use crate::writer::{DebugField, SymbolFlags, Writer, failed};
use kempe_codegen::binary::{Architecture, FIND_THREAD_LOCAL, RiscVField};
use kempe_codegen::binary::{Definition, Flags, Home, Image, Origin, Relocation, RelocationKind, Section, frames};
use kempe_ir::Error;
use object::write::{self, SymbolSection};
use object::{FileFlags, RelocationFlags, SectionFlags, SectionKind, SymbolKind, SymbolScope, elf};
use relocations::relocation_type;

/// Without it, the linker would make the stack executable.
const STACK_NOTE: &str = ".note.GNU-stack";
/// The lower part of a RISC-V distance refers to a label on the `auipc` with the upper. Linkers drop labels named so.
const HIGH_LABEL: &str = ".Lhigh";

/// The bytes of the object file.
pub fn write(image: &Image) -> Result<Vec<u8>, Error> {
    let mut writer = Writer::new(image);
    // GNU ld heeds that flag only in a file that says it is for GNU.
    let is_gnu = image.sections.values().any(|section| section.flags.has(Flags::RETAINED));
    let e_flags = match image.platform.architecture() {
        Architecture::RiscV64 => elf::EF_RISCV_RVC | elf::EF_RISCV_FLOAT_ABI_DOUBLE,
        Architecture::X86_64 | Architecture::AArch64 => Default::default(),
    };
    let os_abi = if is_gnu { elf::ELFOSABI_GNU } else { elf::ELFOSABI_NONE };
    writer.object.flags = FileFlags::Elf { os_abi, abi_version: 0, e_flags };
    for section in image.sections.values() {
        writer.add_section(section, "", &section.name, section_flags(section));
    }
    if image.sections.values().all(|section| section.name != STACK_NOTE) {
        writer.object.add_section(Vec::new(), STACK_NOTE.into(), SectionKind::Other);
    }
    for definition in &image.definitions {
        define(&mut writer, definition);
    }
    for (id, section) in &image.sections {
        for &Relocation { offset, kind, .. } in &section.relocations {
            if let RelocationKind::Absolute(size) = kind
                && relocation_type(image.platform.architecture(), kind).is_none()
            {
                let problem = format!("holds an address in {} bits, which `{}` cannot link", 8 * size, image.platform);
                return Err(writer.refuse_at(id, offset, &problem));
            }
        }
        let written = writer.sections[id];
        relocate(&mut writer, written, &section.relocations)?;
    }
    if !image.functions.is_empty() {
        let (bytes, relocations) = frames::eh_frame(image)?;
        let section = writer.object.add_section(Vec::new(), ".eh_frame".into(), SectionKind::ReadOnlyData);
        writer.object.set_section_data(section, bytes, 8);
        relocate(&mut writer, section, &relocations)?;
    }
    for DebugField { section, offset, size, target, addend, .. } in writer.add_lines()? {
        let symbol = writer.object.section_symbol(target);
        writer.relocate(section, offset, relocation_flags(image, RelocationKind::Absolute(size))?, symbol, addend)?;
    }
    writer.finish()
}

fn symbol_flags(binding: elf::SymbolBind, ty: elf::SymbolType) -> SymbolFlags {
    SymbolFlags::Elf { st_info: binding | ty, st_other: elf::STV_DEFAULT.into() }
}

fn define(writer: &mut Writer, definition: &Definition) {
    let is_thread_local = match definition.home {
        Home::At(section, _) => writer.image.sections[section].flags.has(Flags::THREAD_LOCAL),
        Home::Common(_) => writer.image.declarations.symbols[definition.symbol].is_thread_local,
    };
    let ty = match (definition.is_function, is_thread_local) {
        (true, _) => elf::STT_FUNC,
        (_, true) => elf::STT_TLS,
        _ => elf::STT_OBJECT,
    };
    let binding = if writer.is_private(definition) { elf::STB_LOCAL } else { elf::STB_GLOBAL };
    writer.define(definition, symbol_flags(binding, ty), writer.place(definition));
}

fn relocate(writer: &mut Writer, section: write::SectionId, relocations: &[Relocation]) -> Result<(), Error> {
    let (image, mut finder) = (writer.image, None);
    for &Relocation { offset, kind, origin, addend } in relocations {
        let is_thread_local =
            matches!(origin, Origin::Symbol(symbol) if image.declarations.symbols[symbol].is_thread_local);
        let ty = if is_thread_local { elf::STT_TLS } else { elf::STT_NOTYPE };
        let (symbol, addend) = match kind {
            RelocationKind::RiscV(RiscVField::Low | RiscVField::LowInStore) => {
                (own_symbol(writer, HIGH_LABEL, SymbolSection::Section(section), offset - 4), 0)
            }
            RelocationKind::RiscV(RiscVField::FindThreadLocal) => {
                (*finder.get_or_insert_with(|| own_symbol(writer, FIND_THREAD_LOCAL, SymbolSection::Undefined, 0)), 0)
            }
            _ => (writer.origin(origin, symbol_flags(elf::STB_GLOBAL, ty)), addend),
        };
        writer.relocate(section, offset, relocation_flags(image, kind)?, symbol, addend)?;
    }
    Ok(())
}

/// Adds a symbol that the module does not have: a label of this file, or another's function.
fn own_symbol(writer: &mut Writer, name: &str, section: SymbolSection, value: u64) -> write::SymbolId {
    let (scope, binding) = match section {
        SymbolSection::Undefined => (SymbolScope::Dynamic, elf::STB_GLOBAL),
        _ => (SymbolScope::Compilation, elf::STB_LOCAL),
    };
    let (name, kind, flags) = (name.into(), SymbolKind::Unknown, symbol_flags(binding, elf::STT_NOTYPE));
    writer.object.add_symbol(write::Symbol { name, value, size: 0, kind, scope, weak: false, section, flags })
}

fn relocation_flags(image: &Image, kind: RelocationKind) -> Result<RelocationFlags, Error> {
    let platform = image.platform;
    let r_type = relocation_type(platform.architecture(), kind);
    Ok(RelocationFlags::Elf { r_type: r_type.ok_or_else(|| failed(format!("`{platform}` has no {kind:?}")))? })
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
