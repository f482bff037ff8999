//! From IR to assembly: instruction selection, calling conventions, frames and block layout.
//!
//! A [`Target`] chooses instructions and prints them. Everything between is shared: calls and variadics follow its
//! [`Convention`], an allocator assigns registers, and the frame is set up only on the paths that need it. [`Pseudo`]
//! and [`X86_64`] are the targets that come with kempe.
//!
//! ```
//! use kempe_codegen::{Backend, Pseudo, Settings, Unit};
//! use kempe_ir::{Source, parse};
//!
//! let text = "function $next(%x: i64) -> i64 {\n@entry:\n  %y: i64 = add %x, 1\n  return %y\n}";
//! let mut module = parse(&Source::new("next.kir", text))?;
//! let mut function = module.functions.remove(0);
//! let mut generator = Backend::from(Pseudo::new(4)?).generator();
//! let mut allocator = kempe_regalloc::Split::default();
//! let code = generator.function(&Unit::new(&module), &mut function, &mut allocator, Settings::default())?;
//! assert!(code.text.contains("add.i64 r0, r0, 1"));
//! # Ok::<(), kempe_ir::Error>(())
//! ```

mod aarch64;
mod aggregates;
#[doc(hidden)]
pub mod binary;
mod checked;
mod convention;
mod cpu;
mod emit;
mod expand;
mod finish;
mod generator;
mod legalize;
mod machine;
mod optional;
mod platform;
mod pseudo;
mod risc;
mod riscv64;
mod select;
mod stats;
mod tail;
mod target;
mod trace;
mod va_lists;
mod x86_64;

#[doc(hidden)]
pub use checked::Checked;
pub use convention::{ArgumentPlace, Convention};
pub use cpu::Cpu;
pub use finish::frame::Frame;
pub use finish::line::{Finished, Label, Line, Output};
pub use generator::{Backend, FunctionCode, Generator, Settings};
pub use machine::{FLOAT, INT, Signature, class_of};
pub use optional::Optional;
pub use platform::Platform;
pub use pseudo::Pseudo;
pub use select::Selector;
pub use stats::Counts;
pub use target::{Target, Unit};
pub use trace::{Mention, Trace, TracedLine};
pub use x86_64::X86_64;
