//! Which optional instructions code may use.

/// The least processor that the code must run on.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Cpu {
    /// Any of the target's. For x86-64 that means SSE2.
    #[default]
    Baseline,
    /// The one that the compiler is running on, if that is of the target's kind, and otherwise the baseline.
    Native,
    /// x86-64 with `popcnt` and SSE4.1's rounding.
    X86_64V2,
    /// The same, with `lzcnt` and `tzcnt`.
    X86_64V3,
}
