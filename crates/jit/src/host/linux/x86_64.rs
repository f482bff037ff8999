//! The few things that must be written in the processor's own instructions.

use kempe_codegen::Platform;
use std::arch::naked_asm;
use std::ffi::c_void;

pub const PLATFORM: Option<Platform> = Some(Platform::X86_64);
/// A call reaches at least this far either way.
pub const CALL_REACH: usize = (1 << 31) - 16;
pub const STUB_SIZE: usize = 14;

/// Code that jumps to `address` and changes no register: `jmp *0(%rip)`, and then the address.
pub fn stub(address: usize) -> [u8; STUB_SIZE] {
    let mut code = [0; STUB_SIZE];
    code[..2].copy_from_slice(&[0xff, 0x25]);
    code[6..].copy_from_slice(&address.to_le_bytes());
    code
}

/// The instruction pointer and the stack pointer of an interrupted thread.
pub fn pointers(context: &mut libc::ucontext_t) -> [&mut libc::greg_t; 2] {
    let indices = [libc::REG_RIP, libc::REG_RSP].map(|index| index as usize);
    context.uc_mcontext.gregs.get_disjoint_mut(indices).expect("they are two registers")
}

/// An address within the call that an interrupted thread has just made.
///
/// # Safety
///
/// The top of its stack can be read.
pub unsafe fn caller(context: &libc::ucontext_t) -> usize {
    let top = std::ptr::with_exposed_provenance::<usize>(context.uc_mcontext.gregs[libc::REG_RSP as usize] as usize);
    // SAFETY: The caller has promised so.
    unsafe { top.read_unaligned() }.wrapping_sub(1)
}

/// What an interrupted thread was touching, if it was probing the pages of a large frame.
pub fn probed_address(context: &libc::ucontext_t) -> usize {
    let [stack, depth] = [libc::REG_RSP, libc::REG_R11].map(|index| context.uc_mcontext.gregs[index as usize]);
    stack.wrapping_add(depth.min(0)) as usize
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

/// The function of a descriptor. It takes that in `rax`, gives the thread-local's distance from the thread pointer there, and
/// keeps the other integer registers. Compiled code does not count on it to keep the vector registers.
///
/// # Safety
///
/// Only compiled code calls it, with an aligned stack.
#[unsafe(naked)]
pub unsafe extern "C" fn through_descriptor() {
    naked_asm!(
        ".cfi_startproc",
        // The last is there twice to align the stack.
        ".irp saved, rdi, rsi, rdx, rcx, r8, r9, r10, r11, r11",
        "push \\saved",
        ".cfi_adjust_cfa_offset 8",
        ".endr",
        "mov rdi, rax",
        "call {find}",
        "sub rax, fs:0",
        ".irp saved, r11, r11, r10, r9, r8, rcx, rdx, rsi, rdi",
        "pop \\saved",
        ".cfi_adjust_cfa_offset -8",
        ".endr",
        "ret",
        ".cfi_endproc",
        find = sym super::threads::find,
    )
}
