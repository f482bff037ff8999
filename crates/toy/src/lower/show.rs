//! Prints the value of an expression for the REPL: `7`, `(3, 1)` or `{1, 2, 3}`.

use super::built_in::conversion;
use super::{Array, Lowering, Result, WORD, ir_type};
use crate::syntax::{Expression, Form, Kind, Place, STRING};
use kempe::Type;
use kempe::ir::Value;

/// More than this would push all else off the screen.
const MOST_ELEMENTS_SHOWN: i64 = 100;

impl<'a> Lowering<'a, '_> {
    pub fn show(&mut self, expression: &Expression<'a>) -> Result<()> {
        self.locate(expression.place);
        let values = match &expression.form {
            Form::Call(call) => self.call(call)?,
            _ => vec![self.expression(expression)?],
        };
        match values[..] {
            [] => return Ok(()),
            [(Kind::Array(element), _)] if let Some(array) = self.array(expression) => {
                self.show_array(Kind::Single(element), array, expression.place)?
            }
            [only] => self.show_value("", only, false),
            _ => {
                for (index, &value) in values.iter().enumerate() {
                    self.show_value(if index == 0 { "(" } else { ", " }, value, true);
                }
                self.show_text(")");
            }
        }
        self.show_text("\n");
        Ok(())
    }

    fn show_array(&mut self, kind: Kind, array: Array, place: Place) -> Result<()> {
        let length = self.length(array, place)?;
        let shown = self.f.min(length, MOST_ELEMENTS_SHOWN);
        // No array is empty.
        let first = self.f.load(ir_type(kind), array.start, 0);
        self.show_value("{", (kind, first.into()), true);
        let index = self.f.var("index", Type::I64);
        self.f.assign(index, 1);
        let each = self.f.begin_loop();
        let goes_on = self.f.lt(index, shown);
        self.f.loop_while(each, goes_on);
        let offset = self.f.mul(index, i64::from(WORD));
        let address = self.f.add(array.start, offset);
        let value = self.f.load(ir_type(kind), address, 0);
        self.show_value(", ", (kind, value.into()), true);
        let next = self.f.add(index, 1);
        self.f.assign(index, next);
        self.f.end_loop(each);
        let is_cut = self.f.lt(shown, length);
        let cut = self.f.begin_if(is_cut);
        self.show_text(", ...");
        self.f.end_if(cut);
        self.show_text("}");
        Ok(())
    }

    /// Among other values, a string needs quotes.
    fn show_value(&mut self, before: &str, (kind, value): (Kind, Value), is_in_list: bool) {
        let quote = if is_in_list && kind == STRING { "\"" } else { "" };
        let conversion = conversion(kind).expect("no result or element is an array");
        let format = self.f.string(format!("{before}{quote}{conversion}{quote}"));
        let value = self.settled(kind, value);
        self.output("printf", &[format], Some(&[value]));
    }

    fn show_text(&mut self, text: &str) {
        let format = self.f.string(text);
        self.output("printf", &[format], Some(&[]));
    }
}
