//! Links units into one address space: each keeps its private symbols, and the host supplies what none exports.
//!
//! Units are linked in batches, of which a whole program is one. A batch sees the names that earlier ones have
//! published, and costs only its own size.

use crate::entry::Prototype;
use crate::host::{Host, HostFunction, Stream};
use crate::lifecycle::{self, Tables};
use crate::memory::Kind;
use crate::{Entry, Memory, Outcome, RunError, Stop};
use cranelift_entity::SecondaryMap;
use hashbrown::HashMap;
use kempe_ir::{Data, DataItem, Declarations, Error, Linkage, Position, Scalar, Symbol};

/// What the linker needs of a module or an assembly file.
pub(crate) struct Unit<'a> {
    pub declarations: &'a Declarations,
    pub data: &'a [Data],
    pub functions: Vec<(Symbol, Position)>,
    /// Each symbol that its code mentions, and where.
    pub references: Vec<(Symbol, Position)>,
}

impl Unit<'_> {
    fn is_common(&self, data: &Data) -> bool {
        self.declarations.symbols[data.symbol].linkage == Linkage::Common
    }

    /// Refuses to start the function with this index on arguments that do not suit it.
    pub fn check_entry(&self, entry: &Entry, index: usize, prototype: &Prototype) -> Result<(), Error> {
        entry.mismatch(prototype).map_or(Ok(()), |why| Err(self.declarations.error(self.functions[index].1, why)))
    }
}

/// One of the program's functions.
#[derive(Clone, Copy, Default)]
pub(crate) struct FunctionId {
    pub unit: usize,
    pub index: usize,
}

#[derive(Clone, Copy)]
pub(crate) enum Callee {
    Defined(FunctionId),
    Host(HostFunction),
}

pub(crate) struct Image {
    pub memory: Memory,
    /// For each unit.
    pub addresses: Vec<SecondaryMap<Symbol, u64>>,
    /// By the number that memory gives each function.
    callees: Vec<Callee>,
    /// The latest address that each name has been published with.
    published: HashMap<String, u64>,
}

/// Where a whole program starts, and what runs before and after.
pub(crate) struct Start {
    pub function: FunctionId,
    pub address: u64,
    pub tables: Tables,
}

/// Units that are linked together.
struct Batch<'a, 'u> {
    image: &'a mut Image,
    units: &'a [Unit<'u>],
    /// The number of the first unit in the image.
    first: usize,
    /// What the units export, and what they take from the host.
    names: HashMap<&'u str, u64>,
    /// Every object made, to free if the link fails.
    objects: Vec<u64>,
}

/// A batch that is in memory, but that later ones do not see until it is [published](Image::publish).
pub(crate) struct Linked {
    pub tables: Tables,
    pub names: Vec<(String, u64)>,
}

pub(crate) fn trapped(stop: Stop) -> RunError {
    stop.conclude("main", Error::new)
        .and_then(Outcome::without_trap)
        .err()
        .unwrap_or_else(|| Error::new("the program cannot be loaded").into())
}

/// Links a whole program. An exported function called `entry` is preferred to a private one.
pub(crate) fn link(units: &[Unit], host: &Host, memory_limit: u64, entry: &str) -> Result<(Image, Start), RunError> {
    let mut image = Image::new(memory_limit);
    let mut batch = Batch::new(&mut image, units);
    batch.define()?;
    let mut entries = Vec::new();
    for (number, unit) in units.iter().enumerate() {
        for (index, &(symbol, _)) in unit.functions.iter().enumerate() {
            let data = &unit.declarations.symbols[symbol];
            entries.extend((data.name() == entry).then_some((data.linkage != Linkage::Export, number, index)));
        }
    }
    let missing = || Error::new(format!("there is no function `{entry}` to run"));
    let (_, unit, index) = entries.into_iter().min().ok_or_else(missing)?;
    let tables = batch.resolve(host)?;
    let address = image.addresses[unit][units[unit].functions[index].0];
    Ok((image, Start { function: FunctionId { unit, index }, address, tables }))
}

impl<'a, 'u> Batch<'a, 'u> {
    fn new(image: &'a mut Image, units: &'a [Unit<'u>]) -> Self {
        let first = image.addresses.len();
        image.addresses.resize(first + units.len(), SecondaryMap::new());
        Self { image, units, first, names: HashMap::new(), objects: Vec::new() }
    }

    /// Gives an address to all that the units define.
    fn define(&mut self) -> Result<(), RunError> {
        for (number, unit) in (self.first..).zip(self.units) {
            for (index, &(symbol, _)) in unit.functions.iter().enumerate() {
                self.image.addresses[number][symbol] =
                    self.add_function(Callee::Defined(FunctionId { unit: number, index }))?;
            }
            for data in unit.data.iter().filter(|data| !unit.is_common(data)) {
                self.image.addresses[number][data.symbol] = self.create(data.size(), Kind::Variable)?;
            }
            for (symbol, data) in &unit.declarations.symbols {
                let address = self.image.addresses[number][symbol];
                if address != 0 && data.linkage == Linkage::Export && self.names.insert(data.name(), address).is_some()
                {
                    return Err(Error::new(format!("`{}` is exported by two units", data.name())).into());
                }
            }
        }
        self.place_common_data()
    }

    /// Gives each common symbol the definition that a unit exports, or that an earlier batch has, or else one object of
    /// the largest size asked for.
    fn place_common_data(&mut self) -> Result<(), RunError> {
        let mut common = Vec::new();
        for (number, unit) in (self.first..).zip(self.units) {
            common.extend(unit.data.iter().filter(|data| unit.is_common(data)).map(|data| (number, unit, data)));
        }
        common.sort_by_key(|(.., data)| std::cmp::Reverse(data.size()));
        for (number, unit, data) in common {
            let name = unit.declarations.name(data.symbol);
            if !self.names.contains_key(name) {
                let address = match self.image.address_of(name) {
                    Some(earlier) => {
                        let size = self.image.memory.rest(earlier).len() as u64;
                        if size < data.size() {
                            let message = format!("the common object `{name}` already exists, with only {size} bytes");
                            return Err(unit.declarations.error(data.position, message).into());
                        }
                        earlier
                    }
                    None => self.create(data.size(), Kind::Variable)?,
                };
                self.names.insert(name, address);
            }
            self.image.addresses[number][data.symbol] = self.names[name];
        }
        Ok(())
    }

    /// Finds all that the units use, and fills in their data.
    fn resolve(&mut self, host: &Host) -> Result<Tables, RunError> {
        for (number, unit) in (self.first..).zip(self.units) {
            let in_data = unit
                .data
                .iter()
                .flat_map(|data| data.items.iter().filter_map(|item| Some((item.symbol()?, data.position))));
            for (symbol, position) in unit.references.iter().copied().chain(in_data) {
                if self.image.addresses[number][symbol] != 0 {
                    continue;
                }
                let name = unit.declarations.name(symbol);
                let Some(address) = self.find(host, name)? else {
                    let message = format!("the external symbol `{name}` is not defined, and is not a host function");
                    let linked = self.names.keys().copied().chain(self.image.published_names());
                    let known = linked.chain(host.names()).chain(Stream::ALL.map(Stream::name));
                    return Err(unit.declarations.error(position, message).suggest(name, known).into());
                };
                self.image.addresses[number][symbol] = address;
            }
            for data in unit.data.iter().filter(|data| !unit.is_common(data)) {
                if data.items.iter().any(|item| matches!(item, DataItem::NarrowAddress(..))) {
                    let message = "an address takes 64 bits here, and does not fit in a narrower field";
                    return Err(unit.declarations.error(data.position, message).into());
                }
                initialize(&mut self.image.memory, &self.image.addresses[number], data).map_err(trapped)?;
            }
        }
        Ok(lifecycle::tables(self.units, &self.image.addresses[self.first..])?)
    }

    /// Looks in this batch, then in earlier ones, and then in the host.
    fn find(&mut self, host: &Host, name: &'u str) -> Result<Option<u64>, RunError> {
        if let Some(address) = self.names.get(name).copied().or_else(|| self.image.address_of(name)) {
            return Ok(Some(address));
        }
        let address = if let Some(function) = host.find(name) {
            self.add_function(Callee::Host(function))?
        } else if let Some(stream) = Stream::ALL.into_iter().find(|stream| stream.name() == name) {
            let file = self.create(0, Kind::Stream(stream))?;
            let variable = self.create(8, Kind::Variable)?;
            self.image.memory.store(Scalar::I64, variable, file).map_err(trapped)?;
            variable
        } else {
            return Ok(None);
        };
        self.names.insert(name, address);
        Ok(Some(address))
    }

    fn add_function(&mut self, callee: Callee) -> Result<u64, RunError> {
        self.image.callees.push(callee);
        self.create(0, Kind::Function(self.image.callees.len() as u32 - 1))
    }

    fn create(&mut self, size: u64, kind: Kind) -> Result<u64, RunError> {
        Ok(*self.objects.push_mut(self.image.memory.create(size, kind).map_err(trapped)?))
    }
}

impl Image {
    pub fn new(memory_limit: u64) -> Self {
        let (addresses, callees, published) = Default::default();
        Self { memory: Memory::new(memory_limit), addresses, callees, published }
    }

    /// The function at `address`.
    #[inline]
    pub fn callee(&self, address: u64) -> Result<Callee, Stop> {
        match self.memory.kind_at(address) {
            Some(Kind::Function(number)) => Ok(self.callees[number as usize]),
            _ => Err(Stop::trap("what is called is not a function")),
        }
    }

    /// Links more units. After an error the image is as it was.
    pub fn extend(&mut self, units: &[Unit], host: &Host) -> Result<Linked, RunError> {
        let callees = self.callees.len();
        let mut batch = Batch::new(self, units);
        let tables = batch.define().and_then(|()| batch.resolve(host));
        let Batch { first, names, objects, .. } = batch;
        if tables.is_err() {
            for address in objects {
                self.memory.destroy(address);
            }
            self.addresses.truncate(first);
            self.callees.truncate(callees);
        }
        Ok(Linked { tables: tables?, names: names.into_iter().map(|(name, address)| (name.into(), address)).collect() })
    }

    /// Shows a batch's names to later ones, in place of any that are spelt the same.
    pub fn publish(&mut self, names: Vec<(String, u64)>) {
        self.published.extend(names);
    }

    pub fn address_of(&self, name: &str) -> Option<u64> {
        self.published.get(name).copied()
    }

    pub fn published_names(&self) -> impl Iterator<Item = &str> {
        self.published.keys().map(String::as_str)
    }
}

fn initialize(memory: &mut Memory, addresses: &SecondaryMap<Symbol, u64>, data: &Data) -> Result<(), Stop> {
    let mut at = addresses[data.symbol];
    for item in &data.items {
        match item {
            DataItem::Bytes(bytes) => memory.write(at, bytes)?,
            DataItem::Address(symbol, offset) => {
                memory.store(Scalar::I64, at, addresses[*symbol].wrapping_add_signed(*offset))?
            }
            _ => {}
        }
        at += item.size();
    }
    if data.is_read_only {
        memory.make_constant(addresses[data.symbol]);
    }
    Ok(())
}
