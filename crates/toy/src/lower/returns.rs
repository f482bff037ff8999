//! The ways out of a function.

use super::{Lowering, Result};
use crate::syntax::{Call, Expression, Form, Kind, Place};

/// Results as the source writes them.
fn spell(results: &[Kind]) -> String {
    match results {
        [] => "void".into(),
        [only] => only.to_string(),
        _ => format!("({})", results.iter().map(Kind::to_string).collect::<Vec<_>>().join(", ")),
    }
}

impl<'a> Lowering<'a, '_> {
    pub fn return_values(&mut self, place: Place, values: &[Expression<'a>]) -> Result<()> {
        let wanted = &self.function.results;
        let results: Result<Vec<_>> =
            match values {
                _ if values.len() == wanted.len() => {
                    wanted.iter().zip(values).map(|(&kind, value)| self.value_of(kind, value)).collect()
                }
                // One call can give them all.
                [Expression { form: Form::Call(call), place }] if !wanted.is_empty() => {
                    let found = self.call_for(wanted.len(), call)?;
                    wanted.iter().zip(found).map(|(&kind, result)| self.convert(result, kind, *place)).collect()
                }
                _ => Err(self
                    .error(place, format!("this function returns {}, not {} value(s)", spell(wanted), values.len()))),
            };
        self.f.ret_many(&results?);
        Ok(())
    }

    pub fn tail_call(&mut self, call: &Call<'a>) -> Result<()> {
        let name = call.name;
        let Some(callee) = self.functions.get(name.text) else {
            let error = self.error(name.place, format!("`{}` is not one of the program's functions", name.text));
            return Err(error.suggest(name.text, self.functions.keys().copied().chain(self.earlier_names(true))));
        };
        if callee.results != self.function.results {
            let [theirs, ours] = [&callee.results, &self.function.results].map(|results| spell(results));
            let message =
                format!("`{}` returns {theirs}, so it cannot replace a function that returns {ours}", name.text);
            return Err(self.error(name.place, message));
        }
        if let Some(local) = call.args.iter().find(|arg| self.array(arg).is_some_and(|array| array.is_local)) {
            let error = self.error(local.place, "this array is local, and `become` ends its life");
            return Err(error.with_help("make it global, or use an ordinary call"));
        }
        let args = self.arguments(call, callee, self.guards.as_ref().map(|guards| guards.stack_given))?;
        let address = self.address_of(name.text, callee);
        self.f.tail_call_indirect(address, &args);
        Ok(())
    }
}
