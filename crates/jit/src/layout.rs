//! Where the parts of some units go, in one mapping of three segments: code, constants and variables.
//!
//! The mapping is writable while it is filled. Then the first two segments stop being so, as the first becomes executable.

use kempe_ir::Error;
use region::{Allocation, Protection};

#[derive(Clone, Copy, PartialEq, Default)]
pub enum Segment {
    #[default]
    Code,
    Constants,
    Variables,
}

/// A place in a mapping that does not exist yet.
#[derive(Clone, Copy, Default)]
pub struct Planned(Segment, usize);

#[derive(Default)]
pub struct Plan {
    sizes: [usize; 3],
    align: usize,
}

impl Plan {
    pub fn reserve(&mut self, segment: Segment, size: usize, align: usize) -> Planned {
        let end = &mut self.sizes[segment as usize];
        let start = end.next_multiple_of(align);
        (*end, self.align) = (start + size, self.align.max(align));
        Planned(segment, start)
    }

    pub fn map(self) -> Result<Draft, Error> {
        let page = region::page::size();
        let align = self.align.max(page);
        let sizes = self.sizes.map(|size| size.next_multiple_of(align));
        let size = (sizes.iter().sum::<usize>() + align - page).max(page);
        let mut memory = region::alloc(size, Protection::READ_WRITE).map_err(failed)?;
        let start = memory.as_mut_ptr::<u8>().expose_provenance().next_multiple_of(align);
        Ok(Draft { memory, starts: [start, start + sizes[0], start + sizes[0] + sizes[1]] })
    }
}

fn failed(error: region::Error) -> Error {
    Error::new(format!("cannot get memory for the compiled code: {error}"))
}

/// A mapping that is all writable, and starts as zeros.
pub struct Draft {
    memory: Allocation,
    starts: [usize; 3],
}

impl Draft {
    #[inline]
    pub fn address(&self, Planned(segment, offset): Planned) -> usize {
        self.starts[segment as usize] + offset
    }

    #[inline]
    pub fn write(&mut self, address: usize, bytes: &[u8]) {
        let (start, size) = (self.memory.as_mut_ptr::<u8>(), self.memory.len());
        // SAFETY: All of the mapping is writable and initialised, and nothing else refers to it until it is sealed.
        let all = unsafe { std::slice::from_raw_parts_mut(start, size) };
        all[address - start.addr()..][..bytes.len()].copy_from_slice(bytes);
    }

    pub fn seal(self) -> Result<Mapping, Error> {
        let [code, constants, variables] = self.starts;
        for (range, protection) in
            [(code..constants, Protection::READ_EXECUTE), (constants..variables, Protection::READ)]
        {
            if !range.is_empty() {
                let start = std::ptr::with_exposed_provenance::<u8>(range.start);
                // SAFETY: These are whole pages of our own mapping, and `write` can no longer be called.
                unsafe { region::protect(start, range.len(), protection) }.map_err(failed)?;
            }
        }
        Ok(Mapping { _memory: self.memory, code: code..constants })
    }
}

/// Linked units. Their memory goes when this does.
pub struct Mapping {
    _memory: Allocation,
    pub code: std::ops::Range<usize>,
}

// SAFETY: It only owns the pages, and never looks at them. Any thread may unmap them.
unsafe impl Send for Mapping {}
// SAFETY: A shared reference gives only numbers.
unsafe impl Sync for Mapping {}
