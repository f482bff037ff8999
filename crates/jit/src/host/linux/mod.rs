//! Linux with glibc.

mod exit;
mod guard;
mod libraries;
mod threads;
mod x86_64;

pub use exit::{ExitHandlers, SUPPORT, SUPPORTED};
pub use guard::{guarded, unguarded};
pub use libraries::{Library, MATHEMATICS, find_in_process, is_thread_local};
pub use threads::{ThreadArea, descriptor};
use x86_64 as processor;
pub use x86_64::{CALL_REACH, PLATFORM, STUB_SIZE, stub};

use std::ffi::c_char;
use std::os::unix::fs::OpenOptionsExt;
use std::ptr::with_exposed_provenance;

unsafe extern "C" {
    fn __register_frame(table: *const u8);
    fn __deregister_frame(table: *const u8);
    static mut environ: *mut *mut c_char;
    static mut stdout: *mut libc::FILE;
}

pub fn environment() -> *mut *mut c_char {
    // SAFETY: Only `setenv` and its kin write it, and whoever calls those must keep other threads away.
    unsafe { environ }
}

/// Asks for memory behind these pages now, and not at a fault on each. An older kernel refuses, which is as good.
pub fn populate(pages: std::ops::Range<usize>) {
    // SAFETY: This advice changes no contents, wherever it points.
    unsafe {
        libc::madvise(std::ptr::with_exposed_provenance_mut(pages.start), pages.len(), libc::MADV_POPULATE_WRITE)
    };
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

/// Writes out what C's standard output still holds.
pub fn flush_output() {
    // SAFETY: glibc never frees this stream, even once it is closed.
    unsafe { libc::fflush(stdout) };
}

/// Unwind tables that libgcc knows of, until this is dropped.
pub struct Frames(usize);

impl Frames {
    /// # Safety
    ///
    /// `table` is the address of an `.eh_frame` section with a zero word after it, which outlives the result.
    pub unsafe fn register(table: usize) -> Self {
        // SAFETY: That is what it takes.
        unsafe { __register_frame(with_exposed_provenance(table)) };
        Self(table)
    }
}

impl Drop for Frames {
    fn drop(&mut self) {
        // SAFETY: It was registered once, and is still there.
        unsafe { __deregister_frame(with_exposed_provenance(self.0)) };
    }
}
