//! How code reaches a symbol, and how GNU assembly spells it. Whatever a name holds, it stays a name.

use super::Cx;
use super::op::{Asm, Base};
use super::registers::{RAX, VECTOR_COUNT, Width};
use crate::{Output, Unit};
use kempe_ir::{BinaryOp, Binding, Linkage, Operand, Symbol, SymbolData, Type, Var};
use kempe_regalloc::{Operand as Reg, RegSet};
use std::fmt::Write;

/// Names that the assembler gives a meaning of its own.
const RESERVED: [&str; 8] = [".", ".text", ".data", ".bss", ".rodata", ".tdata", ".tbss", "_GLOBAL_OFFSET_TABLE_"];
/// After an `@`, the assembler takes these for a kind of relocation, even within quotes.
const RELOCATION_WORDS: [&str; 9] = ["plt", "got", "tls", "tpoff", "dtpoff", "ntpoff", "indntpoff", "size", "secrel"];
/// Our own labels start with this.
pub const LABEL_PREFIX: &str = ".L$";

/// How a symbol that is not thread-local is reached.
#[derive(Clone, Copy, PartialEq)]
pub enum Reach {
    /// From the instruction pointer.
    Relative,
    /// It is in another unit, and meant to be in the same executable. Accesses and calls are relative. Its address comes
    /// from the global offset table, since that of a shared library's function is to be had in no other way, and the
    /// linker makes the load relative where it can.
    Static,
    /// Through the global offset table or the procedure linkage table.
    Table,
}

#[inline]
pub fn reach(unit: &Unit, symbol: Symbol) -> Reach {
    let data = &unit.declarations().symbols[symbol];
    match (unit.defines(symbol), data.binding) {
        (true, Binding::Dynamic) if data.linkage != Linkage::Private => Reach::Table,
        (true, _) => Reach::Relative,
        (false, Binding::Direct) => Reach::Static,
        (false, _) => Reach::Table,
    }
}

#[inline]
fn is_plain(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || byte == b'_' || byte == b'.'
}

/// Appends `name` with each unusual byte as `$` and its hexadecimal code.
pub fn push_escaped(out: &mut String, name: &str) {
    name.bytes().for_each(|byte| if is_plain(byte) { out.push(byte.into()) } else { _ = write!(out, "${byte:02x}") });
}

/// Whether the assembler reads the name back unchanged from between quotes, wherever it stands.
fn survives_quoting(symbol: &SymbolData) -> bool {
    let name = symbol.name();
    let is_version = |after: &str| {
        let starts_with = |word: &&str| after.get(..word.len()).is_some_and(|start| start.eq_ignore_ascii_case(word));
        // The linker refuses a version that it does not know, so a name has one only if its binding was thought about.
        symbol.binding != Binding::Automatic && !RELOCATION_WORDS.iter().any(starts_with)
    };
    !name.contains(['"', '\\', '\n', '\0']) && !name.starts_with('%') && name.split('@').skip(1).all(is_version)
}

/// Appends a symbol's name: as it is, in quotes, or escaped if even quotes would not protect it.
pub fn push_name(out: &mut String, symbol: &SymbolData) {
    let name = symbol.name();
    let is_reserved = name.starts_with(['.', '_'])
        && (RESERVED.contains(&name)
            || [LABEL_PREFIX, ".data.", ".rodata."].iter().any(|start| name.starts_with(start)));
    if !is_reserved && name.bytes().all(is_plain) && !name.starts_with(|first: char| first.is_ascii_digit()) {
        out.push_str(name);
    } else if !is_reserved && survives_quoting(symbol) {
        _ = write!(out, "\"{name}\"");
    } else {
        out.push_str("_$");
        push_escaped(out, name);
    }
}

pub fn push_address(out: &mut String, symbol: &SymbolData, offset: i64) {
    push_name(out, symbol);
    if offset != 0 {
        _ = write!(out, "{offset:+}");
    }
}

/// The assembler looks for a suffix such as `@PLT` only up to the first of these, even within quotes.
fn takes_suffix(symbol: &SymbolData) -> bool {
    !symbol.name().bytes().any(|byte| matches!(byte, b'@' | b',' | b';'))
}

/// Prints an instruction that ends in a displacement from the instruction pointer, and then its relocation by name.
fn with_relocation(out: &mut Output, name: &str, relocation: &str, symbol: &SymbolData, register: &str) {
    _ = write!(out.instruction(), "\t{name} 0(%rip), {register}\n\t.reloc .-4, R_X86_64_{relocation}, ");
    push_address(out.text(), symbol, -4);
    out.text().push('\n');
}

/// Prints a call or a jump to `entry` bytes into a function.
pub fn print_transfer(out: &mut Output, instruction: &str, unit: &Unit, symbol: Symbol, entry: i32) {
    let data = &unit.declarations().symbols[symbol];
    out.instruction().extend(["\t", instruction, " "]);
    push_address(out.text(), data, entry.into());
    // The suffix only says what the assembler does anyway.
    out.text().push_str(if reach(unit, symbol) == Reach::Table && takes_suffix(data) { "@PLT\n" } else { "\n" });
}

pub fn print_load_from_table(out: &mut Output, unit: &Unit, symbol: Symbol, register: &str) {
    let data = &unit.declarations().symbols[symbol];
    // The suffix would let the linker make the address an immediate, which fails for data at 2 GiB.
    if reach(unit, symbol) == Reach::Static || !takes_suffix(data) {
        return with_relocation(out, "movq", "GOTPCREL", data, register);
    }
    out.instruction().push_str("\tmovq ");
    push_name(out.text(), data);
    out.text().extend(["@GOTPCREL(%rip), ", register, "\n"]);
}

/// Thread-locals are found through descriptors, which work in a library that is loaded late. In an executable, the linker
/// puts a constant or a load in place of the call.
pub fn select_thread_local(cx: &mut Cx, dest: Var, symbol: Symbol, offset: i32) {
    let start = if offset == 0 { dest } else { cx.temporary(Type::I64) };
    cx.use_stack_for_call();
    let mut asm = Asm::new(cx, "", Width::Quad);
    asm.op.memory.base = Base::ThreadLocal(symbol);
    // The call should keep every other register, but glibc before 2.40 does not keep the vector registers.
    asm.implicit(Reg::write(start).fixed(RAX)).emit_destroying("", [RegSet::EMPTY, RegSet::first(VECTOR_COUNT)]);
    if offset != 0 {
        super::arithmetic::binary(cx, dest, BinaryOp::Add, start.into(), Operand::int(Type::I64, offset.into()));
    }
}

pub fn print_thread_local(out: &mut Output, symbol: &SymbolData) {
    let mut name = String::new();
    push_name(&mut name, symbol);
    if takes_suffix(symbol) {
        _ = writeln!(out.instruction(), "\tleaq {name}@TLSDESC(%rip), %rax");
        _ = writeln!(out.instruction(), "\tcall *{name}@TLSCALL(%rax)");
    } else {
        _ = writeln!(out.text(), "\t.type {name}, @tls_object");
        with_relocation(out, "leaq", "GOTPC32_TLSDESC", symbol, "%rax");
        _ = writeln!(out.instruction(), "\t.reloc ., R_X86_64_TLSDESC_CALL, {name}\n\tcall *(%rax)");
    }
    out.instruction().push_str("\taddq %fs:0, %rax\n");
}
