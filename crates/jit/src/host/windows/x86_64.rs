//! Enters and leaves a guarded call.
//!
//! Its frame has the callee's 32 bytes of shadow space, then `xmm6` to `xmm15`, a word of padding, and the pushed registers.

use std::arch::naked_asm;
use std::ffi::c_void;

/// Restores the callee-saved registers and returns.
macro_rules! epilogue {
    () => {
        r".irp number, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15
        movaps xmm\number, [rsp + 16 * \number - 64]
        .endr
        add rsp, 200
        .irp saved, r15, r14, r13, r12, rsi, rdi, rbp, rbx
        pop \saved
        .endr
        ret"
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
        ".seh_proc {enter}",
        ".irp saved, rbx, rbp, rdi, rsi, r12, r13, r14, r15",
        r"push \saved",
        r".seh_pushreg \saved",
        ".endr",
        "sub rsp, 200",
        ".seh_stackalloc 200",
        ".irp number, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15",
        r"movaps [rsp + 16 * \number - 64], xmm\number",
        r".seh_savexmm xmm\number, 16 * \number - 64",
        ".endr",
        ".seh_endprologue",
        "mov [rcx], rsp",
        "mov rcx, r8",
        "call rdx",
        epilogue!(),
        ".seh_endproc",
        enter = sym enter,
    )
}

/// Returns from [`enter`].
///
/// # Safety
///
/// It is jumped to, with the stack pointer that a call of `enter` which is still running has stored.
#[unsafe(naked)]
pub unsafe extern "C" fn resume() {
    naked_asm!(epilogue!())
}
