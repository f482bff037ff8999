//! The classic analyses, for any IR that implements [`Code`](crate::Code).

pub mod available;
pub mod chains;
pub mod incremental;
pub mod live_sets;
pub mod liveness;
pub mod reaching;
pub mod renaming;
