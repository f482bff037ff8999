//! The syntax of versions, linkage and data, which `.kir` and `.pasm` share.

use super::literal::{Quoted, Sigiled};
use super::scanner::Scanner;
use crate::{Binding, Data, DataItem, Declarations, Error, Linkage, Scalar, Section, Symbol};
use smallvec::SmallVec;
use std::fmt::{self, Write};

/// The version of both text formats.
const VERSION: u32 = 1;
const BYTES_PER_LINE: usize = 64;

/// Writes the first line of a file.
pub fn write_version(out: &mut impl Write) -> fmt::Result {
    writeln!(out, "version {VERSION}")
}

/// Reads the first line of a file, which may be left out.
pub fn read_version(scanner: &mut Scanner) -> Result<(), Error> {
    let mark = scanner.mark();
    if !scanner.eat_word("version") {
        return Ok(());
    }
    match scanner.integer()? {
        1..=VERSION => scanner.end_line(),
        other => Err(scanner.error(mark, format!("this is format version {other}, and kempe reads up to {VERSION}"))),
    }
}

/// What is printed for anything that belongs to another module or function. It does not parse.
pub(super) const FOREIGN: &str = "<foreign>";

pub(super) fn symbol_name(declarations: &Declarations, symbol: Symbol) -> impl fmt::Display {
    fmt::from_fn(move |f| match declarations.symbols.get(symbol) {
        Some(data) => fmt::Display::fmt(&Sigiled('$', data.name()), f),
        None => write!(f, "${FOREIGN}"),
    })
}

/// Writes a symbol's attributes, then `keyword`, then its name.
pub fn write_declaration(
    out: &mut impl Write,
    declarations: &Declarations,
    symbol: Symbol,
    keyword: &str,
) -> fmt::Result {
    let Some(data) = declarations.symbols.get(symbol) else {
        return write!(out, "{keyword} {}", symbol_name(declarations, symbol));
    };
    out.write_str(match data.linkage {
        Linkage::Private => "",
        Linkage::Export => "export ",
        Linkage::Common => "common ",
    })?;
    out.write_str(match data.binding {
        Binding::Automatic => "",
        Binding::Direct => "direct ",
        Binding::Dynamic => "dynamic ",
    })?;
    if data.is_thread_local {
        out.write_str("thread ")?;
    }
    if data.is_tail {
        out.write_str("tail ")?;
    }
    if let Some(Section { name, flags }) = &data.section {
        write!(out, "section {} ", Quoted(name.as_bytes()))?;
        flags.iter().try_for_each(|flags| write!(out, "{} ", Quoted(flags.as_bytes())))?;
    }
    write!(out, "{keyword} {}", Sigiled('$', data.name()))
}

/// Reads attributes, one of `keywords` and a name. `known` is what to suggest in place of a wrong keyword.
pub fn read_declaration<'k>(
    scanner: &mut Scanner,
    declarations: &mut Declarations,
    keywords: &[&'k str],
    known: &[&str],
) -> Result<(&'k str, Symbol), Error> {
    let mut linkage = Linkage::Private;
    let mut binding = None;
    let mut is_thread_local = false;
    let mut is_tail = false;
    let mut section = None;
    loop {
        if scanner.eat_word("export") {
            if linkage == Linkage::Private {
                linkage = Linkage::Export;
            }
        } else if scanner.eat_word("common") {
            linkage = Linkage::Common;
        } else if scanner.eat_word("direct") {
            binding = Some(Binding::Direct);
        } else if scanner.eat_word("dynamic") {
            binding = Some(Binding::Dynamic);
        } else if scanner.eat_word("thread") {
            is_thread_local = true;
        } else if scanner.eat_word("tail") {
            is_tail = true;
        } else if scanner.eat_word("section") {
            let name = scanner.text_string()?;
            let flags = (scanner.peek() == Some(b'"')).then(|| scanner.text_string()).transpose()?;
            section = Some(Section { name, flags });
        } else {
            break;
        }
        scanner.skip_lines();
    }
    let known = [keywords, known, &["export", "common", "direct", "dynamic", "thread", "tail", "section"]].concat();
    let keyword = scanner.keyword("a definition", &known, |word| keywords.iter().find(|&&known| known == word))?;
    Ok((keyword, {
        let symbol = declarations.symbol(&scanner.name(b'$', "a name that starts with `$`")?);
        let data = &mut declarations.symbols[symbol];
        // A declaration may follow the definition.
        if linkage != Linkage::Private {
            data.linkage = linkage;
        }
        data.section = section.or(data.section.take());
        data.is_tail |= is_tail;
        data.binding = binding.unwrap_or(data.binding);
        data.is_thread_local |= is_thread_local;
        symbol
    }))
}

/// Writes a whole data definition.
pub fn write_data(out: &mut impl Write, declarations: &Declarations, data: &Data) -> fmt::Result {
    // The reader joins neighbouring bytes, and the text must print back to itself.
    if data.items.windows(2).any(|pair| matches!(pair, [DataItem::Bytes(_), DataItem::Bytes(_)])) {
        let mut joined = Data { items: Vec::new(), ..*data };
        for item in &data.items {
            if let DataItem::Bytes(bytes) = item { joined.push_bytes(bytes) } else { joined.items.push(item.clone()) }
        }
        return write_data(out, declarations, &joined);
    }
    write_declaration(out, declarations, data.symbol, if data.is_read_only { "constant" } else { "data" })?;
    write!(out, " align {} {{", data.align)?;
    let is_short = data.items.len() <= 4
        && data.items.iter().all(|item| !matches!(item, DataItem::Bytes(b) if b.len() > BYTES_PER_LINE));
    let mut separator = if is_short { " " } else { "\n  " };
    let mut next = || std::mem::replace(&mut separator, if is_short { ", " } else { ",\n  " });
    let address = |symbol, offset: i64| {
        let name = symbol_name(declarations, symbol);
        fmt::from_fn(move |f| if offset == 0 { write!(f, "{name}") } else { write!(f, "{name}{offset:+}") })
    };
    for item in &data.items {
        match item {
            DataItem::Bytes(bytes) => {
                bytes.chunks(BYTES_PER_LINE).try_for_each(|line| write!(out, "{}{}", next(), Quoted(line)))?
            }
            DataItem::Zeros(count) => write!(out, "{}zeros {count}", next())?,
            DataItem::Address(symbol, offset) => write!(out, "{}{}", next(), address(*symbol, *offset))?,
            DataItem::NarrowAddress(symbol, offset, scalar) => {
                write!(out, "{}{scalar} {}", next(), address(*symbol, *offset))?
            }
        }
    }
    out.write_str(if is_short { " }\n" } else { "\n}\n" })
}

/// Reads a data definition after its declaration, whose `keyword` was `data` or `constant`.
pub fn read_data(
    scanner: &mut Scanner,
    declarations: &mut Declarations,
    keyword: &str,
    symbol: Symbol,
) -> Result<Data, Error> {
    let mut data = Data::new(symbol, Vec::new());
    data.is_read_only = keyword == "constant";
    if scanner.eat_word("align") {
        data.align = scanner.integer()?;
    }
    scanner.expect("{")?;
    scanner.list("}", |scanner| {
        match scanner.peek() {
            Some(b'"') => data.push_bytes(&scanner.string()?),
            Some(b'$') => data.items.push(read_address(scanner, declarations, Scalar::I64)?),
            _ if scanner.eat_word("zeros") => data.items.push(DataItem::Zeros(scanner.integer()?)),
            _ => read_numbers(scanner, declarations, &mut data)?,
        }
        Ok(())
    })?;
    scanner.end_line()?;
    Ok(data)
}

fn read_address(scanner: &mut Scanner, declarations: &mut Declarations, scalar: Scalar) -> Result<DataItem, Error> {
    let symbol = declarations.symbol(&scanner.name(b'$', "a symbol")?);
    let offset = scanner.offset()?;
    Ok(match scalar {
        Scalar::I64 => DataItem::Address(symbol, offset),
        narrow => DataItem::NarrowAddress(symbol, offset, narrow),
    })
}

/// Reads a type and a run of numbers of that type.
fn read_numbers(scanner: &mut Scanner, declarations: &mut Declarations, data: &mut Data) -> Result<(), Error> {
    let scalar = scanner.keyword("a string, a symbol, `zeros` or a type", &["zeros"], Scalar::from_name)?;
    while !scanner.at_line_end() && !matches!(scanner.peek(), Some(b',' | b'}')) {
        if scanner.peek() == Some(b'$') {
            data.items.push(read_address(scanner, declarations, scalar)?);
            continue;
        }
        let mark = scanner.mark();
        let bytes = scanner.number()?.stored_as(scalar);
        let bytes = bytes.ok_or_else(|| scanner.error(mark, format!("this does not fit in {scalar}")))?;
        data.push_bytes(&bytes.collect::<SmallVec<[u8; 8]>>());
    }
    Ok(())
}
