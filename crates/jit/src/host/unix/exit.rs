//! Functions to run at the end: when the process exits or the JIT is dropped, whichever comes first, as for a shared library.

use std::ffi::{c_int, c_void};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};

unsafe extern "C" {
    fn __cxa_atexit(handler: unsafe extern "C" fn(*mut c_void), data: *mut c_void, owner: *mut c_void) -> c_int;
    fn __cxa_finalize(owner: *mut c_void);
}

/// The C library knows it by its address, so it must stay in one place.
#[derive(Default)]
pub struct ExitHandlers {
    /// The C library has an entry for each, which runs the last that is still here.
    pending: Mutex<Vec<unsafe extern "C" fn()>>,
    is_known: AtomicBool,
}

impl ExitHandlers {
    fn pending(&self) -> MutexGuard<'_, Vec<unsafe extern "C" fn()>> {
        self.pending.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn handle(&self) -> *mut c_void {
        self.is_known.store(true, Ordering::Relaxed);
        std::ptr::from_ref(self).cast_mut().cast()
    }

    /// What the support module refers to.
    pub fn symbols(&self) -> [(&'static str, usize); 2] {
        let add: unsafe extern "C" fn(&Self, usize) -> c_int = Self::add;
        [("__dso_handle", self.handle().expose_provenance()), ("kempe.at_exit", add as usize)]
    }

    /// Returns what `atexit` does.
    ///
    /// # Safety
    ///
    /// `handler` is null, or a function without parameters that lasts until [`run`](Self::run).
    pub unsafe extern "C" fn add(&self, handler: usize) -> c_int {
        // SAFETY: An optional function pointer is null or such an address.
        let handler = unsafe { std::mem::transmute::<usize, Option<unsafe extern "C" fn()>>(handler) };
        self.pending().extend(handler);
        // SAFETY: The entry runs once, at the latest when `self` is dropped.
        handler.map_or(-1, |_| unsafe { __cxa_atexit(run_last, self.handle(), self.handle()) })
    }

    /// Runs those that are left, and has the C library forget all that it was given with our handle.
    pub fn run(&self) {
        if self.is_known.load(Ordering::Relaxed) {
            // SAFETY: Each handler was promised to last until now, and nothing else has our handle.
            unsafe { __cxa_finalize(self.handle()) };
        }
    }

    pub fn cancel(&self) {
        self.pending().clear();
    }
}

/// # Safety
///
/// `handlers` is the handle of an [`ExitHandlers`].
unsafe extern "C" fn run_last(handlers: *mut c_void) {
    // SAFETY: It exists until its entries have run.
    let last = unsafe { &*handlers.cast::<ExitHandlers>() }.pending().pop();
    if let Some(handler) = last {
        // SAFETY: `add` was promised that it can be called.
        super::unguarded(|| unsafe { handler() });
    }
}

impl Drop for ExitHandlers {
    fn drop(&mut self) {
        self.run();
    }
}
