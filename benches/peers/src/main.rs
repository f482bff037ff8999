//! Measures `split` and `irc` against regalloc2's Ion and Fastalloc, on the same machine code and under the same
//! checker. docs/allocator.md has the method and the results.

mod adapter;
mod ssa;
mod timing;

use adapter::Regalloc2;
use clap::Parser;
use kempe::bench::{Benchmark, Machine, Program, Results, Row};
use kempe::regalloc::{Irc, Split};
use kempe::{Compiler, Error, X86_64};
use regalloc2::Algorithm;
use std::io::Write;
use std::path::{Path, PathBuf};
use timing::Timed;

/// A program with less overhead than this is too small to count as a loss.
const NOTABLE_OVERHEAD: u64 = 1000;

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
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let arguments = Arguments::parse();
    let mut programs = Vec::new();
    for path in &arguments.paths {
        programs.extend(Program::find(path, |path, why| eprintln!("skipped {}: {why}", path.display()))?);
    }
    if let Some(folder) = &arguments.executables {
        return Ok(programs.iter().try_for_each(|program| write_executables(program, folder))?);
    }
    let results = measure(&arguments, &programs)?;
    let pairs = pairs(&results);
    let overhead = |&(ours, ion): &(&Row, &Row)| (ours.overhead() + 1) as f64 / (ion.overhead() + 1) as f64;
    let overhead_ratio = geometric_mean(pairs.iter().map(overhead));
    let time_ratio =
        geometric_mean(pairs.iter().map(|(ours, ion)| ours.allocation_time.div_duration_f64(ion.allocation_time)));
    let mut losses: Vec<_> =
        pairs.iter().filter(|pair| pair.0.overhead() > NOTABLE_OVERHEAD && overhead(pair) > 1.0).collect();
    losses.sort_by(|a, b| overhead(b).total_cmp(&overhead(a)));
    let losses =
        losses.into_iter().map(|pair| format!("{} on {}: {:.2}", pair.0.program, pair.0.machine, overhead(pair)));
    let losses: Vec<_> = losses.collect();

    let mut out = std::io::stdout();
    if arguments.json {
        let mut json: serde_json::Value = serde_json::from_str(&results.to_json())?;
        json["overhead_ratio"] = overhead_ratio.into();
        json["time_ratio"] = time_ratio.into();
        json["losses"] = losses.into();
        writeln!(out, "{json:#}")?;
    } else {
        writeln!(out, "{results}\nsplit over ion: overhead {overhead_ratio:.3}, time {time_ratio:.3}")?;
        losses.iter().try_for_each(|loss| writeln!(out, "  worse for {loss}"))?;
    }
    Ok(())
}

fn measure(arguments: &Arguments, programs: &[Program]) -> Result<Results, Error> {
    let machines: Vec<_> = match arguments.native {
        true => vec![Machine::X86_64],
        false => arguments.regs.iter().copied().map(Machine::Pseudo).collect(),
    };
    let mut benchmark = Benchmark::new(machines)
        .allocator("split", || Timed(Split::default()))
        .allocator("ion", || Regalloc2(Algorithm::Ion));
    if !arguments.quick {
        benchmark = benchmark
            .allocator("irc", || Timed(Irc::default()))
            .allocator("fastalloc", || Regalloc2(Algorithm::Fastalloc));
    }
    let mut times = Vec::new();
    let mut results = benchmark.run(programs, |_| times.push(timing::take_total()))?;
    results.rows.iter_mut().zip(times).for_each(|(row, time)| row.allocation_time = time);
    Ok(results)
}

/// Each row of `split` with Ion's. Executed and static counts are never mixed.
fn pairs(results: &Results) -> Vec<(&Row, &Row)> {
    let is_executed = results.rows.iter().any(|row| row.executed.is_some());
    let rows =
        |name| results.rows.iter().filter(move |row| row.allocator == name && row.executed.is_some() == is_executed);
    rows("split").zip(rows("ion")).collect()
}

fn geometric_mean(ratios: impl ExactSizeIterator<Item = f64>) -> f64 {
    let count = ratios.len() as f64;
    (ratios.map(f64::ln).sum::<f64>() / count).exp()
}

fn write_executables(program: &Program, folder: &Path) -> Result<(), Error> {
    let native = || Compiler::new().target(X86_64::default()).verify(true);
    for (name, mut compiler) in [("split", native()), ("ion", native().allocator(|| Regalloc2(Algorithm::Ion)))] {
        let units: Result<Vec<_>, _> = program.units.iter().map(|unit| compiler.compile(unit.clone())).collect();
        kempe::link_executable(&units?, &[], &folder.join(format!("{}.{name}", program.name)))?;
    }
    Ok(())
}
