//! The verifier. What it accepts, every later stage can take without checking again. It runs in linear time.

mod function;

pub use function::verify_function;
pub(crate) use function::{Checker, Problem};

use crate::limits::{MAX_ALIGN, MAX_ARGUMENTS, MAX_OBJECT_SIZE};
use crate::{
    AbiType, AggregateData, Call, Data, DataItem, Declarations, Definition, Error, FunctionType, Linkage, Module, Op,
    Position, Symbol, SymbolData,
};
use kempe_dataflow::BitSet;

/// Checks a whole module: its declarations and data, each function, and each direct call against its callee.
pub fn verify(module: &Module) -> Result<(), Error> {
    let declarations = &module.declarations;
    let mut defined = BitSet::default();
    let functions = module.functions.iter().map(|function| (function.symbol, function.position));
    for (symbol, position) in functions.chain(module.data.iter().map(|data| (data.symbol, data.position))) {
        check_symbol(declarations, symbol).map_err(|problem| declarations.error(position, problem))?;
        if !defined.insert(symbol) {
            return Err(declarations.error(position, format!("`{}` is defined twice", declarations.name(symbol))));
        }
    }
    let mut type_names = hashbrown::HashSet::new();
    for aggregate in declarations.aggregates.values() {
        let is_named = !aggregate.name.is_empty() && type_names.insert(&aggregate.name);
        let checked = aggregate.check().and_then(|()| require(is_named, || "it needs a name of its own".into()));
        checked.map_err(|problem| Error::new(format!("in type `{}`: {problem}", aggregate.name)))?;
    }
    for data in &module.data {
        let name = declarations.name(data.symbol);
        check_data(declarations, data)
            .map_err(|problem| declarations.error(data.position, format!("in `{name}`: {problem}")))?;
    }
    let definitions = module.definitions();
    for symbol in declarations.symbols.keys() {
        check_declaration(module, symbol, definitions[symbol])?;
    }
    for function in &module.functions {
        verify_function(declarations, function)?;
        for (block, data) in &function.blocks {
            let check = |index: usize, call: &Call| {
                let Some(callee) = call.target().filter(|_| !call.is_indirect) else { return Ok(()) };
                check_direct_call(module, call, index == data.insts.len(), callee, definitions[callee]).map_err(
                    |problem| {
                        Checker { declarations, function }.error(
                            block,
                            index,
                            format!("`{}` {problem}", declarations.name(callee)),
                        )
                    },
                )
            };
            for (index, inst) in data.insts.iter().enumerate() {
                if let Op::Call(call) = &inst.op {
                    check(index, call)?;
                }
            }
            data.terminator.tail_call().map_or(Ok(()), |call| check(data.insts.len(), call))?;
        }
    }
    Ok(())
}

impl FunctionType {
    /// Checks it as the type of `symbol`.
    pub(crate) fn check_itself(&self, declarations: &Declarations, symbol: Symbol) -> Result<(), Problem> {
        check_abis(declarations, self.params.iter().copied(), self.result)?;
        check_convention(&declarations.symbols[symbol], self.is_variadic)
    }
}

impl AggregateData {
    pub(crate) fn check(&self) -> Result<(), Problem> {
        check_layout(self.size.into(), self.align)?;
        let inside = self.fields.iter().all(|(offset, scalar)| offset.saturating_add(scalar.size()) <= self.size);
        require(inside, || "a field lies outside the type".into())
    }
}

/// `definition` is what the module has for the callee's symbol.
fn check_direct_call(
    module: &Module,
    call: &Call,
    is_tail: bool,
    callee: Symbol,
    definition: Definition,
) -> Result<(), Problem> {
    let result = match (definition, &module.declarations.symbols[callee].declared) {
        (Definition::Function(index), _) => {
            call.check_against(&module.functions[index]).map(|()| module.functions[index].result)?
        }
        (Definition::Data(_), _) => return Err("is data, not a function".into()),
        (Definition::External, Some(declared)) => declared.check(call).map(|()| declared.result)?,
        (Definition::External, None) => call.result,
    };
    match call.result {
        // Nothing is left of the caller to extend the result.
        Some(AbiType::Narrow(scalar)) if is_tail && result != call.result => {
            Err(format!("must return {scalar}, as its tail caller does"))
        }
        _ => Ok(()),
    }
}

fn check_declaration(module: &Module, symbol: Symbol, definition: Definition) -> Result<(), Error> {
    let declarations = &module.declarations;
    let data = &declarations.symbols[symbol];
    let (position, checked) = match (definition, data.declared.as_deref()) {
        (Definition::Data(index), declared) => (
            module.data[index].position,
            require(declared.is_none() && !data.is_tail, || "it is both data and a function".into()),
        ),
        (Definition::Function(index), Some(declared)) => {
            let function = &module.functions[index];
            (
                function.position,
                require(*declared == FunctionType::of(function), || "it is declared with another type".into()),
            )
        }
        (Definition::External, Some(declared)) => (Position::default(), declared.check_itself(declarations, symbol)),
        (Definition::Function(_) | Definition::External, None) => return Ok(()),
    };
    checked.map_err(|problem| declarations.error(position, format!("in `{}`: {problem}", data.name())))
}

fn check_convention(symbol: &SymbolData, is_variadic: bool) -> Result<(), Problem> {
    require(!symbol.is_tail || !is_variadic, || "a `tail` function pops its arguments, so it cannot be variadic".into())
}

fn check_abis(
    declarations: &Declarations,
    params: impl ExactSizeIterator<Item = AbiType>,
    result: Option<AbiType>,
) -> Result<(), Problem> {
    require(params.len() <= MAX_ARGUMENTS, || format!("there are more than {MAX_ARGUMENTS} arguments"))?;
    let mut bytes = 0;
    for (index, abi) in params.enumerate().chain(result.map(|abi| (usize::MAX, abi))) {
        match abi {
            AbiType::Narrow(scalar) => require(scalar.size() < 4, || format!("{scalar} is not a narrow type"))?,
            AbiType::Env => require(index == 0, || "only the first argument can be the environment".into())?,
            AbiType::Aggregate(id) => {
                let aggregate = declarations.aggregates.get(id).ok_or("a type belongs to another module")?;
                bytes += u64::from(aggregate.size) + u64::from(aggregate.align) - 1;
            }
            AbiType::Value(_) => {}
        }
    }
    require(bytes <= MAX_OBJECT_SIZE, || format!("the arguments take more than {MAX_OBJECT_SIZE} bytes"))
}

fn check_data(declarations: &Declarations, data: &Data) -> Result<(), Problem> {
    check_layout(data.size(), data.align)?;
    for symbol in data.items.iter().filter_map(DataItem::symbol) {
        check_symbol(declarations, symbol)?;
        require(!declarations.symbols[symbol].is_thread_local, || "a thread-local address is not a constant".into())?;
    }
    let is_misfit = |item: &DataItem| matches!(item, DataItem::NarrowAddress(.., scalar) if scalar.is_float() || scalar.size() == 8);
    require(!data.items.iter().any(is_misfit), || "a narrow address needs an integer of at most 32 bits".into())?;
    let is_common = declarations.symbols[data.symbol].linkage == Linkage::Common;
    require(!is_common || data.items.iter().all(DataItem::is_zero), || "common data must be all zeros".into())
}

fn check_symbol(declarations: &Declarations, symbol: Symbol) -> Result<(), &'static str> {
    let data = declarations.symbols.get(symbol).ok_or("a symbol belongs to another module")?;
    if data.name().is_empty() { Err("a symbol has an empty name") } else { Ok(()) }
}

fn check_layout(size: u64, align: u32) -> Result<(), Problem> {
    require(size <= MAX_OBJECT_SIZE, || format!("{size} bytes is over the limit of {MAX_OBJECT_SIZE}"))?;
    require(align.is_power_of_two() && align <= MAX_ALIGN, || {
        format!("the alignment {align} is not a power of two up to {MAX_ALIGN}")
    })
}

#[inline]
pub(crate) fn require(holds: bool, problem: impl FnOnce() -> Problem) -> Result<(), Problem> {
    if holds { Ok(()) } else { Err(problem()) }
}
