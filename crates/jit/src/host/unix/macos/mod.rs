//! macOS on Apple silicon.
//!
//! Pages are written and then made executable, as elsewhere. `MAP_JIT` would need them to be both for their whole life.

pub use super::threads::find as through_descriptor;

use kempe_codegen::Platform;
use std::ffi::{CString, c_char, c_int, c_ulong, c_void};
use std::ops::Range;
use std::ptr::{with_exposed_provenance, with_exposed_provenance_mut};

pub const PLATFORM: Option<Platform> = Some(Platform::AArch64Apple);
pub const MATHEMATICS: &str = "/usr/lib/libSystem.B.dylib";
/// A module of what a linker would add to a program, and the names that call for it.
pub const SUPPORT: &str = include_str!("support.kir");
pub const SUPPORTED: &[&str] = &["atexit", "__dso_handle"];

type Registers = libc::__darwin_arm_thread_state64;

unsafe extern "C" {
    fn sys_icache_invalidate(start: *mut c_void, size: usize);
    fn getsectiondata(image: *const c_void, segment: *const c_char, name: *const c_char, size: *mut c_ulong)
    -> *mut u8;
    static mut __stdoutp: *mut libc::FILE;
}

pub fn environment() -> *mut *mut c_char {
    // SAFETY: Only `setenv` and its kin write it, and whoever calls those must keep other threads away.
    unsafe { *libc::_NSGetEnviron() }
}

/// The system has no way to ask for memory behind pages ahead of their use.
pub fn populate(_: Range<usize>) {}

/// Writes out what C's standard output still holds.
pub fn flush_output() {
    // SAFETY: The C library never frees this stream, even once it is closed.
    unsafe { libc::fflush(__stdoutp) };
}

/// Makes every processor fetch what has been written to `code`.
pub fn flush_instructions(code: Range<usize>) {
    // SAFETY: It changes no contents.
    unsafe { sys_icache_invalidate(with_exposed_provenance_mut(code.start), code.len()) };
}

/// What the unwinder is given of an `.eh_frame` section. Apple's takes one function's entry at a time.
pub fn unwind_entries(table: &[u8]) -> Vec<usize> {
    let word = |at: usize| Some(u32::from_le_bytes(*table.get(at..)?.first_chunk()?));
    let starts = std::iter::successors(Some(0), |&start| Some(start + 4 + word(start)? as usize));
    // After its length, a function's entry has the distance to the common one, which has zero there.
    starts.filter(|start| word(start + 4).is_some_and(|distance| distance != 0)).collect()
}

/// # Safety
///
/// `context` is the last argument of a signal's handler, which the result does not outlast.
pub unsafe fn registers<'a>(context: *mut c_void) -> &'a mut Registers {
    // SAFETY: The caller has promised so.
    unsafe { &mut (*(*context.cast::<libc::ucontext_t>()).uc_mcontext).__ss }
}

/// Whether a signal may have come from the processor, and not from a process.
pub fn is_fault(details: &libc::siginfo_t) -> bool {
    const SI_USER: c_int = 0x10001;
    details.si_code < SI_USER
}

pub fn tells_address(_: &libc::siginfo_t) -> bool {
    true
}

/// The registers of an interrupted thread.
pub mod context {
    use super::super::processor;
    use super::Registers;

    /// The instruction pointer and the stack pointer.
    pub fn pointers(context: &mut Registers) -> [&mut u64; 2] {
        [&mut context.__pc, &mut context.__sp]
    }

    /// The address of the call that the thread has just made.
    ///
    /// # Safety
    ///
    /// It needs nothing on this processor.
    pub unsafe fn caller(context: &Registers) -> usize {
        context.__lr.wrapping_sub(4) as usize
    }

    /// What the thread was touching, if it was probing the pages of a large frame.
    pub fn probed_address(context: &Registers) -> Option<usize> {
        processor::probed_address(context.__x[processor::PROBE_REGISTER], context.__sp)
    }
}

fn image_at(address: usize) -> Option<libc::Dl_info> {
    let mut info = std::mem::MaybeUninit::uninit();
    // SAFETY: The address is only compared, and success fills `info` in.
    unsafe { (libc::dladdr(with_exposed_provenance(address), info.as_mut_ptr()) != 0).then(|| info.assume_init()) }
}

/// Whether `address` is in a library itself.
///
/// # Safety
///
/// `handle` is open.
pub unsafe fn holds(handle: *mut c_void, address: usize) -> bool {
    // SAFETY: The name is that of a loaded image. Opening it again runs nothing, and gives the handle that it has.
    image_at(address).is_some_and(|image| unsafe {
        let holder = libc::dlopen(image.dli_fname, libc::RTLD_NOW | libc::RTLD_NOLOAD);
        if !holder.is_null() {
            libc::dlclose(holder);
        }
        holder == handle
    })
}

/// The name is as C has it, since `dlsym` adds Mach-O's underscore.
///
/// # Safety
///
/// `handle` is open.
pub unsafe fn look_up(handle: *mut c_void, name: &str) -> Option<*mut c_void> {
    let name = CString::new(name).ok()?;
    // SAFETY: The string ends in a zero, and looking a symbol up runs nothing but its resolver.
    Some(unsafe { libc::dlsym(handle, name.as_ptr()) })
}

/// Whether `address` is among an image's descriptors, which is what the symbol of a thread-local names.
pub fn is_thread_local(address: usize) -> bool {
    image_at(address).is_some_and(|image| {
        let mut size = 0;
        // SAFETY: A loaded image starts with its header, and both names end in a zero.
        let start =
            unsafe { getsectiondata(image.dli_fbase, c"__DATA".as_ptr(), c"__thread_vars".as_ptr(), &mut size) };
        (start.addr()..start.addr() + size as usize).contains(&address)
    })
}
