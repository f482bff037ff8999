//! Arrays, and the elements of arrays and strings.

use super::{Lowering, Result, Storage, WORD};
use crate::syntax::{Expression, Form, INT, Kind, Name, Place, STRING};
use kempe::Type;
use kempe::ir::{Scalar, Value};

#[derive(Clone, Copy)]
pub struct Array {
    pub start: Value,
    /// Unknown for a parameter, unless the function checks indices: then the caller passes it after the address.
    pub length: Option<Value>,
    /// Whether it lies in this function's frame.
    pub is_local: bool,
}

impl Array {
    pub fn global(start: Value, length: u32) -> Self {
        Self { start, length: Some(i64::from(length).into()), is_local: false }
    }

    pub fn local(start: Value, length: u32) -> Self {
        Self { is_local: true, ..Self::global(start, length) }
    }
}

impl<'a> Lowering<'a, '_> {
    /// The array that `expression` is, if it is one. Only a name can be.
    pub fn array(&self, expression: &Expression) -> Option<Array> {
        let Form::Variable(name) = expression.form else { return None };
        let Ok((_, Storage::Array(array))) = self.look_up(name) else { return None };
        Some(array)
    }

    pub fn length(&self, array: Array, place: Place) -> Result<Value> {
        array.length.ok_or_else(|| {
            let help = format!("make `{}` a `checked` function", self.function.name.text);
            self.error(place, "the length of this array is not known").with_help(help)
        })
    }

    pub fn element(&mut self, name: Name, index: &Expression<'a>) -> Result<(Kind, Storage)> {
        let index = self.value_of(INT, index)?;
        match self.look_up(name)? {
            (Kind::Array(element), Storage::Array(array)) => {
                if self.checks_indices() {
                    self.check_index(index, self.length(array, name.place)?, name.place);
                }
                let offset = self.f.mul(index, i64::from(WORD));
                Ok((Kind::Single(element), Storage::Memory(self.f.add(array.start, offset).into())))
            }
            string @ (STRING, _) => {
                let (_, start) = self.read(string);
                let start = self.settled(STRING, start);
                if self.checks_indices() {
                    // The zero at the end may be read.
                    let length = self.f.call("strlen", &[start], Type::I64);
                    let size = self.f.add(length, 1);
                    self.check_index(index, size.into(), name.place);
                }
                let address = self.f.add(start, index);
                let byte = self.f.load(Scalar::U8, address, 0);
                Ok((INT, Storage::Fixed(self.f.extend(Scalar::U8, Type::I64, byte).into())))
            }
            (kind, _) => Err(self.error(name.place, format!("expected an array or a string, found {kind}"))),
        }
    }
}
