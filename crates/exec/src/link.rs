//! Links units into one address space: each keeps its private symbols, and the host supplies what none exports.

use crate::entry::Prototype;
use crate::host::{Host, HostFunction, Stream};
use crate::lifecycle::Tables;
use crate::memory::Kind;
use crate::{Entry, Memory, Outcome, RunError, Stop};
use cranelift_entity::SecondaryMap;
use hashbrown::HashMap;
use kempe_ir::{Data, DataItem, Declarations, Error, Linkage, Position, Symbol};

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
    pub entry: FunctionId,
    pub entry_address: u64,
    pub tables: Tables,
}

fn trapped(stop: Stop) -> RunError {
    stop.conclude("main", Error::new)
        .and_then(Outcome::without_trap)
        .err()
        .unwrap_or_else(|| Error::new("the program cannot be loaded").into())
}

pub(crate) fn link(units: &[Unit], host: &Host, memory_limit: u64, entry: &str) -> Result<Image, RunError> {
    let mut image = Image {
        memory: Memory::new(memory_limit),
        addresses: vec![SecondaryMap::new(); units.len()],
        callees: Vec::new(),
        entry: FunctionId::default(),
        entry_address: 0,
        tables: Tables::default(),
    };
    let (mut exports, mut entries) = (HashMap::new(), Vec::new());
    for (number, unit) in units.iter().enumerate() {
        for (index, &(symbol, _)) in unit.functions.iter().enumerate() {
            image.addresses[number][symbol] =
                image.add_function(Callee::Defined(FunctionId { unit: number, index }))?;
            let data = &unit.declarations.symbols[symbol];
            entries.extend((data.name() == entry).then_some((data.linkage != Linkage::Export, number, index)));
        }
        for data in unit.data.iter().filter(|data| !unit.is_common(data)) {
            image.addresses[number][data.symbol] = image.memory.create(data.size(), Kind::Variable).map_err(trapped)?;
        }
        for (symbol, data) in &unit.declarations.symbols {
            let address = image.addresses[number][symbol];
            if address != 0 && data.linkage == Linkage::Export && exports.insert(data.name(), address).is_some() {
                return Err(Error::new(format!("`{}` is exported by two units", data.name())).into());
            }
        }
    }
    place_common_data(units, &mut image, &mut exports)?;
    let missing = || Error::new(format!("there is no function `{entry}` to run"));
    let (_, unit, index) = entries.into_iter().min().ok_or_else(missing)?;
    image.entry = FunctionId { unit, index };
    image.entry_address = image.addresses[unit][units[unit].functions[index].0];

    for (number, unit) in units.iter().enumerate() {
        let in_data = unit
            .data
            .iter()
            .flat_map(|data| data.items.iter().filter_map(|item| Some((item.symbol()?, data.position))));
        for (symbol, position) in unit.references.iter().copied().chain(in_data) {
            if image.addresses[number][symbol] != 0 {
                continue;
            }
            let name = unit.declarations.name(symbol);
            image.addresses[number][symbol] = if let Some(&address) = exports.get(name) {
                address
            } else if let Some(address) = image.import(host, name)? {
                *exports.entry(name).or_insert(address)
            } else {
                let message = format!("the external symbol `{name}` is not defined, and is not a host function");
                let known = exports.keys().copied().chain(host.names()).chain(Stream::ALL.map(Stream::name));
                return Err(unit.declarations.error(position, message).suggest(name, known).into());
            };
        }
        for data in unit.data.iter().filter(|data| !unit.is_common(data)) {
            if data.items.iter().any(|item| matches!(item, DataItem::NarrowAddress(..))) {
                let message = "an address takes 64 bits here, and does not fit in a narrower field";
                return Err(unit.declarations.error(data.position, message).into());
            }
            initialize(&mut image.memory, &image.addresses[number], data).map_err(trapped)?;
        }
    }
    image.tables = Tables::collect(units, &image.addresses)?;
    Ok(image)
}

/// Gives each common symbol the definition that a unit exports, or else one object of the largest size asked for.
fn place_common_data<'a>(
    units: &[Unit<'a>],
    image: &mut Image,
    exports: &mut HashMap<&'a str, u64>,
) -> Result<(), RunError> {
    let mut common = Vec::new();
    for (number, unit) in units.iter().enumerate() {
        common.extend(unit.data.iter().filter(|data| unit.is_common(data)).map(|data| (number, data)));
    }
    common.sort_by_key(|(_, data)| std::cmp::Reverse(data.size()));
    for (number, data) in common {
        let name = units[number].declarations.name(data.symbol);
        if !exports.contains_key(name) {
            exports.insert(name, image.memory.create(data.size(), Kind::Variable).map_err(trapped)?);
        }
        image.addresses[number][data.symbol] = exports[name];
    }
    Ok(())
}

impl Image {
    /// The function at `address`.
    #[inline]
    pub fn callee(&self, address: u64) -> Result<Callee, Stop> {
        match self.memory.kind_at(address) {
            Some(Kind::Function(number)) => Ok(self.callees[number as usize]),
            _ => Err(Stop::trap("what is called is not a function")),
        }
    }

    /// Gives an address to the host's function or variable called `name`, if it has one.
    fn import(&mut self, host: &Host, name: &str) -> Result<Option<u64>, RunError> {
        if let Some(function) = host.find(name) {
            return self.add_function(Callee::Host(function)).map(Some);
        }
        let stream = Stream::ALL.into_iter().find(|stream| stream.name() == name);
        stream.map(|stream| stream.create_variable(&mut self.memory).map_err(trapped)).transpose()
    }

    fn add_function(&mut self, callee: Callee) -> Result<u64, RunError> {
        self.callees.push(callee);
        self.memory.create(0, Kind::Function(self.callees.len() as u32 - 1)).map_err(trapped)
    }
}

fn initialize(memory: &mut Memory, addresses: &SecondaryMap<Symbol, u64>, data: &Data) -> Result<(), Stop> {
    let mut at = addresses[data.symbol];
    for item in &data.items {
        match item {
            DataItem::Bytes(bytes) => memory.write(at, bytes)?,
            DataItem::Address(symbol, offset) => {
                memory.store(kempe_ir::Scalar::I64, at, addresses[*symbol].wrapping_add_signed(*offset))?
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
