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

    /// Whether the operation can take a `from` to a `to`.
    pub fn accepts(self, from: Type, to: Type) -> bool {
        match self {
            Self::Neg => from == to,
            Self::Sqrt => from == to && to.is_float(),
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
    }
}

impl BinaryOp {
    /// Whether the operands can change places.
    #[inline]
    pub fn is_commutative(self) -> bool {
        matches!(self, Self::Add | Self::Mul | Self::MulHigh | Self::UmulHigh | Self::And | Self::Or | Self::Xor)
    }

    /// Whether the second operand is a count.
    #[inline]
    pub fn is_shift(self) -> bool {
        matches!(self, Self::Shl | Self::Shr | Self::Sar)
    }

    /// Whether, on integers, it traps when the second operand is zero.
    #[inline]
    pub fn is_division(self) -> bool {
        matches!(self, Self::Div | Self::Udiv | Self::Rem | Self::Urem)
    }

    /// Whether the operation exists for `ty`.
    pub fn accepts(self, ty: Type) -> bool {
        !ty.is_float() || matches!(self, Self::Add | Self::Sub | Self::Mul | Self::Div)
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
