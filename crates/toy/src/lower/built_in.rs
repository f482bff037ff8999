//! The built-in functions, most of which are C's.

use super::{Lowering, Result};
use crate::syntax::{Call, Expression, FLOAT, INT, Kind, STRING};
use kempe::Type;
use kempe::ir::Value;

pub const BUILT_IN: [&str; 6] = ["print", "put", "len", "sqrt", "sin", "cos"];

/// Whether `name` is a built-in function, or a C function that the generated code calls.
pub fn is_reserved(name: &str) -> bool {
    BUILT_IN.contains(&name) || ["printf", "putchar", "strlen", "memset"].contains(&name)
}

impl<'a> Lowering<'a, '_> {
    /// Gives the result, if the function has one.
    pub fn call_built_in(&mut self, call: &Call<'a>) -> Result<Option<(Kind, Value)>> {
        let (kind, result) = match call.name.text {
            "print" => return self.print(&call.args).map(|()| None),
            "put" => {
                let byte = self.only_argument(call, INT)?;
                self.f.call_void("putchar", &[byte]);
                return Ok(None);
            }
            "float" => return Ok(Some((FLOAT, self.only_argument(call, FLOAT)?))),
            "int" => (INT, self.only_argument(call, FLOAT).map(|x| self.f.ftoi(Type::I64, x))?),
            "len"
                if let [arg] = &call.args[..]
                    && let Some(array) = self.array(arg) =>
            {
                return Ok(Some((INT, self.length(array, arg.place)?)));
            }
            "len" => (INT, self.only_argument(call, STRING).map(|text| self.f.call("strlen", &[text], Type::I64))?),
            "sqrt" => (FLOAT, self.only_argument(call, FLOAT).map(|x| self.f.sqrt(x))?),
            name @ ("sin" | "cos") => {
                (FLOAT, self.only_argument(call, FLOAT).map(|x| self.f.call(name, &[x], Type::F64))?)
            }
            other => {
                let error = self.error(call.name.place, format!("there is no function `{other}`"));
                return Err(error.suggest(other, self.functions.keys().chain(&BUILT_IN)));
            }
        };
        Ok(Some((kind, result.into())))
    }

    fn only_argument(&mut self, call: &Call<'a>, kind: Kind) -> Result<Value> {
        self.count_arguments(call, 1)?;
        let value = self.value_of(kind, &call.args[0])?;
        self.locate(call.name.place);
        Ok(value)
    }

    fn print(&mut self, args: &[Expression<'a>]) -> Result<()> {
        let (mut conversions, mut values) = (Vec::new(), Vec::new());
        for arg in args {
            let (kind, value) = self.expression(arg)?;
            values.push(value);
            conversions.push(match kind {
                INT => "%ld",
                FLOAT => "%f",
                STRING => "%s",
                _ => return Err(self.error(arg.place, format!("cannot print {kind}"))),
            });
        }
        let format = self.f.string(conversions.join(" ") + "\n");
        self.f.call_variadic("printf", &[format], &values, None);
        Ok(())
    }
}
