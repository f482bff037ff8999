//! The types of values, of memory accesses and of arguments.

use crate::Aggregate;
use std::fmt;

/// Defines an enum whose variants each have a spelling in the text form.
macro_rules! keywords {
    ($(#[$meta:meta])* pub enum $name:ident { $($(#[$doc:meta])* $variant:ident = $text:literal,)* }) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub enum $name { $($(#[$doc])* $variant,)* }

        impl $name {
            /// Every variant.
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            /// The spelling in the text form.
            pub fn name(self) -> &'static str {
                match self { $(Self::$variant => $text,)* }
            }

            /// The variant with this spelling.
            pub fn from_name(name: &str) -> Option<Self> {
                match name { $($text => Some(Self::$variant),)* _ => None }
            }
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
                f.write_str(self.name())
            }
        }
    };
}
pub(crate) use keywords;

keywords! {
    /// The type of a variable. Addresses are `I64`. Integers have no sign of their own: operations do.
    pub enum Type {
        /// A 32-bit integer.
        I32 = "i32",
        /// A 64-bit integer.
        I64 = "i64",
        /// An IEEE 754 single.
        F32 = "f32",
        /// An IEEE 754 double.
        F64 = "f64",
    }
}

impl Type {
    /// Whether this is `F32` or `F64`.
    #[inline]
    pub fn is_float(self) -> bool {
        matches!(self, Self::F32 | Self::F64)
    }

    /// The width in bits.
    #[inline]
    pub fn bits(self) -> u32 {
        if matches!(self, Self::I32 | Self::F32) { 32 } else { 64 }
    }

    /// A word with the type's bits set.
    #[inline]
    pub fn mask(self) -> u64 {
        u64::MAX >> (64 - self.bits())
    }

    /// A word with the type's highest bit set.
    #[inline]
    pub fn sign_bit(self) -> u64 {
        1 << (self.bits() - 1)
    }
}

keywords! {
    /// How a value is laid out in memory, and how it widens when loaded.
    pub enum Scalar {
        /// A byte, sign-extended.
        I8 = "i8",
        /// A byte, zero-extended.
        U8 = "u8",
        /// Two bytes, sign-extended.
        I16 = "i16",
        /// Two bytes, zero-extended.
        U16 = "u16",
        /// Four bytes, sign-extended.
        I32 = "i32",
        /// Four bytes, zero-extended.
        U32 = "u32",
        /// Eight bytes.
        I64 = "i64",
        /// A single.
        F32 = "f32",
        /// A double.
        F64 = "f64",
    }
}

impl Scalar {
    /// The size in bytes.
    #[inline]
    pub fn size(self) -> u32 {
        match self {
            Self::I8 | Self::U8 => 1,
            Self::I16 | Self::U16 => 2,
            Self::I32 | Self::U32 | Self::F32 => 4,
            Self::I64 | Self::F64 => 8,
        }
    }

    /// Whether this is `F32` or `F64`.
    #[inline]
    pub fn is_float(self) -> bool {
        matches!(self, Self::F32 | Self::F64)
    }

    /// Whether widening copies the top bit.
    #[inline]
    pub fn is_signed(self) -> bool {
        matches!(self, Self::I8 | Self::I16 | Self::I32 | Self::I64)
    }

    /// The narrowest type of variable that holds one.
    #[inline]
    pub fn ty(self) -> Type {
        match self {
            Self::I64 => Type::I64,
            Self::F32 => Type::F32,
            Self::F64 => Type::F64,
            _ => Type::I32,
        }
    }

    /// Widens the low bytes of `bits` to 64 bits.
    #[inline]
    pub fn extend(self, bits: u64) -> u64 {
        let unused = 64 - 8 * self.size();
        if self.is_signed() { ((bits << unused) as i64 >> unused) as u64 } else { bits << unused >> unused }
    }
}

impl From<Type> for Scalar {
    #[inline]
    fn from(ty: Type) -> Self {
        match ty {
            Type::I32 => Self::I32,
            Type::I64 => Self::I64,
            Type::F32 => Self::F32,
            Type::F64 => Self::F64,
        }
    }
}

/// How a parameter, an argument or a result is passed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum AbiType {
    /// As itself.
    Value(Type),
    /// An `i32` of which only the low 8 or 16 bits count.
    Narrow(Scalar),
    /// A structure or union by value. The variable holds its address.
    Aggregate(Aggregate),
    /// A closure's environment: an `i64` that either side of a call may leave out.
    Env,
}

impl AbiType {
    /// The type of the variable that carries it.
    #[inline]
    pub fn ty(self) -> Type {
        match self {
            Self::Value(ty) => ty,
            Self::Narrow(_) => Type::I32,
            Self::Aggregate(_) | Self::Env => Type::I64,
        }
    }
}

impl From<Type> for AbiType {
    fn from(ty: Type) -> Self {
        Self::Value(ty)
    }
}

/// A typed constant. Two are equal if their bits are, so `0.0` and `-0.0` differ.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Const {
    bits: u64,
    ty: Type,
}

impl Const {
    /// The constant with the low bits of `bits`.
    #[inline]
    pub fn new(ty: Type, bits: u64) -> Self {
        Self { bits: bits & ty.mask(), ty }
    }

    /// The type.
    #[inline]
    pub fn ty(self) -> Type {
        self.ty
    }

    /// The bits, zero-extended.
    #[inline]
    pub fn bits(self) -> u64 {
        self.bits
    }

    /// The bits, sign-extended.
    #[inline]
    pub fn signed(self) -> i64 {
        if self.ty.bits() == 32 { self.bits as i32 as i64 } else { self.bits as i64 }
    }

    /// The value of a float constant.
    #[inline]
    pub fn float(self) -> f64 {
        if self.ty.bits() == 32 { f32::from_bits(self.bits as u32).into() } else { f64::from_bits(self.bits) }
    }

    /// Its bytes in data of the type `scalar`, if it fits there with either sign.
    pub(crate) fn stored_as(self, scalar: Scalar) -> Option<impl Iterator<Item = u8>> {
        let value = self.coerce(if scalar.is_float() { scalar.ty() } else { Type::I64 })?;
        let width = 8 * scalar.size();
        let fits = scalar.is_float() || width == 64 || (-(1 << (width - 1))..1 << width).contains(&value.signed());
        fits.then(|| value.bits.to_le_bytes().into_iter().take(scalar.size() as usize))
    }

    /// The same number as a literal of type `ty`, if it can be read as one.
    pub(crate) fn coerce(self, ty: Type) -> Option<Self> {
        match (self.ty.is_float(), ty) {
            _ if self.ty == ty => Some(self),
            (false, Type::I64) => Some(self.signed().into()),
            (false, Type::I32) => {
                (i64::from(i32::MIN)..=i64::from(u32::MAX)).contains(&self.signed()).then(|| Self::new(ty, self.bits))
            }
            (false, Type::F32) => Some((self.signed() as f32).into()),
            (false, Type::F64) => Some((self.signed() as f64).into()),
            (true, Type::F32) => Some((self.float() as f32).into()),
            (true, Type::F64) => Some(self.float().into()),
            (true, Type::I32 | Type::I64) => None,
        }
    }
}

impl From<i32> for Const {
    fn from(value: i32) -> Self {
        Self::new(Type::I32, value as u64)
    }
}

impl From<i64> for Const {
    fn from(value: i64) -> Self {
        Self::new(Type::I64, value as u64)
    }
}

impl From<f32> for Const {
    fn from(value: f32) -> Self {
        Self::new(Type::F32, value.to_bits().into())
    }
}

impl From<f64> for Const {
    fn from(value: f64) -> Self {
        Self::new(Type::F64, value.to_bits())
    }
}

/// The literal, without its type.
impl fmt::Display for Const {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        if self.ty.is_float() { crate::text::literal::write_float(f, *self) } else { self.signed().fmt(f) }
    }
}
