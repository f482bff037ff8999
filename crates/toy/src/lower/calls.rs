//! Calls, with any number of results.

use super::{Lowering, Result, ir_types};
use crate::syntax::{Call, Function, Kind};
use kempe::ir::Value;

impl<'a> Lowering<'a, '_> {
    pub fn call(&mut self, call: &Call<'a>) -> Result<Vec<(Kind, Value)>> {
        let Some(&callee) = self.functions.get(call.name.text) else {
            return self.call_built_in(call).map(Vec::from_iter);
        };
        let args = self.arguments(call, callee)?;
        let results = self.f.call_many(call.name.text, &args, &ir_types(&callee.results));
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

    pub fn arguments(&mut self, call: &Call<'a>, callee: &Function) -> Result<Vec<Value>> {
        self.count_arguments(call, callee.params.len())?;
        let mut values = Vec::new();
        for (&(kind, _), arg) in callee.params.iter().zip(&call.args) {
            values.push(self.value_of(kind, arg)?);
            if let Some(array) = self.array(arg).filter(|_| callee.is_checked) {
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
