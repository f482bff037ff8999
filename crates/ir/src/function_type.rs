//! What a function takes and gives, and whether a call agrees with that.

use crate::verify::{Problem, require};
use crate::{
    AbiType, Aggregate, AggregateData, Arg, Call, Declarations, Error, Function, Module, Operand, Scalar, Symbol, Type,
};

/// The parameters and result of a function.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct FunctionType {
    /// The named parameters.
    pub params: Vec<AbiType>,
    /// Whether more arguments may follow them.
    pub is_variadic: bool,
    /// What it returns.
    pub result: Option<AbiType>,
}

impl FunctionType {
    /// A function of plain values. The fields can describe any other.
    pub fn new(params: &[Type], result: Option<Type>) -> Self {
        Self {
            params: params.iter().map(|&ty| ty.into()).collect(),
            is_variadic: false,
            result: result.map(Into::into),
        }
    }

    /// The same with `...` after the parameters.
    #[must_use]
    pub fn variadic(self) -> Self {
        Self { is_variadic: true, ..self }
    }

    /// The type of a definition.
    pub fn of(function: &Function) -> Self {
        let params = function.params.iter().map(|param| param.abi).collect();
        Self { params, is_variadic: function.is_variadic, result: function.result }
    }

    pub(crate) fn check(&self, call: &Call) -> Result<(), Problem> {
        call.check(self.params.iter().copied(), self.is_variadic, self.result)
    }

    /// Gives each number among the arguments the type of its parameter.
    pub(crate) fn coerce_literals(&self, call: &mut Call) {
        let args = call.args.iter_mut().filter(|arg| arg.abi != AbiType::Env);
        for (arg, param) in args.zip(self.params.iter().filter(|&&param| param != AbiType::Env)) {
            if let (Operand::Const(value), AbiType::Value(_)) = (arg.value, arg.abi)
                && let Some(value) = value.coerce(param.ty())
            {
                *arg = Arg { value: value.into(), abi: value.ty().into() };
            }
        }
    }
}

impl Module {
    /// Says what the function `name` takes and gives, so that direct calls to it are checked. It may be in another unit,
    /// or defined later. Declaring it again as something else is an error.
    pub fn declare(&mut self, name: &str, ty: FunctionType) -> Result<Symbol, Error> {
        let symbol = self.declarations.symbol(name);
        match &mut self.declarations.symbols[symbol].declared {
            Some(earlier) if **earlier != ty => {
                return Err(Error::new(format!("`{name}` is already declared with another type")));
            }
            declared => *declared = Some(Box::new(ty)),
        }
        Ok(symbol)
    }
}

impl Declarations {
    /// The type of several values that are returned together. It is laid out as a C structure of them is.
    pub fn tuple(&mut self, types: &[Type]) -> Aggregate {
        let (mut size, mut align, mut fields) = (0u32, 1, Vec::new());
        let mut name = String::from("tuple");
        for &ty in types {
            let scalar = Scalar::from(ty);
            let offset = size.next_multiple_of(scalar.size());
            fields.push((offset, scalar));
            (size, align) = (offset + scalar.size(), align.max(scalar.size()));
            name.extend([".", ty.name()]);
        }
        let data = AggregateData::new(name, size.next_multiple_of(align), align, fields);
        let known = self.aggregates.iter().find(|&(_, other)| *other == data).map(|(id, _)| id);
        known.unwrap_or_else(|| self.aggregates.push(data))
    }
}

impl Call {
    /// Whether the arguments and the result are those that `callee` declares.
    pub fn matches(&self, callee: &Function) -> bool {
        self.check_against(callee).is_ok()
    }

    pub(crate) fn check_against(&self, callee: &Function) -> Result<(), Problem> {
        self.check(callee.params.iter().map(|param| param.abi), callee.is_variadic, callee.result)
    }

    /// The problem reads on from the callee's name.
    fn check(
        &self,
        params: impl Iterator<Item = AbiType> + Clone,
        is_variadic: bool,
        result: Option<AbiType>,
    ) -> Result<(), Problem> {
        let named = |abi: &AbiType| *abi != AbiType::Env;
        let args = self.args.iter().take(self.fixed_args.unwrap_or(usize::MAX)).map(|arg| arg.abi).filter(named);
        let params = params.filter(named);
        let given = args.clone().count();
        let wanted = params.clone().count();
        require(given == wanted, || format!("takes {wanted} argument(s), but the call gives {given}"))?;
        require(self.fixed_args.is_some() == is_variadic, || "and its call disagree on being variadic".into())?;
        let is_aggregate = |abi| matches!(abi, AbiType::Aggregate(_));
        let alike = |a: AbiType, b: AbiType| a == b || (a.ty() == b.ty() && !is_aggregate(a) && !is_aggregate(b));
        if let Some((number, (arg, param))) = (1..).zip(args.zip(params)).find(|&(_, (arg, param))| !alike(arg, param))
        {
            return Err(format!(
                "takes {} as argument {number}, but the call gives {}",
                describe(param),
                describe(arg)
            ));
        }
        match (self.result, result) {
            (Some(taken), Some(given)) if alike(taken, given) => Ok(()),
            (None, given) if !given.is_some_and(is_aggregate) => Ok(()),
            (taken, given) => {
                let [taken, given] = [taken, given].map(|abi| abi.map_or("nothing".into(), describe));
                Err(format!("returns {given}, but the call expects {taken}"))
            }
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
