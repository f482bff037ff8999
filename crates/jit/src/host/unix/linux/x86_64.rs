//! What is Linux's own on x86-64: the registers of an interrupted thread, and the way to a thread-local.

use kempe_codegen::Platform;
use std::arch::naked_asm;

pub const PLATFORM: Option<Platform> = Some(Platform::X86_64);

/// The instruction pointer and the stack pointer of an interrupted thread.
pub fn pointers(context: &mut libc::mcontext_t) -> [&mut libc::greg_t; 2] {
    let indices = [libc::REG_RIP, libc::REG_RSP].map(|index| index as usize);
    context.gregs.get_disjoint_mut(indices).expect("they are two registers")
}

/// An address within the call that an interrupted thread has just made.
///
/// # Safety
///
/// The top of its stack can be read.
pub unsafe fn caller(context: &libc::mcontext_t) -> usize {
    let top = std::ptr::with_exposed_provenance::<usize>(context.gregs[libc::REG_RSP as usize] as usize);
    // SAFETY: The caller has promised so.
    unsafe { top.read_unaligned() }.wrapping_sub(1)
}

/// What an interrupted thread was touching, if it was probing the pages of a large frame.
pub fn probed_address(context: &libc::mcontext_t) -> Option<usize> {
    let [stack, depth] = [libc::REG_RSP, libc::REG_R11].map(|index| context.gregs[index as usize]);
    Some(stack.wrapping_add(depth.min(0)) as usize)
}

/// The processor keeps its caches of instructions and of data alike.
pub fn flush_instructions(_: std::ops::Range<usize>) {}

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
