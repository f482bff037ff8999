//! What the C start-up code would do for a program: its arguments, constructors and destructors.

use crate::link::Batch;
use std::ffi::{CString, c_char};

/// The priority in the name of a `.ctors` or `.dtors` section counts down from this.
const LAST_PRIORITY: u32 = 65535;

/// What `main` and constructors are given.
pub struct CommandLine {
    /// The program may write to them, so they are reached only through `pointers`.
    _words: Vec<Vec<u8>>,
    pointers: Vec<usize>,
}

impl CommandLine {
    pub fn new(words: impl IntoIterator<Item = CString>) -> Self {
        let mut words: Vec<_> = words.into_iter().map(CString::into_bytes_with_nul).collect();
        let pointers = words.iter_mut().map(|word| word.as_mut_ptr().expose_provenance()).chain([0]).collect();
        Self { _words: words, pointers }
    }

    /// `argc`, `argv` and `envp`.
    pub fn values(&mut self) -> (isize, *mut *mut c_char, *mut *mut c_char) {
        ((self.pointers.len() - 1) as isize, self.pointers.as_mut_ptr().cast(), crate::host::environment())
    }
}

/// The functions in a batch's `.preinit_array`, `.init_array` and `.ctors` sections, in the order that they run.
pub fn constructors(batch: &Batch) -> Vec<usize> {
    [table(batch, ".preinit_array", ".preinit_array"), table(batch, ".init_array", ".ctors")].concat()
}

/// Those in `.fini_array` and `.dtors`, of which the last runs first.
pub fn destructors(batch: &Batch) -> Vec<usize> {
    table(batch, ".fini_array", ".dtors")
}

/// The linker puts numbered sections first, and turns those of the `old` family round.
fn table(batch: &Batch, family: &str, old: &str) -> Vec<usize> {
    let mut parts = Vec::new();
    for unit in &batch.units {
        for (id, section) in &unit.image.sections {
            let is_old = !section.is_of_family(family);
            if is_old && !section.is_of_family(old) {
                continue;
            }
            let number = section.name.rsplit('.').next().and_then(|digits| digits.parse::<u16>().ok()).map(u32::from);
            let priority = number.map(|number| (if is_old { LAST_PRIORITY - number } else { number }, &section.name));
            let start = std::ptr::with_exposed_provenance::<usize>(unit.addresses[id]);
            let count = section.size as usize / size_of::<usize>();
            // SAFETY: The words lie within the section, which is mapped and readable, and none of its code has run yet.
            let mut words: Vec<_> = (0..count).map(|index| unsafe { start.add(index).read_unaligned() }).collect();
            if is_old {
                words.reverse();
            }
            parts.push(((priority.is_none(), priority), words));
        }
    }
    parts.sort_by_key(|&(rank, _)| rank);
    parts.into_iter().flat_map(|(_, words)| words).collect()
}
