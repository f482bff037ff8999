//! What a `checked` function tests as it runs. Each trap has a reason, and the position of its operator or array.

use super::Lowering;
use crate::syntax::{INT, Kind, Place};
use kempe::ir::{BinaryOp, Overflow, Value, Variable};

impl Lowering<'_, '_> {
    /// Whether arithmetic on `kind` traps here when it overflows.
    pub fn is_checked(&self, kind: Kind) -> bool {
        self.function.is_checked && kind == INT
    }

    /// In the REPL every function does, since a stray store would outlive the mistake.
    pub fn checks_indices(&self) -> bool {
        self.function.is_checked || self.guards.is_some()
    }

    pub fn checked_binary(&mut self, op: BinaryOp, left: Value, right: Value) -> Variable {
        match op {
            BinaryOp::Add => self.f.checked(Overflow::Add, left, right, "addition overflows"),
            BinaryOp::Sub => self.f.checked(Overflow::Sub, left, right, "subtraction overflows"),
            BinaryOp::Mul => self.f.checked(Overflow::Mul, left, right, "multiplication overflows"),
            BinaryOp::Div => {
                // `div` traps on zero by itself, but wraps for the least integer over -1.
                let is_minus_one = self.f.eq(right, -1);
                let negates = self.f.begin_if(is_minus_one);
                let is_least = self.f.eq(left, i64::MIN);
                self.f.trap_if(is_least, "division overflows");
                self.f.end_if(negates);
                self.f.div(left, right)
            }
            _ => self.f.binary(op, left, right),
        }
    }

    pub fn checked_negation(&mut self, value: Value, place: Place) -> Variable {
        self.locate(place);
        self.f.checked(Overflow::Sub, 0, value, "negation overflows")
    }

    pub fn check_index(&mut self, index: Value, length: Value, place: Place) {
        self.locate(place);
        // Taken as unsigned, a negative index is above every length, so one comparison tests both ends.
        let is_outside = self.f.uge(index, length);
        self.f.trap_if(is_outside, "index out of range");
    }
}
