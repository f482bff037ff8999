//! Where the parts of some units go, in one mapping of three segments: code, constants and variables.
//!
//! The mapping is writable while it is filled. Then the first two segments stop being so, as the first becomes executable.

use kempe_ir::Error;
use region::{Allocation, Protection};
use std::ops::Range;
use std::sync::Arc;

/// Small mappings are cut from blocks of this many pages, which the system fills at once. That halves their cost.
const BLOCK_PAGES: usize = 16;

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

    pub fn map(self, supply: &mut Supply) -> Result<Draft, Error> {
        let page = region::page::size();
        let align = self.align.max(page);
        let sizes = self.sizes.map(|size| size.next_multiple_of(align));
        let size = (sizes.iter().sum::<usize>() + align - page).max(page);
        let (pages, range) = supply.take(size)?;
        let start = range.start.next_multiple_of(align);
        Ok(Draft { pages, range, starts: [start, start + sizes[0], start + sizes[0] + sizes[1]] })
    }
}

/// Memory from the system, which goes back when this is dropped.
struct Pages {
    _memory: Allocation,
}

// SAFETY: It only owns the pages, and never looks at them. Any thread may unmap them.
unsafe impl Send for Pages {}
// SAFETY: A shared reference gives nothing.
unsafe impl Sync for Pages {}

fn allocate(size: usize) -> Result<(Arc<Pages>, Range<usize>), Error> {
    let mut memory = region::alloc(size, Protection::READ_WRITE).map_err(failed)?;
    let start = memory.as_mut_ptr::<u8>().expose_provenance();
    Ok((Arc::new(Pages { _memory: memory }), start..start + size))
}

/// Hands out writable pages of zeros, each once.
#[derive(Default)]
pub struct Supply {
    /// The last block, and what is left of it.
    block: Option<(Arc<Pages>, Range<usize>)>,
    is_used: bool,
}

impl Supply {
    fn take(&mut self, size: usize) -> Result<(Arc<Pages>, Range<usize>), Error> {
        let block_size = BLOCK_PAGES * region::page::size();
        // Many JITs have only one module.
        if !std::mem::replace(&mut self.is_used, true) || size > block_size / 4 {
            return allocate(size);
        }
        let (pages, left) = match &mut self.block {
            Some(block) if block.1.len() >= size => block,
            spent => {
                let block = spent.insert(allocate(block_size)?);
                crate::host::populate(block.1.clone());
                block
            }
        };
        left.start += size;
        Ok((pages.clone(), left.start - size..left.start))
    }
}

fn failed(error: region::Error) -> Error {
    Error::new(format!("cannot get memory for the compiled code: {error}"))
}

/// A mapping that is all writable, and starts as zeros.
pub struct Draft {
    pages: Arc<Pages>,
    range: Range<usize>,
    starts: [usize; 3],
}

impl Draft {
    #[inline]
    pub fn address(&self, Planned(segment, offset): Planned) -> usize {
        self.starts[segment as usize] + offset
    }

    /// Where the code starts, before all the rest.
    pub fn start(&self) -> usize {
        self.starts[0]
    }

    /// All from `address` on.
    #[inline]
    pub fn bytes_from(&mut self, address: usize) -> &mut [u8] {
        let start = std::ptr::with_exposed_provenance_mut(self.range.start);
        // SAFETY: All of the range is writable and initialised, and nothing else refers to it until it is sealed.
        let all = unsafe { std::slice::from_raw_parts_mut(start, self.range.len()) };
        &mut all[address - self.range.start..]
    }

    #[inline]
    pub fn write(&mut self, address: usize, bytes: &[u8]) {
        self.bytes_from(address)[..bytes.len()].copy_from_slice(bytes);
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
        crate::host::flush_instructions(code..constants);
        Ok(Mapping { _pages: self.pages, code: code..constants })
    }
}

/// Linked units. Their memory lasts as long as this does.
pub struct Mapping {
    _pages: Arc<Pages>,
    pub code: Range<usize>,
}
