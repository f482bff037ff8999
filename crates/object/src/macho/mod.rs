//! An image as a Mach-O object for Apple silicon.
//!
//! The linker cuts each section at its symbols, and keeps or drops each piece, an atom, on its own. So whatever code or data
//! refers to is named by the symbol of its atom, and never by its section.

mod relocations;
mod sections;
mod unwind;

use crate::writer::{DebugField, SymbolFlags, Writer, failed};
use kempe_codegen::binary::{Definition, Flags, Home, INITIAL_VALUE_SUFFIX, Image, is_retained};
use kempe_ir::{Error, Linkage};
use object::write::{self, MachOBuildVersion, StandardSection, SymbolId, SymbolSection};
use object::{SymbolScope, macho};
use relocations::{Atoms, POINTER};

/// A symbol's section is a byte.
const MOST_SECTIONS: usize = 255;
/// Those of descriptors, unwind tables and lines.
const MOST_ADDED_SECTIONS: usize = 7;
const LARGEST_COMMON_ALIGNMENT: u32 = 1 << 15;
/// The library derives them from a symbol's scope and section.
const USUAL: SymbolFlags = SymbolFlags::None;

/// The bytes of the object file.
pub fn write(image: &Image) -> Result<Vec<u8>, Error> {
    let mut writer = Writer::new(image);
    let mut version = MachOBuildVersion::default();
    (version.platform, version.minos) = (macho::PLATFORM_MACOS, macho::Version::new(11, 0, 0));
    writer.object.set_macho_build_version(version);
    writer.object.set_subsections_via_symbols();
    for (id, section) in &image.sections {
        if writer.sections.len() == MOST_SECTIONS - MOST_ADDED_SECTIONS {
            return Err(writer.refuse_at(id, 0, "is in one section more than a Mach-O object can have"));
        }
        let (segment, name, flags) = sections::parse(section).map_err(|word| {
            writer.refuse_at(id, 0, &format!("is in a section with the unknown type or attribute `{word}`"))
        })?;
        writer.add_section(section, segment, name, flags);
    }
    let addresses = sections::addresses(&writer);
    let mut bootstrap = None;
    for definition in &image.definitions {
        define(&mut writer, definition, &mut bootstrap)?;
    }
    let mut atoms = Atoms::new(image);
    for (id, section) in &image.sections {
        for relocation in &section.relocations {
            atoms.relocate(&mut writer, id, relocation)?;
        }
    }
    unwind::add(&mut writer, &addresses)?;
    // The linker leaves these sections where they are, and a debugger reads them there, without applying relocations.
    for DebugField { section, offset, size, target, addend, is_address } in writer.add_lines()? {
        if is_address {
            let symbol = writer.object.section_symbol(target);
            writer.relocate(section, offset, POINTER, symbol, addresses[&target] as i64 + addend)?;
        } else {
            let field = &mut writer.object.section_mut(section).data_mut()[offset as usize..][..size.into()];
            field.copy_from_slice(&addend.to_le_bytes()[..size.into()]);
        }
    }
    writer.finish()
}

fn define(writer: &mut Writer, definition: &Definition, bootstrap: &mut Option<SymbolId>) -> Result<(), Error> {
    let data = &writer.image.declarations.symbols[definition.symbol];
    let mut place = writer.place(definition);
    let section = match definition.home {
        Home::At(section, _) => section,
        Home::Common(align) if align > LARGEST_COMMON_ALIGNMENT => {
            return Err(writer.refuse(definition, "is common, and needs more alignment than Mach-O's 32 KiB"));
        }
        Home::Common(_) => {
            let symbol = writer.define(definition, USUAL, place);
            // One of no size would be undefined.
            writer.object.symbol_mut(symbol).size = definition.size.max(1);
            return Ok(());
        }
    };
    if writer.image.sections[section].flags.has(Flags::THREAD_LOCAL) {
        let name = writer.name(definition.symbol) + INITIAL_VALUE_SUFFIX;
        let initial_value = writer.add_raw_symbol(name, SymbolScope::Compilation, USUAL, place);
        place = add_descriptor(writer, initial_value, bootstrap)?;
    }
    let symbol = writer.define(definition, USUAL, place);
    let SymbolFlags::MachO { n_desc, .. } = writer.object.symbol_flags_mut(symbol) else {
        return Err(failed("a symbol has no flags"));
    };
    if data.linkage == Linkage::Common {
        *n_desc |= macho::N_WEAK_DEF;
    }
    if is_retained(data) {
        *n_desc |= macho::N_NO_DEAD_STRIP;
    }
    Ok(())
}

/// A thread-local's descriptor is three words: the function that finds it, one for the loader, and its first value.
fn add_descriptor(
    writer: &mut Writer,
    initial_value: SymbolId,
    bootstrap: &mut Option<SymbolId>,
) -> Result<(SymbolSection, u64), Error> {
    let bootstrap = *bootstrap.get_or_insert_with(|| {
        writer.add_raw_symbol("__tlv_bootstrap".into(), SymbolScope::Dynamic, USUAL, (SymbolSection::Undefined, 0))
    });
    let section = writer.object.section_id(StandardSection::TlsVariables);
    let offset = writer.object.append_section_data(section, &[0; 24], 8);
    writer.relocate(section, offset, POINTER, bootstrap, 0)?;
    writer.relocate(section, offset + 16, POINTER, initial_value, 0)?;
    Ok((SymbolSection::Section(section), offset))
}

/// Adds a symbol that starts an atom, and that the linker leaves out of what it makes.
fn add_label(writer: &mut Writer, name: &str, section: write::SectionId, offset: u64) -> SymbolId {
    writer.add_raw_symbol(
        format!("l${name}"),
        SymbolScope::Compilation,
        USUAL,
        (SymbolSection::Section(section), offset),
    )
}
