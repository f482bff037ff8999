//! Times every allocator in the same way: the fastest of a few runs on each function, with its memory reused.

use kempe::regalloc::{Allocation, Allocator, Error, Listing, MachineCode, RegisterFile};
use std::cell::Cell;
use std::time::{Duration, Instant};

const RUNS: usize = 5;

thread_local! {
    static TOTAL: Cell<Duration> = const { Cell::new(Duration::ZERO) };
}

/// The last result of `run`, and its shortest time.
pub fn fastest<S, T>(state: &mut S, prepare: impl Fn(&mut S), run: impl Fn(&mut S) -> T) -> (T, Duration) {
    let mut timed = || {
        prepare(state);
        let started = Instant::now();
        (run(state), started.elapsed())
    };
    let first = timed();
    (1..RUNS).map(|_| timed()).fold(first, |(_, best), (result, time)| (result, time.min(best)))
}

pub fn charge(time: Duration) {
    TOTAL.set(TOTAL.get() + time);
}

/// All that was charged since the last call.
pub fn take_total() -> Duration {
    TOTAL.take()
}

/// Charges for all that an allocator does.
pub struct Timed<A>(pub A);

impl<A: Allocator> Allocator for Timed<A> {
    fn allocate(&mut self, code: &dyn MachineCode, registers: &RegisterFile) -> Result<Allocation, Error> {
        // Another function in between keeps the allocator from reusing its analysis of the control flow.
        let mut other = Listing::default();
        for _ in 0..1 + usize::from(code.block_count() == 1) {
            other.push(&[]);
            other.end_block(&[]);
        }
        let (result, time) =
            fastest(&mut self.0, |own| _ = own.allocate(&other, registers), |own| own.allocate(code, registers));
        charge(time);
        result
    }
}
