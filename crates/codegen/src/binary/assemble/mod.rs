//! Puts a unit's data and functions into sections, in the order that its assembly has them.
//!
//! Everything is placed by [`Spot`] first, and gets its address when its section has been relaxed.

mod homes;

use super::encoder::{Fragment, Goal, Referent};
use super::stream::{Elastic, Layout, Spot, Stream};
use super::{Architecture, Definition, Flags, FunctionImage, Home, Image, Origin, Relocation, RelocationKind};
use super::{ObjectFormat, Section, SectionId};
use crate::Platform;
use crate::emit::placement::{self, Constants, Contents};
use cranelift_entity::{EntityRef, PrimaryMap, SecondaryMap};
use hashbrown::HashMap;
use kempe_ir::{Data, DataItem, Declarations, Error, Linkage, Symbol};
use smallvec::SmallVec;

#[derive(Clone, Copy, Default)]
struct Place {
    section: SectionId,
    spot: Spot,
}

#[derive(Clone, Copy)]
enum Aim {
    Symbol(Symbol),
    Place(Place),
}

#[derive(Default)]
struct Draft {
    /// Its size counts only zeros that take no room.
    section: Section,
    stream: Stream<Spot>,
    references: Vec<(Spot, RelocationKind, Aim, i64)>,
    literals: HashMap<u64, Spot>,
    addresses: HashMap<Symbol, Spot>,
}

struct Assembler<'a> {
    architecture: Architecture,
    format: ObjectFormat,
    declarations: &'a Declarations,
    drafts: PrimaryMap<SectionId, Draft>,
    by_name: HashMap<String, SectionId>,
    /// ELF's sections of literals and jump tables. One is apart from a user's section of its name that holds only zeros.
    companions: HashMap<String, SectionId>,
    places: SecondaryMap<Symbol, Option<Place>>,
    /// Jumps to functions that may come later: the section, the index of the elastic part, and the goal.
    jumps: Vec<(SectionId, usize, Symbol, i32)>,
}

/// Makes the image of a verified module's data and encoded functions.
pub fn assemble(
    platform: Platform,
    declarations: Declarations,
    data: &[Data],
    fragments: Vec<Fragment>,
) -> Result<Image, Error> {
    assemble_as(platform.format(), platform, declarations, data, fragments)
}

/// The same with the sections of `format`. An image that never becomes a file can have ELF's on any platform.
pub fn assemble_as(
    format: ObjectFormat,
    platform: Platform,
    declarations: Declarations,
    data: &[Data],
    fragments: Vec<Fragment>,
) -> Result<Image, Error> {
    let architecture = platform.architecture();
    let (drafts, by_name, companions, places, jumps) = Default::default();
    let mut assembler =
        Assembler { format, architecture, declarations: &declarations, drafts, by_name, companions, places, jumps };
    for data in placement::in_order(format, &declarations, data) {
        if !placement::is_common(format, &declarations.symbols[data.symbol]) {
            assembler.data(data)?;
        }
    }
    let mut sections_of = SecondaryMap::new();
    for fragment in &fragments {
        sections_of[fragment.symbol] =
            Some(assembler.section_of(fragment.symbol, Contents::Code, fragment.position)?);
    }
    for fragment in &fragments {
        assembler.function(fragment, &sections_of)?;
    }
    let (sections, layouts) = assembler.finish();
    let Assembler { places, .. } = { assembler };

    let mut definitions = Vec::with_capacity(data.len() + fragments.len());
    definitions.extend(data.iter().map(|data| {
        let at = |Place { section, spot }| Home::At(section, layouts[section].address(spot));
        let home = places[data.symbol].map_or(Home::Common(data.align), at);
        let Data { symbol, align, position, .. } = *data;
        Definition { symbol, home, size: data.size(), align, is_function: false, position }
    }));
    let mut functions = Vec::with_capacity(fragments.len());
    for fragment in fragments {
        let (symbol, position, align) = (fragment.symbol, fragment.position, fragment.alignment);
        let place = places[symbol].unwrap_or_default();
        let function = describe(fragment, place, &layouts[place.section]);
        let (home, size) = (Home::At(function.section, function.start), function.size.into());
        definitions.push(Definition { symbol, home, size, align, is_function: true, position });
        functions.push(function);
    }
    let mut image = Image { platform, declarations, sections, definitions, functions };
    if platform == Platform::X86_64Windows {
        super::seh::add_tables(&mut image);
    }
    Ok(image)
}

fn describe(fragment: Fragment, Place { section, spot }: Place, layout: &Layout) -> FunctionImage {
    let start = layout.address(spot);
    let offset = |within: Spot| (layout.address(within.after(spot)) - start) as u32;
    FunctionImage {
        symbol: fragment.symbol,
        section,
        start,
        size: offset(fragment.stream.end()),
        unwind: fragment.unwind.iter().map(|&(at, rule)| (offset(at), rule)).collect(),
        lines: fragment.lines.iter().map(|&(at, position)| (offset(at), position)).collect(),
        traps: fragment.traps.into_iter().map(|(at, reason)| (offset(at), reason)).collect(),
    }
}

impl Draft {
    fn new(name: &str, flags: Flags) -> Self {
        Self { section: Section { name: name.into(), flags, align: 1, ..Section::default() }, ..Self::default() }
    }

    /// Pads the section, and returns its end.
    fn align(&mut self, to: u32) -> Spot {
        self.section.align = self.section.align.max(to);
        if self.section.flags.has(Flags::ZEROS) {
            self.section.size = self.section.size.next_multiple_of(to.into());
            return Spot { bytes: self.section.size, elastics: 0 };
        } else if self.stream.elastics.is_empty() && !self.section.flags.has(Flags::EXECUTABLE) {
            self.stream.bytes.resize(self.stream.bytes.len().next_multiple_of(to as usize), 0);
        } else {
            self.stream.push(Elastic::Padding { to, most: to });
        }
        self.stream.end()
    }

    fn push_address(&mut self, size: u8, aim: Aim, addend: i64) {
        self.references.push((self.stream.end(), RelocationKind::Absolute(size), aim, addend));
        self.stream.bytes.extend_from_slice(&[0; 8][..size.into()]);
    }
}

impl Assembler<'_> {
    fn data(&mut self, data: &Data) -> Result<(), Error> {
        let contents = Contents::of(&self.declarations.symbols[data.symbol], data);
        let section = self.section_of(data.symbol, contents, data.position)?;
        let draft = &mut self.drafts[section];
        self.places[data.symbol] = Some(Place { section, spot: draft.align(data.align) });
        if draft.section.flags.has(Flags::ZEROS) {
            // Mach-O would take an atom of no size for a second name of the next.
            draft.section.size += data.size().max((self.format == ObjectFormat::MachO).into());
            let is_zero = data.items.iter().all(DataItem::is_zero);
            let name = &self.drafts[section].section.name;
            return if is_zero { Ok(()) } else { Err(self.fail(data.symbol, name, data.position, "holds only zeros")) };
        }
        for item in &data.items {
            match *item {
                DataItem::Bytes(ref bytes) => draft.stream.bytes.extend_from_slice(bytes),
                DataItem::Address(symbol, offset) | DataItem::NarrowAddress(symbol, offset, _) => {
                    draft.push_address(item.size() as u8, Aim::Symbol(symbol), offset)
                }
                _ => draft.stream.bytes.resize(draft.stream.bytes.len() + item.size() as usize, 0),
            }
        }
        Ok(())
    }

    fn function(
        &mut self,
        fragment: &Fragment,
        sections_of: &SecondaryMap<Symbol, Option<SectionId>>,
    ) -> Result<(), Error> {
        let section = sections_of[fragment.symbol].expect("each function has been given a section");
        let draft = &mut self.drafts[section];
        let start = draft.align(fragment.alignment);
        let end = fragment.stream.end().after(start);
        let problem = match () {
            () if draft.section.flags.has(Flags::ZEROS) => Some("holds only zeros"),
            () if end.bytes + 16 * u64::from(end.elastics) > self.architecture.largest_code() => {
                Some("is too large to hold code")
            }
            () => None,
        };
        if let Some(problem) = problem {
            return Err(self.fail(fragment.symbol, &self.drafts[section].section.name, fragment.position, problem));
        }
        self.places[fragment.symbol] = Some(Place { section, spot: start });
        draft.stream.bytes.extend_from_slice(&fragment.stream.bytes);
        for &(bytes, elastic) in &fragment.stream.elastics {
            let here = Spot { bytes: start.bytes + bytes, elastics: draft.stream.elastics.len() as u32 };
            let elastic = match elastic {
                Elastic::Padding { to, most } => Elastic::Padding { to, most },
                Elastic::Branch { mut forms, detail, goal } => {
                    let goal = match goal {
                        Goal::Block(label) => fragment.blocks[label.number() as usize].after(start),
                        Goal::Mark(mark) => fragment.marks[mark].after(start),
                        Goal::Function(symbol, offset) if sections_of[symbol] == Some(section) => {
                            self.jumps.push((section, here.elastics as usize, symbol, offset));
                            here
                        }
                        Goal::Function(symbol, offset) => {
                            forms = &forms[forms.len() - 1..];
                            let field = Spot { bytes: here.bytes + u64::from(forms[0].size) - 4, ..here };
                            let kind = if offset == 0 { RelocationKind::Call } else { RelocationKind::Relative };
                            draft.references.push((field, kind, Aim::Symbol(symbol), i64::from(offset) - 4));
                            Spot { elastics: here.elastics + 1, ..here }
                        }
                    };
                    Elastic::Branch { forms, detail, goal }
                }
            };
            draft.stream.elastics.push((here.bytes, elastic));
        }
        self.constants(fragment, Place { section, spot: start });
        Ok(())
    }

    /// The word among a function's constants that holds the address of `symbol`.
    fn address_word(&mut self, function: Symbol, symbol: Symbol) -> Place {
        let section = self.companion(function, Constants::Addresses);
        let draft = &mut self.drafts[section];
        let spot = draft.addresses.get(&symbol).copied().unwrap_or_else(|| {
            let spot = draft.align(8);
            draft.push_address(8, Aim::Symbol(symbol), 0);
            draft.addresses.insert(symbol, spot);
            spot
        });
        Place { section, spot }
    }

    /// Places a function's literals and jump tables, and notes all that its code refers to.
    fn constants(&mut self, fragment: &Fragment, code: Place) {
        let mut tables = SmallVec::<[Place; 2]>::new();
        for labels in fragment.pool.tables.values() {
            let section = self.companion(fragment.symbol, Constants::Tables);
            let draft = &mut self.drafts[section];
            tables.push(Place { section, spot: draft.align(8) });
            for label in labels {
                let spot = fragment.blocks[label.number() as usize].after(code.spot);
                draft.push_address(8, Aim::Place(Place { spot, ..code }), 0);
            }
        }
        let mut literals = None;
        for &(spot, kind, referent, addend) in &fragment.references {
            let aim = match referent {
                Referent::Symbol(symbol) => Aim::Symbol(symbol),
                Referent::Table(table) => Aim::Place(tables[table.index()]),
                Referent::AddressOf(symbol) => Aim::Place(self.address_word(fragment.symbol, symbol)),
                Referent::Literal(bits) => {
                    let section = *literals.get_or_insert_with(|| self.companion(fragment.symbol, Constants::Literals));
                    let draft = &mut self.drafts[section];
                    let spot = draft.literals.get(&bits).copied().unwrap_or_else(|| {
                        let spot = draft.align(8);
                        draft.stream.bytes.extend(bits.to_le_bytes());
                        draft.literals.insert(bits, spot);
                        spot
                    });
                    Aim::Place(Place { section, spot })
                }
            };
            self.drafts[code.section].references.push((spot.after(code.spot), kind, aim, addend));
        }
    }

    fn finish(&mut self) -> (PrimaryMap<SectionId, Section>, PrimaryMap<SectionId, Layout>) {
        for &(section, index, symbol, offset) in &self.jumps {
            let start = self.places[symbol].unwrap_or_default().spot;
            if let (_, Elastic::Branch { goal, .. }) = &mut self.drafts[section].stream.elastics[index] {
                *goal = Spot { bytes: start.bytes.wrapping_add_signed(offset.into()), ..start };
            }
        }
        let mut layouts = PrimaryMap::with_capacity(self.drafts.len());
        for Draft { section, stream, .. } in self.drafts.values_mut() {
            let code = section.flags.has(Flags::EXECUTABLE).then_some(self.architecture);
            let (bytes, layout) = std::mem::take(stream).finish(code);
            (section.size, section.bytes) = (section.size + bytes.len() as u64, bytes);
            layouts.push(layout);
        }
        let drafts = std::mem::take(&mut self.drafts).into_iter();
        (drafts.map(|(id, draft)| self.resolve(id, draft, &layouts)).collect(), layouts)
    }

    /// Fills in the distances that no linker can change, and makes relocations of the other references.
    fn resolve(&self, id: SectionId, draft: Draft, layouts: &PrimaryMap<SectionId, Layout>) -> Section {
        let Draft { mut section, references, .. } = draft;
        section.relocations.reserve(references.len());
        for (spot, kind, aim, addend) in references {
            let offset = layouts[id].address(spot);
            let is_distance = matches!(kind, RelocationKind::Relative | RelocationKind::Call);
            let (origin, addend) = match aim {
                Aim::Place(Place { section, spot }) => {
                    (Origin::Section(section), layouts[section].address(spot) as i64 + addend)
                }
                Aim::Symbol(symbol) => match self.places[symbol] {
                    Some(place) if is_distance && self.declarations.symbols[symbol].linkage == Linkage::Private => {
                        (Origin::Section(place.section), layouts[place.section].address(place.spot) as i64 + addend)
                    }
                    _ => (Origin::Symbol(symbol), addend),
                },
            };
            match i32::try_from(addend.wrapping_sub(offset as i64)) {
                Ok(distance) if is_distance && origin == Origin::Section(id) => {
                    section.bytes[offset as usize..][..4].copy_from_slice(&distance.to_le_bytes())
                }
                _ => {
                    let is_local = is_distance && matches!(origin, Origin::Section(_));
                    let kind = if is_local { RelocationKind::Relative } else { kind };
                    section.relocations.push(Relocation { offset, kind, origin, addend });
                }
            }
        }
        section
    }
}
