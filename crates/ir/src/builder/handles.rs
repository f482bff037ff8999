//! What a builder hands out. Each handle remembers its builder, so that using it in another is caught.

use crate::{Block, Const, Operand, Type, Var};
use std::sync::atomic::{AtomicU64, Ordering};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Owner(u64);

impl Owner {
    pub fn fresh() -> Self {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        Self(NEXT.fetch_add(1, Ordering::Relaxed))
    }
}

/// A variable of the function being built.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Variable {
    pub(super) var: Var,
    pub(super) ty: Type,
    pub(super) owner: Owner,
}

impl Variable {
    /// Its type.
    pub fn ty(self) -> Type {
        self.ty
    }
}

/// A block of the function being built.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Label {
    pub(super) block: Block,
    pub(super) owner: Owner,
}

/// Anything that an instruction can read: a variable, an address or a number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Value {
    pub(super) operand: Operand,
    pub(super) owner: Option<Owner>,
}

impl From<Variable> for Value {
    fn from(variable: Variable) -> Self {
        Self { operand: variable.var.into(), owner: Some(variable.owner) }
    }
}

impl From<Operand> for Value {
    fn from(operand: Operand) -> Self {
        Self { operand, owner: None }
    }
}

macro_rules! value_from_constant {
    ($($number:ty),*) => {$(
        impl From<$number> for Value {
            fn from(number: $number) -> Self {
                Operand::Const(number.into()).into()
            }
        }
    )*};
}
value_from_constant!(i32, i64, f32, f64, Const);
