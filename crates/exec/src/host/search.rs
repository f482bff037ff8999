//! `qsort` and `bsearch`, as state machines that pause at each comparison for the program to make it.
//!
//! The sort is a stable top-down merge sort, which makes the same comparisons in the same order as glibc's.

use super::{Result, Table};
use crate::Memory;
use crate::memory::Kind;

pub const FUNCTIONS: Table = &[
    ("qsort", |call| {
        let [start, count, size, comparison] = call.take()?;
        if count > 1 && size > 0 {
            let bytes = call.memory.bytes(start, count.saturating_mul(size))?.len() as u64;
            let merged = call.memory.create(bytes, Kind::Variable)?;
            let sort = Sort { size, merged, pending: vec![(start, count, false)], merge: None };
            call.state.tasks.push(Task { comparison, work: Work::Sort(sort) });
        }
        Ok(0)
    }),
    ("bsearch", |call| {
        let [key, start, count, size, comparison] = call.take()?;
        let search = Search { key, start, size, count, is_started: false };
        call.state.tasks.push(Task { comparison, work: Work::Search(search) });
        Ok(0)
    }),
];

pub struct Task {
    /// The address of the function that compares.
    pub comparison: u64,
    work: Work,
}

enum Work {
    Sort(Sort),
    Search(Search),
}

pub enum Progress {
    Compare([u64; 2]),
    Done(u64),
}

impl Task {
    /// `order` is the result of the last comparison. The first time it means nothing.
    pub fn advance(&mut self, memory: &mut Memory, order: i32) -> Result<Progress> {
        match &mut self.work {
            Work::Sort(sort) => sort.advance(memory, order),
            Work::Search(search) => Ok(search.advance(order)),
        }
    }
}

struct Sort {
    size: u64,
    /// Scratch space. It is the program's memory, so that nested sorts count against the limit.
    merged: u64,
    /// Runs to sort, next one last: an address, a count, and whether the two halves are sorted already.
    pending: Vec<(u64, u64, bool)>,
    merge: Option<Merge>,
}

/// The addresses of a run, and of what is left of each half.
struct Merge {
    start: u64,
    heads: [u64; 2],
    ends: [u64; 2],
}

impl Sort {
    fn advance(&mut self, memory: &mut Memory, order: i32) -> Result<Progress> {
        if let Some(Merge { start, heads, ends }) = &mut self.merge {
            let taken = |heads: &[u64; 2]| (heads[0] - *start) + (heads[1] - ends[0]);
            let half = usize::from(order > 0);
            memory.copy(self.merged + taken(heads), heads[half], self.size)?;
            heads[half] += self.size;
            if heads[half] < ends[half] {
                return Ok(Progress::Compare(*heads));
            }
            // What is left of the second half is in place already.
            memory.copy(*start + taken(heads), heads[0], ends[0] - heads[0])?;
            memory.copy(*start, self.merged, taken(heads))?;
        }
        while let Some((start, count, are_halves_sorted)) = self.pending.pop() {
            let middle = start + count / 2 * self.size;
            if are_halves_sorted {
                self.merge = Some(Merge { start, heads: [start, middle], ends: [middle, start + count * self.size] });
                return Ok(Progress::Compare([start, middle]));
            } else if count > 1 {
                self.pending.extend([
                    (start, count, true),
                    (middle, count - count / 2, false),
                    (start, count / 2, false),
                ]);
            }
        }
        memory.destroy(self.merged);
        Ok(Progress::Done(0))
    }
}

/// The key is among `count` elements from `start`, if anywhere.
struct Search {
    key: u64,
    start: u64,
    count: u64,
    size: u64,
    is_started: bool,
}

impl Search {
    fn middle(&self) -> u64 {
        self.start.wrapping_add((self.count / 2).wrapping_mul(self.size))
    }

    fn advance(&mut self, order: i32) -> Progress {
        match order {
            _ if !self.is_started => self.is_started = true,
            0 => return Progress::Done(self.middle()),
            ..0 => self.count /= 2,
            1.. => (self.start, self.count) = (self.middle().wrapping_add(self.size), (self.count - 1) / 2),
        }
        if self.count == 0 { Progress::Done(0) } else { Progress::Compare([self.key, self.middle()]) }
    }
}
