//! Operations whose results are shown at once. Few of the others both run and are seen, so the programs take turns to go
//! through all that there are.

use crate::generate::{OBJECT_SIZE, Writer};
use kempe::Type;
use kempe::ir::{BinaryOp, Overflow, UnaryOp};

/// An operator, with the type of its operands if that can differ from its result's.
#[derive(Clone, Copy)]
enum Operator {
    Unary(UnaryOp, Type),
    Binary(BinaryOp),
    Overflows(Overflow),
}

/// Each with the type of its result.
fn operators() -> Vec<(Operator, Type)> {
    let mut all = Vec::new();
    for &to in Type::ALL {
        for &from in Type::ALL {
            all.extend(
                UnaryOp::ALL.iter().filter(|op| op.accepts(from, to)).map(|&op| (Operator::Unary(op, from), to)),
            );
        }
        all.extend(BinaryOp::ALL.iter().filter(|op| op.accepts(to)).map(|&op| (Operator::Binary(op), to)));
        all.extend(Overflow::ALL.iter().filter(|_| !to.is_float()).map(|&op| (Operator::Overflows(op), to)));
    }
    all
}

impl Writer<'_> {
    /// Shows the `turn`th run of `count` operators.
    pub fn drills(&mut self, turn: u64, count: usize) {
        let all = operators();
        for &(operator, ty) in all.iter().cycle().skip(turn as usize % all.len() * count).take(count) {
            self.refresh(if let Operator::Unary(_, from) = operator { from } else { ty });
            let operation = match operator {
                Operator::Unary(op, from) => self.apply_unary(op, from),
                Operator::Binary(op) => self.apply_binary(op, ty),
                Operator::Overflows(op) => format!("{op} {}, {}", self.operand(ty), self.second_operand(ty)),
            };
            let result = self.hidden(ty, operation);
            let result = self.observable(ty, result);
            let bits = self.bits_of(ty, result);
            self.line(format!("call $show({bits})"));
        }
    }

    /// Makes the next variable of `ty` likely to be an edge value, or a float that has a fraction.
    fn refresh(&mut self, ty: Type) {
        let operation = if ty.is_float() && self.rng.bool() {
            let byte = format!("load.i8 [$g1+{}]", self.rng.i32(0..OBJECT_SIZE));
            let byte = self.hidden(Type::I32, byte);
            format!("div {}, 4.0", self.hidden(ty, format!("itof {byte}")))
        } else {
            // No pass can see through these.
            let constant = self.constant(ty);
            let constant = self.observable(ty, constant);
            self.line(format!("store.{ty} volatile [&twin], {constant}"));
            format!("load.{ty} volatile [&twin]")
        };
        let value = self.hidden(ty, operation);
        self.temporaries.push((ty, value));
    }
}
