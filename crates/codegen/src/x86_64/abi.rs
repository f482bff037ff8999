//! The System V AMD64 calling convention.

use super::registers::{R8, R9, RAX, RCX, RDI, RDX, RSI};
use crate::convention::{Abi, Bank, Carrier, Cursor, Passing, SaveArea, Saving, VaList, WORD};
use crate::{ArgumentPlace, INT, class_of};
use kempe_ir::{AggregateData, Scalar};
use kempe_regalloc::{Class, Reg};

const INTEGERS: &[Reg] = &[RDI, RSI, RDX, RCX, R8, R9];
const VECTORS: &[Reg] =
    &[Reg::new(0), Reg::new(1), Reg::new(2), Reg::new(3), Reg::new(4), Reg::new(5), Reg::new(6), Reg::new(7)];

/// A `va_list` is `gp_offset`, `fp_offset`, `overflow_arg_area` and `reg_save_area`.
const BANKS: [Bank; 2] = [
    Bank { registers: INTEGERS, start: 0, stride: 8, origin: 0, origin_field: 16, offset_field: 0 },
    Bank { registers: VECTORS, start: 48, stride: 16, origin: 0, origin_field: 16, offset_field: 4 },
];

#[derive(Debug, PartialEq)]
pub(crate) struct SystemV;

impl Abi for SystemV {
    fn argument_registers(&self, class: Class) -> &[Reg] {
        if class == INT { INTEGERS } else { VECTORS }
    }

    fn result_registers(&self, class: Class) -> &[Reg] {
        if class == INT { &[RAX, RDX] } else { &VECTORS[..2] }
    }

    fn scalar(&self, cursor: &mut Cursor, scalar: Scalar, _: bool) -> Carrier {
        let class = class_of(scalar.ty());
        let place = cursor.register(class, self.argument_registers(class)).unwrap_or_else(|| cursor.word());
        Carrier { place, scalar: self.extended(scalar) }
    }

    fn aggregate(&self, cursor: &mut Cursor, aggregate: &AggregateData, _: bool) -> Passing {
        match eightbytes(aggregate).and_then(|parts| cursor.pieces(parts, |class| self.argument_registers(class))) {
            Some(pieces) => Passing::Pieces(pieces),
            None => Passing::OnStack(cursor.bytes(aggregate.size, aggregate.align.max(WORD))),
        }
    }

    fn aggregate_result(&self, cursor: &mut Cursor, aggregate: &AggregateData) -> Passing {
        let registers = |class| self.result_registers(class);
        match eightbytes(aggregate).and_then(|parts| Cursor::default().pieces(parts, registers)) {
            Some(pieces) => Passing::Pieces(pieces),
            None => Passing::ByAddress(self.scalar(cursor, Scalar::I64, false).place),
        }
    }

    fn environment(&self) -> ArgumentPlace {
        ArgumentPlace::Reg(INT, RAX)
    }

    fn returned_address(&self) -> Option<Reg> {
        Some(RAX)
    }

    fn float_count(&self) -> Option<Reg> {
        Some(RAX)
    }

    fn va_list(&self) -> VaList {
        VaList { stack_field: 8, save_area: SaveArea::Banks(&BANKS) }
    }

    fn pushes_return_address(&self) -> bool {
        true
    }

    fn saving(&self, _: Class) -> Saving {
        Saving::Pushed
    }
}

/// Classifies an aggregate that can go in registers. An eightbyte is an integer if any field in it is, and goes nowhere if
/// it is padding.
fn eightbytes(aggregate: &AggregateData) -> Option<impl Iterator<Item = (u32, Scalar)>> {
    let is_opaque = aggregate.fields.is_empty() && aggregate.size > 0;
    let is_misaligned = |&(offset, scalar): &(u32, Scalar)| offset % scalar.size() != 0;
    if aggregate.size > 2 * WORD || is_opaque || aggregate.fields.iter().any(is_misaligned) {
        return None;
    }
    Some((0..2).filter_map(|word| {
        let fields = aggregate.fields.iter().filter(|(offset, _)| offset / WORD == word);
        let is_float = fields.map(|(_, scalar)| scalar.is_float()).reduce(|a, b| a && b)?;
        let [whole, half] = if is_float { [Scalar::F64, Scalar::F32] } else { [Scalar::I64, Scalar::I32] };
        Some((word * WORD, if aggregate.size - word * WORD <= 4 { half } else { whole }))
    }))
}
