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

/// How `printf` is told to print a value of this kind.
pub fn conversion(kind: Kind) -> Option<&'static str> {
    match kind {
        INT => Some("%lld"),
        FLOAT => Some("%f"),
        STRING => Some("%s"),
        Kind::Array(_) => None,
    }
}

impl<'a> Lowering<'a, '_> {
    /// Gives the result, if the function has one.
    pub fn call_built_in(&mut self, call: &Call<'a>) -> Result<Option<(Kind, Value)>> {
        let (kind, result) = match call.name.text {
            "print" => return self.print(&call.args).map(|()| None),
            "put" => {
                let byte = self.only_argument(call, INT)?;
                self.output("putchar", &[byte], None);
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
            "len" => {
                let text = self.only_argument(call, STRING)?;
                let text = self.settled(STRING, text);
                (INT, self.f.call("strlen", &[text], Type::I64))
            }
            "sqrt" => (FLOAT, self.only_argument(call, FLOAT).map(|x| self.f.sqrt(x))?),
            name @ ("sin" | "cos") => {
                (FLOAT, self.only_argument(call, FLOAT).map(|x| self.f.call(name, &[x], Type::F64))?)
            }
            other => {
                let error = self.error(call.name.place, format!("there is no function `{other}`"));
                return Err(error
                    .suggest(other, self.functions.keys().copied().chain(BUILT_IN).chain(self.earlier_names(true))));
            }
        };
        Ok(Some((kind, result.into())))
    }

    /// Calls a C function that prints. If it is variadic, `rest` follows its `...`.
    pub fn output(&mut self, name: &str, named: &[Value], rest: Option<&[Value]>) {
        let result = self.guards.is_some().then_some(Type::I32);
        let status = match rest {
            Some(rest) => self.f.call_variadic(name, named, rest, result),
            None => {
                let callee = self.f.symbol(name);
                self.f.call_indirect(callee, named, result)
            }
        };
        if let Some(status) = status {
            self.check_output(status);
        }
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
            values.push(self.settled(kind, value));
            conversions.push(conversion(kind).ok_or_else(|| self.error(arg.place, format!("cannot print {kind}")))?);
        }
        let format = self.f.string(conversions.join(" ") + "\n");
        self.output("printf", &[format], Some(&values));
        Ok(())
    }
}
