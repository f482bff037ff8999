//! Assembly in the GNU style, for each object format: everything but the instructions themselves.

mod coff;
mod data;
mod elf;
mod macho;
mod names;

pub use data::{begin_unit, push_number};
pub use names::{INITIAL_VALUE_SUFFIX, linker_name, push_escaped, takes_suffix};

use super::placement::{Constants, Contents};
use super::{DwarfRegister, Item, Landing, Local, Lower, Pool, Table, Unwind, walk};
use crate::binary::{ObjectFormat, Referent};
use crate::{Label, Output, Platform, Unit};
use kempe_ir::syntax::Quoted;
use kempe_ir::{Symbol, SymbolData};
use std::fmt::Write;

/// A processor's instructions, as text.
pub trait Print {
    /// What starts a comment.
    const COMMENT: &str;

    /// Appends the instruction, from its mnemonic to the end of its last operand.
    fn print(&self, names: &Names, out: &mut String);

    fn register_name(register: DwarfRegister) -> &'static str;
}

/// What one function's instructions call things.
pub struct Names<'a> {
    pub platform: Platform,
    format: ObjectFormat,
    unit: &'a Unit<'a>,
    /// How the function's labels start.
    prefix: String,
}

impl<'a> Names<'a> {
    pub fn new(platform: Platform, unit: &'a Unit<'a>, function: Symbol) -> Self {
        let name = unit.declarations().name(function);
        let format = platform.format();
        let mut prefix = String::with_capacity(names::label_prefix(format).len() + name.len() + "$.".len());
        prefix.push_str(names::label_prefix(format));
        names::push_escaped(&mut prefix, name);
        prefix.push_str("$.");
        Self { platform, format, unit, prefix }
    }

    #[inline]
    pub fn symbol(&self, symbol: Symbol) -> &'a SymbolData {
        &self.unit.declarations().symbols[symbol]
    }

    #[inline]
    pub fn push_symbol(&self, out: &mut String, symbol: Symbol) {
        names::push_name(out, self.format, self.symbol(symbol));
    }

    #[inline]
    pub fn push_address(&self, out: &mut String, symbol: Symbol, offset: i64) {
        names::push_address(out, self.format, self.symbol(symbol), offset);
    }

    fn push_label(&self, out: &mut String, label: Label) {
        out.push_str(&self.prefix);
        push_number(out, label.number().into());
    }

    pub fn push_landing(&self, out: &mut String, landing: Landing) {
        match landing {
            Landing::Block(label) => self.push_label(out, label),
            Landing::Ahead(local) => out.extend([digit(local), 'f']),
            Landing::Behind(local) => out.extend([digit(local), 'b']),
        }
    }

    /// Mach-O's linker cuts sections at the labels that it sees, as it does those that start with `l`.
    fn push_constant_prefix(&self, out: &mut String) {
        match self.format {
            ObjectFormat::MachO => out.extend(["l", &self.prefix[1..]]),
            ObjectFormat::Elf | ObjectFormat::Coff => out.push_str(&self.prefix),
        }
    }

    pub fn push_referent(&self, out: &mut String, referent: Referent) {
        match referent {
            Referent::Symbol(symbol) => self.push_symbol(out, symbol),
            Referent::Literal(bits) => self.push_literal(out, bits),
            Referent::Table(table) => self.push_table(out, table),
            Referent::AddressOf(symbol) => self.push_address_word(out, symbol),
        }
    }

    pub fn push_literal(&self, out: &mut String, bits: u64) {
        self.push_constant_prefix(out);
        _ = write!(out, "c{bits:x}");
    }

    pub fn push_address_word(&self, out: &mut String, symbol: Symbol) {
        self.push_constant_prefix(out);
        out.push_str("a.");
        names::push_escaped(out, self.symbol(symbol).name());
    }

    pub fn push_table(&self, out: &mut String, table: Table) {
        self.push_constant_prefix(out);
        _ = write!(out, "t{}", table.as_u32());
    }
}

fn digit(local: Local) -> char {
    match local {
        Local::First => '1',
        Local::Second => '2',
    }
}

/// Prints a function, and then its literals and jump tables.
pub fn function<'a>(platform: Platform, lowering: impl Lower<'a, Op: 'a, Inst: Print>, out: &mut Output) {
    let function = lowering.function();
    let declarations = function.unit().declarations();
    let names = Names::new(platform, function.unit(), function.function().symbol);
    let symbol = names.symbol(function.function().symbol);
    begin_function(out.text(), names.format, symbol, lowering.alignment());
    let is_recorded = |position| declarations.is_recorded(position);
    let pool = walk(lowering, out, is_recorded, |out, item| push_item(out.text(), &names, item));
    end_function(out.text(), names.format, symbol);
    push_pool(out.text(), &names, symbol, &pool);
}

fn begin_function(out: &mut String, format: ObjectFormat, symbol: &SymbolData, align: u32) {
    match format {
        ObjectFormat::Elf => elf::begin_symbol(out, symbol, Contents::Code, align),
        ObjectFormat::MachO => macho::begin_function(out, symbol, align),
        ObjectFormat::Coff => return coff::begin_function(out, symbol, align),
    }
    out.push_str("\t.cfi_startproc\n");
}

fn end_function(out: &mut String, format: ObjectFormat, symbol: &SymbolData) {
    out.push_str(if format == ObjectFormat::Coff { "\t.seh_endproc\n" } else { "\t.cfi_endproc\n" });
    if format == ObjectFormat::Elf {
        elf::end_symbol(out, symbol);
    }
}

#[inline]
pub fn push_item<I: Print>(out: &mut String, names: &Names, item: &Item<I>) {
    match *item {
        Item::Inst(ref inst) | Item::Trap(ref inst, _) => {
            out.push('\t');
            inst.print(names, out);
            if let Item::Trap(_, Some(reason)) = item {
                _ = write!(out, " {} {}", I::COMMENT, Quoted(reason.as_bytes()));
            }
            out.push('\n');
        }
        Item::Label(label) => {
            names.push_label(out, label);
            out.push_str(":\n");
        }
        Item::Local(local) => out.extend([digit(local), ':', '\n']),
        Item::InlineLocal(local) => out.extend([digit(local), ':']),
        Item::Align(to) => _ = writeln!(out, "\t.balign {to}"),
        Item::AlignIfNear { to, most } => _ = writeln!(out, "\t.p2align {},,{most}", to.ilog2()),
        Item::Unwind(rule) => push_unwind(out, rule, I::register_name),
        Item::Traced(_) => {}
        Item::Position(position) => {
            if let Some(file) = position.file() {
                data::push_position(out, names.unit.file_numbers[file], position);
            }
        }
    }
}

fn push_unwind(out: &mut String, rule: Unwind, name: fn(DwarfRegister) -> &'static str) {
    let (directive, offset) = match rule {
        Unwind::Cfa(register, offset) => (["def_cfa ", name(register), ", ", ""], Some(offset)),
        Unwind::CfaOffset(offset) => (["def_cfa_offset ", "", "", ""], Some(offset)),
        Unwind::CfaRegister(register) => (["def_cfa_register ", name(register), "", ""], None),
        Unwind::Saved(register, offset) => (["offset ", name(register), ", ", ""], Some(offset)),
        Unwind::Moved(register, to) => (["register ", name(register), ", ", name(to)], None),
        Unwind::Restored(register) => (["restore ", name(register), "", ""], None),
        Unwind::Seh(step) => return coff::push_unwind(out, step),
        Unwind::Remember => (["remember_state", "", "", ""], None),
        Unwind::Recall => (["restore_state", "", "", ""], None),
    };
    out.push_str("\t.cfi_");
    out.extend(directive);
    if let Some(offset) = offset {
        push_number(out, offset.into());
    }
    out.push('\n');
}

fn begin_constants(out: &mut String, format: ObjectFormat, function: &SymbolData, constants: Constants) {
    match format {
        ObjectFormat::Elf => elf::begin_constants(out, function, constants),
        ObjectFormat::MachO => macho::begin_constants(out, function, constants),
        ObjectFormat::Coff => coff::begin_constants(out, function, constants),
    }
    out.push_str("\t.balign 8\n");
}

fn push_pool(out: &mut String, names: &Names, function: &SymbolData, pool: &Pool) {
    if !pool.literals.is_empty() {
        begin_constants(out, names.format, function, Constants::Literals);
    }
    for &bits in &pool.literals {
        names.push_literal(out, bits);
        _ = writeln!(out, ":\n\t.quad {bits:#x}");
    }
    if !pool.addresses.is_empty() {
        begin_constants(out, names.format, function, Constants::Addresses);
    }
    for &symbol in &pool.addresses {
        names.push_address_word(out, symbol);
        out.push_str(":\n\t.quad ");
        names.push_symbol(out, symbol);
        out.push('\n');
    }
    for (table, labels) in &pool.tables {
        begin_constants(out, names.format, function, Constants::Tables);
        names.push_table(out, table);
        out.push_str(":\n");
        for &label in labels {
            out.push_str("\t.quad ");
            names.push_label(out, label);
            out.push('\n');
        }
    }
}
