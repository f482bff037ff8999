//! Unwind rules as the contents of an `.eh_frame` section.

use super::{FunctionImage, Image, Origin, Relocation, RelocationKind};
use crate::emit::Unwind;
use gimli::write::{self, FrameTable, RelocateWriter, RelocationTarget};
use gimli::write::{Address, CallFrameInstruction, CommonInformationEntry, EhFrame, EndianVec, FrameDescriptionEntry};
use gimli::{Encoding, Format, LittleEndian, Register};
use kempe_ir::Error;

/// A DWARF section in the making.
#[derive(Clone)]
pub struct Writer {
    /// Its contents.
    pub bytes: EndianVec<LittleEndian>,
    /// A symbol's number is the index of a function in the image.
    pub relocations: Vec<write::Relocation>,
}

impl Default for Writer {
    fn default() -> Self {
        Self { bytes: EndianVec::new(LittleEndian), relocations: Vec::new() }
    }
}

impl RelocateWriter for Writer {
    type Writer = EndianVec<LittleEndian>;

    fn writer(&self) -> &Self::Writer {
        &self.bytes
    }

    fn writer_mut(&mut self) -> &mut Self::Writer {
        &mut self.bytes
    }

    fn relocate(&mut self, relocation: write::Relocation) {
        self.relocations.push(relocation);
    }
}

/// The section for all of an image's functions, with no terminator, and the relocations that point to them.
pub fn eh_frame(image: &Image) -> Result<(Vec<u8>, Vec<Relocation>), Error> {
    let place = |function: &FunctionImage| (Origin::Section(function.section), function.start as i64);
    write_table(image, gimli::DW_EH_PE_sdata4, |_| true, place)
}

/// The same as Apple's tools have it. The fields are distances in eight bytes, and a function with no rules has no entry.
pub fn eh_frame_for_macho(image: &Image) -> Result<(Vec<u8>, Vec<Relocation>), Error> {
    let place = |function: &FunctionImage| (Origin::Symbol(function.symbol), 0);
    write_table(image, gimli::DW_EH_PE_absptr, |function| !function.unwind.is_empty(), place)
}

fn write_table(
    image: &Image,
    field: gimli::DwEhPe,
    is_listed: fn(&FunctionImage) -> bool,
    place: fn(&FunctionImage) -> (Origin, i64),
) -> Result<(Vec<u8>, Vec<Relocation>), Error> {
    let (return_address, on_entry) = image.platform.architecture().unwind_on_entry();
    let encoding = Encoding { format: Format::Dwarf32, version: 1, address_size: 8 };
    let mut common = CommonInformationEntry::new(encoding, 1, -8, Register(return_address.0));
    common.fde_address_encoding = gimli::DW_EH_PE_pcrel | field;
    for rule in on_entry {
        common.add_instruction(instruction(rule));
    }
    let mut table = FrameTable::default();
    let common = table.add_cie(common);
    for (symbol, function) in image.functions.iter().enumerate().filter(|(_, function)| is_listed(function)) {
        let mut entry = FrameDescriptionEntry::new(Address::Symbol { symbol, addend: 0 }, function.size);
        for &(offset, rule) in &function.unwind {
            entry.add_instruction(offset, instruction(rule));
        }
        table.add_fde(common, entry);
    }
    let mut section = EhFrame(Writer::default());
    table.write_eh_frame(&mut section).map_err(|error| Error::new(format!("cannot write unwind tables: {error}")))?;
    let relocations = section.0.relocations.iter().map(|relocation| {
        let RelocationTarget::Symbol(index) = relocation.target else { unreachable!("only functions are referred to") };
        let (origin, addend) = place(&image.functions[index]);
        Relocation { offset: relocation.offset as u64, kind: RelocationKind::Relative, origin, addend }
    });
    let relocations = relocations.collect();
    Ok((section.0.bytes.into_vec(), relocations))
}

fn instruction(rule: Unwind) -> CallFrameInstruction {
    match rule {
        Unwind::Cfa(register, offset) => CallFrameInstruction::Cfa(Register(register.0), offset),
        Unwind::CfaOffset(offset) => CallFrameInstruction::CfaOffset(offset),
        Unwind::CfaRegister(register) => CallFrameInstruction::CfaRegister(Register(register.0)),
        Unwind::Saved(register, offset) => CallFrameInstruction::Offset(Register(register.0), offset),
        Unwind::Moved(register, to) => CallFrameInstruction::Register(Register(register.0), Register(to.0)),
        Unwind::Restored(register) => CallFrameInstruction::Restore(Register(register.0)),
        Unwind::Seh(_) => unreachable!("an image for Windows has tables of its own"),
        Unwind::Remember => CallFrameInstruction::RememberState,
        Unwind::Recall => CallFrameInstruction::RestoreState,
    }
}
