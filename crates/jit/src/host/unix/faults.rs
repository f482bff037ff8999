//! Catches the signals of faults in guarded calls.
//!
//! The handler returns, so the kernel restores the signal mask. A fault anywhere else goes to whatever handled its signal before.

use super::guard::Guard;
use super::system::{self, context};
use crate::host::{Fault, FaultKind};
use std::ffi::{c_int, c_void};
use std::sync::{Once, OnceLock};

const SIGNALS: [c_int; 4] = [libc::SIGILL, libc::SIGFPE, libc::SIGSEGV, libc::SIGBUS];
/// A bad access this near the stack pointer is the stack's end.
const NEAR_THE_STACK: usize = 1 << 16;

static PREVIOUS: OnceLock<[libc::sigaction; SIGNALS.len()]> = OnceLock::new();

pub fn install() {
    static INSTALLED: Once = Once::new();
    // SAFETY: Zeros are a valid `sigaction`, and the handler has the type that `SA_SIGINFO` asks for. The old actions are
    // stored before it can run.
    INSTALLED.call_once(|| unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        PREVIOUS.get_or_init(|| {
            SIGNALS.map(|signal| {
                let mut previous = action;
                libc::sigaction(signal, std::ptr::null(), &mut previous);
                previous
            })
        });
        action.sa_sigaction = handle as Handler as usize;
        // Rust gives each of its threads another stack for signals, on which an overflow can be handled.
        action.sa_flags = libc::SA_SIGINFO | libc::SA_ONSTACK;
        for signal in SIGNALS {
            libc::sigaction(signal, &action, std::ptr::null_mut());
        }
    });
}

/// The return from the handler has already made the thread fit for another fault.
pub fn recover(_: Fault) {}

type Handler = unsafe extern "C" fn(c_int, *mut libc::siginfo_t, *mut c_void);

/// # Safety
///
/// Only the kernel calls it, or a later handler that passes a signal on.
unsafe extern "C" fn handle(signal: c_int, info: *mut libc::siginfo_t, context: *mut c_void) {
    // SAFETY: The kernel gives both for the length of the call.
    let (guard, details, registers) = unsafe { (Guard::current(), &*info, system::registers(context)) };
    // SAFETY: Every signal's details have room for it. It is zero unless the processor has told it.
    let address = unsafe { details.si_addr() }.addr();
    let probed = context::probed_address(registers);
    let is_fault = system::is_fault(details);
    let is_access = is_fault && matches!(signal, libc::SIGSEGV | libc::SIGBUS);
    let place = match *context::pointers(registers)[0] as usize {
        // SAFETY: The instruction could not be fetched, so the stack is as a call or a tail call left it.
        wild if guard.is_some() && is_access && wild == address => unsafe { context::caller(registers) },
        place => place,
    };
    let Some(guard) = guard.filter(|guard| is_fault && (guard.is_compiled)(place)) else {
        // SAFETY: These are the kernel's own arguments.
        return unsafe { pass_on(signal, info, context, is_fault) };
    };
    let [instruction, stack] = context::pointers(registers);
    let kind = match signal {
        libc::SIGILL => FaultKind::Instruction,
        libc::SIGFPE => FaultKind::Division,
        _ if !system::tells_address(details) => FaultKind::Access(None),
        _ if Some(address) == probed || address.abs_diff(*stack as usize) < NEAR_THE_STACK => FaultKind::StackOverflow,
        _ => FaultKind::Access(Some(address)),
    };
    [*instruction, *stack] = guard.catch(Fault { kind, instruction: place }).map(|address| address as _);
}

/// # Safety
///
/// The first three arguments are a handler's.
unsafe fn pass_on(signal: c_int, info: *mut libc::siginfo_t, context: *mut c_void, is_fault: bool) {
    let index = SIGNALS.iter().position(|&other| other == signal);
    let Some((previous, index)) = PREVIOUS.get().zip(index) else { return };
    let previous = &previous[index];
    // SAFETY: The action came from the kernel, and its flags give its handler's type. `sigaction` and `raise` may be called here.
    unsafe {
        match previous.sa_sigaction {
            libc::SIG_IGN if !is_fault => {}
            // A fault happens again on the return. A signal that was sent is sent again, and waits until then. macOS
            // makes most of those look like faults.
            libc::SIG_DFL | libc::SIG_IGN => {
                libc::sigaction(signal, previous, std::ptr::null_mut());
                if !is_fault || cfg!(target_os = "macos") {
                    libc::raise(signal);
                }
            }
            handler if previous.sa_flags & libc::SA_SIGINFO != 0 => {
                std::mem::transmute::<usize, Handler>(handler)(signal, info, context)
            }
            handler => std::mem::transmute::<usize, extern "C" fn(c_int)>(handler)(signal),
        }
    }
}
