//! The operators. [`eval`](crate::eval) says what each one computes.

use crate::types::keywords;
use crate::{Scalar, Type};

keywords! {
    /// An operation on one value.
    #[non_exhaustive]
    pub enum UnaryOp {
        /// Negation. For a float it flips the sign bit.
        Neg = "neg",
        /// The square root of a float.
        Sqrt = "sqrt",
        /// Sign-extends the low 8 bits.
        ExtendI8 = "extend.i8",
        /// Zero-extends the low 8 bits.
        ExtendU8 = "extend.u8",
        /// Sign-extends the low 16 bits.
        ExtendI16 = "extend.i16",
        /// Zero-extends the low 16 bits.
        ExtendU16 = "extend.u16",
        /// Sign-extends the low 32 bits.
        ExtendI32 = "extend.i32",
        /// Zero-extends the low 32 bits.
        ExtendU32 = "extend.u32",
        /// The low half of an `i64`.
        Truncate = "truncate",
        /// A signed integer to the nearest float.
        IntToFloat = "itof",
        /// An unsigned integer to the nearest float.
        UintToFloat = "utof",
        /// A float to a signed integer, rounding towards zero.
        FloatToInt = "ftoi",
        /// A float to an unsigned integer, rounding towards zero.
        FloatToUint = "ftou",
        /// A float to the nearest of the other width.
        FloatToFloat = "ftof",
        /// The same bits, as an integer if they were a float and the other way round.
        Bitcast = "bitcast",
        /// How many zeros come before the highest one. For 0 it is the width.
        LeadingZeros = "clz",
        /// How many zeros come after the lowest one. For 0 it is the width.
        TrailingZeros = "ctz",
        /// How many bits are ones.
        PopCount = "popcount",
        /// The bytes in the opposite order.
        ByteSwap = "bswap",
        /// The magnitude. The least integer gives itself, and a float loses its sign bit.
        Abs = "abs",
        /// A float, rounded down to a whole number. Like the next three, it keeps the sign of a zero.
        Floor = "floor",
        /// A float, rounded up.
        Ceil = "ceil",
        /// A float, rounded towards zero.
        FloatTruncate = "ftrunc",
        /// A float, rounded to the nearest whole number, with ties to the even one.
        Nearest = "nearest",
    }
}

impl UnaryOp {
    /// The extension from `scalar`, if that is an integer narrower than 64 bits.
    pub fn extend(scalar: Scalar) -> Option<Self> {
        Self::ALL.iter().copied().find(|op| op.extends() == Some(scalar))
    }

    /// The part of its operand that an extension reads.
    #[inline]
    pub fn extends(self) -> Option<Scalar> {
        Some(match self {
            Self::ExtendI8 => Scalar::I8,
            Self::ExtendU8 => Scalar::U8,
            Self::ExtendI16 => Scalar::I16,
            Self::ExtendU16 => Scalar::U16,
            Self::ExtendI32 => Scalar::I32,
            Self::ExtendU32 => Scalar::U32,
            _ => return None,
        })
    }

    /// Whether the operand always has the result's type.
    #[inline]
    pub fn keeps_type(self) -> bool {
        match self {
            Self::Neg | Self::Abs | Self::Sqrt | Self::Floor | Self::Ceil | Self::FloatTruncate | Self::Nearest => true,
            Self::LeadingZeros | Self::TrailingZeros | Self::PopCount | Self::ByteSwap => true,
            Self::ExtendI8 | Self::ExtendU8 | Self::ExtendI16 | Self::ExtendU16 | Self::ExtendI32 | Self::ExtendU32 => {
                false
            }
            Self::Truncate | Self::Bitcast | Self::FloatToFloat => false,
            Self::IntToFloat | Self::UintToFloat | Self::FloatToInt | Self::FloatToUint => false,
        }
    }

    /// Whether the operation can take a `from` to a `to`.
    pub fn accepts(self, from: Type, to: Type) -> bool {
        match self {
            Self::Neg | Self::Abs => from == to,
            Self::Sqrt | Self::Floor | Self::Ceil | Self::FloatTruncate | Self::Nearest => from == to && to.is_float(),
            Self::LeadingZeros | Self::TrailingZeros | Self::PopCount | Self::ByteSwap => from == to && !to.is_float(),
            Self::ExtendI32 | Self::ExtendU32 => !from.is_float() && to == Type::I64,
            Self::ExtendI8 | Self::ExtendU8 | Self::ExtendI16 | Self::ExtendU16 => !from.is_float() && !to.is_float(),
            Self::Truncate => from == Type::I64 && to == Type::I32,
            Self::IntToFloat | Self::UintToFloat => !from.is_float() && to.is_float(),
            Self::FloatToInt | Self::FloatToUint => from.is_float() && !to.is_float(),
            Self::FloatToFloat => from.is_float() && to.is_float() && from != to,
            Self::Bitcast => from.is_float() != to.is_float() && from.bits() == to.bits(),
        }
    }
}

keywords! {
    /// An operation on two values of the result's type. A shift count may have either integer type.
    #[non_exhaustive]
    pub enum BinaryOp {
        /// Addition.
        Add = "add",
        /// Subtraction.
        Sub = "sub",
        /// Multiplication.
        Mul = "mul",
        /// Float division, or signed division rounding towards zero.
        Div = "div",
        /// Unsigned division.
        Udiv = "udiv",
        /// The signed remainder, which has the sign of the dividend.
        Rem = "rem",
        /// The unsigned remainder.
        Urem = "urem",
        /// The upper half of the signed double-width product.
        MulHigh = "mulhi",
        /// The upper half of the unsigned double-width product.
        UmulHigh = "umulhi",
        /// Bitwise and.
        And = "and",
        /// Bitwise or.
        Or = "or",
        /// Bitwise exclusive or.
        Xor = "xor",
        /// Shift left.
        Shl = "shl",
        /// Shift right, filling with zeros.
        Shr = "shr",
        /// Shift right, filling with the sign.
        Sar = "sar",
        /// Rotation towards the high bits.
        RotateLeft = "rotl",
        /// Rotation towards the low bits.
        RotateRight = "rotr",
        /// The lesser, as signed integers.
        Min = "min",
        /// The greater, as signed integers.
        Max = "max",
        /// The lesser, as unsigned integers.
        Umin = "umin",
        /// The greater, as unsigned integers.
        Umax = "umax",
        /// The first float, with the sign bit of the second.
        CopySign = "copysign",
    }
}

impl BinaryOp {
    /// Whether the operands can change places.
    #[inline]
    pub fn is_commutative(self) -> bool {
        matches!(self, Self::Add | Self::Mul | Self::MulHigh | Self::UmulHigh | Self::And | Self::Or | Self::Xor)
            || matches!(self, Self::Min | Self::Max | Self::Umin | Self::Umax)
    }

    /// Whether the second operand is a count.
    #[inline]
    pub fn is_shift(self) -> bool {
        matches!(self, Self::Shl | Self::Shr | Self::Sar | Self::RotateLeft | Self::RotateRight)
    }

    /// Whether, on integers, it traps when the second operand is zero.
    #[inline]
    pub fn is_division(self) -> bool {
        matches!(self, Self::Div | Self::Udiv | Self::Rem | Self::Urem)
    }

    /// Whether the operation exists for `ty`.
    pub fn accepts(self, ty: Type) -> bool {
        match self {
            Self::Add | Self::Sub | Self::Mul | Self::Div => true,
            Self::CopySign => ty.is_float(),
            Self::Udiv | Self::Rem | Self::Urem | Self::MulHigh | Self::UmulHigh => !ty.is_float(),
            Self::And | Self::Or | Self::Xor | Self::Min | Self::Max | Self::Umin | Self::Umax => !ty.is_float(),
            Self::Shl | Self::Shr | Self::Sar | Self::RotateLeft | Self::RotateRight => !ty.is_float(),
        }
    }
}

keywords! {
    /// Integer arithmetic whose exact result may not fit in its operands' type.
    #[non_exhaustive]
    pub enum Overflow {
        /// Signed addition.
        Add = "add_overflows",
        /// Signed subtraction.
        Sub = "sub_overflows",
        /// Signed multiplication.
        Mul = "mul_overflows",
        /// Unsigned addition.
        Uadd = "uadd_overflows",
        /// Unsigned subtraction.
        Usub = "usub_overflows",
        /// Unsigned multiplication.
        Umul = "umul_overflows",
    }
}

impl Overflow {
    /// The operation that gives the wrapped result.
    #[inline]
    pub fn wrapping(self) -> BinaryOp {
        match self {
            Self::Add | Self::Uadd => BinaryOp::Add,
            Self::Sub | Self::Usub => BinaryOp::Sub,
            Self::Mul | Self::Umul => BinaryOp::Mul,
        }
    }

    /// Whether the operands are taken as signed.
    #[inline]
    pub fn is_signed(self) -> bool {
        match self {
            Self::Add | Self::Sub | Self::Mul => true,
            Self::Uadd | Self::Usub | Self::Umul => false,
        }
    }
}

keywords! {
    /// How an atomic update combines what memory holds with its operand.
    #[non_exhaustive]
    pub enum AtomicOp {
        /// Adds the operand.
        Add = "atomic_add",
        /// Subtracts it.
        Sub = "atomic_sub",
        /// Bitwise and.
        And = "atomic_and",
        /// Bitwise or.
        Or = "atomic_or",
        /// Bitwise exclusive or.
        Xor = "atomic_xor",
        /// Stores the operand itself.
        Swap = "atomic_swap",
    }
}

keywords! {
    /// A relation between two values of one type. With a NaN, only `Ne` and `Unordered` hold.
    pub enum Condition {
        /// Equal.
        Eq = "eq",
        /// Not equal.
        Ne = "ne",
        /// Less, as signed integers or floats.
        Lt = "lt",
        /// Less or equal, as signed integers or floats.
        Le = "le",
        /// Greater, as signed integers or floats.
        Gt = "gt",
        /// Greater or equal, as signed integers or floats.
        Ge = "ge",
        /// Less, as unsigned integers.
        Ult = "ult",
        /// Less or equal, as unsigned integers.
        Ule = "ule",
        /// Greater, as unsigned integers.
        Ugt = "ugt",
        /// Greater or equal, as unsigned integers.
        Uge = "uge",
        /// Neither float is a NaN.
        Ordered = "ordered",
        /// Either float is a NaN.
        Unordered = "unordered",
    }
}

impl Condition {
    /// The condition that gives the same answer with the operands exchanged.
    pub fn swapped(self) -> Self {
        match self {
            Self::Lt => Self::Gt,
            Self::Le => Self::Ge,
            Self::Gt => Self::Lt,
            Self::Ge => Self::Le,
            Self::Ult => Self::Ugt,
            Self::Ule => Self::Uge,
            Self::Ugt => Self::Ult,
            Self::Uge => Self::Ule,
            Self::Eq | Self::Ne | Self::Ordered | Self::Unordered => self,
        }
    }

    /// The condition that gives the opposite answer on `ty`. Because of NaN, a float ordering has none.
    pub fn negated(self, ty: Type) -> Option<Self> {
        Some(match self {
            Self::Lt | Self::Le | Self::Gt | Self::Ge if ty.is_float() => return None,
            Self::Eq => Self::Ne,
            Self::Ne => Self::Eq,
            Self::Lt => Self::Ge,
            Self::Le => Self::Gt,
            Self::Gt => Self::Le,
            Self::Ge => Self::Lt,
            Self::Ult => Self::Uge,
            Self::Ule => Self::Ugt,
            Self::Ugt => Self::Ule,
            Self::Uge => Self::Ult,
            Self::Ordered => Self::Unordered,
            Self::Unordered => Self::Ordered,
        })
    }

    /// Whether the condition exists for `ty`.
    pub fn accepts(self, ty: Type) -> bool {
        match self {
            Self::Ult | Self::Ule | Self::Ugt | Self::Uge => !ty.is_float(),
            Self::Ordered | Self::Unordered => ty.is_float(),
            _ => true,
        }
    }
}
