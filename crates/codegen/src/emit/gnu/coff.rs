//! COFF's directives for sections and definitions, in the form that both MinGW's assembler and clang take.

use super::data::{push_contents, push_number};
use super::names::push_name;
use crate::binary::Flags;
use crate::binary::ObjectFormat::Coff;
use crate::emit::Seh;
use crate::emit::placement::{self, Constants, Contents, Placement};
use kempe_ir::{Data, Declarations, Linkage, SymbolData};
use std::fmt::Write;

fn push_section(out: &mut String, Placement { name, flags }: &Placement) {
    if matches!(&**name, ".text" | ".data" | ".bss") {
        return out.extend(["\t", name, "\n"]);
    }
    let letters = match () {
        () if flags.has(Flags::EXCLUDED) => "drn",
        () if flags.has(Flags::EXECUTABLE) && flags.has(Flags::WRITABLE) => "xw",
        () if flags.has(Flags::EXECUTABLE) => "xr",
        () if flags.has(Flags::ZEROS) => "bw",
        () if flags.has(Flags::WRITABLE) => "dw",
        () => "dr",
    };
    out.extend(["\t.section \"", name, "\",\"", letters, "\"\n"]);
}

pub fn begin_constants(out: &mut String, function: &SymbolData, constants: Constants) {
    push_section(out, &placement::of_constants(Coff, function, constants));
}

/// Switches to a symbol's section, and defines the symbol there.
pub fn begin_symbol(out: &mut String, symbol: &SymbolData, contents: Contents, align: u32) {
    let mut name = String::new();
    push_name(&mut name, Coff, symbol);
    out.push('\n');
    push_section(out, &placement::coff::place(symbol, contents));
    if symbol.linkage == Linkage::Common {
        out.push_str("\t.linkonce discard\n");
    }
    out.push_str("\t.balign ");
    push_number(out, align.into());
    let is_private = symbol.linkage == Linkage::Private;
    if !is_private {
        out.extend(["\n\t.globl ", &name]);
    }
    if contents == Contents::Code {
        let class = if is_private { "3" } else { "2" };
        out.extend(["\n\t.def ", &name, "; .scl ", class, "; .type 32; .endef"]);
    }
    out.extend(["\n", &name, ":\n"]);
}

pub fn begin_function(out: &mut String, symbol: &SymbolData, align: u32) {
    begin_symbol(out, symbol, Contents::Code, align);
    out.push_str("\t.seh_proc ");
    push_name(out, Coff, symbol);
    out.push('\n');
}

pub fn push_unwind(out: &mut String, step: Seh) {
    const INTEGERS: [&str; 16] =
        ["ax", "cx", "dx", "bx", "sp", "bp", "si", "di", "8", "9", "10", "11", "12", "13", "14", "15"];
    _ = match step {
        Seh::Push(register) => writeln!(out, "\t.seh_pushreg %r{}", INTEGERS[usize::from(register)]),
        Seh::Allocate(bytes) => writeln!(out, "\t.seh_stackalloc {bytes}"),
        Seh::FramePointer(register, bias) => {
            writeln!(out, "\t.seh_setframe %r{}, {bias}", INTEGERS[usize::from(register)])
        }
        Seh::SaveVector(register, offset) => writeln!(out, "\t.seh_savexmm %xmm{register}, {offset}"),
        Seh::End => writeln!(out, "\t.seh_endprologue"),
    };
}

pub fn define(out: &mut String, declarations: &Declarations, data: &Data) {
    let symbol = &declarations.symbols[data.symbol];
    if placement::is_common(Coff, symbol) {
        out.push_str("\n\t.comm ");
        push_name(out, Coff, symbol);
        _ = writeln!(out, ",{},{}", placement::coff::common_size(data.size(), data.align), data.align.ilog2());
        return;
    }
    begin_symbol(out, symbol, Contents::of(symbol, data), data.align);
    push_contents(out, Coff, declarations, data);
}
