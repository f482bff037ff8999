//! Measures `split` and `irc` against regalloc2's Ion and Fastalloc, on the same machine code and under the same
//! checker, and with the `bound` feature, against a lower bound. docs/allocator.md has the method and the results.

mod adapter;
#[cfg(feature = "bound")]
mod bound;
mod contenders;
mod ssa;
mod summary;
mod table;
mod timing;

use clap::Parser;
use contenders::Contender;
use kempe::bench::{Benchmark, Machine, Program, Results};
use kempe::{Compiler, Error, X86_64};
use std::io::Write;
use std::path::{Path, PathBuf};
use summary::Summary;

type Failure = Box<dyn std::error::Error>;

/// Compare kempe's allocators with regalloc2's
#[derive(Parser)]
struct Arguments {
    /// Programs or folders of programs, as for `kempe bench`
    #[arg(required = true)]
    paths: Vec<PathBuf>,
    /// Print JSON
    #[arg(long)]
    json: bool,
    /// The pseudo machine's register counts
    #[arg(long, value_delimiter = ',', default_value = "4,8,16")]
    regs: Vec<usize>,
    /// Compile for x86-64 instead, where overhead is counted in the assembly
    #[arg(long)]
    native: bool,
    /// Leave out irc and Fastalloc
    #[arg(long)]
    quick: bool,
    /// Only write x86-64 executables here, named PROGRAM.split and PROGRAM.ion
    #[arg(long, value_name = "FOLDER")]
    executables: Option<PathBuf>,
    /// Compare each function with a lower bound instead, and fail if an allocator is below it
    #[cfg(feature = "bound")]
    #[arg(long, conflicts_with_all = ["native", "executables"])]
    bound: bool,
    /// Keep bounds in this file from one run to the next
    #[cfg(feature = "bound")]
    #[arg(long, value_name = "FILE", requires = "bound")]
    cache: Option<PathBuf>,
}

impl Arguments {
    fn contenders(&self) -> Vec<Contender> {
        let is_slow = |contender: &Contender| matches!(contender, Contender::Irc | Contender::Fastalloc);
        Contender::ALL.into_iter().filter(|contender| !self.quick || !is_slow(contender)).collect()
    }
}

fn main() -> Result<(), Failure> {
    let arguments = Arguments::parse();
    let mut programs = Vec::new();
    for path in &arguments.paths {
        programs.extend(Program::find(path, |path, why| eprintln!("skipped {}: {why}", path.display()))?);
    }
    if let Some(folder) = &arguments.executables {
        return Ok(programs.iter().try_for_each(|program| write_executables(program, folder))?);
    }
    #[cfg(feature = "bound")]
    if arguments.bound {
        return compare_with_bound(&arguments, &programs);
    }
    let results = measure(&arguments, &programs)?;
    let summary = Summary::new(&results, arguments.contenders());
    if arguments.json {
        let mut json = serde_json::from_str(&results.to_json())?;
        summary.add_to_json(&mut json);
        writeln!(std::io::stdout(), "{json:#}")?;
    } else {
        write!(std::io::stdout(), "{results}\n{summary}")?;
    }
    Ok(())
}

#[cfg(feature = "bound")]
fn compare_with_bound(arguments: &Arguments, programs: &[Program]) -> Result<(), Failure> {
    let open =
        |path: &Path| bound::Cache::open(path).map_err(|error| format!("cannot use `{}`: {error}", path.display()));
    let mut cache = arguments.cache.as_deref().map(open).transpose()?.unwrap_or_default();
    let report = bound::Report::measure(programs, &arguments.regs, &arguments.contenders(), &mut cache)?;
    match arguments.json {
        true => writeln!(std::io::stdout(), "{:#}", report.to_json())?,
        false => write!(std::io::stdout(), "{report}")?,
    }
    Ok(report.check()?)
}

fn measure(arguments: &Arguments, programs: &[Program]) -> Result<Results, Error> {
    let machines: Vec<_> = match arguments.native {
        true => vec![Machine::X86_64],
        false => arguments.regs.iter().copied().map(Machine::Pseudo).collect(),
    };
    let mut benchmark = Benchmark::new(machines);
    for contender in arguments.contenders() {
        benchmark = benchmark.allocator(contender.name(), move || contender.allocator());
    }
    let mut times = Vec::new();
    let mut results = benchmark.run(programs, |_| times.push(timing::take_total()))?;
    results.rows.iter_mut().zip(times).for_each(|(row, time)| row.allocation_time = time);
    Ok(results)
}

fn write_executables(program: &Program, folder: &Path) -> Result<(), Error> {
    let native = || Compiler::new().target(X86_64::default()).verify(true);
    for (name, mut compiler) in [("split", native()), ("ion", native().allocator(|| Contender::Ion.allocator()))] {
        let units: Result<Vec<_>, _> = program.units.iter().map(|unit| compiler.compile(unit.clone())).collect();
        kempe::link_executable(&units?, &[], &folder.join(format!("{}.{name}", program.name)))?;
    }
    Ok(())
}
