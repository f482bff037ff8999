//! Thread-locals. Each thread gets its copy of a section when it first asks. The copy is freed when the thread ends or the JIT is
//! dropped: whoever takes it out of the registry frees it.

use super::processor;
use crate::host::Descriptor;
use std::alloc::Layout;
use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::ffi::c_void;
use std::mem::ManuallyDrop;
use std::ops::Range;
use std::ptr::{with_exposed_provenance, with_exposed_provenance_mut};
use std::sync::{Mutex, MutexGuard, PoisonError};

/// How many times glibc goes through the destructors of an ending thread's keys.
const DESTRUCTOR_ROUNDS: usize = 4;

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
    /// Its destructor tells of a thread's end. A process has few keys, so all JITs share it.
    key: Option<libc::pthread_key_t>,
}

static REGISTRY: Mutex<Registry> = Mutex::new(Registry {
    copies: BTreeMap::new(),
    last_serial: Serial(0),
    index_count: 0,
    free_indices: Vec::new(),
    key: None,
});

// They have no destructors, since those would run before a program's exit handlers.
thread_local! {
    static THREAD: Cell<Serial> = const { Cell::new(Serial(0)) };
    /// At each index, an area and the address of its copy. The area may have gone.
    static LIST: ManuallyDrop<RefCell<Vec<(Serial, usize)>>> = const { ManuallyDrop::new(RefCell::new(Vec::new())) };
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

    /// Has [`end_thread`] called with `round` when this thread ends.
    fn watch_thread(&self, round: usize) {
        if let Some(key) = self.key {
            // SAFETY: The key is never deleted, and its values are only numbers.
            unsafe { libc::pthread_setspecific(key, std::ptr::without_provenance(round)) };
        }
    }
}

/// The program's own destructors may still use its thread-locals, so this waits for the last round.
extern "C" fn end_thread(round: *mut c_void) {
    let mut registry = registry();
    if round.addr() < DESTRUCTOR_ROUNDS {
        return registry.watch_thread(round.addr() + 1);
    }
    let thread = THREAD.take();
    for (area, _) in LIST.with(|list| list.take()) {
        registry.free(area, thread..=thread);
    }
}

/// One thread-local section.
pub struct ThreadArea {
    /// The addresses of the bytes that a copy starts with. Zeros follow.
    initial: Range<usize>,
    layout: Layout,
    serial: Serial,
    index: usize,
}

impl ThreadArea {
    /// # Safety
    ///
    /// `initial` can be read whenever a descriptor of the area is used.
    pub unsafe fn new(initial: Range<usize>, size: usize, align: usize) -> Result<Box<Self>, String> {
        assert!(initial.len() <= size);
        let layout = Layout::from_size_align(size.max(1), align).map_err(|error| error.to_string())?;
        let mut registry = registry();
        if registry.key.is_none() {
            let mut key = 0;
            // SAFETY: `key` can be written, and `end_thread` takes any value.
            if unsafe { libc::pthread_key_create(&mut key, Some(end_thread)) } != 0 {
                return Err("this process has no key left for thread-locals".into());
            }
            registry.key = Some(key);
        }
        let index = registry.free_indices.pop().unwrap_or(registry.index_count);
        registry.index_count = registry.index_count.max(index + 1);
        Ok(Box::new(Self { initial, layout, serial: registry.serial(), index }))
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
        if THREAD.get() == Serial::default() {
            THREAD.set(registry.serial());
            registry.watch_thread(1);
        }
        registry.copies.insert((self.serial, THREAD.get()), (address, self.layout));
        LIST.with(|list| {
            let mut list = list.borrow_mut();
            let length = list.len().max(self.index + 1);
            list.resize(length, Default::default());
            list[self.index] = (self.serial, address);
        });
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
    [processor::through_descriptor as unsafe extern "C" fn() as usize, area, offset]
}

/// The address of this thread's copy of a thread-local.
///
/// # Safety
///
/// The descriptor's area still exists.
pub unsafe extern "C" fn find(&[_, area, offset]: &Descriptor) -> usize {
    // SAFETY: The caller has promised so.
    let area = unsafe { &*with_exposed_provenance::<ThreadArea>(area) };
    let known = LIST.with(|list| list.borrow().get(area.index).copied()).filter(|&(serial, _)| serial == area.serial);
    known.map_or_else(|| area.make_copy(), |(_, address)| address) + offset
}
