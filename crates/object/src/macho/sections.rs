//! What the words of a Mach-O `.section` directive mean, and where sections lie in an object.

use crate::writer::Writer;
use kempe_codegen::binary::{Flags, Section};
use object::macho::{self, SectionType};
use object::{SectionFlags, write};
use std::collections::BTreeMap;

const TYPES: [(&str, SectionType); 13] = [
    ("regular", macho::S_REGULAR),
    ("zerofill", macho::S_ZEROFILL),
    ("cstring_literals", macho::S_CSTRING_LITERALS),
    ("4byte_literals", macho::S_4BYTE_LITERALS),
    ("8byte_literals", macho::S_8BYTE_LITERALS),
    ("16byte_literals", macho::S_16BYTE_LITERALS),
    ("literal_pointers", macho::S_LITERAL_POINTERS),
    ("mod_init_funcs", macho::S_MOD_INIT_FUNC_POINTERS),
    ("mod_term_funcs", macho::S_MOD_TERM_FUNC_POINTERS),
    ("coalesced", macho::S_COALESCED),
    ("interposing", macho::S_INTERPOSING),
    ("thread_local_regular", macho::S_THREAD_LOCAL_REGULAR),
    ("thread_local_zerofill", macho::S_THREAD_LOCAL_ZEROFILL),
];

const ATTRIBUTES: [(&str, macho::SectionFlags); 7] = [
    ("none", macho::SectionFlags(0)),
    ("pure_instructions", macho::S_ATTR_PURE_INSTRUCTIONS),
    ("no_toc", macho::S_ATTR_NO_TOC),
    ("strip_static_syms", macho::S_ATTR_STRIP_STATIC_SYMS),
    ("no_dead_strip", macho::S_ATTR_NO_DEAD_STRIP),
    ("live_support", macho::S_ATTR_LIVE_SUPPORT),
    ("debug", macho::S_ATTR_DEBUG),
];

/// A section's segment, name and flags. The error is a word that means nothing.
pub fn parse(section: &Section) -> Result<(&str, &str, SectionFlags), &str> {
    fn look_up<'a, T: Copy>(table: &[(&str, T)], word: &'a str) -> Result<T, &'a str> {
        table.iter().find(|(known, _)| *known == word).map(|&(_, meaning)| meaning).ok_or(word)
    }
    let mut parts = section.name.split(',');
    let [segment, name, kind, attributes] = ["", "", "regular", "none"].map(|usual| parts.next().unwrap_or(usual));
    let mut flags = macho::SectionFlags::from(look_up(&TYPES, kind)?);
    for attribute in attributes.split('+') {
        flags |= look_up(&ATTRIBUTES, attribute)?;
    }
    if section.flags.has(Flags::EXECUTABLE) {
        flags |= macho::S_ATTR_SOME_INSTRUCTIONS;
    }
    Ok((segment, name, SectionFlags::MachO { flags, reserved2: 0 }))
}

pub type Addresses = BTreeMap<write::SectionId, u64>;

/// The address of each of the image's sections that has contents. They lie one after another, ahead of all others.
pub fn addresses(writer: &Writer) -> Addresses {
    let (mut addresses, mut end) = (Addresses::new(), 0_u64);
    for (id, section) in writer.image.sections.iter().filter(|(_, section)| !section.flags.has(Flags::ZEROS)) {
        let start = end.next_multiple_of(section.align.into());
        addresses.insert(writer.sections[id], start);
        end = start + section.size;
    }
    addresses
}
