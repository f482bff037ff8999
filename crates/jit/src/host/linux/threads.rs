//! Thread-locals. Each thread gets its copy of a section when it first asks, and gives it back when it ends.

use super::processor;
use crate::host::Descriptor;
use std::alloc::Layout;
use std::collections::BTreeMap;
use std::ffi::c_void;
use std::ops::Range;
use std::ptr::{with_exposed_provenance, with_exposed_provenance_mut};
use std::sync::{Mutex, MutexGuard, PoisonError};

/// Every copy in the process by its address, with its area's key and the thread that has it. Whoever takes one out frees it,
/// which settles the race between a thread's end and a JIT's.
static COPIES: Mutex<BTreeMap<usize, Owner>> = Mutex::new(BTreeMap::new());

struct Owner {
    key: libc::pthread_key_t,
    thread: libc::pthread_t,
    layout: Layout,
}

fn copies() -> MutexGuard<'static, BTreeMap<usize, Owner>> {
    COPIES.lock().unwrap_or_else(PoisonError::into_inner)
}

/// One thread-local section.
pub struct ThreadArea {
    /// The addresses of the bytes that a copy starts with. Zeros follow.
    initial: Range<usize>,
    layout: Layout,
    key: libc::pthread_key_t,
}

impl ThreadArea {
    /// # Safety
    ///
    /// `initial` can be read whenever a descriptor of the area is used.
    pub unsafe fn new(initial: Range<usize>, size: usize, align: usize) -> Result<Box<Self>, String> {
        assert!(initial.len() <= size);
        let layout = Layout::from_size_align(size.max(1), align).map_err(|error| error.to_string())?;
        let mut key = 0;
        // SAFETY: `key` can be written, and `release` takes any value that the key has had.
        match unsafe { libc::pthread_key_create(&mut key, Some(release)) } {
            0 => Ok(Box::new(Self { initial, layout, key })),
            _ => Err("this process has no room for another module with thread-locals".into()),
        }
    }

    #[cold]
    fn make_copy(&self) -> *mut u8 {
        // SAFETY: The layout's size is not zero.
        let copy = unsafe { std::alloc::alloc_zeroed(self.layout) };
        if copy.is_null() {
            std::alloc::handle_alloc_error(self.layout);
        }
        // SAFETY: `new` was promised that the source can be read, and checked that it fits. The key lasts as long as `self`.
        let thread = unsafe {
            copy.copy_from_nonoverlapping(with_exposed_provenance(self.initial.start), self.initial.len());
            libc::pthread_setspecific(self.key, copy.cast());
            libc::pthread_self()
        };
        copies().insert(copy.expose_provenance(), Owner { key: self.key, thread, layout: self.layout });
        copy
    }
}

impl Drop for ThreadArea {
    fn drop(&mut self) {
        // The key may be made again at once, and its new copies must not be taken for ours.
        let mut copies = copies();
        // SAFETY: The key is ours, and no code that uses it can still run.
        unsafe { libc::pthread_key_delete(self.key) };
        for (address, owner) in copies.extract_if(.., |_, owner| owner.key == self.key) {
            // SAFETY: It was allocated so, and has just left the table.
            unsafe { std::alloc::dealloc(with_exposed_provenance_mut(address), owner.layout) };
        }
    }
}

/// Frees an ending thread's copy, unless its area already has. The address may since have gone to another thread.
extern "C" fn release(copy: *mut c_void) {
    let mut copies = copies();
    // SAFETY: It has no preconditions.
    let this = unsafe { libc::pthread_self() };
    if let Some((_, owner)) = copies.extract_if(copy.addr()..=copy.addr(), |_, owner| owner.thread == this).next() {
        // SAFETY: It was allocated so, and has just left the table.
        unsafe { std::alloc::dealloc(copy.cast(), owner.layout) };
    }
}

/// `area` is the exposed address of a [`ThreadArea`].
pub fn descriptor(area: usize, offset: usize) -> Descriptor {
    [processor::through_descriptor as unsafe extern "C" fn() as usize, area, offset]
}

/// The address of this thread's copy of a thread-local.
///
/// # Safety
///
/// The descriptor's area still exists.
pub unsafe extern "C" fn find(&[_, area, offset]: &Descriptor) -> *mut u8 {
    // SAFETY: The area exists, and so does its key.
    let (area, copy) = unsafe {
        let area = &*with_exposed_provenance::<ThreadArea>(area);
        (area, libc::pthread_getspecific(area.key))
    };
    if copy.is_null() { area.make_copy() } else { copy.cast() }.wrapping_add(offset)
}
