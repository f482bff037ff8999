//! What the C start-up code would do for a program: its arguments, constructors and destructors.

use crate::link::Batch;
use kempe_ir::lifecycle::{Schedule, Table};
use std::ffi::{CString, c_char};

/// What `main` and constructors are given.
pub struct CommandLine {
    /// The program may write to them, so they are reached only through `pointers`.
    _words: Vec<Vec<u8>>,
    pointers: Vec<usize>,
}

impl CommandLine {
    pub fn new(arguments: Vec<CString>) -> Self {
        let words = std::iter::once(c"program".into()).chain(arguments);
        let mut words: Vec<_> = words.map(CString::into_bytes_with_nul).collect();
        let pointers = words.iter_mut().map(|word| word.as_mut_ptr().expose_provenance()).chain([0]).collect();
        Self { _words: words, pointers }
    }

    /// `argc`, `argv` and `envp`.
    pub fn values(&mut self) -> (isize, *mut *mut c_char, *mut *mut c_char) {
        ((self.pointers.len() - 1) as isize, self.pointers.as_mut_ptr().cast(), crate::host::environment())
    }
}

/// The addresses of a batch's constructors and destructors.
pub fn schedule(batch: &Batch) -> Schedule<usize> {
    let mut tables = Vec::new();
    for unit in &batch.units {
        for (id, section) in &unit.image.sections {
            let Some(table) = Table::of(&section.name) else { continue };
            let start = std::ptr::with_exposed_provenance::<usize>(unit.addresses[id]);
            let count = section.size as usize / size_of::<usize>();
            // SAFETY: The words lie within the section, which is mapped and readable, and none of its code has run yet.
            tables.push((table, (0..count).map(|index| unsafe { start.add(index).read_unaligned() }).collect()));
        }
    }
    Schedule::new(tables)
}
