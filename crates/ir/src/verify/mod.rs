//! The verifier. What it accepts, every later stage can take without checking again. It runs in linear time.

mod function;

pub use function::verify_function;
pub(crate) use function::{Checker, Problem};

use crate::limits::{MAX_ALIGN, MAX_OBJECT_SIZE};
use crate::{
    AbiType, AggregateData, Call, Data, DataItem, Declarations, Definition, Error, Function, Linkage, Module, Op,
    Symbol,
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
    for function in &module.functions {
        verify_function(declarations, function)?;
        for (block, data) in &function.blocks {
            for (index, inst) in data.insts.iter().enumerate() {
                let Op::Call(call) = &inst.op else { continue };
                let Some(target) = call.target().filter(|_| !call.is_indirect) else { continue };
                let checked = match definitions[target] {
                    Definition::Function(callee) => check_call(call, &module.functions[callee]),
                    Definition::Data(_) => Err("is data, not a function".into()),
                    Definition::External => Ok(()),
                };
                let checker = Checker { declarations, function };
                checked.map_err(|problem| {
                    checker.error(block, index, format!("`{}` {problem}", declarations.name(target)))
                })?;
            }
        }
    }
    Ok(())
}

impl AggregateData {
    pub(crate) fn check(&self) -> Result<(), Problem> {
        check_layout(self.size.into(), self.align)?;
        let inside = self.fields.iter().all(|(offset, scalar)| offset.saturating_add(scalar.size()) <= self.size);
        require(inside, || "a field lies outside the type".into())
    }
}

impl Call {
    /// Whether the arguments and the result are those that `callee` declares.
    pub fn matches(&self, callee: &Function) -> bool {
        check_call(self, callee).is_ok()
    }
}

fn check_call(call: &Call, callee: &Function) -> Result<(), Problem> {
    let named = |abi: &AbiType| *abi != AbiType::Env;
    let args = call.args.iter().take(call.fixed_args.unwrap_or(usize::MAX)).map(|arg| arg.abi).filter(named);
    let params = callee.params.iter().map(|param| param.abi).filter(named);
    let given = args.clone().count();
    let wanted = params.clone().count();
    require(given == wanted, || format!("takes {wanted} argument(s), but the call gives {given}"))?;
    require(call.fixed_args.is_some() == callee.is_variadic, || "and its call disagree on being variadic".into())?;
    let is_aggregate = |abi| matches!(abi, AbiType::Aggregate(_));
    let alike = |a: AbiType, b: AbiType| a == b || (a.ty() == b.ty() && !is_aggregate(a) && !is_aggregate(b));
    if let Some((number, (arg, param))) = (1..).zip(args.zip(params)).find(|&(_, (arg, param))| !alike(arg, param)) {
        return Err(format!("takes {} as argument {number}, but the call gives {}", describe(param), describe(arg)));
    }
    match (call.result, callee.result) {
        (Some(taken), Some(given)) if alike(taken, given) => Ok(()),
        (None, given) if !given.is_some_and(is_aggregate) => Ok(()),
        (taken, given) => {
            let [taken, given] = [taken, given].map(|abi| abi.map_or("nothing".into(), describe));
            Err(format!("returns {given}, but the call expects {taken}"))
        }
    }
}

fn describe(abi: AbiType) -> String {
    if let AbiType::Aggregate(aggregate) = abi {
        format!("aggregate {}", aggregate.as_u32())
    } else {
        abi.ty().to_string()
    }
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
fn require(holds: bool, problem: impl FnOnce() -> Problem) -> Result<(), Problem> {
    if holds { Ok(()) } else { Err(problem()) }
}
