//! Calls, with any number of results.

use super::{Lowering, Result, ir_types};
use crate::syntax::{Call, Function, Kind};
use kempe::Type;
use kempe::ir::Value;

/// What a caller must know of a function.
#[derive(Clone)]
pub struct Callee {
    /// The symbol of its code or, if it `is_replaceable`, of a word that holds the address of its latest code.
    pub symbol: String,
    pub is_replaceable: bool,
    pub params: Vec<Kind>,
    pub results: Vec<Kind>,
    /// Whether each array's length follows its address.
    pub takes_lengths: bool,
}

impl Callee {
    pub fn of(function: &Function) -> Self {
        Self {
            symbol: function.name.text.into(),
            is_replaceable: false,
            params: function.params.iter().map(|&(kind, _)| kind).collect(),
            results: function.results.clone(),
            takes_lengths: function.is_checked,
        }
    }
}

/// The symbol of the code of a function that is replaceable.
pub fn code_symbol(name: &str) -> String {
    format!("{name}.code")
}

impl<'a> Lowering<'a, '_> {
    pub fn call(&mut self, call: &Call<'a>) -> Result<Vec<(Kind, Value)>> {
        let Some(callee) = self.functions.get(call.name.text) else {
            return self.call_built_in(call).map(Vec::from_iter);
        };
        let args = self.arguments(call, callee, self.guards.as_ref().map(|guards| guards.stack_left.into()))?;
        let address = self.address_of(call.name.text, callee);
        let results = self.f.call_many_indirect(address, &args, &ir_types(&callee.results));
        Ok(callee.results.iter().zip(results).map(|(&kind, result)| (kind, result.into())).collect())
    }

    /// A call that must have `count` results.
    pub fn call_for(&mut self, count: usize, call: &Call<'a>) -> Result<Vec<(Kind, Value)>> {
        let results = self.call(call)?;
        if results.len() != count {
            let message = format!("`{}` gives {} result(s), not {count}", call.name.text, results.len());
            return Err(self.error(call.name.place, message));
        }
        Ok(results)
    }

    pub fn address_of(&mut self, name: &str, callee: &Callee) -> Value {
        if !callee.is_replaceable {
            self.f.symbol(&callee.symbol)
        } else if name == self.function.name.text {
            // Nothing is replaced while it runs, so recursion can be direct.
            self.f.symbol(&code_symbol(name))
        } else {
            let word = self.f.symbol(&callee.symbol);
            self.f.load(Type::I64, word, 0).into()
        }
    }

    /// In the REPL, the first argument is how much `stack` the callee may take.
    pub fn arguments(&mut self, call: &Call<'a>, callee: &Callee, stack: Option<Value>) -> Result<Vec<Value>> {
        self.count_arguments(call, callee.params.len())?;
        let mut values = Vec::from_iter(stack);
        for (&kind, arg) in callee.params.iter().zip(&call.args) {
            values.push(self.value_of(kind, arg)?);
            if let Some(array) = self.array(arg).filter(|_| callee.takes_lengths) {
                values.push(self.length(array, arg.place)?);
            }
        }
        self.locate(call.name.place);
        Ok(values)
    }

    pub fn count_arguments(&self, Call { name, args }: &Call, count: usize) -> Result<()> {
        if args.len() != count {
            return Err(
                self.error(name.place, format!("`{}` takes {count} argument(s), not {}", name.text, args.len()))
            );
        }
        Ok(())
    }
}
