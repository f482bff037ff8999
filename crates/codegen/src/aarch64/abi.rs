//! The Procedure Call Standard for the Arm 64-bit Architecture (AAPCS64), and Apple's variant of it.

use crate::convention::{
    Abi, Bank, Carrier, Cursor, FIRST_EIGHT, Passing, SaveArea, Saving, VaList, WORD, is_opaque, words,
};
use crate::legalize::STACK_ALIGN;
use crate::{ArgumentPlace, FLOAT, INT, class_of};
use kempe_ir::{AggregateData, Scalar};
use kempe_regalloc::{Class, Reg};

const RESULT_ADDRESS: Reg = Reg::new(8);
const ENVIRONMENT: Reg = Reg::new(9);
const MOST_MEMBERS: u32 = 4;

/// A `va_list` is `__stack`, `__gr_top`, `__vr_top`, `__gr_offs` and `__vr_offs`.
const BANKS: [Bank; 2] = [
    Bank { registers: FIRST_EIGHT, start: 0, stride: 8, origin: 64, origin_field: 8, offset_field: 24 },
    Bank { registers: FIRST_EIGHT, start: 64, stride: 16, origin: 192, origin_field: 16, offset_field: 28 },
];

#[derive(Debug, PartialEq)]
pub(crate) enum Aapcs {
    Standard,
    /// Named arguments are packed on the stack, and the others all go there. Narrow values are extended, and no register is
    /// skipped for alignment.
    Apple,
}

impl Aapcs {
    fn registers_for(&self, is_variadic: bool) -> &'static [Reg] {
        if is_variadic && *self == Self::Apple { &[] } else { FIRST_EIGHT }
    }
}

impl Abi for Aapcs {
    fn argument_registers(&self, _: Class) -> &[Reg] {
        FIRST_EIGHT
    }

    fn result_registers(&self, class: Class) -> &[Reg] {
        &FIRST_EIGHT[..if class == INT { 2 } else { MOST_MEMBERS as usize }]
    }

    fn scalar(&self, cursor: &mut Cursor, scalar: Scalar, is_variadic: bool) -> Carrier {
        match cursor.register(class_of(scalar.ty()), self.registers_for(is_variadic)) {
            None if *self == Self::Apple && !is_variadic => {
                Carrier { place: ArgumentPlace::Stack(cursor.bytes(scalar.size(), scalar.size())), scalar }
            }
            place => Carrier { place: place.unwrap_or_else(|| cursor.word()), scalar: self.extended(scalar) },
        }
    }

    fn aggregate(&self, cursor: &mut Cursor, aggregate: &AggregateData, is_variadic: bool) -> Passing {
        let registers = |_| self.registers_for(is_variadic);
        let (class, pieces) = if let Some(member) = homogeneous_member(aggregate) {
            let members = (0..aggregate.size).step_by(member.size() as usize).map(|offset| (offset, member));
            (FLOAT, cursor.pieces(members, registers))
        } else if aggregate.size > 2 * WORD || is_opaque(aggregate) {
            return Passing::ByAddress(self.scalar(cursor, Scalar::I64, is_variadic).place);
        } else {
            if *self == Self::Standard && aggregate.align >= 2 * WORD && aggregate.size > 0 {
                cursor.used[INT.index()] = cursor.used[INT.index()].next_multiple_of(2);
            }
            (INT, cursor.pieces(words(aggregate), registers))
        };
        pieces.map(Passing::Pieces).unwrap_or_else(|| {
            cursor.used[class.index()] = FIRST_EIGHT.len();
            let (unit, align) = match homogeneous_member(aggregate).filter(|_| *self == Self::Apple) {
                Some(member) if !is_variadic => (member.size(), member.size()),
                Some(_) => (WORD, WORD),
                None => (WORD, aggregate.align.clamp(WORD, STACK_ALIGN)),
            };
            Passing::OnStack(cursor.bytes(aggregate.size.next_multiple_of(unit), align))
        })
    }

    fn aggregate_result(&self, _: &mut Cursor, aggregate: &AggregateData) -> Passing {
        match self.aggregate(&mut Cursor::default(), aggregate, false) {
            Passing::ByAddress(_) => Passing::ByAddress(ArgumentPlace::Reg(INT, RESULT_ADDRESS)),
            pieces => pieces,
        }
    }

    fn environment(&self) -> ArgumentPlace {
        ArgumentPlace::Reg(INT, ENVIRONMENT)
    }

    fn returned_address(&self) -> Option<Reg> {
        None
    }

    fn va_list(&self) -> VaList {
        let save_area = if *self == Self::Apple { SaveArea::Adjoining(&[]) } else { SaveArea::Banks(&BANKS) };
        VaList { stack_field: 0, save_area }
    }

    fn pushes_return_address(&self) -> bool {
        false
    }

    fn saving(&self, _: Class) -> Saving {
        Saving::Stored(WORD)
    }
}

/// The type of each member, if the aggregate is up to four floats of one type with no padding. Those of a union may overlap.
fn homogeneous_member(aggregate: &AggregateData) -> Option<Scalar> {
    let &(_, member) = aggregate.fields.first()?;
    let (size, fields) = (member.size(), &aggregate.fields);
    let is_homogeneous = member.is_float()
        && aggregate.size <= MOST_MEMBERS * size
        && fields.iter().all(|&(offset, scalar)| scalar == member && offset % size == 0)
        && (0..aggregate.size).step_by(size as usize).all(|offset| fields.contains(&(offset, member)));
    is_homogeneous.then_some(member)
}
