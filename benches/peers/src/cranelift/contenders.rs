//! The compilers that are compared, behind one interface.

use crate::Failure;
use crate::peer::{self, Effort, Peer};
use cranelift_codegen::isa::OwnedTargetIsa;
use kempe::{Compiler, Jit, Module, OptLevel, Pipeline};
use std::time::Duration;

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Contender {
    /// kempe's `-O0`
    #[value(name = "O0")]
    O0,
    /// kempe's `-O1`
    #[value(name = "O1")]
    O1,
    /// kempe's `-O2`
    #[value(name = "O2")]
    O2,
    /// The same without inlining, which `cranelift-jit` does not do
    #[value(name = "O2-no-inline")]
    O2NoInline,
    /// Cranelift's `none`, with its single-pass register allocator
    SinglePass,
    /// Cranelift's `none`
    None,
    /// Cranelift's `speed`
    Speed,
}

impl Contender {
    /// In the order of their discriminants.
    pub const ALL: [Self; 7] =
        [Self::O0, Self::O1, Self::O2, Self::O2NoInline, Self::SinglePass, Self::None, Self::Speed];

    pub fn label(self) -> &'static str {
        match self {
            Self::O0 => "`-O0`",
            Self::O1 => "`-O1`",
            Self::O2 => "`-O2`",
            Self::O2NoInline => "`-O2`, no inlining",
            Self::SinglePass => "single-pass",
            Self::None => "`none`",
            Self::Speed => "`speed`",
        }
    }

    pub fn settings(self, verify: bool) -> Result<Settings, Failure> {
        let cranelift = |effort| peer::host(effort, verify).map(Settings::Cranelift);
        let kempe = |pipeline| Ok(Settings::Kempe(Box::new(Compiler::new().pipeline(pipeline).verify(verify).jobs(1))));
        match self {
            Self::O0 => kempe(Pipeline::new(OptLevel::O0)),
            Self::O1 => kempe(Pipeline::new(OptLevel::O1)),
            Self::O2 => kempe(Pipeline::new(OptLevel::O2)),
            Self::O2NoInline => kempe(Pipeline::new(OptLevel::O2).without("inline")),
            Self::SinglePass => cranelift(Effort::SinglePass),
            Self::None => cranelift(Effort::None),
            Self::Speed => cranelift(Effort::Speed),
        }
    }
}

/// What can be made once, for any number of JITs.
pub enum Settings {
    Kempe(Box<Compiler>),
    Cranelift(OwnedTargetIsa),
}

impl Settings {
    pub fn start(&self) -> Result<Engine, Failure> {
        Ok(match self {
            Self::Kempe(compiler) => Engine::Kempe(Box::new(Jit::with(Compiler::clone(compiler))?)),
            Self::Cranelift(isa) => Engine::Cranelift(Box::new(Peer::new(isa.clone())?)),
        })
    }
}

pub enum Engine {
    Kempe(Box<Jit>),
    Cranelift(Box<Peer>),
}

impl Engine {
    /// kempe takes the units and frees them as it goes. Cranelift leaves them, so that it is not charged for that.
    pub fn add_all(&mut self, units: &mut Vec<Module>) -> Result<(), Failure> {
        match self {
            Self::Kempe(jit) => Ok(jit.add_all(std::mem::take(units))?),
            Self::Cranelift(peer) => peer.add_all(units),
        }
    }

    /// For Cranelift, the time that [`add_all`](Self::add_all) has taken apart from the translation.
    pub fn own_time(&self) -> Option<Duration> {
        match self {
            Self::Kempe(_) => None,
            Self::Cranelift(peer) => Some(peer.own_time()),
        }
    }

    /// # Safety
    ///
    /// `name` must take an `i64` and return one, and its IR must do nothing undefined.
    pub unsafe fn call(&mut self, name: &str, argument: i64) -> Result<i64, Failure> {
        match self {
            Self::Kempe(jit) => Ok(jit.function::<extern "C" fn(i64) -> i64>(name)?.call(argument)),
            // SAFETY: the caller makes the same promise.
            Self::Cranelift(peer) => unsafe { peer.call(name, argument) },
        }
    }

    /// # Safety
    ///
    /// `main` must have one of the signatures that C allows, and its IR must do nothing undefined.
    pub unsafe fn run_main(&mut self, arguments: &[String]) -> Result<i32, Failure> {
        match self {
            Self::Kempe(jit) => {
                jit.set_arguments(arguments.iter().map(String::as_str))?;
                Ok(jit.run_main()?)
            }
            // SAFETY: the caller makes the same promise.
            Self::Cranelift(peer) => unsafe { peer.run_main(arguments) },
        }
    }

    pub fn free(self) {
        match self {
            Self::Kempe(jit) => drop(jit),
            Self::Cranelift(peer) => peer.free(),
        }
    }
}
