//! `kempe bench`.

use crate::failure::Outcome;
use crate::input::Inputs;
use crate::options::{AllocatorName, PassOptions};
use crate::output::{self, note};
use crate::target::Target;
use clap::Args;
use indicatif::{ProgressBar, ProgressStyle};
use kempe::bench::{Benchmark, Machine, Program, Results};
use kempe::regalloc::{Irc, Split};
use kempe::{Error, Pseudo};
use std::path::PathBuf;
use std::process::ExitCode;

/// Compare allocators over programs and register counts
#[derive(Args)]
#[command(after_help = "Examples:
  kempe bench fixtures/toy --regs 4,8,16 --plot overhead.svg
  kempe bench fixtures/toy --target riscv64
  kempe bench fixtures/toy --json -o old.json
  kempe bench fixtures/toy --baseline old.json")]
pub struct Bench {
    /// Programs, or folders to search for them
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// The allocators
    #[arg(long, alias = "allocators", value_delimiter = ',', default_value = "split,irc")]
    allocator: Vec<AllocatorName>,
    /// The machine, by one of these names or by its triple
    #[arg(long, default_value = "pseudo")]
    target: Target,
    /// The pseudo machine's register counts
    #[arg(long, value_delimiter = ',', default_value = "4,8,16", value_name = "N")]
    regs: Vec<usize>,
    /// Print JSON instead of a table
    #[arg(long, conflicts_with = "csv")]
    json: bool,
    /// Print CSV instead of a table
    #[arg(long)]
    csv: bool,
    /// Write here instead of to standard output
    #[arg(short, long, value_name = "OUT")]
    output: Option<PathBuf>,
    /// Also plot overhead against register count
    #[arg(long, alias = "svg", value_name = "OUT.svg")]
    plot: Option<PathBuf>,
    /// Exit with 1 if any overhead is higher than in these earlier results
    #[arg(long, value_name = "OLD.json")]
    baseline: Option<PathBuf>,
    /// Allocations are always checked here, so this changes nothing
    #[arg(long, hide = true)]
    verify: bool,
    #[command(flatten)]
    passes: PassOptions,
}

impl Bench {
    pub fn execute(self, inputs: &mut Inputs) -> Outcome {
        let baseline = self.baseline.as_ref().map(|path| Results::from_json(inputs.read(path)?)).transpose()?;
        let benchmark = self.benchmark()?;
        if let Target::Native(platform) = self.target
            && let Err(why) = kempe::launcher(platform, "program".as_ref())
        {
            note(format_args!("no output is checked, since {}: {}", why.message(), why.help().unwrap_or_default()));
        }
        let mut programs = Vec::new();
        for path in &self.paths {
            inputs.protect(path);
            programs.extend(Program::find(path, |path, reason| {
                note(format_args!("skipped {}: {}", path.display(), reason.message()))
            })?);
        }
        if programs.is_empty() {
            return Err(Error::new("no programs were found").into());
        }
        let style =
            ProgressStyle::with_template("{bar:30} {pos}/{len} {msg}").unwrap_or_else(|_| ProgressStyle::default_bar());
        let progress = ProgressBar::new((programs.len() * benchmark.rows_per_program()) as u64).with_style(style);
        let results = benchmark.run(&programs, |row| {
            progress.set_message(row.program.escape_debug().to_string());
            progress.inc(1);
        });
        progress.finish_and_clear();
        let results = results?;

        if let Some(path) = &self.plot {
            output::write(Some(path), results.to_svg(), inputs)?;
        }
        let text = match (self.json, self.csv) {
            (true, _) => results.to_json(),
            (_, true) => results.to_csv(),
            _ => results.to_string(),
        };
        output::write(self.output.as_deref(), text, inputs)?;
        baseline.map_or(Ok(ExitCode::SUCCESS), |baseline| compare(&results, &baseline))
    }

    fn benchmark(&self) -> Result<Benchmark, crate::failure::Failure> {
        self.regs.iter().try_for_each(|&count| Pseudo::new(count).map(drop)).map_err(crate::failure::Failure::Usage)?;
        let machines = match self.target {
            Target::Pseudo => self.regs.iter().copied().map(Machine::Pseudo).collect(),
            Target::Native(platform) => vec![platform.into()],
        };
        let benchmark = Benchmark::new(machines).pipeline(self.passes.pipeline()?);
        Ok(self.allocator.iter().fold(benchmark, |benchmark, allocator| match allocator {
            AllocatorName::Split => benchmark.allocator("split", Split::default),
            AllocatorName::Irc => benchmark.allocator("irc", Irc::default),
        }))
    }
}

fn compare(results: &Results, baseline: &Results) -> Outcome {
    let compared = results.matching(baseline).len();
    let regressions = results.regressions(baseline);
    if compared == 0 {
        return Err(Error::new("the baseline has none of these programs, allocators and register counts").into());
    }
    regressions.iter().for_each(|regression| note(format_args!("regression: {regression}")));
    note(format_args!("{} of {compared} rows regressed", regressions.len()));
    Ok(if regressions.is_empty() { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}
