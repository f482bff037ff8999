//! Passes that work in either form.

pub mod cleanup;
pub mod dead;
pub mod promote;
pub mod strength;
pub mod traps;
