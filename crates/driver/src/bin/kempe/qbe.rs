//! `kempe qbe`: QBE's own command line.

use crate::failure::{Failure, Outcome};
use crate::input::Inputs;
use crate::options::PassOptions;
use crate::output;
use clap::Parser;
use kempe::{Compiler, Platform};
use std::path::PathBuf;

/// QBE's names. It also has `amd64_apple`.
const TARGETS: [(&str, Platform); 5] = [
    ("amd64_sysv", Platform::X86_64),
    ("amd64_win", Platform::X86_64Windows),
    ("arm64", Platform::AArch64),
    ("arm64_apple", Platform::AArch64Apple),
    ("rv64", Platform::RiscV64),
];

fn default_target() -> &'static str {
    TARGETS.iter().find(|&&(_, platform)| Platform::host() == Some(platform)).unwrap_or(&TARGETS[0]).0
}

/// Stand in for `qbe`, as the command also does when it is run under that name
#[derive(Parser)]
#[command(
    name = "qbe",
    args_override_self = true,
    after_help = "Examples:\n  kempe qbe -o out.s in.ssa\n  kempe qbe -t arm64 < in.ssa"
)]
pub struct Qbe {
    /// QBE IL
    #[arg(default_value = "-", value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Write here instead of to standard output
    #[arg(short, value_name = "OUT")]
    output: Option<PathBuf>,
    /// The target: amd64_sysv, amd64_win, arm64, arm64_apple or rv64, or ? to print the default
    #[arg(short, default_value = default_target())]
    target: String,
    /// Show the IR on standard error: as it was read for P, and after the passes for any other letter
    #[arg(short, value_name = "FLAGS", action = clap::ArgAction::Append)]
    debug: Vec<String>,
    #[command(flatten)]
    passes: PassOptions,
}

impl Qbe {
    pub fn execute(self, inputs: &mut Inputs) -> Outcome {
        if self.target == "?" {
            return output::print(format!("{}\n", default_target()));
        }
        let Some(&(_, platform)) = TARGETS.iter().find(|&&(name, _)| name == self.target) else {
            let names = TARGETS.map(|(name, _)| name).join(", ");
            return Err(Failure::usage(format!(
                "the target `{}` is not supported: the targets are {names}",
                self.target
            )));
        };
        let mut compiler = Compiler::new().target(platform).pipeline(self.passes.pipeline()?).jobs(0);
        let first = inputs.sources().len();
        for path in &self.files {
            inputs.read(path)?;
        }
        let module = kempe::import::read_qbe_unverified(&inputs.sources()[first..])?;
        let stages = self.debug.concat().to_ascii_uppercase();
        if stages.contains('P') {
            output::note(&module);
        }
        if stages.contains(|stage| stage != 'P') {
            let mut optimized = module.clone();
            compiler.optimize(&mut optimized)?;
            output::note(optimized);
        }
        output::write(self.output.as_deref(), compiler.compile(module)?.text, inputs)
    }
}
