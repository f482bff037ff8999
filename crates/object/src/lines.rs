//! Recorded source positions as DWARF: a line table, and the entries that lead a debugger to it.
//!
//! The unit does not name the compiler's folder, so that its bytes are the same anywhere. A debugger looks for a relative
//! path in its own.

use cranelift_entity::SecondaryMap;
use gimli::write::{Address, AttributeValue, DwarfUnit, FileId, LineProgram, LineString, Range, RangeList, Sections};
use gimli::{Encoding, Format, LineEncoding, SectionId};
use kempe_codegen::binary::frames::Writer;
use kempe_codegen::binary::{FunctionImage, Image, ObjectFormat, linker_name};
use kempe_ir::{File, Linkage, Position, SymbolData};

const ENCODING: Encoding = Encoding { format: Format::Dwarf32, version: 4, address_size: 8 };

/// The sections that are not empty. There are none if no code has a recorded position.
pub fn sections(image: &Image) -> gimli::write::Result<Vec<(SectionId, Writer)>> {
    let declarations = &image.declarations;
    if !declarations.files.values().any(|file| file.is_recorded) {
        return Ok(Vec::new());
    }
    let located = image.functions.iter().enumerate().filter(|(_, function)| rows(image, function).next().is_some());
    let located: Vec<_> = located.collect();
    let first = located.first().and_then(|(_, function)| rows(image, function).next());
    let Some((_, main_file, _)) = first else { return Ok(Vec::new()) };
    let path = |file: File| match declarations.files[file].name.as_str() {
        "" => b"?".to_vec(),
        name => name.replace('\0', "?").into_bytes(),
    };

    let mut dwarf = DwarfUnit::new(ENCODING);
    let [folder, name] = [b".".to_vec(), path(main_file)].map(LineString::String);
    let mut program = LineProgram::new(ENCODING, LineEncoding::default(), folder, None, name, None);
    let mut files = SecondaryMap::<File, Option<FileId>>::new();
    let (root, mut ranges) = (dwarf.unit.root(), Vec::new());
    for (symbol, function) in located {
        let begin = Address::Symbol { symbol, addend: 0 };
        program.begin_sequence(Some(begin));
        for (offset, file, position) in rows(image, function) {
            let file = *files[file].get_or_insert_with(|| {
                program.add_file(LineString::String(path(file)), program.default_directory(), None)
            });
            let row = program.row();
            (row.address_offset, row.file) = (offset.into(), file);
            [row.line, row.column] =
                [position.line(), position.column()].map(|value| value.min(i32::MAX as u32).into());
            program.generate_row();
        }
        program.end_sequence(function.size.into());
        ranges.push(Range::StartLength { begin, length: function.size.max(1).into() });

        let data = &declarations.symbols[function.symbol];
        let entry = dwarf.unit.add(root, gimli::DW_TAG_subprogram);
        let entry = dwarf.unit.get_mut(entry);
        entry.set(gimli::DW_AT_name, AttributeValue::String(name_for_debuggers(image, data).into()));
        entry.set(gimli::DW_AT_external, AttributeValue::Flag(data.linkage != Linkage::Private));
        entry.set(gimli::DW_AT_low_pc, AttributeValue::Address(begin));
        entry.set(gimli::DW_AT_high_pc, AttributeValue::Udata(function.size.into()));
    }
    dwarf.unit.line_program = program;
    let ranges = dwarf.unit.ranges.add(RangeList(ranges));
    let unit = dwarf.unit.get_mut(root);
    unit.set(gimli::DW_AT_name, AttributeValue::String(path(main_file)));
    unit.set(gimli::DW_AT_comp_dir, AttributeValue::String(".".into()));
    unit.set(gimli::DW_AT_producer, AttributeValue::String("kempe".into()));
    // It is what assemblers say, and keeps a debugger from looking for variables or skipping a prologue by guesswork.
    unit.set(gimli::DW_AT_language, AttributeValue::Language(gimli::DW_LANG_Mips_Assembler));
    unit.set(gimli::DW_AT_low_pc, AttributeValue::Address(Address::Constant(0)));
    unit.set(gimli::DW_AT_ranges, AttributeValue::RangeListRef(ranges));

    let (mut sections, mut filled) = (Sections::new(Writer::default()), Vec::new());
    dwarf.write(&mut sections)?;
    sections.for_each_mut(|id, section| {
        filled.extend((!section.bytes.slice().is_empty()).then(|| (id, std::mem::take(section))));
        gimli::write::Result::Ok(())
    })?;
    Ok(filled)
}

/// The linker's name, without the underscore that Mach-O puts before every one.
fn name_for_debuggers(image: &Image, symbol: &SymbolData) -> String {
    let format = image.platform.format();
    linker_name(format, symbol).split_off(usize::from(format == ObjectFormat::MachO))
}

/// Each change of recorded position in a function, with its offset.
fn rows(image: &Image, function: &FunctionImage) -> impl Iterator<Item = (u32, File, Position)> {
    let mut last = Position::default();
    let recorded = function.lines.iter().filter(|&&(_, position)| image.declarations.is_recorded(position));
    let changes = recorded.filter(move |&&(_, position)| std::mem::replace(&mut last, position) != position);
    changes.filter_map(|&(offset, position)| Some((offset, position.file()?, position)))
}
