//! The symbols of this process and of shared libraries, from the dynamic linker.

use std::ffi::{CStr, CString, c_int, c_void};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::ptr::{null_mut, with_exposed_provenance, with_exposed_provenance_mut};

pub const MATHEMATICS: &str = "libm.so.6";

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
        const LINK_MAP: c_int = 2;
        let (mut own, mut holder) = (null_mut::<c_void>(), null_mut());
        let mut info = std::mem::MaybeUninit::uninit();
        // SAFETY: The handle is open, and each request writes one pointer. The address is only compared.
        unsafe {
            libc::dlinfo(with_exposed_provenance_mut(self.0), libc::RTLD_DI_LINKMAP, (&raw mut own).cast());
            libc::dladdr1(with_exposed_provenance(address), info.as_mut_ptr(), &mut holder, LINK_MAP);
        }
        own == holder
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

/// The name may end in `@VERSION`.
///
/// # Safety
///
/// `handle` is open.
unsafe fn find(handle: *mut c_void, name: &str) -> Option<usize> {
    let [plain, version] = name.split_once('@').map_or([name, ""], Into::into).map(CString::new);
    let (plain, version) = (plain.ok()?, version.ok()?);
    // SAFETY: Both strings end in a zero, and looking a symbol up runs nothing but its resolver.
    let address = unsafe {
        match version.is_empty() {
            true => libc::dlsym(handle, plain.as_ptr()),
            false => libc::dlvsym(handle, plain.as_ptr(), version.as_ptr()),
        }
    };
    Some(address.expose_provenance()).filter(|&address| address != 0)
}

/// Whether `address` is among this thread's copies, which is what looking up a thread-local gives.
pub fn is_thread_local(mut address: usize) -> bool {
    unsafe extern "C" fn is_in(object: *mut libc::dl_phdr_info, _: usize, address: *mut c_void) -> c_int {
        // SAFETY: glibc gives an object with that many headers, and the pointer from below.
        let (headers, copies, address) = unsafe {
            let object = &*object;
            let headers = std::slice::from_raw_parts(object.dlpi_phdr, object.dlpi_phnum.into());
            (headers, object.dlpi_tls_data.addr(), *address.cast::<usize>())
        };
        let size = headers.iter().find(|header| header.p_type == libc::PT_TLS).map_or(0, |header| header.p_memsz);
        (copies..copies + size as usize).contains(&address).into()
    }
    // SAFETY: `is_in` takes a pointer to an address.
    unsafe { libc::dl_iterate_phdr(Some(is_in), (&raw mut address).cast()) != 0 }
}
