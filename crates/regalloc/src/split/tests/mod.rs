//! Tests that look inside `split`, or at what its choices cost. `tests/random.rs` puts it under the checker.

mod choices;
mod corruption;
mod notation;
mod walkthrough;
