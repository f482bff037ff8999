//! Windows's rules for arguments, on the pseudo machine's registers. The other conventions fit those as they are.

use crate::convention::{Abi, Carrier, Cursor, FIRST_EIGHT, Passing, Piece, SaveArea, Saving, VaList, WORD};
use crate::{ArgumentPlace, INT, class_of};
use kempe_ir::{AggregateData, Scalar};
use kempe_regalloc::{Class, Reg};

const FOUR: &[Reg] = FIRST_EIGHT.split_at(4).0;
const ENVIRONMENT: ArgumentPlace = ArgumentPlace::Reg(INT, Reg::new(9));

/// `r0` to `r3` stand for `rcx`, `rdx`, `r8` and `r9`, and `r0` also for `rax`.
#[derive(Debug, PartialEq)]
pub struct Windows {
    pub integers: Saving,
}

/// The pseudo machine pushes nothing, so this is the one that runs.
pub const WINDOWS: Windows = Windows { integers: Saving::Stored(WORD) };

impl Abi for Windows {
    fn argument_registers(&self, _: Class) -> &[Reg] {
        FOUR
    }

    fn result_registers(&self, _: Class) -> &[Reg] {
        &FOUR[..1]
    }

    fn scalar(&self, cursor: &mut Cursor, scalar: Scalar, _: bool) -> Carrier {
        let class = class_of(scalar.ty());
        let place = cursor.register(class, FOUR).unwrap_or_else(|| cursor.word());
        cursor.used = [cursor.used[class.index()]; 2];
        Carrier { place, scalar }
    }

    fn aggregate(&self, cursor: &mut Cursor, aggregate: &AggregateData, _: bool) -> Passing {
        let place = self.scalar(cursor, Scalar::I64, false).place;
        let integers = [Scalar::U8, Scalar::U16, Scalar::I32, Scalar::I64];
        match integers.into_iter().find(|scalar| scalar.size() == aggregate.size) {
            Some(scalar) => Passing::Pieces([Piece { offset: 0, scalar, place }].into_iter().collect()),
            None => Passing::ByAddress(place),
        }
    }

    fn aggregate_result(&self, cursor: &mut Cursor, aggregate: &AggregateData) -> Passing {
        match self.aggregate(&mut Cursor::default(), aggregate, false) {
            Passing::ByAddress(_) => self.aggregate(cursor, aggregate, false),
            pieces => pieces,
        }
    }

    fn environment(&self) -> ArgumentPlace {
        ENVIRONMENT
    }

    fn returned_address(&self) -> Option<Reg> {
        Some(FOUR[0])
    }

    fn copy_alignment(&self) -> u32 {
        16
    }

    fn shadow_space(&self) -> u32 {
        4 * WORD
    }

    fn float_mirror(&self, reg: Reg) -> Option<Reg> {
        Some(FOUR[reg.index()])
    }

    fn va_list(&self) -> VaList {
        VaList { stack_field: 0, save_area: SaveArea::Adjoining(FOUR) }
    }

    fn pushes_return_address(&self) -> bool {
        false
    }

    fn saving(&self, class: Class) -> Saving {
        if class == INT { self.integers } else { Saving::Stored(16) }
    }

    fn can_delay_frame(&self) -> bool {
        false
    }
}
