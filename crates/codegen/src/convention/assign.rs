//! Where arguments and results travel, and the walk over a signature that asks a convention for each.

use super::{Abi, Convention, WORD};
use crate::class_of;
use kempe_ir::{AbiType, AggregateData, Declarations, Scalar};
use kempe_regalloc::{Class, Reg};
use smallvec::SmallVec;

/// Where a scalar travels.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ArgumentPlace {
    /// In a register.
    Reg(Class, Reg),
    /// At this offset from the caller's stack pointer.
    Stack(i32),
}

/// Where a scalar travels, and as what. A float in an integer register keeps its bits.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Carrier {
    pub place: ArgumentPlace,
    /// If this is wider than the value, the sender extends that by its own sign, and an `i32` counts as signed. On the
    /// stack, no more bytes than these are touched.
    pub scalar: Scalar,
}

impl Carrier {
    /// The carrier of an address.
    pub fn word(place: ArgumentPlace) -> Self {
        Self { place, scalar: Scalar::I64 }
    }
}

/// A part of an aggregate that travels on its own. It may reach past the aggregate's end, but not past its last word.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Piece {
    pub offset: i32,
    pub scalar: Scalar,
    pub place: ArgumentPlace,
}

impl Piece {
    /// The register of a result's piece.
    pub fn reg(self) -> Reg {
        let ArgumentPlace::Reg(_, reg) = self.place else { unreachable!("a result's pieces are in registers") };
        reg
    }
}

pub(crate) type Pieces = SmallVec<[Piece; 4]>;

/// How an argument or a result travels.
#[derive(Debug)]
pub(crate) enum Passing {
    Scalar(Carrier),
    Pieces(Pieces),
    /// The aggregate's bytes, at this stack offset.
    OnStack(i32),
    /// The address of a copy, or of the room for a result.
    ByAddress(ArgumentPlace),
}

impl Passing {
    pub fn into_pieces(self) -> Option<Pieces> {
        if let Self::Pieces(pieces) = self { Some(pieces) } else { None }
    }
}

/// What the arguments so far have taken.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Cursor {
    /// The argument registers of each class that are taken or skipped.
    pub used: [usize; 2],
    /// The end of the stack arguments.
    pub stack: u32,
}

impl Cursor {
    /// Takes the next of a class's `registers`, if one is left.
    #[inline]
    pub fn register(&mut self, class: Class, registers: &[Reg]) -> Option<ArgumentPlace> {
        let &reg = registers.get(self.used[class.index()])?;
        self.used[class.index()] += 1;
        Some(ArgumentPlace::Reg(class, reg))
    }

    /// Takes bytes of the stack, and returns their offset.
    #[inline]
    pub fn bytes(&mut self, size: u32, align: u32) -> i32 {
        let offset = self.stack.next_multiple_of(align);
        self.stack = offset + size;
        offset as i32
    }

    /// Takes a word of the stack.
    #[inline]
    pub fn word(&mut self) -> ArgumentPlace {
        ArgumentPlace::Stack(self.bytes(WORD, WORD))
    }

    /// Takes a register for the scalar at each offset, or nothing if there are too few.
    pub fn pieces<'a>(
        &mut self,
        parts: impl IntoIterator<Item = (u32, Scalar)>,
        registers: impl Fn(Class) -> &'a [Reg],
    ) -> Option<Pieces> {
        let (mut after, mut pieces) = (*self, Pieces::new());
        for (offset, scalar) in parts {
            let class = class_of(scalar.ty());
            pieces.push(Piece { offset: offset as i32, scalar, place: after.register(class, registers(class))? });
        }
        *self = after;
        Some(pieces)
    }
}

/// Whether nothing is known of what an aggregate holds, so that it travels in memory.
pub(crate) fn is_opaque(aggregate: &AggregateData) -> bool {
    aggregate.fields.is_empty() && aggregate.size > 0
}

/// An aggregate's bytes as integers, whatever it holds.
pub(crate) fn words(aggregate: &AggregateData) -> impl Iterator<Item = (u32, Scalar)> {
    let word = |offset| (offset, if aggregate.size - offset <= WORD / 2 { Scalar::I32 } else { Scalar::I64 });
    (0..aggregate.size).step_by(WORD as usize).map(word)
}

/// The size and alignment of an aggregate, or else of a word.
pub(crate) fn layout_of(declarations: &Declarations, abi: AbiType) -> (u32, u32) {
    let AbiType::Aggregate(aggregate) = abi else { return (WORD, WORD) };
    (declarations.aggregates[aggregate].size, declarations.aggregates[aggregate].align)
}

/// Hands out the places of one call's result and then its arguments, in order.
#[derive(Clone, Copy)]
pub(crate) struct Assigner<'a> {
    abi: &'a dyn Abi,
    declarations: &'a Declarations,
    cursor: Cursor,
}

impl<'a> Assigner<'a> {
    #[inline]
    pub fn new(convention: &'a Convention, declarations: &'a Declarations) -> Self {
        let abi = convention.abi();
        Self { abi, declarations, cursor: Cursor { used: [0; 2], stack: abi.shadow_space() } }
    }

    /// How many argument registers of a class are gone.
    pub fn used(&self, class: Class) -> usize {
        self.cursor.used[class.index()]
    }

    /// The bytes of stack so far, with the shadow space, in whole words.
    pub fn stack_size(&self) -> u32 {
        self.cursor.stack.next_multiple_of(WORD)
    }

    fn aggregate(&self, abi: AbiType) -> Option<&'a AggregateData> {
        if let AbiType::Aggregate(aggregate) = abi { Some(&self.declarations.aggregates[aggregate]) } else { None }
    }

    pub fn result(&mut self, abi: AbiType) -> Passing {
        if let Some(aggregate) = self.aggregate(abi) {
            return self.abi.aggregate_result(&mut self.cursor, aggregate);
        }
        let class = class_of(abi.ty());
        let place = ArgumentPlace::Reg(class, self.abi.result_registers(class)[0]);
        Passing::Scalar(Carrier { place, scalar: self.abi.extended(scalar_of(abi)) })
    }

    #[inline]
    pub fn argument(&mut self, abi: AbiType, is_variadic: bool) -> Passing {
        if let Some(aggregate) = self.aggregate(abi) {
            return self.abi.aggregate(&mut self.cursor, aggregate, is_variadic);
        }
        Passing::Scalar(match abi {
            AbiType::Env => Carrier::word(self.abi.environment()),
            _ => self.abi.scalar(&mut self.cursor, scalar_of(abi), is_variadic),
        })
    }

    /// Places an argument, and returns its pieces if it has some. Passed as plain scalars, they come to the same places.
    ///
    /// For that, the first is repeated in each register that the aggregate skips.
    pub fn argument_as_scalars(&mut self, abi: AbiType, is_variadic: bool) -> Option<Pieces> {
        let mut replay = self.cursor;
        let mut scalars = Pieces::new();
        for piece in self.argument(abi, is_variadic).into_pieces()? {
            loop {
                let place = self.abi.scalar(&mut replay, piece.scalar.ty().into(), is_variadic).place;
                scalars.push(Piece { place, ..piece });
                if place == piece.place {
                    break;
                }
                assert!(matches!(place, ArgumentPlace::Reg(..)), "no scalar would go where {piece:?} does");
            }
        }
        debug_assert_eq!(replay, self.cursor);
        Some(scalars)
    }
}

/// The part of its variable that a scalar argument or result consists of.
pub(crate) fn scalar_of(abi: AbiType) -> Scalar {
    if let AbiType::Narrow(scalar) = abi { scalar } else { abi.ty().into() }
}
