//! An expression becomes a value or, where it is a condition, a branch.

use super::{Lowering, Result, Storage, ir_type};
use crate::syntax::{Expression, FLOAT, Form, INT, Kind, Name, Place, STRING};
use kempe::Type;
use kempe::ir::{BinaryOp, Condition, Label, Scalar, Value};

#[rustfmt::skip]
const ARITHMETIC: [(&str, BinaryOp); 11] = [
    ("+", BinaryOp::Add), ("-", BinaryOp::Sub), ("*", BinaryOp::Mul), ("/", BinaryOp::Div), ("%", BinaryOp::Rem),
    ("&", BinaryOp::And), ("|", BinaryOp::Or), ("^", BinaryOp::Xor),
    ("<<", BinaryOp::Shl), (">>", BinaryOp::Sar), (">>>", BinaryOp::Shr),
];

#[rustfmt::skip]
const COMPARISONS: [(&str, Condition); 6] = [
    ("==", Condition::Eq), ("!=", Condition::Ne),
    ("<", Condition::Lt), ("<=", Condition::Le), (">", Condition::Gt), (">=", Condition::Ge),
];

fn find<T: Copy>(table: &[(&str, T)], operator: Name) -> Option<T> {
    table.iter().find(|(text, _)| *text == operator.text).map(|&(_, meaning)| meaning)
}

fn is_logic(operator: Name) -> bool {
    matches!(operator.text, "&&" | "||")
}

impl<'a> Lowering<'a, '_> {
    pub fn expression(&mut self, expression: &Expression<'a>) -> Result<(Kind, Value)> {
        self.locate(expression.place);
        self.count_words(1);
        Ok(match &expression.form {
            Form::Int(value) => (INT, (*value).into()),
            Form::Float(value) => (FLOAT, (*value).into()),
            Form::String(text) => (STRING, self.f.string(text)),
            Form::Variable(_) | Form::Index(..) => self.storage(expression).map(|found| self.read(found))?,
            Form::Call(call) => self.call_for(1, call)?[0],
            Form::Unary("!", _) => self.truth(expression)?,
            Form::Unary("~", inner) => {
                let value = self.value_of(INT, inner)?;
                (INT, self.f.not(value).into())
            }
            Form::Unary(_, inner) => {
                let (kind, value) = self.expression(inner)?;
                let value = if kind == FLOAT { value } else { self.convert((kind, value), INT, inner.place)? };
                let negated = if self.is_checked(kind) {
                    self.checked_negation(value, expression.place)
                } else {
                    self.f.neg(value)
                };
                (kind, negated.into())
            }
            Form::Chain(_, rest) if is_logic(rest[0].0) => self.truth(expression)?,
            Form::Chain(first, rest) => {
                let mut left = self.expression(first)?;
                for (operator, right) in rest {
                    let right = self.expression(right)?;
                    left = self.operate(*operator, left, right)?;
                }
                left
            }
        })
    }

    pub fn value_of(&mut self, wanted: Kind, expression: &Expression<'a>) -> Result<Value> {
        let found = self.expression(expression)?;
        self.convert(found, wanted, expression.place)
    }

    pub fn convert(&mut self, (kind, value): (Kind, Value), wanted: Kind, place: Place) -> Result<Value> {
        match (kind, wanted) {
            _ if kind == wanted => Ok(value),
            (INT, FLOAT) => Ok(self.f.itof(Type::F64, value).into()),
            _ => Err(self.error(place, format!("expected {wanted}, found {kind}"))),
        }
    }

    pub fn storage(&mut self, expression: &Expression<'a>) -> Result<(Kind, Storage)> {
        match &expression.form {
            Form::Variable(name) => self.look_up(*name),
            Form::Index(name, index) => self.element(*name, index),
            _ => self.expression(expression).map(|(kind, value)| (kind, Storage::Fixed(value))),
        }
    }

    pub fn operate(&mut self, operator: Name, left: (Kind, Value), right: (Kind, Value)) -> Result<(Kind, Value)> {
        self.locate(operator.place);
        let kind = if left.0 == FLOAT || right.0 == FLOAT { FLOAT } else { INT };
        let left = self.convert(left, kind, operator.place)?;
        let right = self.convert(right, kind, operator.place)?;
        if let Some(condition) = find(&COMPARISONS, operator) {
            let holds = self.f.compare(condition, left, right);
            return Ok((INT, self.f.extend(Scalar::U32, Type::I64, holds).into()));
        }
        match find(&ARITHMETIC, operator).filter(|op| op.accepts(ir_type(kind))) {
            Some(op) if self.is_checked(kind) => Ok((kind, self.checked_binary(op, left, right).into())),
            Some(op) => Ok((kind, self.f.binary(op, left, right).into())),
            None => Err(self.error(operator.place, format!("`{}` does not apply to {kind}", operator.text))),
        }
    }

    /// Goes to `yes` if the condition holds and to `no` if not, evaluating no more of it than it must.
    pub fn branch(&mut self, condition: &Expression<'a>, yes: Label, no: Label) -> Result<()> {
        match &condition.form {
            Form::Unary("!", inner) => self.branch(inner, no, yes),
            Form::Chain(first, rest) if is_logic(rest[0].0) => {
                let mut current = &**first;
                for (operator, next) in rest {
                    let undecided = self.f.block(if operator.text == "&&" { "and" } else { "or" });
                    let (yes, no) = if operator.text == "&&" { (undecided, no) } else { (yes, undecided) };
                    self.branch(current, yes, no)?;
                    self.f.switch_to(undecided);
                    current = next;
                }
                self.branch(current, yes, no)
            }
            _ => self.value_of(INT, condition).map(|value| self.f.branch(value, yes, no)),
        }
    }

    /// A condition as 1 or 0. The result is simply assigned on both paths.
    fn truth(&mut self, condition: &Expression<'a>) -> Result<(Kind, Value)> {
        let result = self.f.var("", Type::I64);
        let [yes, no, end] = ["true", "false", "known"].map(|name| self.f.block(name));
        self.branch(condition, yes, no)?;
        for (block, value) in [(yes, 1), (no, 0)] {
            self.f.switch_to(block);
            self.f.assign(result, value);
            self.f.jump(end);
        }
        self.f.switch_to(end);
        Ok((INT, result.into()))
    }
}
