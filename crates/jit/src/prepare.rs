//! What is settled while modules are still IR: how they reach each other, who has each common object, and whether their
//! declarations agree with what is already there.

use crate::symbols::{Entry, Kind, Symbols, Target, agree, describe};
use crate::{emulate, host};
use cranelift_entity::SecondaryMap;
use hashbrown::{HashMap, HashSet};
use kempe_ir::{Binding, Data, DataItem, Definition, Error, Function, FunctionType, Linkage, Module, Symbol};

/// What the loader must know of modules, and cannot tell from their machine code.
pub struct Prepared {
    /// Each module's exports. Code generation takes the aggregates in their types apart.
    pub(crate) exports: Vec<HashMap<Symbol, Kind>>,
    /// Each module's thread-locals that the compiler has not been told of.
    pub(crate) emulated: Vec<Vec<Symbol>>,
}

/// The modules have been verified.
pub(crate) fn prepare(modules: &mut [Module], symbols: &Symbols) -> Result<Prepared, Error> {
    place_common_data(modules, symbols)?;
    let definitions: Vec<_> = modules.iter().map(Module::definitions).collect();
    check_declarations(modules, &definitions, symbols)?;
    for (module, definitions) in modules.iter_mut().zip(&definitions) {
        for (symbol, data) in &mut module.declarations.symbols {
            // Anything else may be further away than an instruction can reach.
            if definitions[symbol] == Definition::External {
                (data.binding, data.linkage) = (Binding::Automatic, Linkage::Private);
            }
        }
    }
    let exports = modules.iter().map(|module| exports_of(module).collect()).collect();
    let emulated = if host::thread_local_finder().is_some() {
        modules.iter_mut().map(emulate::rewrite).collect()
    } else {
        Vec::new()
    };
    Ok(Prepared { exports, emulated })
}

/// What `modules` export.
fn exports(modules: &[Module]) -> impl Iterator<Item = (&str, Kind)> {
    modules.iter().flat_map(|module| exports_of(module).map(|(symbol, kind)| (module.declarations.name(symbol), kind)))
}

fn exports_of(module: &Module) -> impl Iterator<Item = (Symbol, Kind)> {
    let symbols = &module.declarations.symbols;
    let functions = module.functions.iter().filter(|function| symbols[function.symbol].linkage != Linkage::Private);
    let kind = |function: &Function| Kind::Function {
        ty: FunctionType::of(function),
        is_tail: symbols[function.symbol].is_tail,
    };
    let data = module.data.iter().filter(|data| symbols[data.symbol].linkage == Linkage::Export);
    let functions = functions.map(move |function| (function.symbol, kind(function)));
    functions.chain(data.map(|data| (data.symbol, Kind::Data(data.size()))))
}

/// Leaves at most one definition of each common object, as an ordinary export. An earlier one stays, so that it keeps its value.
fn place_common_data(modules: &mut [Module], symbols: &Symbols) -> Result<(), Error> {
    let mut needs = HashMap::<String, (u64, u32)>::new();
    for Module { declarations, data, .. } in &*modules {
        for data in data.iter().filter(|data| declarations.symbols[data.symbol].linkage == Linkage::Common) {
            let name = declarations.name(data.symbol);
            if let Some(problem) = symbols.named.get(name).and_then(|entry| unfitness(entry, data)) {
                let problem = format!("the common object `{name}` already exists, {problem}");
                return Err(declarations.error(data.position, problem));
            }
            let (size, align) = needs.entry_ref(name).or_default();
            (*size, *align) = (data.size().max(*size), data.align.max(*align));
        }
    }
    if needs.is_empty() {
        return Ok(());
    }
    let exported: HashSet<_> = exports(modules).map(|(name, _)| name).collect();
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

/// Why what is already there cannot be the common object `data`.
fn unfitness(entry: &Entry, data: &Data) -> Option<String> {
    match (&entry.kind, entry.target) {
        (Kind::Function { .. }, _) => Some("as a function".into()),
        (&Kind::Data(size), _) if size < data.size() => Some(format!("with only {size} bytes")),
        (_, Target::Address(address)) if address % data.align as usize != 0 => Some("with less alignment".into()),
        _ => None,
    }
}

/// Compares each declared function with the definition that it will get, if that is a module's or the host's.
fn check_declarations(
    modules: &[Module],
    definitions: &[SecondaryMap<Symbol, Definition>],
    symbols: &Symbols,
) -> Result<(), Error> {
    let mut in_batch = None;
    for (module, definitions) in modules.iter().zip(definitions) {
        let declared = module.declarations.symbols.iter().filter(|(_, data)| data.declared.is_some());
        for (symbol, data) in declared.filter(|&(symbol, _)| definitions[symbol] == Definition::External) {
            let name = data.name();
            let in_batch = in_batch.get_or_insert_with(|| exports(modules).collect::<HashMap<_, _>>());
            let actual = in_batch.get(name).or_else(|| symbols.named.get(name).map(|entry| &entry.kind));
            let problem = match (&data.declared, actual) {
                (Some(declared), Some(Kind::Function { ty: actual, .. })) if !agree(declared, actual) => {
                    format!("is declared as `{}`, but it is `{}`", describe(declared), describe(actual))
                }
                (_, Some(Kind::Function { is_tail: false, .. })) if data.is_tail => {
                    "is declared as a `tail` function, but is not".into()
                }
                (_, Some(Kind::Data(_))) => "is declared as a function, but it is data".into(),
                _ => continue,
            };
            let calls_it = |function: &&Function| function.calls().any(|call| call.target() == Some(symbol));
            let position = module.functions.iter().find(calls_it).map(|caller| caller.position);
            return Err(module.declarations.error(position.unwrap_or_default(), format!("`{name}` {problem}")));
        }
    }
    Ok(())
}
