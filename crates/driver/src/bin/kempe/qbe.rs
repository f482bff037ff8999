//! `kempe qbe`: QBE's own command line.

use crate::failure::{Failure, Outcome};
use crate::input::Inputs;
use crate::options::PassOptions;
use crate::output;
use clap::Parser;
use kempe::{Compiler, X86_64};
use std::path::PathBuf;

const TARGET: &str = "amd64_sysv";

/// Stand in for `qbe`, as the command also does when it is run under that name
#[derive(Parser)]
#[command(
    name = "qbe",
    args_override_self = true,
    after_help = "Examples:\n  kempe qbe -o out.s in.ssa\n  kempe qbe -t amd64_sysv < in.ssa"
)]
pub struct Qbe {
    /// QBE IL
    #[arg(default_value = "-", value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Write here instead of to standard output
    #[arg(short, value_name = "OUT")]
    output: Option<PathBuf>,
    /// The target, or ? to print it
    #[arg(short, default_value = TARGET)]
    target: String,
    /// Show the IR on standard error: as it was read for P, and after the passes for any other letter
    #[arg(short, value_name = "FLAGS", action = clap::ArgAction::Append)]
    debug: Vec<String>,
    #[command(flatten)]
    passes: PassOptions,
}

impl Qbe {
    pub fn execute(self, inputs: &mut Inputs) -> Outcome {
        match self.target.as_str() {
            TARGET => {}
            "?" => return output::print(format!("{TARGET}\n")),
            other => {
                return Err(Failure::usage(format!(
                    "the target `{other}` is not supported: the only one is `{TARGET}`"
                )));
            }
        }
        let mut compiler = Compiler::new().target(X86_64::default()).pipeline(self.passes.pipeline()?).jobs(0);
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
