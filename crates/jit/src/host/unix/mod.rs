//! What Linux and macOS have in common.

mod exit;
mod faults;
#[path = "../guard.rs"]
mod guard;
mod libraries;
#[cfg_attr(target_arch = "aarch64", path = "aarch64.rs")]
#[cfg_attr(target_arch = "x86_64", path = "x86_64.rs")]
mod processor;
#[cfg_attr(target_os = "linux", path = "linux/mod.rs")]
#[cfg_attr(target_os = "macos", path = "macos/mod.rs")]
mod system;
#[path = "../threads.rs"]
mod threads;

pub use exit::ExitHandlers;
pub use guard::{guarded, unguarded};
pub use libraries::{Library, find_in_process};
pub use system::{MATHEMATICS, PLATFORM, SUPPORT, SUPPORTED};
pub use system::{environment, flush_instructions, flush_output, is_thread_local, populate};
pub use threads::{ThreadArea, descriptor};

use std::ffi::c_void;
use std::ops::Range;
use std::os::unix::fs::OpenOptionsExt;
use std::ptr::with_exposed_provenance;
use system::through_descriptor;

unsafe extern "C" {
    fn __register_frame(table: *const u8);
    fn __deregister_frame(table: *const u8);
}

/// Follows no link, since the folder is everyone's.
pub fn open_to_append(path: &std::path::Path) -> std::io::Result<std::fs::File> {
    std::fs::File::options().create(true).append(true).custom_flags(libc::O_NOFOLLOW).open(path)
}

/// Takes back what Rust's start-up did to signals, for a process that is about to be a C program.
pub fn act_as_program() {
    for signal in [libc::SIGPIPE, libc::SIGSEGV, libc::SIGBUS] {
        // SAFETY: The default action of each ends the process, which breaks no invariant.
        unsafe { libc::signal(signal, libc::SIG_DFL) };
    }
}

/// There is none, since compiled code calls descriptors itself.
pub fn thread_local_finder() -> Option<usize> {
    None
}

/// A word that each thread has a copy of.
#[derive(Clone, Copy)]
struct Key(libc::pthread_key_t);

impl Key {
    /// How many times the C library goes through the destructors of an ending thread's keys.
    const DESTRUCTOR_ROUNDS: usize = 4;

    fn new(destructor: unsafe extern "C" fn(*mut c_void)) -> Option<Self> {
        let mut key = 0;
        // SAFETY: `key` can be written. The destructor gets only what is set.
        (unsafe { libc::pthread_key_create(&mut key, Some(destructor)) } == 0).then_some(Self(key))
    }

    fn get(self) -> *mut c_void {
        // SAFETY: No key is ever deleted.
        unsafe { libc::pthread_getspecific(self.0) }
    }

    /// # Safety
    ///
    /// The destructor can be called on `value`.
    unsafe fn set(self, value: *mut c_void) {
        // SAFETY: No key is ever deleted.
        unsafe { libc::pthread_setspecific(self.0, value) };
    }
}

/// What the unwinder knows of, until this is dropped.
pub struct Frames(Vec<usize>);

impl Frames {
    /// # Safety
    ///
    /// `tables` are the places of `.eh_frame` sections, each with a zero word after it, which outlive the result.
    pub unsafe fn register(tables: &[Range<usize>], _base: usize) -> Result<Self, String> {
        let mut entries = Vec::new();
        for table in tables {
            // SAFETY: The caller has promised that it is there.
            let bytes = unsafe { std::slice::from_raw_parts(with_exposed_provenance(table.start), table.len()) };
            entries.extend(system::unwind_entries(bytes).into_iter().map(|offset| table.start + offset));
        }
        for &entry in &entries {
            // SAFETY: That is what it takes.
            unsafe { __register_frame(with_exposed_provenance(entry)) };
        }
        Ok(Self(entries))
    }
}

impl Drop for Frames {
    fn drop(&mut self) {
        for &entry in self.0.iter().rev() {
            // SAFETY: It was registered once, and is still there.
            unsafe { __deregister_frame(with_exposed_provenance(entry)) };
        }
    }
}
