//! Thread-locals. Each thread gets its copy of a section when it first asks. The copy is freed when the thread ends or the JIT is
//! dropped: whoever takes it out of the registry frees it.

use super::{Key, through_descriptor};
use crate::host::Descriptor;
use std::alloc::Layout;
use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::ffi::c_void;
use std::ops::Range;
use std::ptr::{with_exposed_provenance, with_exposed_provenance_mut};
use std::sync::{Mutex, MutexGuard, PoisonError};

/// Names an area or a thread. None is ever used again, and 0 names nothing.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Serial(u64);

struct Registry {
    /// The address and layout of each copy, by area and thread.
    copies: BTreeMap<(Serial, Serial), (usize, Layout)>,
    last_serial: Serial,
    /// Each area has an index of its own in every thread's list.
    index_count: usize,
    free_indices: Vec<usize>,
    /// It holds each [`Thread`], and tells of its end. A process has few keys, so all JITs share it.
    key: Option<Key>,
}

static REGISTRY: Mutex<Registry> = Mutex::new(Registry {
    copies: BTreeMap::new(),
    last_serial: Serial(0),
    index_count: 0,
    free_indices: Vec::new(),
    key: None,
});

/// What a thread knows. It is not in a `thread_local!`, which macOS frees before the program's own destructors have run.
struct Thread {
    serial: Serial,
    /// At each index, an area and the address of its copy. The area may have gone.
    list: RefCell<Vec<(Serial, usize)>>,
    /// How often the key's destructor has been called.
    rounds: Cell<usize>,
}

fn registry() -> MutexGuard<'static, Registry> {
    REGISTRY.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Registry {
    fn serial(&mut self) -> Serial {
        self.last_serial.0 += 1;
        self.last_serial
    }

    fn free(&mut self, area: Serial, threads: std::ops::RangeInclusive<Serial>) {
        for (_, (address, layout)) in
            self.copies.extract_if((area, *threads.start())..=(area, *threads.end()), |_, _| true)
        {
            // SAFETY: It was allocated so, and has just left the registry. Its thread or its code has ended.
            unsafe { std::alloc::dealloc(with_exposed_provenance_mut(address), layout) };
        }
    }
}

/// The program's own destructors may still use its thread-locals, so this waits for the last round.
///
/// # Safety
///
/// `value` is the boxed [`Thread`] that the key has just given up.
unsafe extern "C" fn end_thread(value: *mut c_void) {
    let mut registry = registry();
    // SAFETY: Only this function frees it, once it is not to be called again.
    let rounds = unsafe { &(*value.cast::<Thread>()).rounds };
    rounds.set(rounds.get() + 1);
    if let Some(key) = registry.key.filter(|_| rounds.get() < Key::DESTRUCTOR_ROUNDS) {
        // SAFETY: It is what the key held.
        return unsafe { key.set(value) };
    }
    // SAFETY: It came from a box, and nothing else has it now.
    let thread = unsafe { Box::from_raw(value.cast::<Thread>()) };
    for (area, _) in thread.list.take() {
        registry.free(area, thread.serial..=thread.serial);
    }
}

/// One thread-local section.
pub struct ThreadArea {
    /// The addresses of the bytes that a copy starts with. Zeros follow.
    initial: Range<usize>,
    layout: Layout,
    serial: Serial,
    index: usize,
    key: Key,
}

impl ThreadArea {
    /// # Safety
    ///
    /// `initial` can be read whenever a descriptor of the area is used.
    pub unsafe fn new(initial: Range<usize>, size: usize, align: usize) -> Result<Box<Self>, String> {
        assert!(initial.len() <= size);
        let layout = Layout::from_size_align(size.max(1), align).map_err(|error| error.to_string())?;
        let mut registry = registry();
        registry.key = registry.key.or_else(|| Key::new(end_thread));
        let key = registry.key.ok_or("this process has no key left for thread-locals")?;
        let index = registry.free_indices.pop().unwrap_or(registry.index_count);
        registry.index_count = registry.index_count.max(index + 1);
        Ok(Box::new(Self { initial, layout, serial: registry.serial(), index, key }))
    }

    fn thread(&self) -> Option<&Thread> {
        // SAFETY: The key holds null, or what lasts until this thread has run its last code.
        unsafe { self.key.get().cast::<Thread>().as_ref() }
    }

    #[cold]
    fn make_copy(&self) -> usize {
        // SAFETY: The layout's size is not zero.
        let copy = unsafe { std::alloc::alloc_zeroed(self.layout) };
        if copy.is_null() {
            std::alloc::handle_alloc_error(self.layout);
        }
        // SAFETY: `new` was promised that the source can be read, and checked that it fits.
        unsafe { copy.copy_from_nonoverlapping(with_exposed_provenance(self.initial.start), self.initial.len()) };
        let (address, mut registry) = (copy.expose_provenance(), registry());
        let thread = self.thread().unwrap_or_else(|| {
            let thread = Box::into_raw(Box::new(Thread {
                serial: registry.serial(),
                list: RefCell::default(),
                rounds: 0.into(),
            }));
            // SAFETY: It is what `end_thread` takes, and lasts until then.
            unsafe {
                self.key.set(thread.cast());
                &*thread
            }
        });
        registry.copies.insert((self.serial, thread.serial), (address, self.layout));
        let mut list = thread.list.borrow_mut();
        let length = list.len().max(self.index + 1);
        list.resize(length, Default::default());
        list[self.index] = (self.serial, address);
        address
    }
}

impl Drop for ThreadArea {
    fn drop(&mut self) {
        let mut registry = registry();
        registry.free(self.serial, Serial(0)..=Serial(u64::MAX));
        registry.free_indices.push(self.index);
    }
}

/// `area` is the exposed address of a [`ThreadArea`].
pub fn descriptor(area: usize, offset: usize) -> Descriptor {
    [through_descriptor as *const () as usize, area, offset]
}

/// The address of this thread's copy of a thread-local.
///
/// # Safety
///
/// The descriptor's area still exists.
pub unsafe extern "C" fn find(&[_, area, offset]: &Descriptor) -> usize {
    // SAFETY: The caller has promised so.
    let area = unsafe { &*with_exposed_provenance::<ThreadArea>(area) };
    match area.thread().and_then(|thread| thread.list.borrow().get(area.index).copied()) {
        Some((serial, address)) if serial == area.serial => address + offset,
        _ => area.make_copy() + offset,
    }
}
