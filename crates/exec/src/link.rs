//! Links units into one address space: each keeps its private symbols, and the host supplies what none exports.

use crate::host::Host;
use crate::memory::Kind;
use crate::{Memory, RunError, Stop};
use cranelift_entity::SecondaryMap;
use hashbrown::HashMap;
use kempe_ir::{Data, DataItem, Declarations, Error, Linkage, Position, Symbol};

/// What the linker needs of a module or an assembly file.
pub(crate) struct Unit<'a> {
    pub declarations: &'a Declarations,
    pub data: &'a [Data],
    pub functions: Vec<Symbol>,
    /// Each symbol that its code mentions, and where.
    pub references: Vec<(Symbol, Position)>,
}

#[derive(Clone, Copy)]
pub(crate) enum Callee {
    Defined { unit: usize, index: usize },
    Host(usize),
}

pub(crate) struct Image {
    pub memory: Memory,
    /// For each unit.
    pub addresses: Vec<SecondaryMap<Symbol, u64>>,
    /// By the number that memory gives each function.
    pub callees: Vec<Callee>,
    pub entry: (usize, usize),
}

fn trapped(stop: Stop) -> RunError {
    stop.conclude("main", Error::new).err().unwrap_or_else(|| Error::new("the program cannot be loaded").into())
}

pub(crate) fn link(units: &[Unit], host: &Host, memory_limit: u64, entry: &str) -> Result<Image, RunError> {
    let mut image = Image {
        memory: Memory::new(memory_limit),
        addresses: vec![SecondaryMap::new(); units.len()],
        callees: Vec::new(),
        entry: (0, 0),
    };
    let (mut exports, mut entries) = (HashMap::new(), Vec::new());
    for (number, unit) in units.iter().enumerate() {
        for (index, &symbol) in unit.functions.iter().enumerate() {
            image.addresses[number][symbol] = image.add_function(Callee::Defined { unit: number, index })?;
            let data = &unit.declarations.symbols[symbol];
            entries.extend((data.name() == entry).then_some((data.linkage != Linkage::Export, number, index)));
        }
        for data in unit.data {
            image.addresses[number][data.symbol] = image.memory.create(data.size(), Kind::Variable).map_err(trapped)?;
        }
        for (symbol, data) in &unit.declarations.symbols {
            let address = image.addresses[number][symbol];
            if address != 0 && data.linkage == Linkage::Export && exports.insert(data.name(), address).is_some() {
                return Err(Error::new(format!("`{}` is exported by two units", data.name())).into());
            }
        }
    }
    let missing = || Error::new(format!("there is no function `{entry}` to run"));
    image.entry = entries.into_iter().min().map(|(_, unit, index)| (unit, index)).ok_or_else(missing)?;

    for (number, unit) in units.iter().enumerate() {
        let in_data = unit.data.iter().flat_map(|data| {
            data.items.iter().filter_map(|item| {
                if let DataItem::Address(symbol, _) = *item { Some((symbol, data.position)) } else { None }
            })
        });
        for (symbol, position) in unit.references.iter().copied().chain(in_data) {
            let name = unit.declarations.name(symbol);
            image.addresses[number][symbol] =
                match (image.addresses[number][symbol], exports.get(name), host.find(name)) {
                    (0, Some(&address), _) => address,
                    (0, None, Some(index)) => *exports.entry(name).or_insert(image.add_function(Callee::Host(index))?),
                    (0, None, None) => {
                        let error = unit.declarations.error(
                            position,
                            format!("the external symbol `{name}` is not defined, and is not a host function"),
                        );
                        return Err(error.suggest(name, exports.keys().copied().chain(host.names())).into());
                    }
                    (address, ..) => address,
                };
        }
        unit.data
            .iter()
            .try_for_each(|data| initialize(&mut image.memory, &image.addresses[number], data))
            .map_err(trapped)?;
    }
    Ok(image)
}

impl Image {
    fn add_function(&mut self, callee: Callee) -> Result<u64, RunError> {
        self.callees.push(callee);
        self.memory.create(0, Kind::Function(self.callees.len() as u32 - 1)).map_err(trapped)
    }
}

fn initialize(memory: &mut Memory, addresses: &SecondaryMap<Symbol, u64>, data: &Data) -> Result<(), Stop> {
    let mut at = addresses[data.symbol];
    for item in &data.items {
        match item {
            DataItem::Bytes(bytes) => memory.bytes_mut(at, item.size())?.copy_from_slice(bytes),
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
