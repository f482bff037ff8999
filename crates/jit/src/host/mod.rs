//! What depends on the processor, the system and its C library. Each host has the same items.
//!
//! `other.rs` lists them. `guard.rs` and `threads.rs` are parts that the hosts with a JIT share.

#[cfg_attr(
    any(
        all(any(target_arch = "x86_64", target_arch = "aarch64"), target_os = "linux", target_env = "gnu"),
        all(target_arch = "aarch64", target_os = "macos")
    ),
    path = "unix/mod.rs"
)]
#[cfg_attr(all(target_arch = "x86_64", windows), path = "windows/mod.rs")]
mod other;

pub use other::*;

/// A fault in compiled code.
#[derive(Clone, Copy)]
pub struct Fault {
    pub kind: FaultKind,
    /// The address of the instruction.
    pub instruction: usize,
}

#[derive(Clone, Copy)]
#[allow(dead_code, reason = "not every host has each")]
pub enum FaultKind {
    Instruction,
    Division,
    StackOverflow,
    /// With the address, if the processor tells it.
    Access(Option<usize>),
}

/// What compiled code is given to find a thread-local: a function to call, and what that needs.
pub type Descriptor = [usize; 3];
