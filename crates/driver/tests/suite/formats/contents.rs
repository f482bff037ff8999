//! What a linker takes from a Mach-O or COFF object, in a form that leaves out an assembler's free choices.

use object::{BinaryFormat, File, Object, ObjectComdat, ObjectSection, ObjectSymbol, Relocation, RelocationFlags};
use object::{RelocationTarget, SectionFlags, SymbolKind, macho, pe};
use std::collections::{BTreeMap, BTreeSet};

pub struct Contents {
    /// By name. Those of lines, and Mach-O's unwind tables, are left out.
    pub sections: BTreeMap<String, Section>,
    /// Each symbol's section, offset and flags.
    pub symbols: BTreeMap<String, (String, u64, String)>,
}

pub struct Section {
    pub flags: u32,
    pub align: u64,
    pub size: u64,
    /// Relocated fields are zero.
    bytes: Vec<u8>,
    /// The kind and the target, by offset.
    pub relocations: BTreeMap<u64, (String, String)>,
}

fn name_of(section: &object::Section) -> String {
    let name = section.name().unwrap();
    section.segment_name().unwrap().map_or(name.into(), |segment| format!("{segment},{name}"))
}

fn is_label(name: &str) -> bool {
    [".L", "L", "l$", "ltmp"].iter().any(|start| name.starts_with(start))
}

/// Literals and the addresses of other units' symbols are shared within our units, and are not by an assembler.
fn holds_literals(section: &str) -> bool {
    section == "__TEXT,__literal8" || [".rdata$cst8", ".rdata$refs"].iter().any(|start| section.starts_with(start))
}

fn describe_literal(file: &File, section: &object::Section, offset: u64) -> String {
    match section.relocations().find(|&(at, _)| at == offset).map(|(_, relocation)| relocation.target()) {
        Some(RelocationTarget::Symbol(index)) => format!("&{}", file.symbol_by_index(index).unwrap().name().unwrap()),
        _ => format!("{:02x?}", &section.data().unwrap()[offset as usize..][..8]),
    }
}

impl Contents {
    pub fn of(bytes: &[u8]) -> Self {
        let file = File::parse(bytes).unwrap();
        let comdats = BTreeMap::from_iter(file.comdats().map(|comdat| (comdat.symbol().0, comdat.kind())));
        let mut symbols = BTreeMap::new();
        for symbol in file.symbols().filter(|symbol| !matches!(symbol.kind(), SymbolKind::Section | SymbolKind::File)) {
            let section = symbol.section_index().map(|index| file.section_by_index(index).unwrap());
            let (home, offset) = match section {
                Some(section) => (name_of(&section), symbol.address() - section.address()),
                None if symbol.is_common() => ("common".into(), symbol.size()),
                None => ("undefined".into(), 0),
            };
            let name = symbol.name().unwrap();
            if !(symbol.is_local() && (is_label(name) || name == home || name.starts_with(".debug_"))) {
                let flags = format!("{:?} {:?} {:?}", symbol.scope(), symbol.flags(), comdats.get(&symbol.index().0));
                // MinGW's assembler calls private data among code a label.
                let flags = flags.replace("storage_class: 6", "storage_class: 3");
                symbols.insert(name.to_owned(), (home, offset, flags));
            }
        }
        let is_compared = |name: &str| {
            let apart = [".debug_", ".drectve", "__DWARF,", "__LD,", "__TEXT,__eh_frame"];
            !holds_literals(name) && !apart.iter().any(|start| name.starts_with(start))
        };
        let sections = file.sections().filter(|section| section.size() > 0 && is_compared(&name_of(section)));
        Self { sections: sections.map(|section| (name_of(&section), Section::of(&file, &section))).collect(), symbols }
    }

    #[track_caller]
    pub fn assert_same(&self, name: &str, theirs: &Self) {
        assert_same_entries(name, &self.symbols, &theirs.symbols);
        assert_eq!(Vec::from_iter(self.sections.keys()), Vec::from_iter(theirs.sections.keys()), "{name}");
        for ((section, ours), theirs) in self.sections.iter().zip(theirs.sections.values()) {
            let name = format!("{section} of {name}");
            assert_eq!(ours.flags, theirs.flags, "{name}");
            // MinGW's assembler aligns to at least 4 or 16 bytes, and rounds sizes up.
            assert!((ours.align..=ours.align.max(16)).contains(&theirs.align), "{name}");
            assert!((ours.size..=ours.size.next_multiple_of(theirs.align)).contains(&theirs.size), "{name}");
            assert_eq!(ours.bytes.iter().zip(&theirs.bytes).position(|(a, b)| a != b), None, "{name}");
            assert_same_entries(&name, &ours.relocations, &theirs.relocations);
        }
    }

    pub fn home(&self, symbol: &str) -> &str {
        &self.symbols[symbol].0
    }

    /// What the relocations of the sections whose names start so refer to, in the order that a linker gives them.
    pub fn targets(&self, start: &str) -> Vec<&str> {
        let sections = self.sections.iter().filter(|(name, _)| name.starts_with(start));
        sections.flat_map(|(_, section)| section.relocations.values()).map(|(_, target)| target.as_str()).collect()
    }
}

#[track_caller]
fn assert_same_entries<K: Ord + std::fmt::Debug, V: Ord + std::fmt::Debug>(
    name: &str,
    ours: &BTreeMap<K, V>,
    theirs: &BTreeMap<K, V>,
) {
    let [ours, theirs] = [ours, theirs].map(BTreeSet::from_iter);
    let [extra, missing] = [(&ours, &theirs), (&theirs, &ours)].map(|(a, b)| Vec::from_iter(a.difference(b).take(6)));
    assert!(extra.is_empty() && missing.is_empty(), "{name} has {extra:?}\nand lacks {missing:?}");
}

impl Section {
    fn of(file: &File, section: &object::Section) -> Self {
        let flags = match section.flags() {
            SectionFlags::Coff { characteristics } => characteristics.0 & !pe::IMAGE_SCN_ALIGN_MASK,
            SectionFlags::MachO { flags, .. } => flags.0 & !macho::S_ATTR_SOME_INSTRUCTIONS.0,
            other => panic!("{other:?}"),
        };
        let (bytes, relocations) = (section.data().unwrap().to_vec(), BTreeMap::new());
        let mut read = Self { flags, align: section.align(), size: section.size(), bytes, relocations };
        let atoms = file
            .symbols()
            .filter(|symbol| symbol.section_index() == Some(section.index()) && !is_label(symbol.name().unwrap()));
        let atoms = BTreeMap::from_iter(atoms.map(|symbol| (symbol.address() - section.address(), symbol.index())));
        for (offset, relocation) in section.relocations() {
            let is_branch =
                matches!(relocation.flags(), RelocationFlags::MachO { r_type: macho::ARM64_RELOC_BRANCH26, .. });
            match atoms.range(..=offset).next_back() {
                // LLVM fills in a function's calls to itself.
                Some((&start, &atom)) if is_branch && relocation.target() == RelocationTarget::Symbol(atom) => {
                    let words = (start as i64 + relocation.addend() - offset as i64) / 4;
                    let field: &mut [u8; 4] = read.bytes[offset as usize..].first_chunk_mut().unwrap();
                    *field = (u32::from_le_bytes(*field) | words as u32 & 0x03ff_ffff).to_le_bytes();
                }
                _ => read.add(file, section.index(), offset, &relocation),
            }
        }
        read
    }

    fn add(&mut self, file: &File, own: object::SectionIndex, offset: u64, relocation: &Relocation) {
        let (size, is_distance) = match relocation.flags() {
            RelocationFlags::Coff { typ } if typ == pe::IMAGE_REL_AMD64_ADDR64 => (8, false),
            RelocationFlags::Coff { typ } => (4, typ == pe::IMAGE_REL_AMD64_REL32),
            RelocationFlags::MachO { r_type, r_length, .. } if r_type == macho::ARM64_RELOC_UNSIGNED => {
                (1 << r_length, false)
            }
            _ => (0, false),
        };
        let field = &mut self.bytes[offset as usize..][..size];
        let addend = relocation.addend()
            + match size {
                8 => i64::from_le_bytes(field.try_into().unwrap()),
                4 => i32::from_le_bytes(field.try_into().unwrap()).into(),
                _ => 0,
            };
        field.fill(0);
        let RelocationTarget::Symbol(index) = relocation.target() else { panic!("{relocation:?} names no atom") };
        let symbol = file.symbol_by_index(index).unwrap();
        let name = symbol.name().unwrap();
        // COFF's assemblers may name the section instead of the symbol. In Mach-O that would be another thing.
        let is_place = file.format() == BinaryFormat::Coff || is_label(name);
        let target =
            match symbol.section_index().filter(|_| is_place).map(|index| file.section_by_index(index).unwrap()) {
                None => format!("{name}{addend:+}"),
                Some(home) => {
                    let place = (symbol.address() - home.address()) as i64 + addend;
                    if is_distance && home.index() == own {
                        return field.copy_from_slice(&((place - offset as i64) as i32).to_le_bytes());
                    } else if holds_literals(&name_of(&home)) {
                        let start = place + if is_distance { 4 } else { 0 };
                        describe_literal(file, &home, start as u64)
                    } else {
                        format!("{}{place:+}", name_of(&home))
                    }
                }
            };
        self.relocations.insert(offset, (format!("{:?}", relocation.flags()), target));
    }
}
