//! Calling conventions as data, and where they put each argument and result.

use crate::{INT, class_of};
use kempe_ir::{AbiType, AggregateData, Declarations, Scalar, Type};
use kempe_regalloc::{Class, Reg};
use smallvec::SmallVec;

/// The size of an argument on the stack, and of a spill slot.
pub(crate) const WORD: u32 = 8;

/// Which registers carry arguments and results. What a call preserves is part of the register file.
#[derive(Clone, Debug, PartialEq)]
pub struct Convention {
    pub(crate) arguments: [Vec<Reg>; 2],
    pub(crate) results: [Vec<Reg>; 2],
    pub(crate) style: Style,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Style {
    /// Aggregates go by the address of a copy, variadic arguments on the stack, and the environment just below it.
    /// Each callee-saved register is saved on its own.
    Simple,
    /// The System V AMD64 ABI. `hidden` carries the environment, or the number of vector registers of a variadic call.
    /// Callee-saved registers are pushed as part of the frame.
    SystemV { hidden: Reg },
}

/// Where a scalar travels.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ArgumentPlace {
    /// In a register.
    Reg(Class, Reg),
    /// At this offset from the caller's stack pointer.
    Stack(i32),
}

/// Four or eight bytes of an aggregate, in a register. They may reach past its end.
#[derive(Clone, Copy)]
pub(crate) struct Piece {
    pub offset: i32,
    pub ty: Type,
    pub reg: Reg,
}

pub(crate) enum Passing {
    Scalar(ArgumentPlace),
    Pieces(SmallVec<[Piece; 2]>),
    /// The aggregate's bytes, at this stack offset.
    OnStack(i32),
    /// The address of a copy. For a result, the caller passes it as a first argument.
    ByAddress(ArgumentPlace),
}

impl Passing {
    pub fn into_pieces(self) -> Option<SmallVec<[Piece; 2]>> {
        if let Self::Pieces(pieces) = self { Some(pieces) } else { None }
    }
}

/// The size and alignment of an aggregate, or else of a word.
pub(crate) fn layout_of(declarations: &Declarations, abi: AbiType) -> (u32, u32) {
    let AbiType::Aggregate(aggregate) = abi else { return (WORD, WORD) };
    (declarations.aggregates[aggregate].size, declarations.aggregates[aggregate].align)
}

impl Convention {
    /// Whether some aggregates travel in registers.
    pub(crate) fn has_pieces(&self) -> bool {
        self.style != Style::Simple
    }

    /// Arguments go in these registers in order, and then on the stack. Aggregates are passed by the address of a
    /// copy, and variadic arguments on the stack.
    pub fn new(int_arguments: Vec<Reg>, float_arguments: Vec<Reg>, int_result: Reg, float_result: Reg) -> Self {
        Self {
            arguments: [int_arguments, float_arguments],
            results: [vec![int_result], vec![float_result]],
            style: Style::Simple,
        }
    }
}

/// Hands out the places of one call's result and then its arguments, in order.
pub(crate) struct Assigner<'a> {
    convention: &'a Convention,
    declarations: &'a Declarations,
    pub used: [usize; 2],
    pub stack_size: u32,
}

impl<'a> Assigner<'a> {
    pub fn new(convention: &'a Convention, declarations: &'a Declarations) -> Self {
        Self { convention, declarations, used: [0; 2], stack_size: 0 }
    }

    pub fn result(&mut self, abi: AbiType) -> Passing {
        let results = &self.convention.results;
        let AbiType::Aggregate(aggregate) = abi else {
            return Passing::Scalar(ArgumentPlace::Reg(class_of(abi.ty()), results[class_of(abi.ty()).index()][0]));
        };
        let pieces = self.pieces(&self.declarations.aggregates[aggregate], results, &mut [0; 2]);
        pieces.map_or_else(|| Passing::ByAddress(self.scalar(INT, false)), Passing::Pieces)
    }

    pub fn argument(&mut self, abi: AbiType, is_variadic: bool) -> Passing {
        match (abi, self.convention.style) {
            (AbiType::Env, Style::Simple) => Passing::Scalar(ArgumentPlace::Stack(-(WORD as i32))),
            (AbiType::Env, Style::SystemV { hidden }) => Passing::Scalar(ArgumentPlace::Reg(INT, hidden)),
            (AbiType::Aggregate(_), Style::Simple) => Passing::ByAddress(self.scalar(INT, is_variadic)),
            (AbiType::Aggregate(aggregate), Style::SystemV { .. }) => {
                let aggregate = &self.declarations.aggregates[aggregate];
                let mut used = self.used;
                let Some(pieces) = self.pieces(aggregate, &self.convention.arguments, &mut used) else {
                    return Passing::OnStack(self.push(aggregate.size, aggregate.align));
                };
                self.used = used;
                Passing::Pieces(pieces)
            }
            (_, style) => Passing::Scalar(self.scalar(class_of(abi.ty()), is_variadic && style == Style::Simple)),
        }
    }

    fn scalar(&mut self, class: Class, on_stack: bool) -> ArgumentPlace {
        match self.convention.arguments[class.index()].get(self.used[class.index()]) {
            Some(&reg) if !on_stack => {
                self.used[class.index()] += 1;
                ArgumentPlace::Reg(class, reg)
            }
            _ => ArgumentPlace::Stack(self.push(WORD, WORD)),
        }
    }

    fn push(&mut self, size: u32, align: u32) -> i32 {
        let offset = self.stack_size.next_multiple_of(align.max(WORD));
        self.stack_size = offset + size.next_multiple_of(WORD);
        offset as i32
    }

    /// System V's classification: each eightbyte is an integer if any field in it is, and goes nowhere if it is padding.
    fn pieces(
        &self,
        aggregate: &AggregateData,
        regs: &[Vec<Reg>; 2],
        used: &mut [usize; 2],
    ) -> Option<SmallVec<[Piece; 2]>> {
        let is_opaque = aggregate.fields.is_empty() && aggregate.size > 0;
        let is_misaligned = |&(offset, scalar): &(u32, Scalar)| offset % scalar.size() != 0;
        if !self.convention.has_pieces()
            || aggregate.size > 2 * WORD
            || is_opaque
            || aggregate.fields.iter().any(is_misaligned)
        {
            return None;
        }
        let classified = (0..2).filter_map(|word| {
            let fields = aggregate.fields.iter().filter(|(offset, _)| offset / WORD == word);
            let is_float = fields.map(|(_, scalar)| scalar.is_float()).reduce(|a, b| a && b)?;
            let types = if is_float { [Type::F64, Type::F32] } else { [Type::I64, Type::I32] };
            Some(((word * WORD) as i32, types[usize::from(aggregate.size - word * WORD <= 4)]))
        });
        let pieces = classified.map(|(offset, ty)| {
            let class = class_of(ty);
            used[class.index()] += 1;
            Some(Piece { offset, ty, reg: *regs[class.index()].get(used[class.index()] - 1)? })
        });
        pieces.collect()
    }
}
