//! What each symbol stands for in Cranelift's module, and the contents of data.
//!
//! Definitions are anonymous there, so private names cannot clash. A symbol that its unit does not define is the latest
//! export of that name, or else the process's.

use super::{calls, refuse};
use crate::Failure;
use cranelift_codegen::ir::Signature;
use cranelift_jit::JITModule;
use cranelift_module::{DataDescription, DataId, FuncId, Module as _, ModuleRelocTarget};
use kempe::Module;
use kempe::dataflow::entity::SecondaryMap;
use kempe::ir::{Data, DataItem, Declarations, Linkage, Symbol, SymbolData};
use std::collections::HashMap;

#[derive(Clone, Copy)]
pub enum Item {
    Function(FuncId),
    Data(DataId),
    /// A function or an object of the process. Cranelift finds the address of either in the same way.
    Imported(FuncId),
}

pub type Items = SecondaryMap<Symbol, Option<Item>>;

pub struct Linker {
    pub module: JITModule,
    exports: HashMap<String, Item>,
    /// For each imported variadic function, the stub that passes floats to it.
    pub stubs: HashMap<FuncId, FuncId>,
}

impl Linker {
    pub fn new(module: JITModule) -> Self {
        Self { module, exports: HashMap::new(), stubs: HashMap::new() }
    }

    pub fn export(&self, name: &str) -> Option<Item> {
        self.exports.get(name).copied()
    }

    /// Declares all that `unit` defines.
    pub fn declare(&mut self, unit: &Module) -> Result<Items, Failure> {
        let mut items = Items::new();
        for function in &unit.functions {
            let signature = calls::signature_of(function, &unit.declarations)?;
            items[function.symbol] = Some(Item::Function(self.module.declare_anonymous_function(&signature)?));
        }
        for data in &unit.data {
            items[data.symbol] = Some(Item::Data(self.module.declare_anonymous_data(!data.is_read_only, false)?));
        }
        for (symbol, data) in &unit.declarations.symbols {
            check(data)?;
            if let Some(item) = items[symbol]
                && (data.linkage == Linkage::Export || data.name() == "main")
            {
                self.exports.insert(data.name().into(), item);
            }
        }
        Ok(items)
    }
}

fn check(symbol: &SymbolData) -> Result<(), Failure> {
    let name = symbol.name();
    match symbol {
        _ if symbol.is_thread_local => refuse(format!("`{name}` is thread-local, which cranelift-jit cannot link")),
        _ if symbol.section.is_some() => refuse(format!("`{name}` has a section, which cranelift-jit cannot link")),
        _ if symbol.linkage == Linkage::Common => {
            refuse(format!("`{name}` is common, which cranelift-jit cannot link"))
        }
        _ => Ok(()),
    }
}

/// The symbols as one unit sees them.
pub struct Unit<'a> {
    pub linker: &'a mut Linker,
    pub declarations: &'a Declarations,
    items: Items,
}

impl<'a> Unit<'a> {
    pub fn new(linker: &'a mut Linker, declarations: &'a Declarations, items: Items) -> Self {
        Self { linker, declarations, items }
    }

    pub fn item(&mut self, symbol: Symbol) -> Result<Item, Failure> {
        if let Some(item) = self.items[symbol] {
            return Ok(item);
        }
        let name = self.declarations.name(symbol);
        let item = match self.linker.export(name) {
            Some(item) => item,
            None => {
                // Each call brings a signature of its own.
                let unknown = Signature::new(calls::CONVENTION);
                Item::Imported(self.linker.module.declare_function(
                    name,
                    cranelift_module::Linkage::Import,
                    &unknown,
                )?)
            }
        };
        self.items[symbol] = Some(item);
        Ok(item)
    }

    pub fn define_data(&mut self, data: &Data) -> Result<(), Failure> {
        let Item::Data(id) = self.item(data.symbol)? else { unreachable!("it was declared as data") };
        let mut description = DataDescription::new();
        description.set_align(data.align.into());
        if data.items.iter().all(|item| matches!(item, DataItem::Zeros(_))) {
            description.define_zeroinit(data.size().try_into()?);
            return Ok(self.linker.module.define_data(id, &description)?);
        }
        let mut contents = Vec::with_capacity(data.size().try_into()?);
        for item in &data.items {
            let end = contents.len() + usize::try_from(item.size())?;
            match *item {
                DataItem::Bytes(ref bytes) => contents.extend(bytes),
                DataItem::Zeros(_) => {}
                DataItem::Address(symbol, offset) => {
                    let target: ModuleRelocTarget = match self.item(symbol)? {
                        Item::Function(id) | Item::Imported(id) => id.into(),
                        Item::Data(id) => id.into(),
                    };
                    let target = description.import_global_value(target);
                    description.write_data_addr(contents.len().try_into()?, target, offset);
                }
                _ => return refuse("its data holds an address in under 8 bytes"),
            }
            contents.resize(end, 0);
        }
        description.define(contents.into());
        Ok(self.linker.module.define_data(id, &description)?)
    }
}
