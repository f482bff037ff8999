//! Both allocators under the checker, on random functions. `KEMPE_CASES` sets how many.

mod generator;

use kempe_regalloc::{Allocator, Irc, Split, check};

fn survives_random_functions(mut allocator: impl Allocator) {
    let cases = std::env::var("KEMPE_CASES").map_or(3000, |cases| cases.parse().unwrap());
    for seed in 0..cases {
        let (code, file) = generator::generate(seed);
        let checked = allocator.allocate(&code, &file).and_then(|allocation| check(&code, &file, &allocation));
        assert_eq!(checked, Ok(()), "seed {seed}");
    }
}

#[test]
fn split_survives_random_functions() {
    survives_random_functions(Split::default());
}

#[test]
fn irc_survives_random_functions() {
    survives_random_functions(Irc::default());
}
