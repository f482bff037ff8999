//! The solver's inner loops over dense rows.
//!
//! Each is one branch-free pass that gathers "did anything change" in an accumulator, which is the form that the
//! compiler turns into vector instructions. All slices of one call have the same length.

use crate::Meet;

/// The meet is a constant wherever this is inlined.
#[inline(always)]
fn combine(meet: Meet, a: u64, b: u64) -> u64 {
    match meet {
        Meet::Union => a | b,
        Meet::Intersection => a & b,
    }
}

/// `into = meet(into, from)`. Returns whether `into` changed.
#[inline(always)]
pub fn meet(into: &mut [u64], from: &[u64], meet: Meet) -> bool {
    let mut changed = 0;
    for (into, &from) in into.iter_mut().zip(from) {
        let new = combine(meet, *into, from);
        changed |= new ^ *into;
        *into = new;
    }
    changed != 0
}

/// `output = generated ∪ (input − killed)`. Returns whether `output` changed.
#[inline(always)]
pub fn transfer(output: &mut [u64], input: &[u64], generated: &[u64], killed: &[u64]) -> bool {
    let mut changed = 0;
    for (((output, &input), &generated), &killed) in output.iter_mut().zip(input).zip(generated).zip(killed) {
        let new = generated | (input & !killed);
        changed |= new ^ *output;
        *output = new;
    }
    changed != 0
}

/// [`meet`] into `input` and then [`transfer`], in one pass. Returns whether `output` changed.
#[inline(always)]
pub fn meet_and_transfer(
    output: &mut [u64],
    input: &mut [u64],
    from: &[u64],
    (generated, killed): (&[u64], &[u64]),
    meet: Meet,
) -> bool {
    let mut changed = 0;
    let rows = output.iter_mut().zip(input).zip(from).zip(generated).zip(killed);
    for ((((output, input), &from), &generated), &killed) in rows {
        *input = combine(meet, *input, from);
        let new = generated | (*input & !killed);
        changed |= new ^ *output;
        *output = new;
    }
    changed != 0
}
