//! Returns from a call whose compiled code faults.
//!
//! The signal's handler points the thread at the end of the guarded call and returns, so the kernel restores the signal mask. A
//! fault anywhere else goes to whatever handled its signal before.

use super::processor;
use crate::host::{Fault, FaultKind};
use std::cell::Cell;
use std::ffi::{c_int, c_void};
use std::sync::{Once, OnceLock};

const SIGNALS: [c_int; 4] = [libc::SIGILL, libc::SIGFPE, libc::SIGSEGV, libc::SIGBUS];
/// A bad access this near the stack pointer is the stack's end.
const NEAR_THE_STACK: usize = 1 << 16;

static PREVIOUS: OnceLock<[libc::sigaction; SIGNALS.len()]> = OnceLock::new();

struct Guard<'a> {
    is_compiled: &'a dyn Fn(usize) -> bool,
    stack_pointer: Cell<usize>,
    fault: Cell<Option<Fault>>,
}

thread_local! {
    /// The innermost call from Rust, if it is guarded. With no destructor and no lazy start, a handler may read it.
    static CURRENT: Cell<*const Guard<'static>> = const { Cell::new(std::ptr::null()) };
}

/// Calls compiled code in such a way that no outer guard can skip the frames in between.
#[inline]
pub fn unguarded<R>(body: impl FnOnce() -> R) -> R {
    let outer = CURRENT.replace(std::ptr::null());
    let result = body();
    CURRENT.set(outer);
    result
}

/// # Safety
///
/// No frame between here and an address that `is_compiled` has anything to drop. `is_compiled` can run in a signal's handler.
pub unsafe fn guarded<R, F: FnOnce() -> R + Copy>(is_compiled: &dyn Fn(usize) -> bool, body: F) -> Result<R, Fault> {
    unsafe extern "C" fn run<R, F: FnOnce() -> R + Copy>(call: *mut c_void) {
        // SAFETY: It is the pair below, which nothing else uses until `enter` returns.
        let (body, result) = unsafe { &mut *call.cast::<(F, Option<R>)>() };
        *result = Some((*body)());
    }

    install();
    let guard = Guard { is_compiled, stack_pointer: Cell::new(0), fault: Cell::new(None) };
    let mut call = (body, None);
    let outer = CURRENT.replace(std::ptr::from_ref(&guard).cast());
    // SAFETY: The pointers are to locals of the right types. `enter` returns as usual, whether or not it is resumed.
    unsafe { processor::enter(guard.stack_pointer.as_ptr(), run::<R, F>, (&raw mut call).cast()) };
    CURRENT.set(outer);
    call.1.ok_or_else(|| guard.fault.get().expect("only a fault ends a call early"))
}

fn install() {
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

type Handler = unsafe extern "C" fn(c_int, *mut libc::siginfo_t, *mut c_void);

/// # Safety
///
/// Only the kernel calls it, or a later handler that passes a signal on.
unsafe extern "C" fn handle(signal: c_int, info: *mut libc::siginfo_t, context: *mut c_void) {
    // SAFETY: The kernel gives both for the length of the call, and a guard is current only while its frame is live.
    let (guard, details, registers) = unsafe { (CURRENT.get().as_ref(), &*info, &mut *context.cast()) };
    // SAFETY: Every signal's details have room for it. It is zero unless the processor has told it.
    let address = unsafe { details.si_addr() }.addr();
    let probed = processor::probed_address(registers);
    let is_fault = details.si_code > 0;
    let place = match *processor::pointers(registers)[0] as usize {
        // SAFETY: The instruction could not be fetched, so the stack is as a call or a tail call left it.
        wild if guard.is_some() && is_fault && signal == libc::SIGSEGV && wild == address => unsafe {
            processor::caller(registers)
        },
        place => place,
    };
    let Some(guard) = guard.filter(|guard| is_fault && (guard.is_compiled)(place)) else {
        // SAFETY: These are the kernel's own arguments.
        return unsafe { pass_on(signal, info, context, is_fault) };
    };
    let [instruction, stack] = processor::pointers(registers);
    let kind = match signal {
        libc::SIGILL => FaultKind::Instruction,
        libc::SIGFPE => FaultKind::Division,
        _ if details.si_code == libc::SI_KERNEL => FaultKind::Access(None),
        _ if address == probed || address.abs_diff(*stack as usize) < NEAR_THE_STACK => FaultKind::StackOverflow,
        _ => FaultKind::Access(Some(address)),
    };
    guard.fault.set(Some(Fault { kind, instruction: place }));
    *instruction = processor::resume as unsafe extern "C" fn() as usize as libc::greg_t;
    *stack = guard.stack_pointer.get() as libc::greg_t;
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
            // A fault happens again on the return. A signal that was sent is sent again, and waits until then.
            libc::SIG_DFL | libc::SIG_IGN => {
                libc::sigaction(signal, previous, std::ptr::null_mut());
                if !is_fault {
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
