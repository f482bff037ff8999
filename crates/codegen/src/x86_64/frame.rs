//! Prologues, epilogues and their unwind directives.
//!
//! The frame is the return address, the pushed registers, and then the shared layout. A function with `alloca` pushes
//! `rbp` first and addresses its slots from there.

use super::registers::{RBP, Width};
use crate::{Frame, Output};
use kempe_regalloc::Reg;
use std::fmt::Write;

const PAGE: u64 = 4096;
/// A function that calls nothing may use this much below the stack pointer.
const RED_ZONE: u64 = 128;

pub struct Stack {
    pushed: Vec<Reg>,
    /// The bytes below the pushed registers, and how many of them the stack pointer moves past.
    size: u64,
    reserved: u64,
    has_frame_pointer: bool,
}

macro_rules! directive {
    ($out:expr, $($format:tt)*) => {{ _ = writeln!($out.text(), $($format)*); }};
}

macro_rules! instruction {
    ($out:expr, $($format:tt)*) => {{ _ = writeln!($out.instruction(), $($format)*); }};
}

impl Stack {
    pub fn new(frame: &Frame) -> Self {
        let has_frame_pointer = frame.is_dynamic();
        let pushed: Vec<Reg> =
            has_frame_pointer.then_some(RBP).into_iter().chain(frame.saved().map(|(_, reg)| reg)).collect();
        let above = 8 * (pushed.len() as u64 + 1);
        let is_leaf = !frame.has_calls() && !has_frame_pointer;
        let size = if is_leaf && frame.size() == 0 { 0 } else { (above + frame.size()).next_multiple_of(16) - above };
        Self { pushed, size, reserved: if is_leaf && size <= RED_ZONE { 0 } else { size }, has_frame_pointer }
    }

    /// The distance from the stack pointer to the caller's.
    fn depth(&self) -> u64 {
        8 * (self.pushed.len() as u64 + 1) + self.reserved
    }

    /// The register and displacement for an offset in the frame, or with `None`, for the caller's arguments.
    #[inline]
    pub fn locate(&self, offset: Option<u64>, is_outgoing: bool) -> (&'static str, i64) {
        let from_bottom =
            offset.map_or(self.depth() as i64, |offset| offset as i64 + self.reserved as i64 - self.size as i64);
        if self.has_frame_pointer && !is_outgoing {
            ("%rbp", from_bottom - (self.depth() as i64 - 16))
        } else {
            ("%rsp", from_bottom)
        }
    }

    pub fn enter(&self, out: &mut Output) {
        for (index, &reg) in self.pushed.iter().enumerate() {
            let (name, depth) = (Width::Quad.register(reg), 16 + 8 * index);
            instruction!(out, "\tpushq {name}");
            if !self.has_frame_pointer || index == 0 {
                directive!(out, "\t.cfi_def_cfa_offset {depth}");
            }
            directive!(out, "\t.cfi_offset {name}, -{depth}");
            if self.has_frame_pointer && index == 0 {
                instruction!(out, "\tmovq %rsp, %rbp");
                directive!(out, "\t.cfi_def_cfa_register %rbp");
            }
        }
        if self.reserved > PAGE {
            // Each page is touched on the way down, so that the stack cannot jump over its guard.
            instruction!(out, "\tmovq $-{PAGE}, %r11");
            instruction!(out, "1:\ttestb $0, (%rsp,%r11)");
            instruction!(out, "\tsubq ${PAGE}, %r11");
            instruction!(out, "\tcmpq $-{}, %r11", self.reserved);
            instruction!(out, "\tjge 1b");
        }
        if self.reserved > 0 {
            instruction!(out, "\tsubq ${}, %rsp", self.reserved);
            if !self.has_frame_pointer {
                directive!(out, "\t.cfi_def_cfa_offset {}", self.depth());
            }
        }
    }

    pub fn leave(&self, out: &mut Output) {
        if self.has_frame_pointer {
            instruction!(out, "\tleaq -{}(%rbp), %rsp", 8 * (self.pushed.len() - 1));
        } else if self.reserved > 0 {
            instruction!(out, "\taddq ${}, %rsp", self.reserved);
            directive!(out, "\t.cfi_def_cfa_offset {}", self.depth() - self.reserved);
        }
        for (index, &reg) in self.pushed.iter().enumerate().rev() {
            instruction!(out, "\tpopq {}", Width::Quad.register(reg));
            if !self.has_frame_pointer || index == 0 {
                directive!(out, "\t.cfi_def_cfa %rsp, {}", 8 + 8 * index);
            }
        }
    }

    /// Tells the unwinder that the code which follows does, or does not, have the frame.
    pub fn describe(&self, out: &mut Output, has_frame: bool) {
        match (has_frame, self.has_frame_pointer) {
            (true, true) => directive!(out, "\t.cfi_def_cfa %rbp, 16"),
            (true, false) => directive!(out, "\t.cfi_def_cfa_offset {}", self.depth()),
            (false, _) => directive!(out, "\t.cfi_def_cfa %rsp, 8"),
        }
    }

    /// Tells it whether the callee-saved registers are in the frame, or still hold the caller's values.
    pub fn describe_registers(&self, out: &mut Output, are_saved: bool) {
        for (index, name) in self.pushed.iter().map(|&reg| Width::Quad.register(reg)).enumerate() {
            if are_saved {
                directive!(out, "\t.cfi_offset {name}, -{}", 16 + 8 * index)
            } else {
                directive!(out, "\t.cfi_restore {name}")
            }
        }
    }
}
