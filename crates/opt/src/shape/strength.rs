//! Strength reduction: multiplication by shifts, and division and remainder by reciprocals (Granlund and Montgomery).

use crate::{Context, rules};
use kempe_ir::BinaryOp::{self, Add, And, Div, Mul, MulHigh, Rem, Sar, Shr, Sub, Udiv, UmulHigh, Urem};
use kempe_ir::{Condition, Function, Inst, Op, Operand, Position, Type, UnaryOp};

pub fn run(function: &mut Function, _: &mut Context) {
    let is_candidate =
        |inst: &Inst| matches!(inst.op, Op::Binary(op, _, Operand::Const(_)) if op == Mul || op.is_division());
    for id in function.blocks.keys() {
        if !function.blocks[id].insts.iter().any(is_candidate) {
            continue;
        }
        let mut expansion = Expansion { insts: Vec::new(), ty: Type::I64, position: Position::default(), function };
        for mut inst in std::mem::take(&mut expansion.function.blocks[id].insts) {
            if let (Some(dest), &Op::Binary(op, a, b)) = (inst.dest, &inst.op) {
                expansion.ty = expansion.function.vars[dest].ty;
                expansion.position = inst.position;
                inst.op = b.as_int().and_then(|constant| expansion.reduce(op, a, constant)).unwrap_or(inst.op);
            }
            expansion.insts.push(inst);
        }
        function.blocks[id].insts = expansion.insts;
    }
}

struct Expansion<'a> {
    function: &'a mut Function,
    insts: Vec<Inst>,
    ty: Type,
    position: Position,
}

impl Expansion<'_> {
    fn typed(&mut self, ty: Type, op: Op) -> Operand {
        if let Op::Copy(value) = op {
            return value;
        }
        let var = self.function.add_var(ty, None);
        self.insts.push(Inst::new(var, op).at(self.position));
        var.into()
    }

    fn emit(&mut self, op: Op) -> Operand {
        self.typed(self.ty, op)
    }

    fn with(&self, op: BinaryOp, value: Operand, constant: impl Into<i128>) -> Op {
        match constant.into() {
            0 if op.is_shift() => Op::Copy(value),
            constant => Op::Binary(op, value, Operand::int(self.ty, constant as i64)),
        }
    }

    fn product(&self, value: Operand, factor: i64) -> Op {
        rules::multiplication_as_shift(self.ty, value, factor).unwrap_or(self.with(Mul, value, factor))
    }

    fn reduce(&mut self, op: BinaryOp, a: Operand, constant: i64) -> Option<Op> {
        let unsigned = constant as u64 & self.ty.mask();
        let quotient = match op {
            Mul => return Some(self.product(a, constant)),
            _ if constant == 0 => return None,
            Urem if unsigned.is_power_of_two() => return Some(self.with(And, a, unsigned - 1)),
            Udiv | Urem => self.unsigned_quotient(a, unsigned),
            Div | Rem => self.signed_quotient(a, constant.unsigned_abs()),
            _ => return None,
        };
        Some(match op {
            Div if constant < 0 => Op::Unary(UnaryOp::Neg, self.emit(quotient)),
            Div | Udiv => quotient,
            _ => {
                let quotient = self.emit(quotient);
                Op::Binary(
                    Sub,
                    a,
                    self.emit(self.product(quotient, if op == Rem { constant.wrapping_abs() } else { constant })),
                )
            }
        })
    }

    /// `(extend(a) * factor) >> shift` in 64 bits, for a 32-bit `a`.
    fn widened(&mut self, extend: UnaryOp, a: Operand, steps: &[(BinaryOp, u128)]) -> Op {
        let wide = self.typed(Type::I64, Op::Unary(extend, a));
        let result = steps.iter().fold(wide, |value, &(op, constant)| {
            self.typed(Type::I64, Op::Binary(op, value, Operand::int(Type::I64, constant as i64)))
        });
        Op::Unary(UnaryOp::Truncate, result)
    }

    fn unsigned_quotient(&mut self, a: Operand, divisor: u64) -> Op {
        let (bits, shift) = (self.ty.bits(), divisor.ilog2());
        let scale = 1u128 << (bits + shift);
        let wide = u128::from(divisor);
        let factor = scale.div_ceil(wide);
        let is_exact = factor * wide - scale <= 1 << shift;
        match self.ty {
            _ if divisor.is_power_of_two() => self.with(Shr, a, shift),
            _ if shift == bits - 1 => Op::Compare(Condition::Uge, a, Operand::int(self.ty, divisor as i64)),
            Type::I32 if is_exact => self.widened(UnaryOp::ExtendU32, a, &[(Mul, factor), (Shr, (32 + shift).into())]),
            Type::I32 => self.widened(UnaryOp::ExtendU32, a, &[(UmulHigh, (1u128 << 64).div_ceil(wide))]),
            _ if is_exact => {
                let high = self.emit(self.with(UmulHigh, a, factor as u64));
                self.with(Shr, high, shift)
            }
            // The factor needs 65 bits. Its top bit is added back without overflowing.
            _ => {
                let high = self.emit(self.with(UmulHigh, a, (2 * scale).div_ceil(wide) as u64));
                let rest = self.emit(Op::Binary(Sub, a, high));
                let half = self.emit(self.with(Shr, rest, 1));
                let sum = self.emit(Op::Binary(Add, half, high));
                self.with(Shr, sum, shift)
            }
        }
    }

    fn signed_quotient(&mut self, a: Operand, divisor: u64) -> Op {
        let bits = self.ty.bits();
        let shift = divisor.ilog2();
        let wide = u128::from(divisor);
        if divisor == 1 {
            return Op::Copy(a);
        }
        let sign = if divisor == 2 { a } else { self.emit(self.with(Sar, a, bits - 1)) };
        if divisor.is_power_of_two() {
            // A negative number is biased, so that the shift rounds towards zero.
            let bias = self.emit(self.with(Shr, sign, bits - shift));
            let biased = self.emit(Op::Binary(Add, a, bias));
            return self.with(Sar, biased, shift);
        }
        let factor = |shift: u32| (1u128 << (bits + shift)).div_ceil(wide);
        let is_short = factor(shift - 1) * wide - (1 << (bits + shift - 1)) <= 1 << shift;
        let shift = shift - u32::from(is_short);
        let floor = if self.ty == Type::I32 {
            self.widened(UnaryOp::ExtendI32, a, &[(Mul, factor(shift)), (Sar, (32 + shift).into())])
        } else {
            let high = self.emit(self.with(MulHigh, a, factor(shift) as u64));
            let high = if is_short { high } else { self.emit(Op::Binary(Add, high, a)) };
            self.with(Sar, high, shift)
        };
        Op::Binary(Sub, self.emit(floor), sign)
    }
}
