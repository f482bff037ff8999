//! Returns from a call whose compiled code faults.
//!
//! The system's handler of the fault points the thread at the end of the guarded call, and lets it go on.

use super::{faults, processor};
use crate::host::Fault;
use std::cell::Cell;
use std::ffi::c_void;

pub struct Guard<'a> {
    pub is_compiled: &'a dyn Fn(usize) -> bool,
    stack_pointer: Cell<usize>,
    fault: Cell<Option<Fault>>,
}

impl Guard<'_> {
    /// # Safety
    ///
    /// The result is used only by the handler of a fault, which the guarded call outlasts.
    pub unsafe fn current<'a>() -> Option<&'a Guard<'a>> {
        // SAFETY: A guard is current only while its frame is live.
        unsafe { CURRENT.get().cast::<Guard>().as_ref() }
    }

    /// Returns the instruction pointer and the stack pointer with which the thread leaves the call.
    pub fn catch(&self, fault: Fault) -> [usize; 2] {
        self.fault.set(Some(fault));
        [processor::resume as *const () as usize, self.stack_pointer.get()]
    }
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
/// No frame between here and an address that `is_compiled` has anything to drop. `is_compiled` can run in a fault's handler.
pub unsafe fn guarded<R, F: FnOnce() -> R + Copy>(is_compiled: &dyn Fn(usize) -> bool, body: F) -> Result<R, Fault> {
    unsafe extern "C" fn run<R, F: FnOnce() -> R + Copy>(call: *mut c_void) {
        // SAFETY: It is the pair below, which nothing else uses until `enter` returns.
        let (body, result) = unsafe { &mut *call.cast::<(F, Option<R>)>() };
        *result = Some((*body)());
    }

    faults::install();
    let guard = Guard { is_compiled, stack_pointer: Cell::new(0), fault: Cell::new(None) };
    let mut call = (body, None);
    let outer = CURRENT.replace(std::ptr::from_ref(&guard).cast());
    // SAFETY: The pointers are to locals of the right types. `enter` returns as usual, whether or not it is resumed.
    unsafe { processor::enter(guard.stack_pointer.as_ptr(), run::<R, F>, (&raw mut call).cast()) };
    CURRENT.set(outer);
    let result = call.1.ok_or_else(|| guard.fault.get().expect("only a fault ends a call early"));
    result.inspect_err(|&fault| faults::recover(fault))
}
