//! Sections, definitions and data in GNU assembly. Whatever a string holds, it stays data.

use super::names::{push_address, push_name};
use kempe_ir::syntax::Quoted;
use kempe_ir::{Data, DataItem, Declarations, Linkage, Position, Section, SymbolData};
use std::borrow::Cow;
use std::fmt::Write;

#[inline]
pub fn push_number(out: &mut String, number: i64) {
    out.push_str(itoa::Buffer::new().format(number));
}

/// The usual sections for what a function's code refers to.
pub const LITERALS: &str = ".rodata.cst8";
pub const TABLES: &str = ".data.rel.ro";

/// A function with a section of its own gets another of each `kind` beside it, so that the linker keeps or drops both.
pub fn companion_name<'a>(function: &SymbolData, kind: &'a str) -> Cow<'a, str> {
    let beside = |section: &Section| format!("{kind}.{}", section.name.trim_start_matches('.')).into();
    function.section.as_ref().map_or(kind.into(), beside)
}

pub fn begin_companion(out: &mut String, function: &SymbolData, kind: &str, flags: &str) {
    let name = companion_name(function, kind);
    let name = if function.section.is_some() { Quoted(name.as_bytes()).to_string().into() } else { name };
    _ = writeln!(out, "\t.section {name},{flags}\n\t.balign 8");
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
    push_name(&mut name, symbol);
    out.push_str("\n\t.balign ");
    push_number(out, align.into());
    if symbol.linkage == Linkage::Export {
        out.extend(["\n\t.globl ", &name]);
    }
    out.extend(["\n\t.type ", &name, ", @", kind, "\n", &name, ":\n"]);
}

pub fn end_symbol(out: &mut String, symbol: &SymbolData) {
    out.push_str("\t.size ");
    push_name(out, symbol);
    out.push_str(", .-");
    push_name(out, symbol);
    out.push('\n');
}

pub fn push_position(out: &mut String, number: u32, position: Position) {
    let [line, column] = [position.line(), position.column()].map(|value| value.min(i32::MAX as u32));
    _ = writeln!(out, "\t.loc {number} {line} {column}");
}

pub fn begin_unit(_: crate::Platform, declarations: &Declarations, data: &[Data], out: &mut String) {
    out.push_str("\t.section .note.GNU-stack,\"\",@progbits\n");
    for (number, file) in (1..).zip(declarations.files.values().filter(|file| file.is_recorded)) {
        let name = if file.name.is_empty() { "?".into() } else { file.name.replace('\0', "?") };
        _ = writeln!(out, "\t.file {number} {}", Quoted(name.as_bytes()));
    }
    data.iter().for_each(|data| define(declarations, data, out));
}

pub struct UsualSection {
    pub name: &'static str,
    directive: &'static str,
}

/// Where data goes if it names no section.
pub fn usual_section(symbol: &SymbolData, data: &Data) -> UsualSection {
    let is_zero = data.items.iter().all(|item| matches!(item, DataItem::Zeros(_)));
    let has_addresses = || data.items.iter().any(|item| item.symbol().is_some());
    let (name, directive) = match (symbol.is_thread_local, data.is_read_only) {
        (true, _) if is_zero => (".tbss", ".section .tbss,\"awT\",@nobits"),
        (true, _) => (".tdata", ".section .tdata,\"awT\""),
        (_, true) if has_addresses() => (".data.rel.ro", ".section .data.rel.ro,\"aw\""),
        (_, true) => (".rodata", ".section .rodata"),
        _ if is_zero => (".bss", ".bss"),
        _ => (".data", ".data"),
    };
    UsualSection { name, directive }
}

fn define(declarations: &Declarations, data: &Data, out: &mut String) {
    let symbol = &declarations.symbols[data.symbol];
    if symbol.linkage == Linkage::Common {
        out.push_str(if symbol.is_thread_local { "\n\t.tls_common " } else { "\n\t.comm " });
        push_name(out, symbol);
        _ = writeln!(out, ",{},{}", data.size(), data.align);
        return;
    }
    begin_symbol(out, symbol, usual_section(symbol, data).directive, data.align, "object");
    for item in &data.items {
        match *item {
            DataItem::Bytes(ref bytes) => {
                bytes.chunks(64).for_each(|line| _ = writeln!(out, "\t.ascii {}", Quoted(line)))
            }
            DataItem::Address(symbol, offset) | DataItem::NarrowAddress(symbol, offset, _) => {
                out.push_str(["\t.byte ", "\t.short ", "\t.long ", "\t.quad "][item.size().ilog2() as usize]);
                push_address(out, &declarations.symbols[symbol], offset);
                out.push('\n');
            }
            _ if item.size() == 0 => {}
            _ => _ = writeln!(out, "\t.zero {}", item.size()),
        }
    }
    end_symbol(out, symbol);
}
