//! The `kempe` command.

mod analyze;
mod bench;
mod color;
mod compile;
mod failure;
mod input;
mod jit;
mod options;
mod output;
mod profile;
mod qbe;
mod report;
mod run;
mod target;

use clap::{CommandFactory, Parser, Subcommand};
use failure::Outcome;
use input::hide_pseudo_assembly;
use std::path::Path;
use std::process::ExitCode;

const EXAMPLES: &str = "Examples:
  kempe run program.bril -- 10 20              compile, and run on the simulator
  kempe compile program.kir --regs 4           print pseudo-assembly for 4 registers
  kempe build main.ssa util.ssa -o program     make an executable for this machine
  kempe analyze liveness program.kir --trace   watch an analysis converge
  kempe report program.kir -o report.html      see what each stage did

Exit status: 0 for success, 1 for bad input, 2 for bad usage. `run` gives the program's own, or 70 for a trap.";

/// An optimising compiler back end with a graph-colouring register allocator
#[derive(Parser)]
#[command(name = "kempe", bin_name = "kempe", version, args_override_self = true, after_help = EXAMPLES)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    #[command(mut_arg("from", hide_pseudo_assembly))]
    Compile(compile::Compile),
    Run(run::Run),
    #[command(mut_arg("from", hide_pseudo_assembly))]
    Build(compile::Build),
    Check(compile::Check),
    #[command(mut_arg("from", hide_pseudo_assembly))]
    Profile(profile::Profile),
    #[command(mut_arg("from", hide_pseudo_assembly))]
    Analyze(analyze::Analyze),
    Color(color::Color),
    Bench(bench::Bench),
    #[command(mut_arg("from", hide_pseudo_assembly))]
    Report(report::Report),
    Qbe(qbe::Qbe),
    /// List the passes, and what each level runs
    Passes,
    /// Print a shell's completion script
    #[command(after_help = "Example:\n  kempe completions bash > ~/.local/share/bash-completion/completions/kempe")]
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

fn main() -> ExitCode {
    let name = std::env::args_os().next().unwrap_or_default();
    let is_qbe = Path::new(&name).file_stem().is_some_and(|stem| stem == "qbe");
    let command = if is_qbe { Command::Qbe(qbe::Qbe::parse()) } else { Arguments::parse().command };
    let inputs = &mut input::Inputs::default();
    let outcome = match command {
        Command::Compile(command) => command.execute(inputs),
        Command::Run(command) => command.execute(inputs),
        Command::Build(command) => command.execute(inputs),
        Command::Check(command) => command.execute(inputs),
        Command::Profile(command) => command.execute(inputs),
        Command::Analyze(command) => command.execute(inputs),
        Command::Color(command) => command.execute(inputs),
        Command::Bench(command) => command.execute(inputs),
        Command::Qbe(command) => command.execute(inputs),
        Command::Report(command) => command.execute(inputs),
        Command::Passes => list_passes(),
        Command::Completions { shell } => complete(shell),
    };
    outcome.unwrap_or_else(|failure| failure.report(inputs))
}

fn list_passes() -> Outcome {
    let mut text: String = kempe::Pipeline::builtins().map(|(name, summary)| format!("{name:18}{summary}\n")).collect();
    for level in [kempe::OptLevel::O1, kempe::OptLevel::O2] {
        text += &format!("\n-{level:?}: {}\n", kempe::Pipeline::new(level).names().collect::<Vec<_>>().join(","));
    }
    output::print(text)
}

fn complete(shell: clap_complete::Shell) -> Outcome {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Arguments::command(), "kempe", &mut script);
    output::print(script)
}
