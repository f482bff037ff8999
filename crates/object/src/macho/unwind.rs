//! Mach-O's two unwind tables. The unwinder looks a function up in the compact one, which may send it on to DWARF's.
//!
//! A compact entry can describe a frame too, but as if the whole function had it. Ours may have none on some paths.

use super::relocations::POINTER;
use super::sections::Addresses;
use super::{USUAL, add_label};
use crate::writer::{Writer, failed};
use kempe_codegen::binary::{Origin, Relocation, frames};
use kempe_ir::Error;
use object::SectionKind;
use object::write::{self, StandardSection};

/// The return address stays in its register, and the stack pointer where it is.
const FRAMELESS: u32 = 0x0200_0000;
/// The linker adds where the function's rules are in `__eh_frame`.
const DWARF: u32 = 0x0300_0000;
/// An entry has the function's address, its size, its encoding, and two addresses for exceptions.
const ENTRY_SIZE: usize = 32;

pub fn add(writer: &mut Writer, addresses: &Addresses) -> Result<(), Error> {
    let functions = &writer.image.functions;
    if !functions.is_empty() {
        add_compact(writer, addresses)?;
    }
    if functions.iter().any(|function| !function.unwind.is_empty()) {
        add_dwarf(writer)?;
    }
    Ok(())
}

fn add_compact(writer: &mut Writer, addresses: &Addresses) -> Result<(), Error> {
    let section = writer.object.add_section("__LD".into(), "__compact_unwind".into(), SectionKind::Debug);
    for function in &writer.image.functions {
        let mut entry = [0; ENTRY_SIZE];
        entry[8..12].copy_from_slice(&function.size.to_le_bytes());
        entry[12..16].copy_from_slice(&if function.unwind.is_empty() { FRAMELESS } else { DWARF }.to_le_bytes());
        let offset = writer.object.append_section_data(section, &entry, 8);
        let code = writer.sections[function.section];
        let symbol = writer.object.section_symbol(code);
        writer.relocate(section, offset, POINTER, symbol, (addresses[&code] + function.start) as i64)?;
    }
    Ok(())
}

/// Data has no relocation for a distance, so each is a difference of two symbols: the function's, and the section's start.
fn add_dwarf(writer: &mut Writer) -> Result<(), Error> {
    let (bytes, relocations) = frames::eh_frame_for_macho(writer.image)?;
    let section = writer.object.section_id(StandardSection::EhFrame);
    writer.object.set_section_data(section, bytes, 8);
    let start = add_label(writer, "frames", section, 0);
    for Relocation { offset, origin, .. } in relocations {
        debug_assert!(matches!(origin, Origin::Symbol(_)));
        let symbol = writer.origin(origin, USUAL);
        let relocation = write::Relocation { offset, symbol, addend: -(offset as i64), flags: POINTER };
        writer.object.add_relocation_with_subtractor(section, relocation, Some(start)).map_err(failed)?;
    }
    Ok(())
}
