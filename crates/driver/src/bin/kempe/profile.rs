//! `kempe profile`.

use crate::failure::{Failure, Outcome};
use crate::input::{FormatOption, Inputs, is_standard_stream};
use crate::output;
use crate::run::{Program, program_output};
use clap::Args;
use std::io::{self, Write};
use std::path::PathBuf;

/// Run a program in the interpreter, and write it as .kir with the odds of its branches
#[derive(Args)]
#[command(after_help = "Example:
  kempe profile program.bril -o measured.kir -- 10 20
  kempe build measured.kir -o program")]
pub struct Profile {
    /// The unit to write, and then any others that the program needs
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Where to write it. With - the program's own output goes to standard error
    #[arg(short, long, value_name = "OUT.kir")]
    output: PathBuf,
    #[command(flatten)]
    program: Program,
    #[command(flatten)]
    format: FormatOption,
}

impl Profile {
    pub fn execute(self, inputs: &mut Inputs) -> Outcome {
        let mut units = Vec::new();
        for path in &self.files {
            units.push(inputs.module(path, self.format.format(path)?)?);
        }
        let mut out: Box<dyn Write> = if is_standard_stream(&self.output) {
            Box::new(io::stderr())
        } else {
            inputs.refuse_to_overwrite(&self.output)?;
            program_output()
        };
        let outcome = self.program.runner().profile(&mut units, &self.program.entry(), &mut out);
        let flushed = out.flush();
        outcome?;
        flushed.map_err(|error| Failure::unwritable("the program's output", error))?;
        output::write(Some(&self.output), units[0].to_string(), inputs)
    }
}
