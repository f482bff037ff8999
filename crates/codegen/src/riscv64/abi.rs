//! The LP64D calling convention of the RISC-V ELF psABI.

use super::registers::ENVIRONMENT;
use crate::convention::{
    Abi, Carrier, Cursor, FIRST_EIGHT, Passing, Piece, SaveArea, Saving, VaList, WORD, is_opaque, words,
};
use crate::legalize::STACK_ALIGN;
use crate::{ArgumentPlace, FLOAT, INT};
use kempe_ir::{AggregateData, Scalar};
use kempe_regalloc::{Class, Reg};

#[derive(Debug, PartialEq)]
pub(crate) struct Lp64d;

impl Abi for Lp64d {
    fn argument_registers(&self, _: Class) -> &[Reg] {
        FIRST_EIGHT
    }

    fn result_registers(&self, _: Class) -> &[Reg] {
        &FIRST_EIGHT[..2]
    }

    fn scalar(&self, cursor: &mut Cursor, scalar: Scalar, is_variadic: bool) -> Carrier {
        let float = if scalar.is_float() && !is_variadic { cursor.register(FLOAT, FIRST_EIGHT) } else { None };
        let place = float.or_else(|| cursor.register(INT, FIRST_EIGHT)).unwrap_or_else(|| cursor.word());
        Carrier { place, scalar: self.extended(scalar) }
    }

    fn aggregate(&self, cursor: &mut Cursor, aggregate: &AggregateData, is_variadic: bool) -> Passing {
        if let Some(pieces) =
            flattened(aggregate).filter(|_| !is_variadic).and_then(|fields| cursor.pieces(fields, |_| FIRST_EIGHT))
        {
            return Passing::Pieces(pieces);
        } else if aggregate.size > 2 * WORD || is_opaque(aggregate) {
            return Passing::ByAddress(self.scalar(cursor, Scalar::I64, is_variadic).place);
        }
        let (used, is_empty) = (&mut cursor.used[INT.index()], aggregate.size == 0);
        if is_variadic && aggregate.align >= 2 * WORD && !is_empty {
            *used = used.next_multiple_of(2);
        }
        if *used == FIRST_EIGHT.len() && !is_empty {
            return Passing::OnStack(cursor.bytes(aggregate.size, aggregate.align.clamp(WORD, STACK_ALIGN)));
        }
        // The second word may be the first on the stack.
        let piece =
            |(offset, scalar)| Piece { offset: offset as i32, scalar, place: self.scalar(cursor, scalar, false).place };
        Passing::Pieces(words(aggregate).map(piece).collect())
    }

    fn aggregate_result(&self, cursor: &mut Cursor, aggregate: &AggregateData) -> Passing {
        match self.aggregate(&mut Cursor::default(), aggregate, false) {
            Passing::ByAddress(_) => self.aggregate(cursor, aggregate, false),
            pieces => pieces,
        }
    }

    fn extended(&self, scalar: Scalar) -> Scalar {
        if scalar.is_float() { scalar } else { Scalar::I64 }
    }

    fn environment(&self) -> ArgumentPlace {
        ArgumentPlace::Reg(INT, ENVIRONMENT)
    }

    fn returned_address(&self) -> Option<Reg> {
        None
    }

    fn va_list(&self) -> VaList {
        VaList { stack_field: 0, save_area: SaveArea::Adjoining(FIRST_EIGHT) }
    }

    fn pushes_return_address(&self) -> bool {
        false
    }

    fn saving(&self, _: Class) -> Saving {
        Saving::Stored(WORD)
    }
}

/// The fields in the order of memory, if they are a float and at most one other scalar, and not a union's.
fn flattened(aggregate: &AggregateData) -> Option<impl Iterator<Item = (u32, Scalar)>> {
    let (first, second) = match aggregate.fields[..] {
        [only] => (only, None),
        [a, b] => (a.min(b), Some(a.max(b))),
        _ => return None,
    };
    let is_apart = second.is_none_or(|(offset, _)| first.0 + first.1.size() <= offset);
    let has_float = aggregate.fields.iter().any(|(_, scalar)| scalar.is_float());
    (is_apart && has_float).then(|| std::iter::once(first).chain(second))
}
