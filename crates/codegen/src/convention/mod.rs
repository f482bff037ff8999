//! Calling conventions: the [trait](Abi) that each platform implements, and the terms in which it answers.
//!
//! An implementation only describes. Shared code makes the calls, and never asks which convention it has. All are taken to
//! be little-endian, with words of 8 bytes and a stack that grows down.

mod assign;
#[cfg(test)]
mod tests;
mod va_list;

pub use assign::ArgumentPlace;
pub(crate) use assign::{Assigner, Carrier, Cursor, Passing, Piece, Pieces, is_opaque, layout_of, scalar_of, words};
pub(crate) use va_list::{Bank, SaveArea, VaList};

use crate::pseudo::abi::Simple;
use kempe_ir::{AggregateData, Scalar};
use kempe_regalloc::{Class, Reg};
use std::any::Any;
use std::fmt::Debug;
use std::panic::RefUnwindSafe;
use std::sync::Arc;

/// The size of an address, and of a spill slot.
pub(crate) const WORD: u32 = 8;

/// The argument registers of each class, for a register file that numbers eight of them first.
pub(crate) const FIRST_EIGHT: &[Reg] =
    &[Reg::new(0), Reg::new(1), Reg::new(2), Reg::new(3), Reg::new(4), Reg::new(5), Reg::new(6), Reg::new(7)];

/// Which registers carry arguments and results. What a call preserves is part of the register file.
#[derive(Clone, Debug)]
pub struct Convention(Arc<dyn Abi>);

impl Convention {
    /// Arguments go in these registers in order, and then on the stack. Aggregates are passed by the address of a
    /// copy, and variadic arguments on the stack.
    pub fn new(int_arguments: Vec<Reg>, float_arguments: Vec<Reg>, int_result: Reg, float_result: Reg) -> Self {
        Self::of(Simple { arguments: [int_arguments, float_arguments], results: [int_result, float_result] })
    }

    pub(crate) fn of(abi: impl Abi) -> Self {
        Self(Arc::new(abi))
    }

    #[inline]
    pub(crate) fn abi(&self) -> &dyn Abi {
        &*self.0
    }
}

impl PartialEq for Convention {
    fn eq(&self, other: &Self) -> bool {
        self.abi().equals(other.abi())
    }
}

/// One platform's calling convention.
///
/// The result is placed first and then each argument in order, with one [`Cursor`] for the call.
pub(crate) trait Abi: AnyEq + Debug + Send + Sync + RefUnwindSafe {
    /// The registers for arguments, in order.
    fn argument_registers(&self, class: Class) -> &[Reg];

    /// The registers for results. A scalar takes the first of its class.
    fn result_registers(&self, class: Class) -> &[Reg];

    /// Places a scalar argument.
    fn scalar(&self, cursor: &mut Cursor, scalar: Scalar, is_variadic: bool) -> Carrier;

    /// Places an aggregate argument. Pieces must go where the same scalars would, after any registers that are skipped.
    fn aggregate(&self, cursor: &mut Cursor, aggregate: &AggregateData, is_variadic: bool) -> Passing;

    /// Places an aggregate result: in pieces, all in registers, or by address.
    fn aggregate_result(&self, cursor: &mut Cursor, aggregate: &AggregateData) -> Passing;

    /// Whether any aggregate travels in pieces.
    fn has_pieces(&self) -> bool {
        true
    }

    /// What a scalar result is extended to. The receiver of a value never relies on its extension.
    fn extended(&self, scalar: Scalar) -> Scalar {
        // C compilers expect narrow values to be extended to 32 bits.
        scalar.ty().into()
    }

    /// Where a closure's environment goes. It moves no other argument, so that either side may leave it out.
    fn environment(&self) -> ArgumentPlace;

    /// The register in which a function gives back the address that it was passed for its result.
    fn returned_address(&self) -> Option<Reg>;

    /// The least alignment of the copy of an aggregate that goes by address.
    fn copy_alignment(&self) -> u32 {
        WORD
    }

    /// The bytes that every call leaves for the callee, before its stack arguments.
    fn shadow_space(&self) -> u32 {
        0
    }

    /// The integer register in which a variadic call says how many float registers it uses, unless an argument is there.
    fn float_count(&self) -> Option<Reg> {
        None
    }

    /// The integer register in which a variadic call repeats the argument in this float register.
    fn float_mirror(&self, _: Reg) -> Option<Reg> {
        None
    }

    /// How a variadic function finds its unnamed arguments.
    fn va_list(&self) -> VaList;

    /// Whether a call puts the return address in the word below the stack arguments.
    fn pushes_return_address(&self) -> bool;

    /// The bytes at the end of what a `tail` function pops that hold no argument. If there are any, the return address
    /// stays among them, where the last ordinary call put it, and tail calls do not move it.
    fn pinned_bytes(&self) -> u32 {
        0
    }

    /// How the callee-saved registers of a class are saved.
    fn saving(&self, class: Class) -> Saving;

    /// Whether the unwinder allows a frame to be set up anywhere but at the entry.
    fn can_delay_frame(&self) -> bool {
        true
    }
}

/// How callee-saved registers are saved. If any class is pushed, the target's prologue and epilogue see to all of them.
/// Otherwise each is saved on its own, on the paths that write it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Saving {
    /// In a word above the shared layout of the frame.
    Pushed,
    /// In this many bytes, aligned to as many, at its [offset](crate::Frame::save_offset).
    Stored(u32),
}

/// `PartialEq` for trait objects.
pub(crate) trait AnyEq: Any {
    fn equals(&self, other: &dyn Any) -> bool;
}

impl<T: Any + PartialEq> AnyEq for T {
    fn equals(&self, other: &dyn Any) -> bool {
        other.downcast_ref() == Some(self)
    }
}
