//! The values of `--target` and `--cpu`.

use clap::ValueEnum;
use clap::builder::{PossibleValue, TypedValueParser, ValueParserFactory};
use kempe::{Cpu, Platform};
use std::ffi::OsStr;

#[derive(Clone, Copy, PartialEq)]
pub enum Target {
    Pseudo,
    Native(Platform),
}

impl Target {
    fn parse(text: &str) -> Result<Self, String> {
        if text == "pseudo" {
            return Ok(Self::Pseudo);
        }
        text.parse().map(Self::Native).map_err(|error: kempe::Error| {
            let names: Vec<_> = targets().map(|value| value.get_name().to_owned()).collect();
            format!("{}\n  [possible values: {}, or a triple that names one]", error.message(), names.join(", "))
        })
    }
}

fn targets() -> impl Iterator<Item = PossibleValue> {
    let platforms = Platform::ALL.iter().map(|&platform| {
        PossibleValue::new(platform.name()).help(match platform {
            Platform::X86_64 => "x86-64 Linux",
            Platform::X86_64Windows => "x86-64 Windows",
            Platform::AArch64 => "AArch64 Linux",
            Platform::AArch64Apple => "macOS on Apple silicon",
            Platform::RiscV64 => "RISC-V Linux, RV64GC",
            _ => platform.name(),
        })
    });
    let pseudo = PossibleValue::new("pseudo").help("A load/store machine with any number of registers");
    [pseudo, PossibleValue::new("native").help("This machine")].into_iter().chain(platforms)
}

/// Takes triples too, and offers the short names to `--help` and to shells.
#[derive(Clone)]
pub struct TargetParser {
    pub offers_pseudo: bool,
}

impl TypedValueParser for TargetParser {
    type Value = Target;

    fn parse_ref(
        &self,
        command: &clap::Command,
        flag: Option<&clap::Arg>,
        text: &OsStr,
    ) -> Result<Target, clap::Error> {
        Target::parse.parse_ref(command, flag, text)
    }

    fn possible_values(&self) -> Option<Box<dyn Iterator<Item = PossibleValue> + '_>> {
        Some(Box::new(targets().filter(|value| self.offers_pseudo || value.get_name() != "pseudo")))
    }
}

impl ValueParserFactory for Target {
    type Parser = TargetParser;

    fn value_parser() -> TargetParser {
        TargetParser { offers_pseudo: true }
    }
}

#[derive(Clone, Copy, ValueEnum)]
pub enum CpuName {
    /// Any of the target's
    Baseline,
    /// This one
    Native,
    /// With popcnt and SSE4.1
    #[value(name = "x86-64-v2")]
    X86_64V2,
    /// Also with lzcnt and tzcnt
    #[value(name = "x86-64-v3")]
    X86_64V3,
}

impl CpuName {
    pub fn suits(self, target: Target) -> bool {
        match self {
            Self::Baseline | Self::Native => true,
            Self::X86_64V2 | Self::X86_64V3 => {
                matches!(target, Target::Native(Platform::X86_64 | Platform::X86_64Windows))
            }
        }
    }
}

impl From<CpuName> for Cpu {
    fn from(name: CpuName) -> Self {
        match name {
            CpuName::Baseline => Self::Baseline,
            CpuName::Native => Self::Native,
            CpuName::X86_64V2 => Self::X86_64V2,
            CpuName::X86_64V3 => Self::X86_64V3,
        }
    }
}
