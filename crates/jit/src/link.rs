//! Links a batch of images, which may refer to each other, into a mapping of their own.
//!
//! A unit reaches everything outside itself through words in the mapping, so that may be any distance away. A call goes
//! straight there if it reaches, and otherwise to a stub.

use crate::fields::{self, Route};
use crate::host::{self, Frames, ThreadArea};
use crate::layout::{Draft, Mapping, Plan, Planned, Segment, Supply};
use crate::symbols::{Symbols, Target};
use cranelift_entity::{PrimaryMap, SecondaryMap};
use hashbrown::HashMap;
use kempe_codegen::binary::{
    Flags, Home, Image, ObjectFormat, Origin, Relocation, RelocationKind, Section, SectionId, frames,
};
use kempe_ir::{Error, Linkage, Position, Symbol};

/// Units in memory. The fields are in the order that they must go in.
pub struct Batch {
    _frames: Frames,
    pub units: Vec<Unit>,
    pub mapping: Mapping,
}

pub struct Unit {
    /// Its sections no longer have their contents.
    pub image: Image,
    /// For a thread-local section, that of the contents that each copy starts with.
    pub addresses: PrimaryMap<SectionId, usize>,
    areas: Vec<(SectionId, Box<ThreadArea>)>,
}

/// What one unit takes in the mapping.
#[derive(Default)]
struct Needs {
    sections: PrimaryMap<SectionId, Planned>,
    symbols: SecondaryMap<Symbol, Indirections>,
    frames: Option<UnwindTable>,
}

struct UnwindTable {
    place: Planned,
    bytes: Vec<u8>,
    relocations: Vec<Relocation>,
}

#[derive(Clone, Copy, Default)]
struct Indirections {
    /// It holds the address. For a thread-local that is the address of its descriptor, which follows.
    word: Option<Planned>,
    stub: Option<Planned>,
}

pub fn link(images: Vec<Image>, symbols: &Symbols, supply: &mut Supply) -> Result<Batch, Error> {
    let mut plan = Plan::default();
    let needs = images.iter().map(|image| Needs::of(image, &mut plan)).collect::<Result<Vec<_>, _>>()?;
    let mut draft = plan.map(supply)?;
    let units = images.into_iter().zip(&needs).map(|(image, needs)| Unit::new(image, needs, &draft));
    let mut units = units.collect::<Result<Vec<_>, _>>()?;

    // One unit needs no table to find its own.
    let exports = if units.len() > 1 { exports(&units)? } else { HashMap::new() };
    for (unit, needs) in units.iter().zip(&needs) {
        let mut targets = SecondaryMap::new();
        for definition in &unit.image.definitions {
            targets[definition.symbol] = Some(unit.target(definition.home));
        }
        Linker { unit, needs, targets, exports: &exports, symbols, draft: &mut draft }.fill()?;
    }
    drop(exports);

    let mut tables = Vec::new();
    for (unit, needs) in units.iter().zip(&needs) {
        let dwarf = needs.frames.iter().map(|table| (draft.address(table.place), table.bytes.len()));
        let windows = unit.image.sections.iter().filter(|(_, section)| lists_functions(section));
        let windows = windows.map(|(id, section)| (unit.addresses[id], section.bytes.len()));
        tables.extend(dwarf.chain(windows).map(|(start, size)| start..start + size));
    }
    let mapping = draft.seal()?;
    // SAFETY: Each is a whole, relocated table of this host's kind, in a mapping that `Batch` drops later.
    let frames = unsafe { Frames::register(&tables, mapping.code.start) }.map_err(Error::new)?;
    for section in units.iter_mut().flat_map(|unit| unit.image.sections.values_mut()) {
        (section.bytes, section.relocations) = Default::default();
    }
    Ok(Batch { _frames: frames, units, mapping })
}

/// Whether it is the `.pdata` that an image for Windows has. Nothing else holds such offsets.
fn lists_functions(section: &Section) -> bool {
    section.relocations.first().is_some_and(|relocation| relocation.kind == RelocationKind::InImage)
}

fn exports(units: &[Unit]) -> Result<HashMap<&str, Target>, Error> {
    let mut exports = HashMap::new();
    for unit in units {
        for definition in &unit.image.definitions {
            let data = &unit.image.declarations.symbols[definition.symbol];
            if data.linkage != Linkage::Private && exports.insert(data.name(), unit.target(definition.home)).is_some() {
                let problem = format!("`{}` is exported by two units", data.name());
                return Err(unit.image.declarations.error(definition.position, problem));
            }
        }
    }
    Ok(exports)
}

impl Needs {
    fn of(image: &Image, plan: &mut Plan) -> Result<Self, Error> {
        let mut needs = Self::default();
        for (id, section) in &image.sections {
            let has = |flag| section.flags.has(flag);
            let segment = match (has(Flags::EXECUTABLE), has(Flags::WRITABLE)) {
                (true, true) => {
                    let problem = format!("the section `{}` cannot be both writable and executable", section.name);
                    return Err(image.declarations.error(position_of(image, id, 0), problem));
                }
                (true, false) => Segment::Code,
                (_, true) if !has(Flags::THREAD_LOCAL) && !section.is_of_family(".data.rel.ro") => Segment::Variables,
                _ => Segment::Constants,
            };
            let size = if has(Flags::THREAD_LOCAL) { section.bytes.len() } else { section.size as usize };
            // An empty section still has an address of its own.
            needs.sections.push(plan.reserve(segment, size.max(1), section.align as usize));
        }
        for relocation in image.sections.values().flat_map(|section| &section.relocations) {
            let Origin::Symbol(symbol) = relocation.origin else { continue };
            let Indirections { word, stub } = &mut needs.symbols[symbol];
            match Route::of(*relocation, &image.declarations.symbols[symbol]) {
                Route::Direct => {}
                Route::Call(_) => _ = stub.get_or_insert_with(|| plan.reserve(Segment::Code, fields::STUB_SIZE, 16)),
                Route::Word | Route::Descriptor => {
                    let is_thread_local = image.declarations.symbols[symbol].is_thread_local;
                    let size = size_of::<usize>() + if is_thread_local { size_of::<host::Descriptor>() } else { 0 };
                    word.get_or_insert_with(|| plan.reserve(Segment::Constants, size, 8));
                }
            }
        }
        if !image.functions.is_empty() && image.platform.format() != ObjectFormat::Coff {
            const TERMINATOR: usize = 4;
            let (bytes, relocations) = frames::eh_frame(image)?;
            // Beside the code, it spares most small modules a page.
            let place = plan.reserve(Segment::Code, bytes.len() + TERMINATOR, 8);
            needs.frames = Some(UnwindTable { place, bytes, relocations });
        }
        Ok(needs)
    }
}

impl Unit {
    fn new(image: Image, needs: &Needs, draft: &Draft) -> Result<Self, Error> {
        let addresses: PrimaryMap<_, _> = needs.sections.values().map(|&planned| draft.address(planned)).collect();
        let mut areas = Vec::new();
        for (id, section) in image.sections.iter().filter(|(_, section)| section.flags.has(Flags::THREAD_LOCAL)) {
            let initial = addresses[id]..addresses[id] + section.bytes.len();
            // SAFETY: Only this batch's code, and later ones', asks for a copy, and that runs only while the mapping lasts.
            let area = unsafe { ThreadArea::new(initial, section.size as usize, section.align as usize) };
            areas.push((id, area.map_err(|why| image.declarations.error(position_of(&image, id, 0), why))?));
        }
        Ok(Self { image, addresses, areas })
    }

    pub fn target(&self, home: Home) -> Target {
        let Home::At(section, offset) = home else { unreachable!("common data has been made ordinary") };
        match self.areas.iter().find(|&&(other, _)| other == section) {
            Some((_, area)) => {
                Target::ThreadLocal(std::ptr::from_ref::<ThreadArea>(area).expose_provenance(), offset as usize)
            }
            None => Target::Address(self.addresses[section] + offset as usize),
        }
    }
}

/// Where what is at `offset` in a section came from.
fn position_of(image: &Image, section: SectionId, offset: u64) -> Position {
    let function = image.functions.iter().rfind(|function| function.section == section && function.start <= offset);
    let is_before = |home| matches!(home, Home::At(other, start) if other == section && start <= offset);
    let definition = || image.definitions.iter().rfind(|definition| is_before(definition.home));
    let in_code = function.map(|function| function.position_at((offset - function.start) as u32));
    in_code.or_else(|| definition().map(|definition| definition.position)).unwrap_or_default()
}

struct Linker<'a> {
    unit: &'a Unit,
    needs: &'a Needs,
    targets: SecondaryMap<Symbol, Option<Target>>,
    exports: &'a HashMap<&'a str, Target>,
    symbols: &'a Symbols,
    draft: &'a mut Draft,
}

impl Linker<'_> {
    fn fill(mut self) -> Result<(), Error> {
        let image = &self.unit.image;
        for (id, section) in &image.sections {
            let start = self.unit.addresses[id];
            self.draft.write(start, &section.bytes);
            for &relocation in &section.relocations {
                self.apply(start, relocation).map_err(|error| {
                    let position = position_of(image, id, relocation.offset);
                    let place = image.declarations.error(position, "").location().cloned();
                    error.at(place)
                })?;
            }
        }
        let Some(UnwindTable { place, bytes, relocations }) = &self.needs.frames else { return Ok(()) };
        let start = self.draft.address(*place);
        self.draft.write(start, bytes);
        relocations.iter().try_for_each(|&relocation| self.apply(start, relocation))
    }

    fn target(&mut self, symbol: Symbol) -> Result<Target, Error> {
        let data = &self.unit.image.declarations.symbols[symbol];
        let name = data.name();
        let known = self.targets[symbol].or_else(|| self.exports.get(name).copied());
        let target = known.or_else(|| self.symbols.find(name)).ok_or_else(|| {
            let names = self.exports.keys().copied().chain(self.symbols.named.keys().map(|name| &**name));
            Error::new(format!("`{name}` is not defined: no module exports it, and this process does not have it"))
                .suggest(name, names)
        })?;
        let problem = match (data.is_thread_local, target) {
            (_, Target::HostThreadLocal) => "is a thread-local of this process, which compiled code cannot reach",
            (true, Target::Address(_)) => "is used as a thread-local, but no module of this JIT defines it as one",
            (false, Target::ThreadLocal(..)) => "is a thread-local, but is not declared as one here",
            _ => return Ok(*self.targets[symbol].insert(target)),
        };
        Err(Error::new(format!("`{name}` {problem}")))
    }

    /// The address that a field holds, or holds the distance to, less the addend.
    fn aim(&mut self, field: usize, relocation: Relocation) -> Result<usize, Error> {
        let symbol = match relocation.origin {
            Origin::Section(section) => return Ok(self.unit.addresses[section]),
            Origin::Symbol(symbol) => symbol,
        };
        let Indirections { word, stub } = self.needs.symbols[symbol];
        let target = self.target(symbol)?;
        let platform = self.unit.image.platform;
        let place =
            |place: Option<Planned>| self.draft.address(place.expect("each relocation has reserved what it needs"));
        Ok(match (Route::of(relocation, &self.unit.image.declarations.symbols[symbol]), target) {
            (Route::Descriptor, Target::ThreadLocal(area, offset)) => {
                let (word, [function, area, offset]) = (place(word), host::descriptor(area, offset));
                let descriptor = word + size_of::<usize>();
                self.draft.write(word, [descriptor, function, area, offset].map(usize::to_ne_bytes).as_flattened());
                if platform.format() == ObjectFormat::MachO { word } else { descriptor }
            }
            (_, Target::ThreadLocal(..) | Target::HostThreadLocal) => {
                let name = self.unit.image.declarations.name(symbol);
                return Err(Error::new(format!("`{name}` is a thread-local, so it has no one address")));
            }
            (Route::Word, Target::Address(address)) => {
                let word = place(word);
                self.draft.write(word, &address.to_ne_bytes());
                word
            }
            (Route::Call(reach), Target::Address(address)) if address.abs_diff(field) > reach => {
                let stub = place(stub);
                self.draft.write(stub, &fields::stub(platform.architecture(), address));
                stub
            }
            (_, Target::Address(address)) => address,
        })
    }

    fn apply(&mut self, section: usize, relocation: Relocation) -> Result<(), Error> {
        if relocation.kind == RelocationKind::DescriptorCall {
            return Ok(());
        }
        let field = section + relocation.offset as usize;
        let address = (self.aim(field, relocation)? as i64).wrapping_add(relocation.addend);
        let origin = if relocation.kind == RelocationKind::InImage { self.draft.start() } else { field };
        fields::fill(relocation.kind, self.draft.bytes_from(field), origin, address).map_err(|problem| {
            let what = match relocation.origin {
                Origin::Symbol(symbol) => self.unit.image.declarations.name(symbol),
                Origin::Section(section) => &self.unit.image.sections[section].name,
            };
            Error::new(format!("`{what}` {problem}"))
        })
    }
}
