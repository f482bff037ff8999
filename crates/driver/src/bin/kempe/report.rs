//! `kempe report`.

use crate::failure::{Failure, Outcome};
use crate::input::Inputs;
use crate::options::Options;
use crate::output;
use clap::Args;
use kempe::{Entry, ReportOptions};
use std::ffi::OsString;
use std::path::PathBuf;

/// Write an HTML page that shows what each stage did
#[derive(Args)]
#[command(after_help = "Examples:
  kempe report program.kir --regs 4 -o report.html
  kempe report program.bril --run -o report.html -- 10 20
  kempe report unit.ssa --target x86_64 --function parse -o report.html")]
pub struct Report {
    /// The input, or - for standard input
    file: PathBuf,
    /// The page, or - for standard output
    #[arg(short, long, value_name = "OUT.html")]
    output: PathBuf,
    /// Only this function
    #[arg(long, value_name = "NAME")]
    function: Option<String>,
    /// Simulate the program, and shade the code by how often it ran
    #[arg(long)]
    run: bool,
    /// Give up on the run after this many instructions
    #[arg(long, value_name = "N", requires = "run")]
    fuel: Option<u64>,
    /// The program's arguments
    #[arg(last = true, value_name = "ARGS", requires = "run")]
    arguments: Vec<OsString>,
    #[command(flatten)]
    options: Options,
}

impl Report {
    pub fn execute(self, inputs: &mut Inputs) -> Outcome {
        if self.run && self.options.is_native() {
            return Err(Failure::usage("`--run` counts on the simulator, so it needs the pseudo machine"));
        }
        let mut compilation = self.options.start()?;
        let module = compilation.read(&self.file, inputs)?;
        let mut options = ReportOptions::new(&self.file.file_name().unwrap_or_default().to_string_lossy());
        if let Some(name) = &self.function {
            options = options
                .function(name.strip_prefix(['$', '@']).filter(|_| module.function(name).is_none()).unwrap_or(name));
        }
        if self.run {
            let entry = Entry::main(self.arguments.iter().map(|argument| argument.as_encoded_bytes()));
            options = options.run(entry, self.fuel.unwrap_or(u64::MAX));
        }
        let page = compilation.report(module, &options)?;
        compilation.finish(None, inputs)?;
        output::write(Some(&self.output), page, inputs)
    }
}
