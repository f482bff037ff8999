//! Calls to the program's functions and to the built-in ones, most of which are C's.

use super::{Lowering, Result, ir_type};
use crate::syntax::{Expression, FLOAT, INT, Kind, Name, STRING};
use kempe::Type;
use kempe::ir::Value;

const BUILT_IN: [&str; 6] = ["print", "put", "len", "sqrt", "sin", "cos"];

/// Whether `name` is a built-in function, or a C function that the generated code calls.
pub fn is_reserved(name: &str) -> bool {
    BUILT_IN.contains(&name) || ["printf", "putchar", "strlen", "memset"].contains(&name)
}

impl<'a> Lowering<'a, '_> {
    pub fn call(&mut self, name: Name, args: &[Expression<'a>]) -> Result<(Kind, Value)> {
        let (params, result) = match name.text {
            "print" => return self.print(args),
            "put" => (vec![INT], Kind::Void),
            "len" => (vec![STRING], INT),
            "int" => (vec![FLOAT], INT),
            "float" | "sqrt" | "sin" | "cos" => (vec![FLOAT], FLOAT),
            other if let Some(callee) = self.functions.get(other) => {
                (callee.params.iter().map(|&(kind, _)| kind).collect(), callee.result)
            }
            other => {
                let error = self.error(name.place, format!("there is no function `{other}`"));
                return Err(error.suggest(other, self.functions.keys().chain(&BUILT_IN)));
            }
        };
        if params.len() != args.len() {
            return Err(self
                .error(name.place, format!("`{}` takes {} argument(s), not {}", name.text, params.len(), args.len())));
        }
        let args: Vec<Value> =
            params.iter().zip(args).map(|(&kind, arg)| self.value_of(kind, arg)).collect::<Result<_>>()?;
        self.locate(name.place);
        let value = match name.text {
            "float" => return Ok((FLOAT, args[0])),
            "int" => self.f.ftoi(Type::I64, args[0]),
            "sqrt" => self.f.sqrt(args[0]),
            "len" => self.f.call("strlen", &args, Type::I64),
            other if result == Kind::Void => {
                self.f.call_void(if other == "put" { "putchar" } else { other }, &args);
                return Ok((Kind::Void, 0.into()));
            }
            other => self.f.call(other, &args, ir_type(result)),
        };
        Ok((result, value.into()))
    }

    fn print(&mut self, args: &[Expression<'a>]) -> Result<(Kind, Value)> {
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
        Ok((Kind::Void, 0.into()))
    }
}
