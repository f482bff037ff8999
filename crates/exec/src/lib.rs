//! Runs programs without a real machine: the IR interpreter and the pseudo-machine simulator.
//!
//! Both use one bounds-checked [`Memory`] and one set of host functions. A program can reach nothing else.
//!
//! ```
//! use kempe_exec::{Entry, Runner};
//! use kempe_ir::{Source, parse};
//!
//! let text = "function $next(%x: i64) -> i64 {\n@entry:\n  %y: i64 = add %x, 1\n  return %y\n}";
//! let module = parse(&Source::new("next.kir", text))?;
//! let outcome = Runner::new().interpret(&[module], &Entry::function("next", [41i64]), &mut std::io::stdout())?;
//! assert_eq!(outcome.value, 42);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod entry;
mod host;
mod interpreter;
mod lifecycle;
mod link;
mod memory;
mod outcome;
mod pasm;
mod profile;
mod runner;
mod simulator;

pub use entry::Entry;
pub use host::HostCall;
pub use memory::Memory;
pub use outcome::{Outcome, RunError, Stop, Trap};
pub use pasm::{Assembly, Origins};
pub use runner::Runner;
pub use simulator::Session;
