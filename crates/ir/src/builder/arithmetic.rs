//! The builder's arithmetic, comparisons and conversions.

use super::{Builder, Value, Variable};
use crate::typing::Expected;
use crate::{BinaryOp, Condition, Op, Operand, Overflow, Scalar, Type, UnaryOp};

/// Methods of two operands that each call `$general` with one operator.
macro_rules! two_operands {
    ($general:ident $kind:ident: $($(#[$doc:meta])* $method:ident $op:ident;)*) => {$(
        $(#[$doc])*
        #[must_use]
        pub fn $method(&mut self, left: impl Into<Value>, right: impl Into<Value>) -> Variable {
            self.$general($kind::$op, left, right)
        }
    )*};
}

/// Methods whose result has the type of their operand.
macro_rules! one_operand {
    ($($(#[$doc:meta])* $method:ident $op:ident;)*) => {$(
        $(#[$doc])*
        #[must_use]
        pub fn $method(&mut self, value: impl Into<Value>) -> Variable {
            let value = value.into();
            let ty = self.type_of(value);
            self.unary(UnaryOp::$op, ty, value)
        }
    )*};
}

macro_rules! conversions {
    ($($(#[$doc:meta])* $method:ident $op:ident;)*) => {$(
        $(#[$doc])*
        #[must_use]
        pub fn $method(&mut self, to: Type, value: impl Into<Value>) -> Variable {
            self.unary(UnaryOp::$op, to, value)
        }
    )*};
}

impl Builder<'_> {
    /// The type that two operands should share: a literal follows the other one.
    fn common_type(&self, left: Operand, right: Operand) -> Type {
        let [left_type, right_type] = [left, right].map(|operand| self.function.type_of(operand));
        match (left, right) {
            (Operand::Const(_), Operand::Const(_)) => left_type.max(right_type),
            (Operand::Const(_), _) => right_type,
            _ => left_type,
        }
    }

    fn alike(&mut self, left: impl Into<Value>, right: impl Into<Value>) -> [Operand; 2] {
        let mut both = [self.operand(left), self.operand(right)];
        let common = Expected::Exactly(self.common_type(both[0], both[1]));
        for operand in &mut both {
            common.coerce(operand);
        }
        both
    }

    /// `target = value`.
    pub fn assign(&mut self, target: Variable, value: impl Into<Value>) {
        let value = self.operand(value);
        self.push(Some(target), Op::Copy(value));
    }

    /// An operation on one value, with a result of type `to`.
    #[must_use]
    pub fn unary(&mut self, op: UnaryOp, to: Type, value: impl Into<Value>) -> Variable {
        let value = self.operand(value);
        self.compute(to, Op::Unary(op, value))
    }

    one_operand! {
        /// `-value`.
        neg Neg;
        /// The magnitude. The least integer gives itself.
        abs Abs;
        /// The square root of a float.
        sqrt Sqrt;
        /// A float, rounded down.
        floor Floor;
        /// A float, rounded up.
        ceil Ceil;
        /// A float, rounded towards zero.
        ftrunc FloatTruncate;
        /// A float, rounded to the nearest whole number, with ties to the even one.
        nearest Nearest;
        /// How many zeros come before the highest one, or for 0, the width.
        clz LeadingZeros;
        /// How many zeros come after the lowest one, or for 0, the width.
        ctz TrailingZeros;
        /// How many bits are ones.
        popcount PopCount;
        /// The bytes in the opposite order.
        bswap ByteSwap;
    }

    /// Every bit flipped.
    #[must_use]
    pub fn not(&mut self, value: impl Into<Value>) -> Variable {
        self.xor(value, -1)
    }

    /// The low bytes of `value` that make a `from`, widened by its sign to a `to`.
    #[must_use]
    pub fn extend(&mut self, from: Scalar, to: Type, value: impl Into<Value>) -> Variable {
        let Some(op) = UnaryOp::extend(from) else {
            self.fail(format!("there is no extension from {from}"));
            return self.var("", to);
        };
        self.unary(op, to, value)
    }

    /// The low half of an `i64`.
    #[must_use]
    pub fn truncate(&mut self, value: impl Into<Value>) -> Variable {
        let mut value = self.operand(value);
        Expected::Exactly(Type::I64).coerce(&mut value);
        self.compute(Type::I32, Op::Unary(UnaryOp::Truncate, value))
    }

    conversions! {
        /// A signed integer to the nearest float.
        itof IntToFloat;
        /// An unsigned integer to the nearest float.
        utof UintToFloat;
        /// A float to a signed integer, rounding towards zero.
        ftoi FloatToInt;
        /// A float to an unsigned integer, rounding towards zero.
        ftou FloatToUint;
        /// A float to the nearest of the other width.
        ftof FloatToFloat;
        /// The same bits, as an integer if they were a float and the other way round.
        bitcast Bitcast;
    }

    /// An operation on two values.
    #[must_use]
    pub fn binary(&mut self, op: BinaryOp, left: impl Into<Value>, right: impl Into<Value>) -> Variable {
        let (left, right) = (self.operand(left), self.operand(right));
        let ty = if op.is_shift() { self.function.type_of(left) } else { self.common_type(left, right) };
        self.compute(ty, Op::Binary(op, left, right))
    }

    two_operands! { binary BinaryOp:
        /// `left + right`.
        add Add;
        /// `left - right`.
        sub Sub;
        /// `left * right`.
        mul Mul;
        /// `left / right`, signed for integers.
        div Div;
        /// `left / right`, unsigned.
        udiv Udiv;
        /// `left % right`, signed.
        rem Rem;
        /// `left % right`, unsigned.
        urem Urem;
        /// The upper half of the signed double-width product.
        mulhi MulHigh;
        /// The upper half of the unsigned double-width product.
        umulhi UmulHigh;
        /// `left & right`.
        and And;
        /// `left | right`.
        or Or;
        /// `left ^ right`.
        xor Xor;
        /// `left << right`. Like every count, `right` is taken modulo the width.
        shl Shl;
        /// `left >> right`, filling with zeros.
        shr Shr;
        /// `left >> right`, filling with the sign.
        sar Sar;
        /// `left`, rotated towards its high bits.
        rotl RotateLeft;
        /// `left`, rotated towards its low bits.
        rotr RotateRight;
        /// The lesser of two signed integers.
        min Min;
        /// The greater of two signed integers.
        max Max;
        /// The lesser of two unsigned integers.
        umin Umin;
        /// The greater of two unsigned integers.
        umax Umax;
        /// The float `left` with the sign of `right`.
        copysign CopySign;
    }

    /// An `i32` that is 1 if the condition holds and 0 if not.
    #[must_use]
    pub fn compare(&mut self, condition: Condition, left: impl Into<Value>, right: impl Into<Value>) -> Variable {
        let [left, right] = self.alike(left, right);
        self.compute(Type::I32, Op::Compare(condition, left, right))
    }

    two_operands! { compare Condition:
        /// `left == right`.
        eq Eq;
        /// `left != right`.
        ne Ne;
        /// `left < right`, signed for integers.
        lt Lt;
        /// `left <= right`, signed for integers.
        le Le;
        /// `left > right`, signed for integers.
        gt Gt;
        /// `left >= right`, signed for integers.
        ge Ge;
        /// `left < right`, unsigned.
        ult Ult;
        /// `left <= right`, unsigned.
        ule Ule;
        /// `left > right`, unsigned.
        ugt Ugt;
        /// `left >= right`, unsigned.
        uge Uge;
        /// Whether neither float is a NaN.
        ordered Ordered;
        /// Whether either float is a NaN.
        unordered Unordered;
    }

    /// An `i32` that is 1 if the exact result does not fit in the operands' type, and 0 if it does.
    #[must_use]
    pub fn overflows(&mut self, op: Overflow, left: impl Into<Value>, right: impl Into<Value>) -> Variable {
        let [left, right] = self.alike(left, right);
        self.compute(Type::I32, Op::Overflows(op, left, right))
    }

    two_operands! { overflows Overflow:
        /// Whether signed `left + right` overflows.
        add_overflows Add;
        /// Whether signed `left - right` overflows.
        sub_overflows Sub;
        /// Whether signed `left * right` overflows.
        mul_overflows Mul;
        /// Whether unsigned `left + right` overflows.
        uadd_overflows Uadd;
        /// Whether unsigned `left - right` is negative.
        usub_overflows Usub;
        /// Whether unsigned `left * right` overflows.
        umul_overflows Umul;
    }

    /// The result of `op`, after a check that traps with `reason` if it overflows.
    #[must_use]
    pub fn checked(&mut self, op: Overflow, left: impl Into<Value>, right: impl Into<Value>, reason: &str) -> Variable {
        let (left, right) = (left.into(), right.into());
        let overflows = self.overflows(op, left, right);
        self.trap_if(overflows, reason);
        self.binary(op.wrapping(), left, right)
    }

    /// `if_true` where `condition` is not zero, otherwise `if_false`.
    #[must_use]
    pub fn select(
        &mut self,
        condition: impl Into<Value>,
        if_true: impl Into<Value>,
        if_false: impl Into<Value>,
    ) -> Variable {
        let condition = self.operand(condition);
        let if_true = self.operand(if_true);
        let if_false = self.operand(if_false);
        self.compute(self.common_type(if_true, if_false), Op::Select(condition, if_true, if_false))
    }
}
