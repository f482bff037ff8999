//! What depends on the processor, the system and its C library. Each host has the same items.

#[cfg(all(target_arch = "x86_64", target_os = "linux", target_env = "gnu"))]
#[path = "linux/mod.rs"]
mod this;
#[cfg(not(all(target_arch = "x86_64", target_os = "linux", target_env = "gnu")))]
#[path = "unsupported.rs"]
mod this;

pub use this::*;

/// A fault in compiled code.
#[derive(Clone, Copy)]
pub struct Fault {
    pub kind: FaultKind,
    /// The address of the instruction.
    pub instruction: usize,
}

#[derive(Clone, Copy)]
#[cfg_attr(not(all(target_arch = "x86_64", target_os = "linux", target_env = "gnu")), allow(dead_code))]
pub enum FaultKind {
    Instruction,
    Division,
    StackOverflow,
    /// With the address, if the processor tells it.
    Access(Option<usize>),
}

/// What compiled code is given to find a thread-local: a function to call, and what that needs.
pub type Descriptor = [usize; 3];
