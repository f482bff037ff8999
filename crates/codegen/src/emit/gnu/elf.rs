//! ELF's directives for sections and definitions. A front end's section goes to the assembler as it was written.

use super::data::{push_contents, push_number};
use super::names::push_name;
use crate::binary::ObjectFormat::Elf;
use crate::emit::placement::{self, Constants, Contents};
use kempe_ir::syntax::Quoted;
use kempe_ir::{Data, Declarations, Linkage, SymbolData};
use std::fmt::Write;

pub const HEADER: &str = "\t.section .note.GNU-stack,\"\",@progbits\n";

pub fn begin_constants(out: &mut String, function: &SymbolData, constants: Constants) {
    let name = placement::of_constants(Elf, function, constants).name;
    let name = if function.section.is_some() { Quoted(name.as_bytes()).to_string().into() } else { name };
    let flags = match constants {
        Constants::Literals => "\"aM\",@progbits,8",
        Constants::Addresses | Constants::Tables => "\"aw\"",
    };
    _ = writeln!(out, "\t.section {name},{flags}");
}

/// Switches to a symbol's section, and defines the symbol there.
pub fn begin_symbol(out: &mut String, symbol: &SymbolData, contents: Contents, align: u32) {
    match &symbol.section {
        Some(section) => {
            _ = write!(out, "\n\t.section {}", Quoted(section.name.as_bytes()));
            if let Some(flags) = &section.flags {
                _ = write!(out, ",{}", Quoted(flags.as_bytes()));
            }
        }
        None => out.push_str(match contents {
            Contents::Code => "\n\t.text",
            Contents::Variable => "\n\t.data",
            Contents::Zeros => "\n\t.bss",
            Contents::Constant => "\n\t.section .rodata",
            Contents::ConstantAddresses => "\n\t.section .data.rel.ro,\"aw\"",
            Contents::ThreadVariable => "\n\t.section .tdata,\"awT\"",
            Contents::ThreadZeros => "\n\t.section .tbss,\"awT\",@nobits",
        }),
    }
    let mut name = String::new();
    push_name(&mut name, Elf, symbol);
    out.push_str("\n\t.balign ");
    push_number(out, align.into());
    if symbol.linkage == Linkage::Export {
        out.extend(["\n\t.globl ", &name]);
    }
    let kind = if contents == Contents::Code { "function" } else { "object" };
    out.extend(["\n\t.type ", &name, ", @", kind, "\n", &name, ":\n"]);
}

pub fn end_symbol(out: &mut String, symbol: &SymbolData) {
    out.push_str("\t.size ");
    push_name(out, Elf, symbol);
    out.push_str(", .-");
    push_name(out, Elf, symbol);
    out.push('\n');
}

pub fn define(out: &mut String, declarations: &Declarations, data: &Data) {
    let symbol = &declarations.symbols[data.symbol];
    if symbol.linkage == Linkage::Common {
        out.push_str(if symbol.is_thread_local { "\n\t.tls_common " } else { "\n\t.comm " });
        push_name(out, Elf, symbol);
        _ = writeln!(out, ",{},{}", data.size(), data.align);
        return;
    }
    begin_symbol(out, symbol, Contents::of(symbol, data), data.align);
    push_contents(out, Elf, declarations, data);
    end_symbol(out, symbol);
}
