//! What a compilation gives back.

use kempe_codegen::{Counts, Platform};
use kempe_exec::{Assembly, Origins};
use kempe_ir::{Error, Source};
use std::ops::Range;
use std::time::Duration;

/// One module's assembly.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Compiled {
    /// The assembly.
    pub text: String,
    /// The functions that it defines, in order.
    pub functions: Vec<CompiledFunction>,
    pub(crate) origins: Origins,
    pub(crate) platform: Option<Platform>,
}

/// One function of a [`Compiled`] module.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct CompiledFunction {
    /// Its symbol's name.
    pub name: String,
    /// Its bytes in the module's text.
    pub text: Range<usize>,
    /// Its instructions, by kind.
    pub counts: Counts,
    /// The bytes of stack that it takes.
    pub frame_size: u64,
    /// How long the register allocator took.
    pub allocation_time: Duration,
}

impl Compiled {
    /// The instructions of all the functions, by kind.
    pub fn counts(&self) -> Counts {
        self.functions.iter().map(|function| function.counts).sum()
    }

    /// Reads pseudo-assembly back for the simulator. A trap names its place in the module's source. If the module has
    /// no positions, it names its line in the text, under the name `<assembly>`.
    pub fn load(&self) -> Result<Assembly, Error> {
        self.load_from(&Source::new("<assembly>", self.text.as_bytes()))
    }

    /// The same, given the text under another name. Not part of the stable interface.
    #[doc(hidden)]
    pub fn load_from(&self, text: &Source) -> Result<Assembly, Error> {
        let mut assembly = Assembly::parse(text)?;
        self.origins.apply(&mut assembly);
        Ok(assembly)
    }
}

/// Where a compiler's time has gone, added up over its threads.
#[derive(Clone, Debug, Default)]
pub struct Timings(Vec<(String, Duration)>);

impl Timings {
    /// Each pass and stage with its time, in order of first use.
    pub fn iter(&self) -> impl Iterator<Item = (&str, Duration)> {
        self.0.iter().map(|(name, time)| (name.as_str(), *time))
    }

    pub(crate) fn add(&mut self, stage: &str, time: Duration) {
        match self.0.iter_mut().find(|(name, _)| name == stage) {
            Some((_, total)) => *total += time,
            None => self.0.push((stage.into(), time)),
        }
    }
}
