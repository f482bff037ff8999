//! The analyses on an IR of the tests' own, as a user of the traits would have one.

mod graphs;
mod incremental;
mod live_sets;
mod long_rows;
mod paths;
mod program;
mod textbook;
