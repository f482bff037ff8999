//! Branch-free forms of the optional operations on integers.

use super::Expansion;
use kempe_ir::BinaryOp::{self, Add, And, Mul, MulHigh, Or, Sar, Shl, Shr, Sub, UmulHigh, Xor};
use kempe_ir::{Condition, Op, Operand, Overflow, UnaryOp};

/// A word in which runs of `length` ones and of as many zeros alternate, ones lowest.
fn stripes(length: u32) -> u64 {
    u64::MAX / ((1 << length) + 1)
}

impl Expansion<'_> {
    /// All ones if `a` is negative, and otherwise zero.
    fn sign_of(&mut self, a: Operand) -> Operand {
        self.with(Sar, a, (self.ty(a).bits() - 1).into())
    }

    fn negated(&mut self, a: Operand) -> Operand {
        match a.as_int() {
            Some(value) => self.int(a, value.wrapping_neg() as u64),
            None => self.binary(Sub, self.int(a, 0), a),
        }
    }

    /// Counts within pairs of bits, then nibbles, then bytes. A product adds the bytes up in its highest.
    pub(super) fn pop_count(&mut self, a: Operand) -> Op {
        let halved = self.with(Shr, a, 1);
        let upper = self.with(And, halved, stripes(1));
        let pairs = self.binary(Sub, a, upper);
        let shifted = self.with(Shr, pairs, 2);
        let [lower, upper] = [pairs, shifted].map(|part| self.with(And, part, stripes(2)));
        let nibbles = self.binary(Add, lower, upper);
        let shifted = self.with(Shr, nibbles, 4);
        let sums = self.binary(Add, nibbles, shifted);
        let bytes = self.with(And, sums, stripes(4));
        let total = self.with(Mul, bytes, u64::MAX / 0xff);
        Op::Binary(Shr, total, self.int(a, (self.ty(a).bits() - 8).into()))
    }

    /// Smears the highest one over all below it, and counts the zeros that are left.
    pub(super) fn leading_zeros(&mut self, mut a: Operand) -> Op {
        for step in 0..self.ty(a).bits().ilog2() {
            let shifted = self.with(Shr, a, 1 << step);
            a = self.binary(Or, a, shifted);
        }
        Op::Unary(UnaryOp::PopCount, self.with(Xor, a, u64::MAX))
    }

    /// Subtracting 1 turns exactly the trailing zeros into ones.
    pub(super) fn trailing_zeros(&mut self, a: Operand) -> Op {
        let (zeros, less) = (self.with(Xor, a, u64::MAX), self.with(Sub, a, 1));
        Op::Unary(UnaryOp::PopCount, self.binary(And, zeros, less))
    }

    /// Exchanges neighbouring bytes, then pairs of them, and lastly the halves.
    pub(super) fn byte_swap(&mut self, mut a: Operand) -> Op {
        let half = self.ty(a).bits() / 2;
        for length in [8, 16].into_iter().filter(|&length| length < half) {
            let shifted = self.with(Shr, a, length.into());
            let [lower, lowered] = [a, shifted].map(|part| self.with(And, part, stripes(length)));
            let raised = self.with(Shl, lower, length.into());
            a = self.binary(Or, raised, lowered);
        }
        Op::Binary(BinaryOp::RotateLeft, a, self.int(a, half.into()))
    }

    pub(super) fn integer_abs(&mut self, a: Operand) -> Op {
        let sign = self.sign_of(a);
        Op::Binary(Sub, self.binary(Xor, a, sign), sign)
    }

    /// Counts are taken modulo the width, so the negated count is the rest of it.
    pub(super) fn rotate(&mut self, onwards: BinaryOp, back: BinaryOp, a: Operand, count: Operand) -> Op {
        let rest = self.negated(count);
        Op::Binary(Or, self.binary(onwards, a, count), self.binary(back, a, rest))
    }

    /// `a` if the condition holds between the two, and otherwise `b`.
    pub(super) fn first_if(&mut self, condition: Condition, a: Operand, b: Operand) -> Op {
        let holds = self.compute(self.ty(a), Op::Compare(condition, a, b));
        let (mask, difference) = (self.negated(holds), self.binary(Xor, a, b));
        Op::Binary(Xor, b, self.binary(And, difference, mask))
    }

    pub(super) fn overflows(&mut self, op: Overflow, a: Operand, b: Operand) -> Option<Op> {
        let zero = self.int(a, 0);
        Some(match op {
            // The result's sign differs from the first operand's, though the second pushed it the first's way.
            Overflow::Add | Overflow::Sub => {
                let wrapped = self.binary(op.wrapping(), a, b);
                let first = self.binary(Xor, a, wrapped);
                let second = self.binary(Xor, b, if op == Overflow::Add { wrapped } else { a });
                Op::Compare(Condition::Lt, self.binary(And, first, second), zero)
            }
            Overflow::Mul => {
                let lower = self.binary(Mul, a, b);
                Op::Compare(Condition::Ne, self.binary(MulHigh, a, b), self.sign_of(lower))
            }
            Overflow::Uadd => Op::Compare(Condition::Ult, self.binary(Add, a, b), a),
            Overflow::Usub => Op::Compare(Condition::Ult, a, b),
            Overflow::Umul => Op::Compare(Condition::Ne, self.binary(UmulHigh, a, b), zero),
            _ => return None,
        })
    }
}
