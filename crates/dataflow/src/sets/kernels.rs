//! The solver's inner loops over dense rows.
//!
//! Each is one branch-free pass that gathers "did anything change" in an accumulator, which is the form that the
//! compiler turns into vector instructions. All slices of one call have the same length.

/// `into = meet(into, from)`. Returns whether `into` changed.
#[inline]
pub fn meet(into: &mut [u64], from: &[u64], meet: impl Fn(u64, u64) -> u64) -> bool {
    let mut changed = 0;
    for (into, &from) in into.iter_mut().zip(from) {
        let new = meet(*into, from);
        changed |= new ^ *into;
        *into = new;
    }
    changed != 0
}

/// `output = generated ∪ (input − killed)`. Returns whether `output` changed.
#[inline]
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
#[inline]
pub fn meet_and_transfer(
    output: &mut [u64],
    input: &mut [u64],
    from: &[u64],
    (generated, killed): (&[u64], &[u64]),
    meet: impl Fn(u64, u64) -> u64,
) -> bool {
    let mut changed = 0;
    let rows = output.iter_mut().zip(input).zip(from).zip(generated).zip(killed);
    for ((((output, input), &from), &generated), &killed) in rows {
        *input = meet(*input, from);
        let new = generated | (*input & !killed);
        changed |= new ^ *output;
        *output = new;
    }
    changed != 0
}
