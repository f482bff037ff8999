//! Functions to run at the end: when the process exits or the JIT is dropped, whichever comes first.
//!
//! The C runtime cannot forget a handler, so it gets only one, which runs those of all JITs.

use super::libraries::runtime_function;
use std::ffi::c_int;
use std::sync::{Mutex, MutexGuard, Once, PoisonError};

/// Each with the address of its owner.
type Pending = Vec<(usize, unsafe extern "C" fn())>;

static PENDING: Mutex<Pending> = Mutex::new(Vec::new());

unsafe extern "C" {
    safe fn atexit(handler: extern "C" fn()) -> c_int;
}

fn pending() -> MutexGuard<'static, Pending> {
    PENDING.lock().unwrap_or_else(PoisonError::into_inner)
}

/// It is known by its address, so it must stay in one place.
#[derive(Default)]
pub struct ExitHandlers {
    _takes_room: u8,
}

impl ExitHandlers {
    fn handle(&self) -> usize {
        std::ptr::from_ref(self).expose_provenance()
    }

    /// What the support module refers to.
    pub fn symbols(&self) -> [(&'static str, usize); 2] {
        [("__dso_handle", self.handle()), ("kempe.at_exit", Self::add as *const () as usize)]
    }

    /// Returns what `atexit` does.
    ///
    /// # Safety
    ///
    /// `handler` is null, or a function without parameters that lasts until [`run`](Self::run).
    pub unsafe extern "C" fn add(&self, handler: usize) -> c_int {
        static REGISTERED: Once = Once::new();
        // The process may end through its own C runtime, or through the one that compiled code has.
        REGISTERED.call_once(|| {
            atexit(run_all);
            // SAFETY: This is its type.
            unsafe { runtime_function::<extern "C" fn(extern "C" fn()) -> c_int>("_crt_atexit")(run_all) };
        });
        // SAFETY: An optional function pointer is null or such an address.
        let handler = unsafe { std::mem::transmute::<usize, Option<unsafe extern "C" fn()>>(handler) };
        pending().extend(handler.map(|handler| (self.handle(), handler)));
        handler.map_or(-1, |_| 0)
    }

    /// Runs those that are left.
    pub fn run(&self) {
        run_where(|owner| owner == self.handle());
    }

    pub fn cancel(&self) {
        pending().retain(|&(owner, _)| owner != self.handle());
    }
}

extern "C" fn run_all() {
    run_where(|_| true);
}

/// The last runs first, and may add more.
fn run_where(is_due: impl Fn(usize) -> bool) {
    let take_last = || {
        let mut pending = pending();
        pending.iter().rposition(|&(owner, _)| is_due(owner)).map(|index| pending.remove(index).1)
    };
    while let Some(handler) = take_last() {
        // SAFETY: `add` was promised that it can be called.
        super::unguarded(|| unsafe { handler() });
    }
}

impl Drop for ExitHandlers {
    fn drop(&mut self) {
        self.run();
    }
}
