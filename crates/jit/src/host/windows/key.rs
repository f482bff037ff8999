//! A word that each thread has a copy of, with a destructor. A process has only this one.
//!
//! The system's own keys with destructors belong to fibers, and a thread-local does not.

use std::cell::Cell;
use std::ffi::c_void;
use std::ptr::null_mut;

type Destructor = unsafe extern "C" fn(*mut c_void);

#[derive(Clone, Copy)]
pub struct Key(Destructor);

struct Ending(Cell<Option<Destructor>>);

thread_local! {
    static VALUE: Cell<*mut c_void> = const { Cell::new(null_mut()) };
    static ENDING: Ending = const { Ending(Cell::new(None)) };
}

impl Key {
    pub const DESTRUCTOR_ROUNDS: usize = 1;

    pub fn new(destructor: Destructor) -> Option<Self> {
        Some(Self(destructor))
    }

    pub fn get(self) -> *mut c_void {
        VALUE.get()
    }

    /// # Safety
    ///
    /// The destructor can be called on `value`.
    pub unsafe fn set(self, value: *mut c_void) {
        VALUE.set(value);
        // What is set after the destructor has run stays.
        _ = ENDING.try_with(|ending| ending.0.set(Some(self.0)));
    }
}

impl Drop for Ending {
    fn drop(&mut self) {
        if let Some(destructor) = self.0.get() {
            // SAFETY: `set` was promised so.
            unsafe { destructor(VALUE.replace(null_mut())) };
        }
    }
}
