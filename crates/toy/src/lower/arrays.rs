//! Arrays, and the elements of arrays and strings.

use super::{Lowering, Result, Storage, WORD};
use crate::syntax::{Expression, Form, INT, Kind, Name, STRING};
use kempe::Type;
use kempe::ir::{Scalar, Value};

#[derive(Clone, Copy)]
pub struct Array {
    pub start: Value,
    /// Whether it lies in this function's frame.
    pub is_local: bool,
}

impl<'a> Lowering<'a, '_> {
    /// The array that `expression` is, if it is one. Only a name can be.
    pub fn array(&self, expression: &Expression) -> Option<Array> {
        let Form::Variable(name) = expression.form else { return None };
        let Ok((_, Storage::Array(array))) = self.look_up(name) else { return None };
        Some(array)
    }

    pub fn element(&mut self, name: Name, index: &Expression<'a>) -> Result<(Kind, Storage)> {
        let index = self.value_of(INT, index)?;
        match self.look_up(name)? {
            (Kind::Array(element), Storage::Array(array)) => {
                let offset = self.f.mul(index, i64::from(WORD));
                Ok((Kind::Single(element), Storage::Memory(self.f.add(array.start, offset).into())))
            }
            string @ (STRING, _) => {
                let (_, start) = self.read(string);
                let address = self.f.add(start, index);
                let byte = self.f.load(Scalar::U8, address, 0);
                Ok((INT, Storage::Fixed(self.f.extend(Scalar::U8, Type::I64, byte).into())))
            }
            (kind, _) => Err(self.error(name.place, format!("expected an array or a string, found {kind}"))),
        }
    }
}
