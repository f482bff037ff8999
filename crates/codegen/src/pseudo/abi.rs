//! The convention that [`Convention::new`](crate::Convention::new) makes, for the pseudo machine and outside targets.
//!
//! Aggregates go by the address of a copy, variadic arguments on the stack, and the environment just below it.

use crate::convention::{Abi, Carrier, Cursor, Passing, SaveArea, Saving, VaList, WORD};
use crate::{ArgumentPlace, INT, class_of};
use kempe_ir::{AggregateData, Scalar};
use kempe_regalloc::{Class, Reg};

/// The registers are by class.
#[derive(Debug, PartialEq)]
pub(crate) struct Simple {
    pub arguments: [Vec<Reg>; 2],
    pub results: [Reg; 2],
}

impl Abi for Simple {
    fn argument_registers(&self, class: Class) -> &[Reg] {
        &self.arguments[class.index()]
    }

    fn result_registers(&self, class: Class) -> &[Reg] {
        std::slice::from_ref(&self.results[class.index()])
    }

    fn scalar(&self, cursor: &mut Cursor, scalar: Scalar, is_variadic: bool) -> Carrier {
        let class = class_of(scalar.ty());
        let registers = if is_variadic { &[] } else { self.argument_registers(class) };
        let place = cursor.register(class, registers).unwrap_or_else(|| cursor.word());
        Carrier { place, scalar: self.extended(scalar) }
    }

    fn aggregate(&self, cursor: &mut Cursor, _: &AggregateData, is_variadic: bool) -> Passing {
        Passing::ByAddress(self.scalar(cursor, Scalar::I64, is_variadic).place)
    }

    fn aggregate_result(&self, cursor: &mut Cursor, aggregate: &AggregateData) -> Passing {
        self.aggregate(cursor, aggregate, false)
    }

    fn has_pieces(&self) -> bool {
        false
    }

    fn environment(&self) -> ArgumentPlace {
        ArgumentPlace::Stack(-(WORD as i32))
    }

    fn returned_address(&self) -> Option<Reg> {
        Some(self.results[INT.index()])
    }

    /// The pointer is where System V has it, and where the interpreter's host functions look.
    fn va_list(&self) -> VaList {
        VaList { stack_field: 8, save_area: SaveArea::Adjoining(&[]) }
    }

    fn pushes_return_address(&self) -> bool {
        false
    }

    fn saving(&self, _: Class) -> Saving {
        Saving::Stored(WORD)
    }
}
