//! COFF's sections. The linker joins those whose names agree up to a `$`, in the order of what follows it.

use super::{Contents, Placement, Role, Turn};
use crate::binary::Flags;
use crate::emit::gnu::push_escaped;
use kempe_ir::{Linkage, Section, SymbolData};
use std::fmt::Write;

pub const CONSTANTS: Placement = Placement::fixed(".rdata", Flags::LOADED);
const ZEROS: Flags = Flags::DATA.with(Flags::ZEROS);

pub fn place(symbol: &SymbolData, contents: Contents) -> Placement {
    if symbol.is_thread_local {
        return thread_local(symbol);
    }
    let Some(section) = &symbol.section else { return usual(contents) };
    let within = |contents, suffix: &str| match usual(contents) {
        usual if suffix.is_empty() => usual,
        usual => Placement { name: tamed(&format!("{}${suffix}", usual.name)).into(), ..usual },
    };
    let table = |name: String| Placement { name: name.into(), flags: Flags::LOADED };
    match Role::of(&section.name) {
        Role::Code(suffix) => within(Contents::Code, suffix),
        Role::Other => other(section, contents),
        _ if contents == Contents::Code => usual(contents),
        Role::Zeros(suffix) if contents == Contents::Zeros => within(contents, suffix),
        Role::Variables(suffix) | Role::Zeros(suffix) => within(Contents::Variable, suffix),
        Role::Constants(suffix) => within(Contents::Constant, suffix),
        // Both Microsoft's run-time library and MinGW's call what lies from `.CRT$XCA` to `.CRT$XCZ`.
        Role::Constructors(Turn::First) => table(".CRT$XCT".into()),
        Role::Constructors(Turn::Priority(priority)) => table(format!(".CRT$XCT{priority:05}")),
        Role::Constructors(Turn::Last) => table(".CRT$XCU".into()),
        Role::Destructors(Turn::Priority(priority)) => table(format!(".dtors.{:05}", u16::MAX - priority)),
        Role::Destructors(_) => table(".dtors".into()),
    }
}

fn usual(contents: Contents) -> Placement {
    match contents {
        Contents::Code => Placement::fixed(".text", Flags::CODE),
        Contents::Variable => Placement::fixed(".data", Flags::DATA),
        Contents::Zeros => Placement::fixed(".bss", ZEROS),
        Contents::Constant | Contents::ConstantAddresses => CONSTANTS,
        Contents::ThreadVariable | Contents::ThreadZeros => {
            Placement::fixed(".tls$", Flags::DATA.with(Flags::THREAD_LOCAL))
        }
    }
}

fn thread_local(symbol: &SymbolData) -> Placement {
    let mut placement = usual(Contents::ThreadVariable);
    if symbol.linkage == Linkage::Common {
        // The linker keeps one copy of a whole section. The second `$` sorts it before `.tls$ZZZ`, which marks the end.
        placement.name.to_mut().push('$');
        push_escaped(placement.name.to_mut(), symbol.name());
    } else if let Some(section) = symbol.section.as_ref().filter(|section| section.name.starts_with(".tls$")) {
        placement.name = tamed(&section.name).into();
    }
    placement
}

/// A section that keeps its name. Its flags may be ELF's letters or COFF's.
fn other(section: &Section, contents: Contents) -> Placement {
    let written = section.flags.as_deref().filter(|flags| flags.bytes().all(|letter| letter.is_ascii_alphabetic()));
    let has_any = |letters: &[char]| written.is_some_and(|flags| flags.contains(letters));
    let group = section.name.split('$').next().unwrap_or_default();
    let flags = match group {
        _ if contents == Contents::Code || has_any(&['x']) => Flags::CODE,
        _ if has_any(&['e', 'n']) => Flags::EXCLUDED,
        ".drectve" => Flags::EXCLUDED,
        ".text" => Flags::CODE,
        ".bss" if contents == Contents::Zeros => ZEROS,
        ".bss" => return usual(Contents::Variable),
        ".rdata" | ".CRT" | ".pdata" | ".xdata" => Flags::LOADED,
        _ if has_any(&['a', 'r']) => Flags::LOADED,
        _ => Flags::DATA,
    };
    let is_written = has_any(&['w']) && flags != Flags::EXCLUDED;
    let mut name = tamed(&section.name);
    // Assemblers would confuse the section with a symbol of its name. The linker drops the `$`.
    if !name.starts_with('.') && !name.contains('$') {
        name.push('$');
    }
    Placement { name: name.into(), flags: if is_written { flags.with(Flags::WRITABLE) } else { flags } }
}

/// The name, with what quotes would not protect as `_` and its code. A leading `/` would stand for a long name.
pub fn tamed(name: &str) -> String {
    let mut tamed = String::from(if name.is_empty() { "_" } else { "" });
    for byte in name.bytes() {
        match byte {
            b'!'..=b'~' if !matches!(byte, b'"' | b'\\' | b'/') => tamed.push(byte.into()),
            _ => _ = write!(tamed, "_{byte:02x}"),
        }
    }
    tamed
}

/// Microsoft's linker aligns a common symbol by its size, and one of no size would be undefined.
pub fn common_size(size: u64, align: u32) -> u64 {
    size.max(align.into())
}
