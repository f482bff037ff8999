//! Linux with glibc.

#[cfg_attr(target_arch = "aarch64", path = "aarch64.rs")]
#[cfg_attr(target_arch = "x86_64", path = "x86_64.rs")]
pub mod context;

pub use context::{PLATFORM, flush_instructions, through_descriptor};

use super::threads;
use std::ffi::{CString, c_char, c_int, c_void};
use std::ptr::{null_mut, with_exposed_provenance};

pub const MATHEMATICS: &str = "libm.so.6";
/// A module of what a linker would add to a program, and the names that call for it.
pub const SUPPORT: &str = include_str!("support.kir");
pub const SUPPORTED: &[&str] = &["atexit", "at_quick_exit", "pthread_atfork", "__dso_handle"];

unsafe extern "C" {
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

/// Writes out what C's standard output still holds.
pub fn flush_output() {
    // SAFETY: glibc never frees this stream, even once it is closed.
    unsafe { libc::fflush(stdout) };
}

/// What the unwinder is given of an `.eh_frame` section. libgcc takes all of it at once.
pub fn unwind_entries(_table: &[u8]) -> Vec<usize> {
    vec![0]
}

/// # Safety
///
/// `context` is the last argument of a signal's handler, which the result does not outlast.
pub unsafe fn registers<'a>(context: *mut c_void) -> &'a mut libc::mcontext_t {
    // SAFETY: The caller has promised so.
    unsafe { &mut (*context.cast::<libc::ucontext_t>()).uc_mcontext }
}

/// Whether a signal came from the processor, and not from a process.
pub fn is_fault(details: &libc::siginfo_t) -> bool {
    details.si_code > 0
}

pub fn tells_address(details: &libc::siginfo_t) -> bool {
    details.si_code != libc::SI_KERNEL
}

/// Whether `address` is in a library itself.
///
/// # Safety
///
/// `handle` is open.
pub unsafe fn holds(handle: *mut c_void, address: usize) -> bool {
    const LINK_MAP: c_int = 2;
    let (mut own, mut holder) = (null_mut::<c_void>(), null_mut());
    let mut info = std::mem::MaybeUninit::uninit();
    // SAFETY: The handle is open, and each request writes one pointer. The address is only compared.
    unsafe {
        libc::dlinfo(handle, libc::RTLD_DI_LINKMAP, (&raw mut own).cast());
        libc::dladdr1(with_exposed_provenance(address), info.as_mut_ptr(), &mut holder, LINK_MAP);
    }
    own == holder
}

/// The name may end in `@VERSION`.
///
/// # Safety
///
/// `handle` is open.
pub unsafe fn look_up(handle: *mut c_void, name: &str) -> Option<*mut c_void> {
    let [plain, version] = name.split_once('@').map_or([name, ""], Into::into).map(CString::new);
    let (plain, version) = (plain.ok()?, version.ok()?);
    // SAFETY: Both strings end in a zero, and looking a symbol up runs nothing but its resolver.
    let address = unsafe {
        match version.is_empty() {
            true => libc::dlsym(handle, plain.as_ptr()),
            false => libc::dlvsym(handle, plain.as_ptr(), version.as_ptr()),
        }
    };
    Some(address)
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
