//! The ways out of a function.

use super::{Lowering, Result};
use crate::syntax::{Expression, Form, Kind, Place};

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
}
