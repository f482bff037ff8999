//! Enters and leaves a guarded call on x86-64.

use std::arch::naked_asm;
use std::ffi::c_void;

/// Saves the callee-saved registers, stores the stack pointer in `saved`, and calls `body` on `data`.
///
/// # Safety
///
/// `saved` can be written, and `body` can be called on `data`.
#[unsafe(naked)]
pub unsafe extern "C" fn enter(saved: *mut usize, body: unsafe extern "C" fn(*mut c_void), data: *mut c_void) {
    naked_asm!(
        ".cfi_startproc",
        "sub rsp, 56",
        ".cfi_def_cfa_offset 64",
        "mov [rsp], rbx",
        "mov [rsp + 8], rbp",
        "mov [rsp + 16], r12",
        "mov [rsp + 24], r13",
        "mov [rsp + 32], r14",
        "mov [rsp + 40], r15",
        "mov [rdi], rsp",
        "mov rdi, rdx",
        "call rsi",
        "add rsp, 56",
        ".cfi_def_cfa_offset 8",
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
    naked_asm!("pop rbx", "pop rbp", "pop r12", "pop r13", "pop r14", "pop r15", "add rsp, 8", "ret")
}
