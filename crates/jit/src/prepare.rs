//! What is settled while modules are still IR: how they reach each other, who has each common object, and whether their
//! declarations agree with what is already there.

use crate::symbols::{Kind, Symbols, agree, describe};
use hashbrown::{HashMap, HashSet};
use kempe_ir::{Binding, DataItem, Definition, Error, FunctionType, Linkage, Module, Symbol};

/// What the loader must know of modules, and cannot tell from their machine code.
pub struct Prepared {
    /// Each module's exported functions. Code generation takes their aggregates apart.
    pub(crate) types: Vec<HashMap<Symbol, FunctionType>>,
}

/// The modules have been verified.
pub(crate) fn prepare(modules: &mut [Module], symbols: &Symbols) -> Result<Prepared, Error> {
    place_common_data(modules, symbols)?;
    for module in &mut *modules {
        let definitions = module.definitions();
        for (symbol, data) in &mut module.declarations.symbols {
            // Anything else may be further away than an instruction can reach.
            if definitions[symbol] == Definition::External {
                (data.binding, data.linkage) = (Binding::Automatic, Linkage::Private);
            }
        }
    }
    check_declarations(modules, symbols)?;
    let exported_types = |module: &Module| {
        let is_exported = |symbol| module.declarations.symbols[symbol].linkage != Linkage::Private;
        let exported = module.functions.iter().filter(|function| is_exported(function.symbol));
        exported.map(|function| (function.symbol, FunctionType::of(function))).collect()
    };
    Ok(Prepared { types: modules.iter().map(exported_types).collect() })
}

/// The names that `modules` export.
fn exports(modules: &[Module]) -> impl Iterator<Item = &str> {
    modules.iter().flat_map(|module| {
        let defined = module.functions.iter().map(|function| function.symbol);
        let defined = defined.chain(module.data.iter().map(|data| data.symbol));
        let symbols = defined.map(|symbol| &module.declarations.symbols[symbol]);
        symbols.filter(|data| data.linkage == Linkage::Export).map(|data| data.name())
    })
}

/// Leaves at most one definition of each common object, as an ordinary export. An earlier one stays, so that it keeps its value.
fn place_common_data(modules: &mut [Module], symbols: &Symbols) -> Result<(), Error> {
    let mut needs = HashMap::<String, (u64, u32)>::new();
    for Module { declarations, data, .. } in &*modules {
        for data in data.iter().filter(|data| declarations.symbols[data.symbol].linkage == Linkage::Common) {
            let name = declarations.name(data.symbol);
            if let Some(&Kind::Data(size)) = symbols.named.get(name).map(|entry| &entry.kind)
                && size < data.size()
            {
                let problem = format!("the common object `{name}` already exists, with only {size} bytes");
                return Err(declarations.error(data.position, problem));
            }
            let (size, align) = needs.entry_ref(name).or_default();
            (*size, *align) = (data.size().max(*size), data.align.max(*align));
        }
    }
    if needs.is_empty() {
        return Ok(());
    }
    let exported: HashSet<_> = exports(modules).collect();
    needs.retain(|name, _| !exported.contains(name.as_str()) && !symbols.named.contains_key(name.as_str()));
    drop(exported);
    for Module { declarations, data, .. } in modules {
        data.retain_mut(|data| {
            let symbol = &mut declarations.symbols[data.symbol];
            if symbol.linkage != Linkage::Common {
                return true;
            }
            let Some((size, align)) = needs.remove(symbol.name()) else { return false };
            (symbol.linkage, symbol.section) = (Linkage::Export, None);
            (data.items, data.align, data.is_read_only) = (vec![DataItem::Zeros(size)], align, false);
            true
        });
    }
    Ok(())
}

fn check_declarations(modules: &[Module], symbols: &Symbols) -> Result<(), Error> {
    let mut exported = None;
    for module in modules {
        for (symbol, data) in &module.declarations.symbols {
            let name = data.name();
            let Some(declared) = &data.declared else { continue };
            let Some(Kind::Function(actual)) = symbols.named.get(name).map(|entry| &entry.kind) else { continue };
            if agree(declared, actual)
                || module.functions.iter().any(|function| function.symbol == symbol)
                || exported.get_or_insert_with(|| exports(modules).collect::<HashSet<_>>()).contains(name)
            {
                continue;
            }
            let caller =
                module.functions.iter().find(|function| function.calls().any(|call| call.target() == Some(symbol)));
            let problem = format!("`{name}` is declared as `{}`, but it is `{}`", describe(declared), describe(actual));
            return Err(module.declarations.error(caller.map(|caller| caller.position).unwrap_or_default(), problem));
        }
    }
    Ok(())
}
