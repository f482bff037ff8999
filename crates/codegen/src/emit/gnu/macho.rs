//! Mach-O's directives for sections and definitions.

use super::data::{push_contents, push_number};
use super::names::{INITIAL_VALUE_SUFFIX, linker_name, push_name};
use crate::binary::Flags;
use crate::binary::ObjectFormat::MachO;
use crate::emit::placement::{self, Constants, Contents, Placement};
use kempe_ir::{Data, Declarations, Linkage, SymbolData};
use std::fmt::Write;

/// macOS 11 is the first for Apple silicon. The second line lets the linker drop each unused definition on its own.
pub const HEADER: &str = "\t.build_version macos, 11, 0\n\t.subsections_via_symbols\n";

fn push_section(out: &mut String, section: &Placement) {
    match &*section.name {
        placement::macho::CODE => out.push_str("\t.text\n"),
        placement::macho::DATA => out.push_str("\t.data\n"),
        name => out.extend(["\t.section ", name, "\n"]),
    }
}

pub fn begin_constants(out: &mut String, function: &SymbolData, constants: Constants) {
    push_section(out, &placement::of_constants(MachO, function, constants));
}

fn spelled(symbol: &SymbolData) -> String {
    let mut name = String::new();
    push_name(&mut name, MachO, symbol);
    name
}

fn push_visibility(out: &mut String, symbol: &SymbolData, name: &str) {
    if symbol.linkage != Linkage::Private {
        out.extend(["\t.globl ", name, "\n"]);
    }
    if symbol.linkage == Linkage::Common {
        out.extend(["\t.weak_definition ", name, "\n"]);
    }
    if placement::is_retained(symbol) {
        out.extend(["\t.no_dead_strip ", name, "\n"]);
    }
}

fn begin_aligned(out: &mut String, section: &Placement, align: u32) {
    push_section(out, section);
    out.push_str("\t.balign ");
    push_number(out, align.into());
    out.push('\n');
}

pub fn begin_function(out: &mut String, symbol: &SymbolData, align: u32) {
    let name = spelled(symbol);
    out.push('\n');
    begin_aligned(out, &placement::macho::place(symbol, Contents::Code), align);
    push_visibility(out, symbol, &name);
    out.extend([&name, ":\n"]);
}

pub fn define(out: &mut String, declarations: &Declarations, data: &Data) {
    let symbol = &declarations.symbols[data.symbol];
    let (name, size, log_align) = (spelled(symbol), data.size().max(1), data.align.ilog2());
    out.push('\n');
    if placement::is_common(MachO, symbol) {
        _ = writeln!(out, "\t.comm {name},{size},{log_align}");
        return;
    }
    // A thread-local's name is that of its descriptor, which leads to the value that each thread's copy starts with.
    let initial_value =
        symbol.is_thread_local.then(|| format!("\"{}{INITIAL_VALUE_SUFFIX}\"", linker_name(MachO, symbol)));
    let label = initial_value.as_ref().unwrap_or(&name);
    let section = placement::macho::place(symbol, Contents::of(symbol, data));
    push_visibility(out, symbol, &name);
    if !section.flags.has(Flags::ZEROS) {
        begin_aligned(out, &section, data.align);
        out.extend([label, ":\n"]);
        push_contents(out, MachO, declarations, data);
    } else if symbol.is_thread_local {
        _ = writeln!(out, "\t.tbss {label},{size},{log_align}");
    } else {
        _ = writeln!(out, "\t.zerofill {},{label},{size},{log_align}", section.identity(MachO));
    }
    if symbol.is_thread_local {
        begin_aligned(out, &placement::macho::DESCRIPTORS, 8);
        _ = writeln!(out, "{name}:\n\t.quad __tlv_bootstrap\n\t.quad 0\n\t.quad {label}");
    }
}
