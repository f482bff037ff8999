//! Enters and leaves a guarded call on AArch64.

use std::arch::naked_asm;
use std::ffi::c_void;

/// Applies `stp` or `ldp` to pairs of registers, at their offsets from the stack pointer.
macro_rules! each_pair {
    ($operation:literal: $($pair:literal $offset:literal),*) => {
        concat!($($operation, " ", $pair, ", [sp, #", $offset, "]\n"),*)
    };
}
#[cfg(target_os = "linux")]
pub(super) use each_pair;

macro_rules! callee_saved {
    ($operation:literal) => {
        each_pair!($operation: "x19, x20" 16, "x21, x22" 32, "x23, x24" 48, "x25, x26" 64, "x27, x28" 80,
            "d8, d9" 96, "d10, d11" 112, "d12, d13" 128, "d14, d15" 144)
    };
}

/// Saves the callee-saved registers, stores the stack pointer in `saved`, and calls `body` on `data`.
///
/// # Safety
///
/// `saved` can be written, and `body` can be called on `data`.
#[unsafe(naked)]
pub unsafe extern "C" fn enter(saved: *mut usize, body: unsafe extern "C" fn(*mut c_void), data: *mut c_void) {
    naked_asm!(
        ".cfi_startproc",
        "stp x29, x30, [sp, #-160]!",
        ".cfi_def_cfa_offset 160",
        ".cfi_offset x29, -160",
        ".cfi_offset x30, -152",
        "mov x29, sp",
        callee_saved!("stp"),
        "str x29, [x0]",
        "mov x0, x2",
        "blr x1",
        "ldp x29, x30, [sp], #160",
        ".cfi_def_cfa_offset 0",
        ".cfi_restore x29",
        ".cfi_restore x30",
        "ret",
        ".cfi_endproc",
    )
}

/// Returns from [`enter`].
///
/// # Safety
///
/// It is jumped to, with the stack pointer that a call of `enter` which is still running has stored.
#[unsafe(naked)]
pub unsafe extern "C" fn resume() {
    naked_asm!(callee_saved!("ldp"), "ldp x29, x30, [sp], #160", "ret")
}

/// The register through which compiled code probes the pages of a large frame.
pub const PROBE_REGISTER: usize = 17;

/// What a thread was touching, if it was probing. Then the register is whole pages below the stack pointer.
pub fn probed_address(register: u64, stack: u64) -> Option<usize> {
    (register < stack && (stack - register).is_multiple_of(4096)).then_some(register as usize)
}
