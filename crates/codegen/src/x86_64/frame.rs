//! Prologues, epilogues and their unwind directives.
//!
//! The frame is the return address, the pushed registers, and then the shared layout. A function with `alloca` pushes
//! `rbp` first and addresses its slots from there. One whose tail calls need more room for arguments than it was given leaves
//! a gap below the return address, on every path.
//!
//! A function that pops its arguments starts with code that copies them, for a caller that does not expect that. A tail call
//! jumps past it where the function is sure to be this unit's. An address may be that of a linker's stub, so any other tail
//! call goes to the start with an extra word on the stack, whose odd alignment says to skip the copying.

use super::registers::{RBP, Width};
use crate::{Frame, Output};
use kempe_regalloc::Reg;
use std::fmt::Write;

const PAGE: u64 = 4096;
/// A function that calls nothing may use this much below the stack pointer.
const RED_ZONE: u64 = 128;
/// The room for the code with which a function that pops starts.
pub const TAIL_ENTRY: i32 = 32;

pub struct Stack {
    /// The bytes of arguments that the function pops. To the unwinder they are part of its frame.
    popped: u64,
    gap: u64,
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
    pub fn new(frame: &Frame, popped: u32) -> Self {
        let has_frame_pointer = frame.is_dynamic();
        let pushed: Vec<Reg> =
            has_frame_pointer.then_some(RBP).into_iter().chain(frame.saved().map(|(_, reg)| reg)).collect();
        let gap = frame.below_incoming();
        debug_assert!(gap.is_multiple_of(16) && popped.is_multiple_of(16));
        let (above, needed) = (8 * (pushed.len() as u64 + 1), frame.size() - gap);
        let is_leaf = !frame.has_calls() && !has_frame_pointer;
        let size = if is_leaf && needed == 0 { 0 } else { (above + needed).next_multiple_of(16) - above };
        let reserved = if is_leaf && size <= RED_ZONE { 0 } else { size };
        Self { popped: popped.into(), gap, pushed, size, reserved, has_frame_pointer }
    }

    /// The distance from the stack pointer to where it will be after the return, once `count` registers are pushed.
    fn depth_with(&self, count: usize) -> u64 {
        self.popped + 8 + self.gap + 8 * count as u64
    }

    /// The same with the whole frame.
    fn depth(&self) -> u64 {
        self.depth_with(self.pushed.len()) + self.reserved
    }

    /// The register and displacement for an offset in the frame, or with `None`, for the caller's arguments.
    #[inline]
    pub fn locate(&self, offset: Option<u64>, is_outgoing: bool) -> (&'static str, i64) {
        let from_bottom = offset.map_or((self.depth() - self.popped) as i64, |offset| {
            offset as i64 + self.reserved as i64 - self.size as i64
        });
        if self.has_frame_pointer && !is_outgoing {
            ("%rbp", from_bottom - (self.depth() - self.depth_with(1)) as i64)
        } else {
            ("%rsp", from_bottom)
        }
    }

    pub fn function_alignment(&self) -> u32 {
        if self.popped > 0 { TAIL_ENTRY as u32 } else { 16 }
    }

    /// Prints what comes before the function's first block.
    pub fn begin(&self, out: &mut Output) {
        let popped = self.popped;
        if popped > 0 {
            // This takes at most 30 bytes.
            instruction!(out, "\tpopq %r11");
            directive!(out, "\t.cfi_def_cfa_offset 0\n\t.cfi_register %rip, %r11");
            instruction!(out, "\ttestb $8, %spl");
            instruction!(out, "\tjnz 2f");
            instruction!(out, "\tleaq -{popped}(%rsp), %r10");
            directive!(out, "\t.cfi_def_cfa %r10, {popped}");
            instruction!(out, "1:\tpushq {}(%rsp)", popped - 8);
            instruction!(out, "\tcmpq %r10, %rsp");
            instruction!(out, "\tjne 1b");
            instruction!(out, "\tpushq %r11");
            directive!(
                out,
                "\t.cfi_def_cfa %rsp, {0}\n\t.cfi_offset %rip, -{0}\n\t.balign {TAIL_ENTRY}\n2:",
                popped + 8
            );
        }
        if self.gap > 0 {
            reserve(out, self.gap);
            directive!(out, "\t.cfi_def_cfa_offset {}", self.depth_with(0));
        }
    }

    pub fn enter(&self, out: &mut Output) {
        for (index, &reg) in self.pushed.iter().enumerate() {
            let (name, depth) = (Width::Quad.register(reg), self.depth_with(index + 1));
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
        if self.reserved > 0 {
            reserve(out, self.reserved);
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
                directive!(out, "\t.cfi_def_cfa %rsp, {}", self.depth_with(index));
            }
        }
    }

    /// Returns, once the frame has gone.
    pub fn ret(&self, out: &mut Output) {
        match u16::try_from(self.popped) {
            Ok(0) => self.hand_over(out, 0, |out| out.instruction().push_str("\tret\n")),
            Ok(popped) => self.hand_over(out, 0, |out| instruction!(out, "\tret ${popped}")),
            Err(_) => {
                instruction!(out, "\tmovq {}(%rsp), %r11", self.gap);
                instruction!(out, "\tmovq %r11, {}(%rsp)", self.gap + self.popped);
                self.hand_over(out, self.popped as i32, |out| instruction!(out, "\tret"));
            }
        }
    }

    /// Moves the stack pointer to a return address that lies `shift` bytes above the one that came with the call, and prints
    /// the function's last instruction there.
    #[inline]
    pub fn hand_over(&self, out: &mut Output, shift: i32, last: impl FnOnce(&mut Output)) {
        let distance = self.gap as i64 + i64::from(shift);
        if distance == 0 && shift == 0 {
            return last(out);
        }
        if distance != 0 {
            instruction!(out, "\taddq ${distance}, %rsp");
        }
        let depth = self.depth_with(0) as i64 - distance;
        directive!(out, "\t.cfi_remember_state\n\t.cfi_def_cfa_offset {depth}\n\t.cfi_offset %rip, -{depth}");
        last(out);
        directive!(out, "\t.cfi_restore_state");
    }

    /// Tells the unwinder that the code which follows does, or does not, have the frame.
    pub fn describe(&self, out: &mut Output, has_frame: bool) {
        match (has_frame, self.has_frame_pointer) {
            (true, true) => directive!(out, "\t.cfi_def_cfa %rbp, {}", self.depth_with(1)),
            (true, false) => directive!(out, "\t.cfi_def_cfa_offset {}", self.depth()),
            (false, _) => directive!(out, "\t.cfi_def_cfa %rsp, {}", self.depth_with(0)),
        }
    }

    /// Tells it whether the callee-saved registers are in the frame, or still hold the caller's values.
    pub fn describe_registers(&self, out: &mut Output, are_saved: bool) {
        for (index, name) in self.pushed.iter().map(|&reg| Width::Quad.register(reg)).enumerate() {
            if are_saved {
                directive!(out, "\t.cfi_offset {name}, -{}", self.depth_with(index + 1))
            } else {
                directive!(out, "\t.cfi_restore {name}")
            }
        }
    }
}

fn reserve(out: &mut Output, bytes: u64) {
    if bytes > PAGE {
        // Each page is touched on the way down, so that the stack cannot jump over its guard.
        instruction!(out, "\tmovq $-{PAGE}, %r11");
        instruction!(out, "1:\ttestb $0, (%rsp,%r11)");
        instruction!(out, "\tsubq ${PAGE}, %r11");
        instruction!(out, "\tcmpq $-{bytes}, %r11");
        instruction!(out, "\tjge 1b");
    }
    instruction!(out, "\tsubq ${bytes}, %rsp");
}
