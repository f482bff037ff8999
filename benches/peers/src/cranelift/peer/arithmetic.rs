//! Translates the operations on values.
//!
//! Each is one of Cranelift's, but for two whose corners differ. Signed division tests for a divisor of -1, as kempe's
//! own code does, unless the divisor is a known number. A float that is out of range for an integer costs a `select`.

use super::function::Translator;
use super::refuse;
use crate::Failure;
use cranelift_codegen::ir::condcodes::{FloatCC, IntCC};
use cranelift_codegen::ir::{InstBuilder, InstructionData, MemFlagsData, Opcode, Type, Value, types};
use kempe::ir::{BinaryOp, Condition, Operand, Overflow, Scalar, UnaryOp};

impl Translator<'_, '_> {
    pub fn type_of(&self, value: Value) -> Type {
        self.builder.func.dfg.value_type(value)
    }

    pub fn unary(&mut self, op: UnaryOp, to: Type, operand: Operand) -> Result<Value, Failure> {
        let a = self.value(operand)?;
        if let Some(scalar) = op.extends() {
            return Ok(self.extend(scalar, to, a));
        }
        let ins = self.builder.ins();
        Ok(match op {
            UnaryOp::Neg if to.is_float() => ins.fneg(a),
            UnaryOp::Neg => ins.ineg(a),
            UnaryOp::Abs if to.is_float() => ins.fabs(a),
            UnaryOp::Abs => ins.iabs(a),
            UnaryOp::Sqrt => ins.sqrt(a),
            UnaryOp::Floor => ins.floor(a),
            UnaryOp::Ceil => ins.ceil(a),
            UnaryOp::FloatTruncate => ins.trunc(a),
            UnaryOp::Nearest => ins.nearest(a),
            UnaryOp::LeadingZeros => ins.clz(a),
            UnaryOp::TrailingZeros => ins.ctz(a),
            UnaryOp::PopCount => ins.popcnt(a),
            UnaryOp::ByteSwap => ins.bswap(a),
            UnaryOp::Truncate => ins.ireduce(to, a),
            UnaryOp::Bitcast => ins.bitcast(to, MemFlagsData::new(), a),
            UnaryOp::IntToFloat => ins.fcvt_from_sint(to, a),
            UnaryOp::UintToFloat => ins.fcvt_from_uint(to, a),
            UnaryOp::FloatToFloat if to == types::F64 => ins.fpromote(to, a),
            UnaryOp::FloatToFloat => ins.fdemote(to, a),
            UnaryOp::FloatToInt => self.float_to_int(to, a),
            UnaryOp::FloatToUint => self.float_to_uint(to, a),
            _ => return refuse(format!("`{op}` is not translated")),
        })
    }

    /// Widens the low bytes of `value`.
    pub fn extend(&mut self, scalar: Scalar, to: Type, value: Value) -> Value {
        let narrow = Type::int_with_byte_size(scalar.size() as u16).expect("a scalar has the size of an integer");
        let low = if self.type_of(value) == narrow { value } else { self.builder.ins().ireduce(narrow, value) };
        if scalar.is_signed() { self.builder.ins().sextend(to, low) } else { self.builder.ins().uextend(to, low) }
    }

    /// The least float of the type of `like` that is too large for the signed type `integer`.
    fn limit(&mut self, integer: Type, like: Value) -> Value {
        let limit = (1u64 << (integer.bits() - 1)) as f64;
        self.constant(if self.type_of(like) == types::F32 { (limit as f32).into() } else { limit.into() })
    }

    /// Saturation already gives the least integer below the range. A NaN and what is above the range must too.
    fn float_to_int(&mut self, to: Type, float: Value) -> Value {
        let limit = self.limit(to, float);
        let saturated = self.builder.ins().fcvt_to_sint_sat(to, float);
        let least = self.builder.ins().iconst(to, 1i64 << (to.bits() - 1));
        let fits = self.builder.ins().fcmp(FloatCC::LessThan, float, limit);
        self.builder.ins().select(fits, saturated, least)
    }

    fn float_to_uint(&mut self, to: Type, float: Value) -> Value {
        if to == types::I32 {
            let wide = self.float_to_int(types::I64, float);
            return self.builder.ins().ireduce(to, wide);
        }
        let limit = self.limit(to, float);
        let small = self.builder.ins().fcvt_to_sint_sat(to, float);
        let excess = self.builder.ins().fsub(float, limit);
        let excess = self.float_to_int(to, excess);
        let large = self.builder.ins().bor_imm_s(excess, i64::MIN);
        let is_small = self.builder.ins().fcmp(FloatCC::LessThan, float, limit);
        self.builder.ins().select(is_small, small, large)
    }

    pub fn binary(&mut self, op: BinaryOp, ty: Type, left: Operand, right: Operand) -> Result<Value, Failure> {
        let (a, b) = (self.value(left)?, self.value(right)?);
        if op == BinaryOp::Div && ty.is_int() && self.may_be_minus_one(right, b) {
            return Ok(self.wrapping_division(ty, a, b));
        }
        let ins = self.builder.ins();
        Ok(match op {
            BinaryOp::Add if ty.is_float() => ins.fadd(a, b),
            BinaryOp::Sub if ty.is_float() => ins.fsub(a, b),
            BinaryOp::Mul if ty.is_float() => ins.fmul(a, b),
            BinaryOp::Div if ty.is_float() => ins.fdiv(a, b),
            BinaryOp::CopySign => ins.fcopysign(a, b),
            BinaryOp::Add => ins.iadd(a, b),
            BinaryOp::Sub => ins.isub(a, b),
            BinaryOp::Mul => ins.imul(a, b),
            BinaryOp::Div => ins.sdiv(a, b),
            BinaryOp::Udiv => ins.udiv(a, b),
            BinaryOp::Rem => ins.srem(a, b),
            BinaryOp::Urem => ins.urem(a, b),
            BinaryOp::MulHigh => ins.smulhi(a, b),
            BinaryOp::UmulHigh => ins.umulhi(a, b),
            BinaryOp::And => ins.band(a, b),
            BinaryOp::Or => ins.bor(a, b),
            BinaryOp::Xor => ins.bxor(a, b),
            BinaryOp::Shl => ins.ishl(a, b),
            BinaryOp::Shr => ins.ushr(a, b),
            BinaryOp::Sar => ins.sshr(a, b),
            BinaryOp::RotateLeft => ins.rotl(a, b),
            BinaryOp::RotateRight => ins.rotr(a, b),
            BinaryOp::Min => ins.smin(a, b),
            BinaryOp::Max => ins.smax(a, b),
            BinaryOp::Umin => ins.umin(a, b),
            BinaryOp::Umax => ins.umax(a, b),
            _ => return refuse(format!("`{op}` is not translated")),
        })
    }

    /// The survey sees across loops that are not yet sealed, and the builder sees through copies.
    fn may_be_minus_one(&self, operand: Operand, value: Value) -> bool {
        let dfg = &self.builder.func.dfg;
        let built = dfg.value_def(dfg.resolve_aliases(value)).inst().and_then(|inst| match dfg.insts[inst] {
            InstructionData::UnaryImm { opcode: Opcode::Iconst, imm } => Some(imm.bits() as u64),
            _ => None,
        });
        let known = self.tables.variables.constant(operand).map(|value| value.bits()).or(built);
        let mask = self.source.type_of(operand).mask();
        known.is_none_or(|bits| bits & mask == mask)
    }

    /// Cranelift's `sdiv` traps on `MIN / -1`.
    fn wrapping_division(&mut self, ty: Type, a: Value, b: Value) -> Value {
        let [negate, divide, done] = std::array::from_fn(|_| self.builder.create_block());
        self.builder.set_cold_block(negate);
        let is_minus_one = self.builder.ins().icmp_imm_s(IntCC::Equal, b, -1);
        self.builder.ins().brif(is_minus_one, negate, [], divide, []);
        let result = self.builder.append_block_param(done, ty);
        for way in [negate, divide] {
            self.continue_in(way);
            let quotient = if way == negate { self.builder.ins().ineg(a) } else { self.builder.ins().sdiv(a, b) };
            self.builder.ins().jump(done, &[quotient.into()]);
        }
        self.continue_in(done);
        result
    }

    pub fn compare(&mut self, condition: Condition, to: Type, left: Operand, right: Operand) -> Result<Value, Failure> {
        let (a, b) = (self.value(left)?, self.value(right)?);
        let (is_float, ins) = (self.type_of(a).is_float(), self.builder.ins());
        let holds = match condition {
            Condition::Eq if is_float => ins.fcmp(FloatCC::Equal, a, b),
            Condition::Ne if is_float => ins.fcmp(FloatCC::NotEqual, a, b),
            Condition::Lt if is_float => ins.fcmp(FloatCC::LessThan, a, b),
            Condition::Le if is_float => ins.fcmp(FloatCC::LessThanOrEqual, a, b),
            Condition::Gt if is_float => ins.fcmp(FloatCC::GreaterThan, a, b),
            Condition::Ge if is_float => ins.fcmp(FloatCC::GreaterThanOrEqual, a, b),
            Condition::Ordered => ins.fcmp(FloatCC::Ordered, a, b),
            Condition::Unordered => ins.fcmp(FloatCC::Unordered, a, b),
            Condition::Eq => ins.icmp(IntCC::Equal, a, b),
            Condition::Ne => ins.icmp(IntCC::NotEqual, a, b),
            Condition::Lt => ins.icmp(IntCC::SignedLessThan, a, b),
            Condition::Le => ins.icmp(IntCC::SignedLessThanOrEqual, a, b),
            Condition::Gt => ins.icmp(IntCC::SignedGreaterThan, a, b),
            Condition::Ge => ins.icmp(IntCC::SignedGreaterThanOrEqual, a, b),
            Condition::Ult => ins.icmp(IntCC::UnsignedLessThan, a, b),
            Condition::Ule => ins.icmp(IntCC::UnsignedLessThanOrEqual, a, b),
            Condition::Ugt => ins.icmp(IntCC::UnsignedGreaterThan, a, b),
            Condition::Uge => ins.icmp(IntCC::UnsignedGreaterThanOrEqual, a, b),
        };
        Ok(self.builder.ins().uextend(to, holds))
    }

    pub fn overflows(&mut self, op: Overflow, to: Type, left: Operand, right: Operand) -> Result<Value, Failure> {
        let (a, b) = (self.value(left)?, self.value(right)?);
        let ins = self.builder.ins();
        let (_, flag) = match op {
            Overflow::Add => ins.sadd_overflow(a, b),
            Overflow::Sub => ins.ssub_overflow(a, b),
            Overflow::Mul => ins.smul_overflow(a, b),
            Overflow::Uadd => ins.uadd_overflow(a, b),
            Overflow::Usub => ins.usub_overflow(a, b),
            Overflow::Umul => ins.umul_overflow(a, b),
            _ => return refuse(format!("`{op}` is not translated")),
        };
        Ok(self.builder.ins().uextend(to, flag))
    }
}
