//! One compilation and one run, which have a process to themselves, and the means to start that process.
//!
//! The program has the standard output. The times go to the standard error, in nanoseconds, each on a line of its own.

use crate::Failure;
use crate::contenders::{Contender, Engine};
use crate::programs::{self, Case};
use clap::ValueEnum;
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

const COMPILED: &str = "nanoseconds to compile: ";
const COMPILED_ALONE: &str = "nanoseconds to compile, without translation: ";
const RAN: &str = "nanoseconds to run: ";
/// A program with fewer instructions is compiled twice, or else the process's first page faults would be much of the time.
const WARM_UP_BELOW: usize = 10_000;

/// The differences between the instructions that a process executes up to each of these are the costs of the stages.
#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Stage {
    /// Read the program and make an empty JIT
    Read,
    /// Translate it to Cranelift's IR, which kempe does not need
    Translate,
    /// Make it callable
    Compile,
    /// Run it
    Run,
}

#[derive(clap::Args)]
pub struct Job {
    contender: Contender,
    /// One program
    path: PathBuf,
    /// Stop after this stage
    #[arg(long, default_value = "run")]
    until: Stage,
    /// Compile it once beforehand, with another JIT
    #[arg(long)]
    warm_up: bool,
    /// Turn the compiler's own checks on
    #[arg(long)]
    verify: bool,
    /// The program's arguments [default: its own]
    #[arg(last = true)]
    arguments: Vec<String>,
}

impl Job {
    pub fn run(self) -> Result<(), Failure> {
        let mut program = programs::read(&self.path)?;
        let has_status =
            program.units.iter().any(|unit| unit.function("main").is_some_and(|main| main.result.is_some()));
        let settings = self.contender.settings(self.verify)?;
        if self.warm_up {
            let mut engine = settings.start()?;
            engine.add_all(&mut program.units.clone())?;
            engine.free();
        }
        let mut engine = settings.start()?;
        // These exits free nothing, so that no stage's count includes that.
        match (self.until, &mut engine) {
            (Stage::Translate, Engine::Cranelift(peer)) => peer.only_translate(&mut program.units)?,
            (Stage::Read | Stage::Translate, _) => {}
            (Stage::Compile | Stage::Run, _) => {
                let started = Instant::now();
                engine.add_all(&mut program.units)?;
                let time = started.elapsed();
                eprintln!("{COMPILED}{}", time.as_nanos());
                eprintln!("{COMPILED_ALONE}{}", engine.own_time().unwrap_or(time).as_nanos());
            }
        }
        if self.until != Stage::Run {
            std::process::exit(0);
        }
        if let Some(folder) = &program.folder {
            std::env::set_current_dir(folder)?;
        }
        let arguments = if self.arguments.is_empty() { program.arguments } else { self.arguments };
        let started = Instant::now();
        // SAFETY: the user gave this as a program to run natively, and this process is for nothing else.
        let status = unsafe { engine.run_main(&arguments)? };
        eprintln!("\n{RAN}{}", started.elapsed().as_nanos());
        std::process::exit(if has_status { status } else { 0 })
    }
}

/// What one process did.
pub struct Sample {
    pub output: Vec<u8>,
    pub status: i32,
    pub compile: Duration,
    pub compile_alone: Duration,
    /// Unless the program left by `exit`.
    pub run: Option<Duration>,
}

pub fn sample(case: &Case, contender: Contender, arguments: &[String], verify: bool) -> Result<Sample, Failure> {
    let name = contender.to_possible_value().expect("no contender is hidden");
    let mut command = Command::new(std::env::current_exe()?);
    command.args(["once", name.get_name()]).arg(&case.path);
    command.args((case.size < WARM_UP_BELOW).then_some("--warm-up")).args(verify.then_some("--verify"));
    let done = command.arg("--").args(arguments).stdin(Stdio::null()).output()?;
    let messages = String::from_utf8_lossy(&done.stderr);
    let time =
        |label| messages.lines().find_map(|line| line.strip_prefix(label)?.parse().ok()).map(Duration::from_nanos);
    match (done.status.code(), time(COMPILED), time(COMPILED_ALONE)) {
        (Some(status), Some(compile), Some(compile_alone)) => {
            Ok(Sample { output: done.stdout, status, compile, compile_alone, run: time(RAN) })
        }
        _ => Err(format!("{} with {} ended with {}:\n{messages}", case.name, contender.label(), done.status).into()),
    }
}
