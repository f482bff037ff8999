//! How position-independent code reaches a symbol.

use crate::Unit;
use kempe_ir::{Binding, Linkage, Symbol};

/// How a symbol that is not thread-local is reached.
#[derive(Clone, Copy, PartialEq)]
pub enum Reach {
    /// From the instruction pointer.
    Relative,
    /// It is in another unit, and meant to be in the same executable. Accesses and calls are relative. Its address comes
    /// from the global offset table, since that of a shared library's function is to be had in no other way, and the
    /// linker makes the load relative where it can.
    Static,
    /// Through the global offset table or the procedure linkage table.
    Table,
}

#[inline]
pub fn reach(unit: &Unit, symbol: Symbol) -> Reach {
    let data = &unit.declarations().symbols[symbol];
    match (unit.defines(symbol), data.binding) {
        (true, Binding::Dynamic) if data.linkage != Linkage::Private => Reach::Table,
        (true, _) => Reach::Relative,
        (false, Binding::Direct) => Reach::Static,
        (false, _) => Reach::Table,
    }
}
