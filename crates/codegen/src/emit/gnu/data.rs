//! What the formats share of a unit's start and its data. Whatever a string holds, it stays data.

use super::names::push_address;
use super::{coff, elf, macho};
use crate::Platform;
use crate::binary::ObjectFormat;
use crate::emit::placement;
use kempe_ir::syntax::Quoted;
use kempe_ir::{Data, DataItem, Declarations, Position};
use std::fmt::Write;

#[inline]
pub fn push_number(out: &mut String, number: i64) {
    out.push_str(itoa::Buffer::new().format(number));
}

pub fn push_position(out: &mut String, number: u32, position: Position) {
    let [line, column] = [position.line(), position.column()].map(|value| value.min(i32::MAX as u32));
    _ = writeln!(out, "\t.loc {number} {line} {column}");
}

pub fn begin_unit(platform: Platform, declarations: &Declarations, data: &[Data], out: &mut String) {
    let format = platform.format();
    out.push_str(match format {
        ObjectFormat::Elf => elf::HEADER,
        ObjectFormat::MachO => macho::HEADER,
        ObjectFormat::Coff => "",
    });
    for (number, file) in (1..).zip(declarations.files.values().filter(|file| file.is_recorded)) {
        let name = if file.name.is_empty() { "?".into() } else { file.name.replace('\0', "?") };
        _ = writeln!(out, "\t.file {number} {}", Quoted(name.as_bytes()));
    }
    for data in placement::in_order(format, declarations, data) {
        match format {
            ObjectFormat::Elf => elf::define(out, declarations, data),
            ObjectFormat::MachO => macho::define(out, declarations, data),
            ObjectFormat::Coff => coff::define(out, declarations, data),
        }
    }
}

pub fn push_contents(out: &mut String, format: ObjectFormat, declarations: &Declarations, data: &Data) {
    for item in &data.items {
        match *item {
            DataItem::Bytes(ref bytes) => {
                for line in bytes.chunks(64) {
                    // Tools that rewrite Apple's `@PAGE` for another assembler do not look out for strings.
                    if format == ObjectFormat::MachO && line.contains(&b'@') {
                        _ = writeln!(out, "\t.ascii {}", Quoted(line).to_string().replace('@', "\\100"));
                    } else {
                        _ = writeln!(out, "\t.ascii {}", Quoted(line));
                    }
                }
            }
            DataItem::Address(symbol, offset) | DataItem::NarrowAddress(symbol, offset, _) => {
                out.push_str(["\t.byte ", "\t.short ", "\t.long ", "\t.quad "][item.size().ilog2() as usize]);
                push_address(out, format, &declarations.symbols[symbol], offset);
                out.push('\n');
            }
            _ if item.size() == 0 => {}
            _ => _ = writeln!(out, "\t.zero {}", item.size()),
        }
    }
}
