//! Catches the exceptions of faults in guarded calls, with a vectored handler. Any other goes on to the next handler.

use super::guard::Guard;
use super::libraries::runtime_function;
use crate::host::{Fault, FaultKind};
use std::ffi::c_int;
use std::sync::Once;
use windows_sys::Win32::Foundation::{EXCEPTION_ACCESS_VIOLATION, EXCEPTION_ILLEGAL_INSTRUCTION};
use windows_sys::Win32::Foundation::{EXCEPTION_INT_DIVIDE_BY_ZERO, EXCEPTION_STACK_OVERFLOW};
use windows_sys::Win32::System::Diagnostics::Debug::{AddVectoredExceptionHandler, EXCEPTION_POINTERS};
use windows_sys::Win32::System::Diagnostics::Debug::{EXCEPTION_CONTINUE_EXECUTION, EXCEPTION_CONTINUE_SEARCH};

pub fn install() {
    static INSTALLED: Once = Once::new();
    const FIRST: u32 = 1;
    // SAFETY: The handler has the right type. It must come before Rust's, which reports every stack overflow.
    INSTALLED.call_once(|| _ = unsafe { AddVectoredExceptionHandler(FIRST, Some(handle)) });
}

/// Makes the thread fit for another fault, once it has left the guarded call.
pub fn recover(fault: Fault) {
    if let FaultKind::StackOverflow = fault.kind {
        // SAFETY: This is its type. It puts back the guard page that the overflow has used up.
        unsafe { runtime_function::<extern "C" fn() -> c_int>("_resetstkoflw")() };
    }
}

/// # Safety
///
/// Only the system calls it.
unsafe extern "system" fn handle(exception: *mut EXCEPTION_POINTERS) -> i32 {
    // SAFETY: The system gives both for the length of the call.
    let (guard, details, registers) =
        unsafe { (Guard::current(), &*(*exception).ExceptionRecord, &mut *(*exception).ContextRecord) };
    let Some(guard) = guard else { return EXCEPTION_CONTINUE_SEARCH };
    let kind = match details.ExceptionCode {
        EXCEPTION_ILLEGAL_INSTRUCTION => FaultKind::Instruction,
        EXCEPTION_INT_DIVIDE_BY_ZERO => FaultKind::Division,
        EXCEPTION_STACK_OVERFLOW => FaultKind::StackOverflow,
        // All ones stand for an address that the processor has not told.
        EXCEPTION_ACCESS_VIOLATION => {
            FaultKind::Access(Some(details.ExceptionInformation[1]).filter(|&at| at != usize::MAX))
        }
        _ => return EXCEPTION_CONTINUE_SEARCH,
    };
    let instruction = match kind {
        FaultKind::Access(Some(address)) if address == registers.Rip as usize => {
            let top = std::ptr::with_exposed_provenance::<usize>(registers.Rsp as usize);
            // SAFETY: The instruction could not be fetched, so the stack is as a call or a tail call left it.
            unsafe { top.read_unaligned() }.wrapping_sub(1)
        }
        _ => registers.Rip as usize,
    };
    if !(guard.is_compiled)(instruction) {
        return EXCEPTION_CONTINUE_SEARCH;
    }
    [registers.Rip, registers.Rsp] = guard.catch(Fault { kind, instruction }).map(|address| address as u64);
    EXCEPTION_CONTINUE_EXECUTION
}
