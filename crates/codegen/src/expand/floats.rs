//! The optional operations on floats, from their bits and from the rounding of addition.

use super::Expansion;
use kempe_ir::{BinaryOp, Condition, Const, Op, Operand, Type, UnaryOp};

impl Expansion<'_> {
    /// The bits of the float `a`, with only those of `mask` kept.
    fn masked_bits(&mut self, a: Operand, mask: u64) -> Operand {
        let bits =
            self.compute(if self.ty(a) == Type::F32 { Type::I32 } else { Type::I64 }, Op::Unary(UnaryOp::Bitcast, a));
        self.with(BinaryOp::And, bits, mask)
    }

    pub(super) fn float_abs(&mut self, a: Operand) -> Op {
        Op::Unary(UnaryOp::Bitcast, self.masked_bits(a, !self.ty(a).sign_bit()))
    }

    pub(super) fn copy_sign(&mut self, a: Operand, b: Operand) -> Op {
        let sign_bit = self.ty(a).sign_bit();
        let (magnitude, sign) = (self.masked_bits(a, !sign_bit), self.masked_bits(b, sign_bit));
        Op::Unary(UnaryOp::Bitcast, self.binary(BinaryOp::Or, magnitude, sign))
    }

    /// From some power of two on, every float is whole. Adding that to a smaller one rounds its fraction away.
    pub(super) fn nearest(&mut self, a: Operand) -> Op {
        let all_whole = Operand::Const(match self.ty(a) {
            Type::F32 => Const::from(1.0 / f32::EPSILON),
            _ => Const::from(1.0 / f64::EPSILON),
        });
        let magnitude = self.unary(UnaryOp::Abs, a);
        let raised = self.binary(BinaryOp::Add, magnitude, all_whole);
        let rounded = self.binary(BinaryOp::Sub, raised, all_whole);
        let signed = self.binary(BinaryOp::CopySign, rounded, a);
        Op::Select(self.compute(Type::I32, Op::Compare(Condition::Lt, magnitude, all_whole)), signed, a)
    }

    pub(super) fn floor(&mut self, a: Operand) -> Op {
        let nearest = self.unary(UnaryOp::Nearest, a);
        let went_up = self.compute(Type::I32, Op::Compare(Condition::Gt, nearest, a));
        Op::Binary(BinaryOp::Sub, nearest, self.compute(self.ty(a), Op::Unary(UnaryOp::IntToFloat, went_up)))
    }

    pub(super) fn ceil(&mut self, a: Operand) -> Op {
        let mirrored = self.unary(UnaryOp::Neg, a);
        Op::Unary(UnaryOp::Neg, self.unary(UnaryOp::Floor, mirrored))
    }

    pub(super) fn float_truncate(&mut self, a: Operand) -> Op {
        let magnitude = self.unary(UnaryOp::Abs, a);
        Op::Binary(BinaryOp::CopySign, self.unary(UnaryOp::Floor, magnitude), a)
    }
}
