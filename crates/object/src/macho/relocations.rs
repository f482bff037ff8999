//! Mach-O's relocations for arm64, each against the symbol of an atom.

use super::{USUAL, add_label};
use crate::writer::{Writer, failed};
use cranelift_entity::{EntityRef, SecondaryMap};
use kempe_codegen::binary::{AArch64Field, FunctionImage, Image, Origin, Relocation, RelocationKind, SectionId};
use kempe_ir::Error;
use object::write::SymbolId;
use object::{RelocationFlags, macho};
use std::collections::BTreeMap;

pub const POINTER: RelocationFlags =
    RelocationFlags::MachO { r_type: macho::ARM64_RELOC_UNSIGNED, r_pcrel: false, r_length: 3 };
/// What is added to an instruction's field is kept in another relocation, in 24 bits.
const INSTRUCTION_ADDENDS: std::ops::Range<i64> = -(1 << 23)..1 << 23;

/// Finds the atom for a place that the image gives by its section: a block of a function, a literal or a jump table.
pub struct Atoms<'a> {
    /// In the order of their addresses.
    functions: SecondaryMap<SectionId, Vec<&'a FunctionImage>>,
    constants: BTreeMap<(usize, i64), SymbolId>,
}

impl<'a> Atoms<'a> {
    pub fn new(image: &'a Image) -> Self {
        let mut functions = SecondaryMap::<_, Vec<_>>::new();
        for function in &image.functions {
            functions[function.section].push(function);
        }
        Self { functions, constants: BTreeMap::new() }
    }

    fn find(&mut self, writer: &mut Writer, origin: Origin, addend: i64) -> (SymbolId, i64) {
        let Origin::Section(section) = origin else { return (writer.origin(origin, USUAL), addend) };
        let functions = &self.functions[section];
        let before = &functions[..functions.partition_point(|function| function.start as i64 <= addend)];
        if let Some(function) = before.last() {
            return (writer.origin(Origin::Symbol(function.symbol), USUAL), addend - function.start as i64);
        }
        let number = self.constants.len();
        let label = || add_label(writer, &format!("c{number}"), writer.sections[section], addend as u64);
        (*self.constants.entry((section.index(), addend)).or_insert_with(label), 0)
    }

    pub fn relocate(&mut self, writer: &mut Writer, section: SectionId, relocation: &Relocation) -> Result<(), Error> {
        let Relocation { offset, kind, origin, addend } = *relocation;
        let (symbol, addend) = self.find(writer, origin, addend);
        let flags = match kind {
            RelocationKind::Absolute(8) => POINTER,
            RelocationKind::Absolute(size) => {
                let problem = format!("holds an address in {} bits, which none fits in on macOS", 8 * size);
                return Err(writer.refuse_at(section, offset, &problem));
            }
            RelocationKind::AArch64(_) if !INSTRUCTION_ADDENDS.contains(&addend) => {
                return Err(writer.refuse_at(section, offset, "refers farther from a symbol than Mach-O can"));
            }
            RelocationKind::AArch64(field) if let Some(flags) = of_field(field) => flags,
            _ => return Err(failed(format!("Mach-O has no {kind:?}"))),
        };
        writer.relocate(writer.sections[section], offset, flags, symbol, addend)
    }
}

fn of_field(field: AArch64Field) -> Option<RelocationFlags> {
    let (r_type, r_pcrel) = match field {
        AArch64Field::Call | AArch64Field::Jump => (macho::ARM64_RELOC_BRANCH26, true),
        AArch64Field::Page => (macho::ARM64_RELOC_PAGE21, true),
        // The linker reads the scale from the instruction.
        AArch64Field::Add | AArch64Field::Access(_) => (macho::ARM64_RELOC_PAGEOFF12, false),
        AArch64Field::GotPage => (macho::ARM64_RELOC_GOT_LOAD_PAGE21, true),
        AArch64Field::GotLoad => (macho::ARM64_RELOC_GOT_LOAD_PAGEOFF12, false),
        AArch64Field::DescriptorPage => (macho::ARM64_RELOC_TLVP_LOAD_PAGE21, true),
        AArch64Field::DescriptorLoad => (macho::ARM64_RELOC_TLVP_LOAD_PAGEOFF12, false),
        AArch64Field::DescriptorAdd => return None,
    };
    Some(RelocationFlags::MachO { r_type, r_pcrel, r_length: 2 })
}
