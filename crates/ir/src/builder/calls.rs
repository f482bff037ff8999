//! The builder's calls and returns.
//!
//! Several results are one aggregate in the IR, which the builder fills and takes apart.

use super::{Builder, Value, Variable};
use crate::{AbiType, Aggregate, Arg, Call, FunctionType, Op, Terminator, Type};

impl Builder<'_> {
    /// Calls the function `name`, which returns a `result`.
    ///
    /// If it has been [declared](crate::Module::declare), the call is checked at once, and each argument is passed as its
    /// parameter asks. If not, a number among the arguments keeps its Rust type. The other calls by name do the same.
    pub fn call(&mut self, name: &str, args: &[Value], result: Type) -> Variable {
        let callee = self.symbol(name);
        self.call_indirect(callee, args, Some(result)).unwrap_or_else(|| self.var("", result))
    }

    /// Calls the function `name`, and ignores any result.
    pub fn call_void(&mut self, name: &str, args: &[Value]) {
        let callee = self.symbol(name);
        self.call_indirect(callee, args, None);
    }

    /// Calls the function `name` as it was [declared](crate::Module::declare), which also says what it returns and where any
    /// `...` comes.
    pub fn call_declared(&mut self, name: &str, args: &[Value]) -> Option<Variable> {
        let callee = self.symbol(name);
        let mut call = self.new_call(callee, args, None);
        let Some(declared) = self.declared(&call) else {
            self.fail(format!("`{name}` has not been declared"));
            return None;
        };
        call.result = declared.result;
        call.fixed_args = declared.is_variadic.then_some(declared.params.len().min(args.len()));
        self.push_call(call)
    }

    /// Calls the variadic function `name`, with `rest` after the `...`.
    pub fn call_variadic(
        &mut self,
        name: &str,
        fixed: &[Value],
        rest: &[Value],
        result: Option<Type>,
    ) -> Option<Variable> {
        let callee = self.symbol(name);
        let mut call = self.new_call(callee, &[fixed, rest].concat(), result.map(Into::into));
        call.fixed_args = Some(fixed.len());
        self.push_call(call)
    }

    /// Calls the function at an address.
    pub fn call_indirect(
        &mut self,
        callee: impl Into<Value>,
        args: &[Value],
        result: Option<Type>,
    ) -> Option<Variable> {
        let call = self.new_call(callee.into(), args, result.map(Into::into));
        self.push_call(call)
    }

    /// Calls the function `name`, which has [several results](Self::set_results), and gives a variable for each.
    pub fn call_many(&mut self, name: &str, args: &[Value], results: &[Type]) -> Vec<Variable> {
        let callee = self.symbol(name);
        self.call_many_indirect(callee, args, results)
    }

    /// The same for the function at an address.
    pub fn call_many_indirect(&mut self, callee: impl Into<Value>, args: &[Value], results: &[Type]) -> Vec<Variable> {
        let result = self.combined(results);
        let call = self.new_call(callee.into(), args, result);
        match (self.push_call(call), result) {
            (Some(address), Some(AbiType::Aggregate(tuple))) => {
                let fields = self.module.declarations.aggregates[tuple].fields.clone();
                fields.into_iter().map(|(offset, scalar)| self.load(scalar, address, offset as i32)).collect()
            }
            (only, _) => only.into_iter().collect(),
        }
    }

    /// Ends the block, and the function's frame, with a call to `name`, which returns in this function's place.
    pub fn tail_call(&mut self, name: &str, args: &[Value]) {
        let callee = self.symbol(name);
        self.tail_call_indirect(callee, args);
    }

    /// The same for the function at an address.
    pub fn tail_call_indirect(&mut self, callee: impl Into<Value>, args: &[Value]) {
        let mut call = self.new_call(callee.into(), args, self.function.result);
        self.conform(&mut call);
        self.terminate(Terminator::TailCall(call));
    }

    /// Makes the function return these values. Two or more are a [tuple](crate::Declarations::tuple).
    pub fn set_results(&mut self, results: &[Type]) {
        let result = self.combined(results);
        self.set_result(result);
    }

    /// Ends the block by returning `value`.
    pub fn ret(&mut self, value: impl Into<Value>) {
        let value = self.operand(value);
        self.terminate(Terminator::Return(Some(value)));
    }

    /// Ends the block by returning nothing.
    pub fn ret_void(&mut self) {
        self.terminate(Terminator::Return(None));
    }

    /// Ends the block by returning a value for each of the function's [results](Self::set_results), or for each field of
    /// its aggregate result.
    pub fn ret_many(&mut self, values: &[Value]) {
        let aggregates = &self.module.declarations.aggregates;
        match (self.function.result, values) {
            (Some(AbiType::Aggregate(tuple)), _)
                if aggregates.get(tuple).is_some_and(|data| data.fields.len() == values.len()) =>
            {
                self.return_fields(tuple, values)
            }
            (Some(AbiType::Value(_) | AbiType::Narrow(_)), &[value]) => self.ret(value),
            (None, []) => self.ret_void(),
            _ => self.fail(format!("the function does not return {} value(s)", values.len())),
        }
    }

    fn return_fields(&mut self, tuple: Aggregate, values: &[Value]) {
        let layout = self.module.declarations.aggregates[tuple].clone();
        let storage = self.results.unwrap_or_else(|| self.slot("results", layout.size, layout.align));
        self.results = Some(storage);
        for (&(offset, scalar), &value) in layout.fields.iter().zip(values) {
            // A store would cut an `i64` short without a word.
            let field = self.var("", scalar.ty());
            self.assign(field, value);
            self.store(scalar, storage, offset as i32, field);
        }
        self.ret(storage);
    }

    fn combined(&mut self, results: &[Type]) -> Option<AbiType> {
        match *results {
            [] => None,
            [only] => Some(only.into()),
            _ => Some(AbiType::Aggregate(self.module.declarations.tuple(results))),
        }
    }

    fn new_call(&mut self, callee: Value, args: &[Value], result: Option<AbiType>) -> Box<Call> {
        let args = args.iter().map(|&arg| {
            let value = self.operand(arg);
            Arg { value, abi: self.function.type_of(value).into() }
        });
        let args = args.collect();
        Box::new(Call::new(self.operand(callee), args, result))
    }

    fn declared(&self, call: &Call) -> Option<&FunctionType> {
        self.module.declarations.symbols.get(call.target()?)?.declared.as_deref()
    }

    /// Passes the arguments as the callee was declared to take them, if it was, and checks the call.
    fn conform(&mut self, call: &mut Call) {
        let (Some(callee), Some(declared)) = (call.target(), self.declared(call)) else { return };
        let passes_env = declared.params.first() == Some(&AbiType::Env)
            && call.fixed_args.unwrap_or(call.args.len()) == declared.params.len();
        let params = declared.params.iter().filter(|&&param| passes_env || param != AbiType::Env);
        for (arg, &param) in call.args.iter_mut().zip(params) {
            crate::typing::Expected::Exactly(param.ty()).coerce(&mut arg.value);
            let ty = self.function.type_of(arg.value);
            arg.abi = if ty == param.ty() { param } else { ty.into() };
        }
        if let Err(problem) = declared.check(call) {
            self.fail(format!("`{}` {problem}", self.module.declarations.name(callee)));
        }
    }

    fn push_call(&mut self, mut call: Box<Call>) -> Option<Variable> {
        self.conform(&mut call);
        let dest = call.result.map(|abi| self.var("", abi.ty()));
        self.push(dest, Op::Call(call));
        dest
    }
}
