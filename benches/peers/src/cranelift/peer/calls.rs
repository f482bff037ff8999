//! Translates signatures, calls, parameters and returns.
//!
//! Cranelift has no aggregates. One that two registers hold is passed and returned in them. Any other is passed by
//! address and copied once, by the callee: System V's way would cost Cranelift a call of `memcpy` for each. So only
//! translated functions can exchange aggregates.

use super::function::{Translator, type_of};
use super::memory::{ACCESS, pieces};
use super::symbols::Item;
use super::{refuse, variadic};
use crate::Failure;
use cranelift_codegen::ir::{AbiParam, Block, FuncRef, InstBuilder, Signature, Type, Value, types};
use cranelift_codegen::isa::CallConv;
use cranelift_module::{FuncId, Module as _};
use kempe::ir::{AbiType, AggregateData, Call, Const, Declarations, Function, Operand, Scalar};

pub const CONVENTION: CallConv = CallConv::SystemV;
/// As many as a result can have.
const AGGREGATE_REGISTERS: usize = 2;

/// How one parameter or result travels.
enum Passing<'a> {
    Whole(Type),
    /// Each piece has an offset.
    InPieces(&'a AggregateData, Vec<(i32, Type)>),
    ByAddress(&'a AggregateData),
}

impl<'a> Passing<'a> {
    fn of(abi: AbiType, declarations: &'a Declarations) -> Result<Self, Failure> {
        let data = match abi {
            AbiType::Value(_) | AbiType::Narrow(_) => return Ok(Self::Whole(type_of(abi.ty()))),
            AbiType::Aggregate(aggregate) => &declarations.aggregates[aggregate],
            _ => return refuse("Cranelift has no `env` parameter, which either side may leave out"),
        };
        if pieces(data.size).nth(AGGREGATE_REGISTERS).is_some() {
            return Ok(Self::ByAddress(data));
        }
        let typed = |(offset, ty): (i32, Type)| match ty {
            types::I64 if data.fields.contains(&(offset as u32, Scalar::F64)) => (offset, types::F64),
            types::I32 if data.fields.contains(&(offset as u32, Scalar::F32)) => (offset, types::F32),
            _ => (offset, ty),
        };
        Ok(Self::InPieces(data, pieces(data.size).map(typed).collect()))
    }

    fn declare(&self, list: &mut Vec<AbiParam>) {
        match self {
            Self::Whole(ty) => list.push(AbiParam::new(*ty)),
            Self::InPieces(_, pieces) => list.extend(pieces.iter().map(|&(_, ty)| AbiParam::new(ty))),
            Self::ByAddress(_) => list.push(AbiParam::new(types::I64)),
        }
    }
}

fn signature(
    params: impl Iterator<Item = AbiType>,
    result: Option<AbiType>,
    declarations: &Declarations,
) -> Result<Signature, Failure> {
    let mut signature = Signature::new(CONVENTION);
    match result.map(|abi| Passing::of(abi, declarations)).transpose()? {
        Some(result @ Passing::ByAddress(_)) => result.declare(&mut signature.params),
        Some(result) => result.declare(&mut signature.returns),
        None => {}
    }
    for abi in params {
        Passing::of(abi, declarations)?.declare(&mut signature.params);
    }
    Ok(signature)
}

pub fn signature_of(function: &Function, declarations: &Declarations) -> Result<Signature, Failure> {
    let mut signature = signature(function.params.iter().map(|param| param.abi), function.result, declarations)?;
    if function.is_variadic {
        variadic::declare_unnamed(&mut signature.params);
    }
    Ok(signature)
}

impl<'unit> Translator<'_, 'unit> {
    fn passing(&self, abi: AbiType) -> Result<Passing<'unit>, Failure> {
        Passing::of(abi, self.unit.declarations)
    }

    /// The address of fresh room for an aggregate.
    fn storage(&mut self, data: &AggregateData) -> Result<Value, Failure> {
        let slot = self.new_slot(data.size, data.align)?;
        Ok(self.builder.ins().stack_addr(types::I64, slot, 0))
    }

    /// Appends the values that carry `operand`.
    fn send(&mut self, abi: AbiType, operand: Operand, values: &mut Vec<Value>) -> Result<(), Failure> {
        let value = self.value(operand)?;
        match (abi, self.passing(abi)?) {
            (AbiType::Narrow(scalar), _) => values.push(self.extend(scalar, types::I32, value)),
            (_, Passing::Whole(_) | Passing::ByAddress(_)) => values.push(value),
            (_, Passing::InPieces(_, pieces)) => {
                values.extend(pieces.iter().map(|&(offset, ty)| self.builder.ins().load(ty, ACCESS, value, offset)));
            }
        }
        Ok(())
    }

    /// Takes the values that carry one operand.
    fn receive(&mut self, abi: AbiType, values: &mut impl Iterator<Item = Value>) -> Result<Value, Failure> {
        let mut next = || values.next().expect("the signature was made from the same types");
        match self.passing(abi)? {
            Passing::Whole(_) => Ok(next()),
            Passing::InPieces(data, pieces) => {
                let address = self.storage(data)?;
                for (offset, _) in pieces {
                    self.builder.ins().store(ACCESS, next(), address, offset);
                }
                Ok(address)
            }
            Passing::ByAddress(data) => {
                let address = self.storage(data)?;
                self.copy_memory(address, next(), data.size);
                Ok(address)
            }
        }
    }

    fn result_in_memory(&self, result: Option<AbiType>) -> Result<Option<&'unit AggregateData>, Failure> {
        let passing = result.map(|abi| self.passing(abi)).transpose()?;
        Ok(if let Some(Passing::ByAddress(data)) = passing { Some(data) } else { None })
    }

    pub fn receive_params(&mut self, entry: Block) -> Result<(), Failure> {
        let all = self.builder.block_params(entry).to_vec();
        let mut values = all.iter().copied();
        self.result_address = self.result_in_memory(self.source.result)?.and_then(|_| values.next());
        for param in &self.source.params {
            let value = self.receive(param.abi, &mut values)?;
            self.tables.variables.write(param.var, value, &mut self.builder);
        }
        if self.source.is_variadic {
            self.variadic = Some(self.save_unnamed(&all[all.len() - values.len()..])?);
        }
        Ok(())
    }

    pub fn leave(&mut self, value: Option<Operand>) -> Result<(), Failure> {
        let mut values = Vec::new();
        match (self.source.result.zip(value), self.result_address.zip(self.result_in_memory(self.source.result)?)) {
            (Some((_, value)), Some((to, data))) => {
                let from = self.value(value)?;
                self.copy_memory(to, from, data.size);
            }
            (Some((abi, value)), None) => self.send(abi, value, &mut values)?,
            // The result, if there is one, is unspecified.
            (None, _) => {
                for result in self.builder.func.signature.returns.clone() {
                    values.push(match result.value_type {
                        types::F32 => self.constant(Const::from(0f32)),
                        types::F64 => self.constant(Const::from(0f64)),
                        integer => self.builder.ins().iconst(integer, 0),
                    });
                }
            }
        }
        self.release_side_stack();
        self.builder.ins().return_(&values);
        Ok(())
    }

    pub fn call(&mut self, call: &Call) -> Result<Option<Value>, Failure> {
        let signature = signature(call.args.iter().map(|arg| arg.abi), call.result, self.unit.declarations)?;
        let storage = self.result_in_memory(call.result)?.map(|data| self.storage(data)).transpose()?;
        let mut args = Vec::from_iter(storage);
        for arg in &call.args {
            self.send(arg.abi, arg.value, &mut args)?;
        }
        let inst = match self.direct_callee(call)? {
            Some(id) => {
                let callee = self.import(id, signature);
                self.builder.ins().call(callee, &args)
            }
            None => {
                let (callee, signature) = (self.value(call.callee)?, self.builder.import_signature(signature));
                self.builder.ins().call_indirect(signature, callee, &args)
            }
        };
        match call.result {
            Some(abi) if storage.is_none() => {
                let results = self.builder.inst_results(inst).to_vec();
                self.receive(abi, &mut results.into_iter()).map(Some)
            }
            _ => Ok(storage),
        }
    }

    fn direct_callee(&mut self, call: &Call) -> Result<Option<FuncId>, Failure> {
        let is_aggregate = |abi: AbiType| matches!(abi, AbiType::Aggregate(_));
        if call.args.iter().skip(call.fixed_args.unwrap_or(usize::MAX)).any(|arg| is_aggregate(arg.abi)) {
            return refuse("an aggregate is a variadic argument");
        }
        let has_aggregate = call.args.iter().map(|arg| arg.abi).chain(call.result).any(is_aggregate);
        let needs_count = call.fixed_args.is_some() && call.args.iter().any(|arg| arg.abi.ty().is_float());
        match call.target().map(|symbol| self.unit.item(symbol)).transpose()? {
            Some(Item::Imported(_)) if has_aggregate => refuse("it exchanges an aggregate with the C library"),
            Some(Item::Imported(id)) if needs_count => variadic::stub(self.unit.linker, id).map(Some),
            Some(Item::Function(id) | Item::Imported(id)) => Ok(Some(id)),
            _ if needs_count => refuse("it passes a float to a variadic function through a pointer"),
            Some(Item::Data(_)) | None => Ok(None),
        }
    }

    /// A reference to the function as one with this signature, which may differ from call to call.
    fn import(&mut self, id: FuncId, signature: Signature) -> FuncRef {
        let target = &mut *self.builder.func;
        let fits = |known: &&FuncRef| target.dfg.signatures[target.dfg.ext_funcs[**known].signature] == signature;
        if let Some(&known) = self.tables.functions.get(&id).filter(fits) {
            return known;
        }
        let imported = self.unit.linker.module.declare_func_in_func(id, target);
        let declared = target.dfg.ext_funcs[imported].signature;
        target.dfg.signatures[declared] = signature;
        self.tables.functions.insert(id, imported);
        imported
    }
}
