//! GNU assembly for ELF: everything but the instructions themselves.

mod data;
mod names;

pub use data::{LITERALS, TABLES, begin_unit, companion_name, push_number, usual_section};
pub use names::{linker_name, push_address, push_name, takes_suffix};

use super::{DwarfRegister, Item, Landing, Local, Lower, Pool, Table, Unwind, walk};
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
    unit: &'a Unit<'a>,
    /// How the function's labels start.
    prefix: String,
}

impl<'a> Names<'a> {
    pub fn new(platform: Platform, unit: &'a Unit<'a>, function: Symbol) -> Self {
        let name = unit.declarations().name(function);
        let mut prefix = String::with_capacity(names::LABEL_PREFIX.len() + name.len() + "$.".len());
        prefix.push_str(names::LABEL_PREFIX);
        names::push_escaped(&mut prefix, name);
        prefix.push_str("$.");
        Self { platform, unit, prefix }
    }

    #[inline]
    pub fn symbol(&self, symbol: Symbol) -> &'a SymbolData {
        &self.unit.declarations().symbols[symbol]
    }

    #[inline]
    pub fn push_symbol(&self, out: &mut String, symbol: Symbol) {
        push_name(out, self.symbol(symbol));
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

    pub fn push_literal(&self, out: &mut String, bits: u64) {
        _ = write!(out, "{}c{bits:x}", self.prefix);
    }

    pub fn push_table(&self, out: &mut String, table: Table) {
        _ = write!(out, "{}t{}", self.prefix, table.as_u32());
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
    data::begin_symbol(out.text(), symbol, ".text", lowering.alignment(), "function");
    out.text().push_str("\t.cfi_startproc\n");
    let is_recorded = |position| declarations.is_recorded(position);
    let pool = walk(lowering, out, is_recorded, |out, item| push_item(out.text(), &names, item));
    out.text().push_str("\t.cfi_endproc\n");
    data::end_symbol(out.text(), symbol);
    push_pool(out.text(), &names, symbol, &pool);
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

fn push_pool(out: &mut String, names: &Names, function: &SymbolData, pool: &Pool) {
    if !pool.literals.is_empty() {
        data::begin_companion(out, function, LITERALS, "\"aM\",@progbits,8");
    }
    for &bits in &pool.literals {
        names.push_literal(out, bits);
        _ = writeln!(out, ":\n\t.quad {bits:#x}");
    }
    for (table, labels) in &pool.tables {
        data::begin_companion(out, function, TABLES, "\"aw\"");
        names.push_table(out, table);
        out.push_str(":\n");
        for &label in labels {
            out.push_str("\t.quad ");
            names.push_label(out, label);
            out.push('\n');
        }
    }
}
