//! The symbols of this process and of shared libraries, from the dynamic linker.

use super::system;
use std::ffi::{CStr, CString, c_void};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::ptr::with_exposed_provenance_mut;

/// A shared library, which stays loaded until this is dropped. It is the address of its handle.
pub struct Library(usize);

impl Library {
    /// It is bound at once, so that a missing symbol is an error here and not a crash later.
    pub fn open(path: &Path) -> Result<Self, String> {
        let path = CString::new(path.as_os_str().as_bytes()).map_err(|error| error.to_string())?;
        // SAFETY: The path ends in a zero. The library's constructors run now, and are trusted as a module's are.
        let handle = unsafe { libc::dlopen(path.as_ptr(), libc::RTLD_NOW) };
        if handle.is_null() {
            // SAFETY: After a failure it gives this thread a string, which lasts until the next call.
            return Err(unsafe { CStr::from_ptr(libc::dlerror()) }.to_string_lossy().into());
        }
        Ok(Self(handle.expose_provenance()))
    }

    /// A symbol of the library, or of one that it needs.
    pub fn find(&self, name: &str) -> Option<usize> {
        // SAFETY: The handle is open.
        unsafe { find(with_exposed_provenance_mut(self.0), name) }
    }

    /// Whether `address` is in the library itself.
    pub fn holds(&self, address: usize) -> bool {
        // SAFETY: The handle is open.
        unsafe { system::holds(with_exposed_provenance_mut(self.0), address) }
    }
}

impl Drop for Library {
    fn drop(&mut self) {
        // SAFETY: It was opened once, and the code that has its addresses has gone.
        unsafe { libc::dlclose(with_exposed_provenance_mut(self.0)) };
    }
}

/// A symbol of the executable or its libraries.
pub fn find_in_process(name: &str) -> Option<usize> {
    // SAFETY: This handle is always open.
    unsafe { find(libc::RTLD_DEFAULT, name) }
}

/// # Safety
///
/// `handle` is open.
unsafe fn find(handle: *mut c_void, name: &str) -> Option<usize> {
    // SAFETY: The caller has promised so.
    Some(unsafe { system::look_up(handle, name) }?.expose_provenance()).filter(|&address| address != 0)
}
