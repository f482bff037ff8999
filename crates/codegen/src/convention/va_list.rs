//! The layout of a `va_list`, and of the registers that it reads. A field is an offset in the list.

use kempe_regalloc::Reg;

/// How a variadic function finds its unnamed arguments. On the stack, each takes a word.
#[derive(Clone, Copy)]
pub(crate) struct VaList {
    /// The field with the address of the next one on the stack.
    pub stack_field: i32,
    pub save_area: SaveArea,
}

/// Where the function stores the argument registers that its named parameters leave.
#[derive(Clone, Copy)]
pub(crate) enum SaveArea {
    /// These integer registers go right below the first stack argument, in the shadow space if there is one, so that one
    /// pointer walks them all. With none, unnamed arguments come only on the stack.
    Adjoining(&'static [Reg]),
    /// In a slot of the frame, with a bank for each class.
    Banks(&'static [Bank; 2]),
}

/// One class's part of a save area.
pub(crate) struct Bank {
    pub registers: &'static [Reg],
    /// Where in the area the first register goes, and the distance to the next.
    pub start: i32,
    pub stride: i32,
    /// The point of the area from which the list measures, and the field with its address. Banks may share both.
    pub origin: i32,
    pub origin_field: i32,
    /// The field with the 32-bit distance from there to the next argument.
    pub offset_field: i32,
}

impl Bank {
    /// Where in the area the register with this index goes.
    pub fn position(&self, index: usize) -> i32 {
        self.start + self.stride * index as i32
    }

    pub fn end(&self) -> i32 {
        self.position(self.registers.len())
    }
}
