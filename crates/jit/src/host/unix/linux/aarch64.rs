//! What is Linux's own on AArch64: the registers of an interrupted thread, the caches, and the way to a thread-local.

use super::super::processor;
use kempe_codegen::Platform;
use std::arch::naked_asm;
use std::ops::Range;
use std::ptr::with_exposed_provenance_mut;

pub const PLATFORM: Option<Platform> = Some(Platform::AArch64);

/// The instruction pointer and the stack pointer of an interrupted thread.
pub fn pointers(context: &mut libc::mcontext_t) -> [&mut u64; 2] {
    [&mut context.pc, &mut context.sp]
}

/// The address of the call that an interrupted thread has just made.
///
/// # Safety
///
/// It needs nothing on this processor.
pub unsafe fn caller(context: &libc::mcontext_t) -> usize {
    const LINK_REGISTER: usize = 30;
    context.regs[LINK_REGISTER].wrapping_sub(4) as usize
}

/// What an interrupted thread was touching, if it was probing the pages of a large frame.
pub fn probed_address(context: &libc::mcontext_t) -> Option<usize> {
    processor::probed_address(context.regs[processor::PROBE_REGISTER], context.sp)
}

/// Makes every processor fetch what has been written to `code`. No thread has run these pages yet, so none needs more.
pub fn flush_instructions(code: Range<usize>) {
    unsafe extern "C" {
        /// From libgcc, which the standard library links.
        fn __clear_cache(start: *mut u8, end: *mut u8);
    }
    // SAFETY: It changes no contents.
    unsafe { __clear_cache(with_exposed_provenance_mut(code.start), with_exposed_provenance_mut(code.end)) };
}

/// The function of a descriptor. It takes that in `x0`, gives the thread-local's distance from the thread pointer there, and
/// keeps the other integer registers but `x16`, `x17` and `x30`. Compiled code counts on no more vector registers than after
/// any call.
///
/// # Safety
///
/// Only compiled code calls it.
#[unsafe(naked)]
pub unsafe extern "C" fn through_descriptor() {
    macro_rules! caller_saved {
        ($operation:literal) => {
            processor::each_pair!($operation: "x1, x2" 16, "x3, x4" 32, "x5, x6" 48, "x7, x8" 64, "x9, x10" 80,
                "x11, x12" 96, "x13, x14" 112, "x15, x18" 128)
        };
    }
    naked_asm!(
        ".cfi_startproc",
        "stp x29, x30, [sp, #-144]!",
        ".cfi_def_cfa_offset 144",
        ".cfi_offset x29, -144",
        ".cfi_offset x30, -136",
        "mov x29, sp",
        caller_saved!("stp"),
        "bl {find}",
        "mrs x16, tpidr_el0",
        "sub x0, x0, x16",
        caller_saved!("ldp"),
        "ldp x29, x30, [sp], #144",
        ".cfi_def_cfa_offset 0",
        ".cfi_restore x29",
        ".cfi_restore x30",
        "ret",
        ".cfi_endproc",
        find = sym super::threads::find,
    )
}
