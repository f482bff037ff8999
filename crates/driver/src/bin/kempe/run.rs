//! `kempe run`.

use crate::failure::{Failure, Outcome};
use crate::input::{Inputs, Kind};
use crate::options::Options;
use clap::Args;
use kempe::exec::Assembly;
use kempe::{Entry, Error, Runner, Source};
use std::ffi::OsString;
use std::io::{self, IsTerminal, Write};
use std::path::PathBuf;
use std::process::ExitCode;

/// Compile and run: simulated, natively for x86_64, or in the interpreter
#[derive(Args)]
#[command(after_help = "Examples:
  kempe run program.bril -- 10 20
  kempe run main.ssa util.ssa --regs 4 --stats counts.json
  kempe run program.kir --target x86_64")]
pub struct Run {
    /// The units. One of them defines `main`
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Run the optimised IR in the interpreter
    #[arg(long)]
    interpret: bool,
    /// Trap after this many instructions
    #[arg(long, value_name = "N")]
    fuel: Option<u64>,
    /// The program's arguments
    #[arg(last = true, value_name = "ARGS")]
    arguments: Vec<OsString>,
    #[command(flatten)]
    options: Options,
}

impl Run {
    pub fn execute(self, inputs: &mut Inputs) -> Outcome {
        if self.options.is_native() && !self.interpret {
            return self.natively(inputs);
        }
        let mut compilation = self.options.start()?;
        let mut runner = Runner::new().fuel(self.fuel.unwrap_or(u64::MAX));
        let entry = Entry::main(self.arguments.iter().map(|argument| argument.as_encoded_bytes()));
        // A person sees each line as it comes.
        let mut out: Box<dyn Write> = match io::stdout().lock() {
            terminal if terminal.is_terminal() => Box::new(terminal),
            pipe => Box::new(io::BufWriter::new(pipe)),
        };
        let outcome = if self.interpret {
            let units: Result<Vec<_>, _> = self.files.iter().map(|path| compilation.optimize(path, inputs)).collect();
            runner.interpret(&units?, &entry, &mut out)
        } else {
            let mut units = Vec::new();
            for path in &self.files {
                units.push(if self.options.format.kind(path)? == Kind::PseudoAssembly {
                    let unit = Assembly::parse(inputs.read(path)?)?;
                    compilation.emitted += unit.counts();
                    unit
                } else {
                    let text = compilation.compile(path, inputs)?.text;
                    Assembly::parse(inputs.add(Source::new(format!("<assembly of {}>", path.display()), text)))?
                });
            }
            runner.simulate(&units, &entry, &mut out)
        };
        let flushed = out.flush();
        let outcome = outcome?;
        flushed.map_err(|error| Failure::unwritable("the program's output", error))?;
        _ = io::stderr().write_all(&outcome.error_output);
        compilation.finish(Some(outcome.executed), inputs)?;
        Ok(outcome.status().into())
    }

    fn natively(self, inputs: &mut Inputs) -> Outcome {
        if self.fuel.is_some() {
            return Err(Failure::usage("`--fuel` needs the simulator or the interpreter"));
        }
        let failed = |error| Error::new(format!("cannot run the program: {error}"));
        let folder = tempfile::tempdir().map_err(failed)?;
        let executable = folder.path().join("program");
        crate::compile::build(&self.files, &self.options, &executable, inputs)?;
        let mut child = std::process::Command::new(executable).args(&self.arguments).spawn().map_err(failed)?;
        // Removing the file while the program runs leaves nothing behind if both are interrupted.
        drop(folder);
        Ok(status_of(child.wait().map_err(failed)?))
    }
}

/// The exit status as a shell would give it.
fn status_of(status: std::process::ExitStatus) -> ExitCode {
    #[cfg(unix)]
    if let Some(signal) = std::os::unix::process::ExitStatusExt::signal(&status) {
        const BROKEN_PIPE: i32 = 13;
        if signal == BROKEN_PIPE {
            return ExitCode::SUCCESS;
        }
        crate::output::note(format_args!("error: the program was stopped by {status}"));
        return (128 + signal as u8).into();
    }
    (status.code().unwrap_or(1) as u8).into()
}
