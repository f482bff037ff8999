//! Four platforms' rules for arguments, on the pseudo machine's registers.

use crate::convention::{Abi, Bank, Carrier, Cursor, Passing, Piece, SaveArea, Saving, VaList, WORD};
use crate::{ArgumentPlace, FLOAT, INT, class_of};
use kempe_ir::{AggregateData, Scalar};
use kempe_regalloc::{Class, Reg};

const EIGHT: &[Reg] =
    &[Reg::new(0), Reg::new(1), Reg::new(2), Reg::new(3), Reg::new(4), Reg::new(5), Reg::new(6), Reg::new(7)];
const FOUR: &[Reg] = EIGHT.split_at(4).0;
const ENVIRONMENT: ArgumentPlace = ArgumentPlace::Reg(INT, Reg::new(9));

fn words(aggregate: &AggregateData) -> impl Iterator<Item = (u32, Scalar)> {
    (0..aggregate.size).step_by(WORD as usize).map(|offset| (offset, Scalar::I64))
}

#[derive(Debug, PartialEq)]
pub enum Arm {
    Standard,
    Apple,
}

/// A `va_list` is `__stack`, `__gr_top`, `__vr_top`, `__gr_offs` and `__vr_offs`.
const ARM_BANKS: [Bank; 2] = [
    Bank { registers: EIGHT, start: 0, stride: 8, origin: 64, origin_field: 8, offset_field: 24 },
    Bank { registers: EIGHT, start: 64, stride: 16, origin: 192, origin_field: 16, offset_field: 28 },
];

fn is_homogeneous(aggregate: &AggregateData) -> bool {
    let Some(&(_, first)) = aggregate.fields.first() else { return false };
    let count = aggregate.fields.len() as u32;
    first.is_float()
        && count <= 4
        && aggregate.size == count * first.size()
        && aggregate.fields.iter().all(|&(_, scalar)| scalar == first)
}

impl Abi for Arm {
    fn argument_registers(&self, _: Class) -> &[Reg] {
        EIGHT
    }

    fn result_registers(&self, class: Class) -> &[Reg] {
        if class == INT { &EIGHT[..2] } else { FOUR }
    }

    fn scalar(&self, cursor: &mut Cursor, scalar: Scalar, is_variadic: bool) -> Carrier {
        let registers = if is_variadic && *self == Self::Apple { &[] } else { EIGHT };
        match cursor.register(class_of(scalar.ty()), registers) {
            None if *self == Self::Apple && !is_variadic => {
                Carrier { place: ArgumentPlace::Stack(cursor.bytes(scalar.size(), scalar.size())), scalar }
            }
            place => Carrier { place: place.unwrap_or_else(|| cursor.word()), scalar: self.extended(scalar) },
        }
    }

    fn aggregate(&self, cursor: &mut Cursor, aggregate: &AggregateData, is_variadic: bool) -> Passing {
        let class = if is_homogeneous(aggregate) { FLOAT } else { INT };
        if class == INT && aggregate.size > 2 * WORD {
            return Passing::ByAddress(self.scalar(cursor, Scalar::I64, is_variadic).place);
        }
        if *self == Self::Standard && class == INT && aggregate.align == 16 {
            cursor.used[INT.index()] = cursor.used[INT.index()].next_multiple_of(2);
        }
        let registers = |_| if is_variadic && *self == Self::Apple { &[] } else { EIGHT };
        let pieces = match class {
            FLOAT => cursor.pieces(aggregate.fields.iter().copied(), registers),
            _ => cursor.pieces(words(aggregate), registers),
        };
        pieces.map(Passing::Pieces).unwrap_or_else(|| {
            cursor.used[class.index()] = EIGHT.len();
            let unit = if *self == Self::Apple && class == FLOAT && !is_variadic { 1 } else { WORD };
            Passing::OnStack(cursor.bytes(aggregate.size.next_multiple_of(unit), aggregate.align.max(unit)))
        })
    }

    fn aggregate_result(&self, _: &mut Cursor, aggregate: &AggregateData) -> Passing {
        match self.aggregate(&mut Cursor::default(), aggregate, false) {
            Passing::ByAddress(_) => Passing::ByAddress(ArgumentPlace::Reg(INT, Reg::new(8))),
            pieces => pieces,
        }
    }

    fn extended(&self, scalar: Scalar) -> Scalar {
        if *self == Self::Apple { scalar.ty().into() } else { scalar }
    }

    fn environment(&self) -> ArgumentPlace {
        ENVIRONMENT
    }

    fn returned_address(&self) -> Option<Reg> {
        None
    }

    fn va_list(&self) -> VaList {
        let save_area = if *self == Self::Apple { SaveArea::Adjoining(&[]) } else { SaveArea::Banks(&ARM_BANKS) };
        VaList { stack_field: 0, save_area }
    }

    fn pushes_return_address(&self) -> bool {
        false
    }

    fn saving(&self, _: Class) -> Saving {
        Saving::Stored(WORD)
    }
}

#[derive(Debug, PartialEq)]
pub struct RiscV;

impl Abi for RiscV {
    fn argument_registers(&self, _: Class) -> &[Reg] {
        EIGHT
    }

    fn result_registers(&self, _: Class) -> &[Reg] {
        &EIGHT[..2]
    }

    fn scalar(&self, cursor: &mut Cursor, scalar: Scalar, is_variadic: bool) -> Carrier {
        let float = if scalar.is_float() && !is_variadic { cursor.register(FLOAT, EIGHT) } else { None };
        let place = float.or_else(|| cursor.register(INT, EIGHT)).unwrap_or_else(|| cursor.word());
        Carrier { place, scalar: self.extended(scalar) }
    }

    fn aggregate(&self, cursor: &mut Cursor, aggregate: &AggregateData, is_variadic: bool) -> Passing {
        let fields = &aggregate.fields;
        if !is_variadic
            && fields.len() <= 2
            && fields.iter().any(|(_, scalar)| scalar.is_float())
            && let Some(pieces) = cursor.pieces(fields.iter().copied(), |_| EIGHT)
        {
            return Passing::Pieces(pieces);
        } else if aggregate.size > 2 * WORD {
            return Passing::ByAddress(self.scalar(cursor, Scalar::I64, is_variadic).place);
        }
        if is_variadic && aggregate.align == 16 {
            cursor.used[INT.index()] = cursor.used[INT.index()].next_multiple_of(2);
        }
        if cursor.used[INT.index()] == EIGHT.len() {
            return Passing::OnStack(cursor.bytes(aggregate.size, aggregate.align.max(WORD)));
        }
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
        ENVIRONMENT
    }

    fn returned_address(&self) -> Option<Reg> {
        None
    }

    fn va_list(&self) -> VaList {
        VaList { stack_field: 0, save_area: SaveArea::Adjoining(EIGHT) }
    }

    fn pushes_return_address(&self) -> bool {
        false
    }

    fn saving(&self, _: Class) -> Saving {
        Saving::Stored(WORD)
    }
}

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
