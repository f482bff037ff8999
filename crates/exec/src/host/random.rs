//! `rand`, with glibc's sequence: an additive lagged Fibonacci generator, seeded by the Park-Miller generator.

use super::{HostCall, Result, Table};

const LONG_LAG: usize = 31;
const SHORT_LAG: usize = 3;
/// How many outputs are thrown away after seeding.
const WARM_UP: usize = 10 * LONG_LAG;
const SEEDING_MULTIPLIER: i64 = 16807;

pub const FUNCTIONS: Table = &[("rand", rand), ("random", rand), ("srand", srand), ("srandom", srand)];

fn rand(call: &mut HostCall) -> Result {
    Ok(call.state.random.next().into())
}

fn srand(call: &mut HostCall) -> Result {
    call.state.random = Generator::new(call.first()? as i32);
    Ok(0)
}

pub struct Generator {
    words: [u32; LONG_LAG],
    /// The word that is `SHORT_LAG` outputs old.
    at: usize,
}

impl Default for Generator {
    fn default() -> Self {
        Self::new(1)
    }
}

impl Generator {
    fn new(seed: i32) -> Self {
        let mut word = if seed == 0 { 1 } else { i64::from(seed) };
        let words = std::array::from_fn(|_| {
            let next = (word * SEEDING_MULTIPLIER).rem_euclid(i32::MAX.into());
            std::mem::replace(&mut word, next) as u32
        });
        let mut generator = Self { words, at: 0 };
        for _ in 0..WARM_UP {
            generator.next();
        }
        generator
    }

    fn next(&mut self) -> u32 {
        let oldest = (self.at + SHORT_LAG) % LONG_LAG;
        self.words[oldest] = self.words[oldest].wrapping_add(self.words[self.at]);
        self.at = (self.at + 1) % LONG_LAG;
        self.words[oldest] >> 1
    }
}
