//! The compilers that are compared, behind one interface.

use crate::Failure;
use crate::peer::{self, Effort, Peer};
use cranelift_codegen::isa::OwnedTargetIsa;
use kempe::Module;
use std::time::Duration;

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Contender {
    /// Cranelift's `none`, with its single-pass register allocator
    SinglePass,
    /// Cranelift's `none`
    None,
    /// Cranelift's `speed`
    Speed,
}

impl Contender {
    /// In the order of their discriminants.
    pub const ALL: [Self; 3] = [Self::SinglePass, Self::None, Self::Speed];

    pub fn label(self) -> &'static str {
        match self {
            Self::SinglePass => "single-pass",
            Self::None => "`none`",
            Self::Speed => "`speed`",
        }
    }

    pub fn settings(self, verify: bool) -> Result<Settings, Failure> {
        let cranelift = |effort| peer::host(effort, verify).map(Settings::Cranelift);
        match self {
            Self::SinglePass => cranelift(Effort::SinglePass),
            Self::None => cranelift(Effort::None),
            Self::Speed => cranelift(Effort::Speed),
        }
    }
}

/// What can be made once, for any number of JITs.
pub enum Settings {
    Cranelift(OwnedTargetIsa),
}

impl Settings {
    pub fn start(&self) -> Result<Engine, Failure> {
        Ok(match self {
            Self::Cranelift(isa) => Engine::Cranelift(Box::new(Peer::new(isa.clone())?)),
        })
    }
}

pub enum Engine {
    Cranelift(Box<Peer>),
}

impl Engine {
    /// kempe takes the units and frees them as it goes. Cranelift leaves them, so that it is not charged for that.
    pub fn add_all(&mut self, units: &mut Vec<Module>) -> Result<(), Failure> {
        match self {
            Self::Cranelift(peer) => peer.add_all(units),
        }
    }

    /// For Cranelift, the time that [`add_all`](Self::add_all) has taken apart from the translation.
    pub fn own_time(&self) -> Option<Duration> {
        match self {
            Self::Cranelift(peer) => Some(peer.own_time()),
        }
    }

    /// # Safety
    ///
    /// `name` must take an `i64` and return one, and its IR must do nothing undefined.
    pub unsafe fn call(&mut self, name: &str, argument: i64) -> Result<i64, Failure> {
        match self {
            // SAFETY: the caller makes the same promise.
            Self::Cranelift(peer) => unsafe { peer.call(name, argument) },
        }
    }

    /// # Safety
    ///
    /// `main` must have one of the signatures that C allows, and its IR must do nothing undefined.
    pub unsafe fn run_main(&mut self, arguments: &[String]) -> Result<i32, Failure> {
        match self {
            // SAFETY: the caller makes the same promise.
            Self::Cranelift(peer) => unsafe { peer.run_main(arguments) },
        }
    }

    pub fn free(self) {
        match self {
            Self::Cranelift(peer) => peer.free(),
        }
    }
}
