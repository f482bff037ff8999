//! Symbols, sections and data in GNU assembly. Whatever a name or a string holds, it stays data.

use kempe_ir::syntax::Quoted;
use kempe_ir::{Data, DataItem, Declarations, File, Linkage, Position, Symbol, SymbolData};
use std::fmt::Write;

/// Names that the assembler gives a meaning of its own.
const RESERVED: [&str; 8] = [".", ".text", ".data", ".bss", ".rodata", ".tdata", ".tbss", "_GLOBAL_OFFSET_TABLE_"];
/// Our own labels start with this.
pub const LABEL_PREFIX: &str = ".L$";

#[inline]
fn is_plain(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || byte == b'_' || byte == b'.'
}

#[inline]
pub fn push_number(out: &mut String, number: i64) {
    out.push_str(itoa::Buffer::new().format(number));
}

/// Appends `name` with each unusual byte as `$` and its hexadecimal code.
pub fn push_escaped(out: &mut String, name: &str) {
    name.bytes().for_each(|byte| if is_plain(byte) { out.push(byte.into()) } else { _ = write!(out, "${byte:02x}") });
}

/// Appends a symbol's name: as it is, in quotes, or escaped if even quotes would not protect it.
pub fn push_name(out: &mut String, name: &str) {
    let is_reserved = name.starts_with(['.', '_'])
        && (RESERVED.contains(&name)
            || name.starts_with(LABEL_PREFIX)
            || name.starts_with(".data.")
            || name.starts_with(".rodata."));
    if !is_reserved && name.bytes().all(is_plain) && !name.starts_with(|first: char| first.is_ascii_digit()) {
        out.push_str(name);
    } else if !is_reserved
        && !name.starts_with('$')
        && name.bytes().all(|byte| is_plain(byte) || byte > 0x7f || b" $+-".contains(&byte))
    {
        _ = write!(out, "\"{name}\"");
    } else {
        out.push_str("_$");
        push_escaped(out, name);
    }
}

pub fn push_symbol(out: &mut String, declarations: &Declarations, symbol: Symbol, offset: i64) {
    push_name(out, declarations.name(symbol));
    if offset != 0 {
        out.push_str(if offset > 0 { "+" } else { "" });
        push_number(out, offset);
    }
}

/// Switches to a symbol's section, and defines the symbol there.
pub fn begin_symbol(out: &mut String, symbol: &SymbolData, usual_section: &str, align: u32, kind: &str) {
    match &symbol.section {
        Some(section) => {
            _ = write!(out, "\n\t.section {}", Quoted(section.name.as_bytes()));
            section.flags.iter().for_each(|flags| _ = write!(out, ",{}", Quoted(flags.as_bytes())));
        }
        None => out.extend(["\n\t", usual_section]),
    }
    let mut name = String::new();
    push_name(&mut name, symbol.name());
    out.push_str("\n\t.balign ");
    push_number(out, align.into());
    if symbol.linkage == Linkage::Export {
        out.extend(["\n\t.globl ", &name]);
    }
    out.extend(["\n\t.type ", &name, ", @", kind, "\n", &name, ":\n"]);
}

pub fn end_symbol(out: &mut String, symbol: &SymbolData) {
    out.push_str("\t.size ");
    push_name(out, symbol.name());
    out.push_str(", .-");
    push_name(out, symbol.name());
    out.push('\n');
}

/// The assembler numbers files from 1, with no gaps.
pub fn file_number(declarations: &Declarations, file: File) -> usize {
    declarations.files.iter().filter(|&(other, data)| other <= file && data.is_recorded).count()
}

pub fn push_position(out: &mut String, number: usize, position: Position) {
    let [line, column] = [position.line(), position.column()].map(|value| value.min(i32::MAX as u32));
    _ = writeln!(out, "\t.loc {number} {line} {column}");
}

pub fn begin_unit(declarations: &Declarations, data: &[Data], out: &mut String) {
    out.push_str("\t.section .note.GNU-stack,\"\",@progbits\n");
    for (number, file) in (1..).zip(declarations.files.values().filter(|file| file.is_recorded)) {
        let name = if file.name.is_empty() { "?".into() } else { file.name.replace('\0', "?") };
        _ = writeln!(out, "\t.file {number} {}", Quoted(name.as_bytes()));
    }
    data.iter().for_each(|data| define(declarations, data, out));
}

fn define(declarations: &Declarations, data: &Data, out: &mut String) {
    let symbol = &declarations.symbols[data.symbol];
    let is_zero = data.items.iter().all(|item| matches!(item, DataItem::Zeros(_)));
    let section = match (symbol.is_thread_local, data.is_read_only) {
        (true, _) if is_zero => ".section .tbss,\"awT\",@nobits",
        (true, _) => ".section .tdata,\"awT\"",
        (_, true) if data.items.iter().any(|item| matches!(item, DataItem::Address(..))) => {
            ".section .data.rel.ro,\"aw\""
        }
        (_, true) => ".section .rodata",
        _ if is_zero => ".bss",
        _ => ".data",
    };
    begin_symbol(out, symbol, section, data.align, "object");
    for item in &data.items {
        match *item {
            DataItem::Bytes(ref bytes) => {
                bytes.chunks(64).for_each(|line| _ = writeln!(out, "\t.ascii {}", Quoted(line)))
            }
            DataItem::Address(symbol, offset) => {
                out.push_str("\t.quad ");
                push_symbol(out, declarations, symbol, offset);
                out.push('\n');
            }
            _ if item.size() == 0 => {}
            _ => _ = writeln!(out, "\t.zero {}", item.size()),
        }
    }
    end_symbol(out, symbol);
}
