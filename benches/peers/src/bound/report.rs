//! Compares each allocator with the bound, function by function.
//!
//! A program's ratio is its overhead over its bound, each summed over the functions that were not skipped, plus one.

use super::{Bound, Cache, Proof, kinds_to_json, lower_bound, profile};
use crate::contenders::Contender;
use crate::summary::{geometric_mean, ratio};
use crate::{Failure, table};
use kempe::Pseudo;
use kempe::bench::Program;
use kempe::codegen::Counts;
use serde_json::{Value, json};
use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::fmt;

/// How many of the widest gaps the text lists. The JSON has every function.
const LISTED_GAPS: usize = 40;

/// A function that ran.
pub(super) struct Measured {
    pub name: String,
    pub bound: Bound,
    pub overheads: BTreeMap<Contender, Counts>,
}

impl Measured {
    fn overhead(&self, contender: Contender) -> u64 {
        self.overheads[&contender].overhead()
    }
}

/// One program at one register count.
pub(super) struct Run {
    pub program: String,
    pub registers: usize,
    pub functions: Vec<Measured>,
}

impl Run {
    fn measure(
        program: &Program,
        registers: usize,
        contenders: &[Contender],
        cache: &mut Cache,
    ) -> Result<Self, Failure> {
        let target = Pseudo::new(registers)?;
        let mut overheads = BTreeMap::new();
        for &contender in contenders {
            overheads.insert(contender, profile::overheads(program, &target, contender)?);
        }
        let mut functions = Vec::new();
        for (index, (name, function)) in profile::functions(program, &target)?.into_iter().enumerate() {
            if function.calls() > 0 {
                let overheads = overheads.iter().map(|(&contender, each)| (contender, each[index])).collect();
                functions.push(Measured { name, bound: lower_bound(&function, cache)?, overheads });
            }
        }
        Ok(Self { program: program.name.clone(), registers, functions })
    }

    fn sum(&self, least: Proof, amount: impl Fn(&Measured) -> u64) -> u64 {
        self.functions.iter().filter(|function| function.bound.proof >= least).map(amount).sum()
    }

    /// Over the functions with at least this much proof, if there are any.
    fn ratio(&self, contender: Contender, least: Proof) -> Option<f64> {
        let overhead = self.sum(least, |function| function.overhead(contender));
        (self.sum(least, |_| 1) > 0).then(|| ratio(overhead, self.sum(least, |function| function.bound.overhead)))
    }

    /// By what factor the program's ratio would fall if `split` met the bound in `function`.
    fn gain(&self, function: &Measured) -> f64 {
        let overhead = self.sum(Proof::Stopped, |each| each.overhead(Contender::Split));
        ratio(overhead, overhead - function.overhead(Contender::Split) + function.bound.overhead)
    }
}

pub struct Report {
    pub(super) runs: Vec<Run>,
}

impl Report {
    pub fn measure(
        programs: &[Program],
        counts: &[usize],
        contenders: &[Contender],
        cache: &mut Cache,
    ) -> Result<Self, Failure> {
        let mut runs = Vec::new();
        for program in programs.iter().filter(|program| !program.is_native_only) {
            for &count in counts {
                let run = Run::measure(program, count, contenders, cache);
                runs.push(run.map_err(|error| format!("`{}` failed on {count} registers: {error}", program.name))?);
            }
        }
        if runs.is_empty() { Err("no program runs on the simulator".into()) } else { Ok(Self { runs }) }
    }

    /// Fails if an allocator is below the bound in any function, which shows that it is no bound.
    pub fn check(&self) -> Result<(), String> {
        for (run, function) in self.functions() {
            let (Run { program, registers, .. }, bound) = (run, function.bound.overhead);
            if let Some((contender, counts)) = function.overheads.iter().find(|(_, counts)| counts.overhead() < bound) {
                let (name, overhead) = (contender.name(), counts.overhead());
                let place = format!("`{}` of {program} on {registers} registers", function.name);
                return Err(format!("{name} beats the bound in {place}: {overhead} against {bound}"));
            }
        }
        Ok(())
    }

    pub fn to_json(&self) -> Value {
        let function = |(run, function): (&Run, &Measured)| {
            let overheads =
                function.overheads.iter().map(|(contender, &counts)| (contender.name(), kinds_to_json(counts)));
            json!({
                "program": run.program,
                "function": function.name,
                "registers": run.registers,
                "bound": function.bound.to_json(),
                "executed": overheads.collect::<Value>(),
                "gain": (function.bound.proof > Proof::Skipped).then(|| run.gain(function)),
            })
        };
        let column = |registers| {
            let figures =
                self.figures(registers).into_iter().map(|(name, figure)| json!({ "name": name, "value": figure }));
            json!({ "registers": registers, "figures": figures.collect::<Value>() })
        };
        json!({
            "summary": self.columns().into_iter().map(column).collect::<Value>(),
            "widest_gaps": self.widest_gaps().into_iter().map(function).collect::<Value>(),
            "functions": self.functions().map(function).collect::<Value>(),
        })
    }

    fn functions(&self) -> impl Iterator<Item = (&Run, &Measured)> {
        self.runs.iter().flat_map(|run| run.functions.iter().map(move |function| (run, function)))
    }

    /// All register counts together, and then each.
    fn columns(&self) -> Vec<Option<usize>> {
        let mut columns: Vec<_> = self.runs.iter().map(|run| Some(run.registers)).chain([None]).collect();
        columns.sort_unstable();
        columns.dedup();
        columns
    }

    fn figures(&self, registers: Option<usize>) -> Vec<(String, f64)> {
        let runs = || self.runs.iter().filter(|run| registers.is_none_or(|only| only == run.registers));
        let mut figures = Vec::new();
        for (least, which) in [(Proof::Stopped, ""), (Proof::Solved, ", solved functions only")] {
            for contender in [Contender::Split, Contender::Ion] {
                let mean = geometric_mean(runs().filter_map(|run| run.ratio(contender, least)));
                figures.push((format!("{} over the bound{which}", contender.name()), mean));
            }
        }
        let by_overhead = |function: &Measured| function.overhead(Contender::Split);
        for (least, which) in [(Proof::Solved, "solved"), (Proof::Stopped, "bounded")] {
            for (amount, what) in [((|_| 1) as fn(&Measured) -> u64, "functions"), (by_overhead, "split's overhead")] {
                let [part, whole] =
                    [least, Proof::Skipped].map(|proof| runs().map(|run| run.sum(proof, amount)).sum::<u64>());
                figures.push((
                    format!("share of {what} {which}"),
                    if whole == 0 { 1.0 } else { part as f64 / whole as f64 },
                ));
            }
        }
        figures
    }

    /// The functions in which meeting the bound would lower the mean most.
    fn widest_gaps(&self) -> Vec<(&Run, &Measured)> {
        let has_gap = |function: &Measured| {
            function.bound.proof > Proof::Skipped && function.overhead(Contender::Split) > function.bound.overhead
        };
        let mut gaps: Vec<_> = self.functions().filter(|(_, function)| has_gap(function)).collect();
        gaps.sort_by_cached_key(|(run, function)| Reverse(run.gain(function).to_bits()));
        gaps.truncate(LISTED_GAPS);
        gaps
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let kinds =
            |counts: Counts| counts.named().skip(1).map(|(_, count)| count.to_string()).collect::<Vec<_>>().join("/");
        let labels = "program function regs gain split kinds ion bound kinds proof";
        let mut lines = vec![labels.split(' ').map(String::from).collect()];
        for (run, function) in self.widest_gaps() {
            lines.push(vec![
                run.program.clone(),
                function.name.clone(),
                run.registers.to_string(),
                format!("{:.2}", run.gain(function)),
                function.overhead(Contender::Split).to_string(),
                kinds(function.overheads[&Contender::Split]),
                function.overhead(Contender::Ion).to_string(),
                function.bound.overhead.to_string(),
                kinds(function.bound.kinds),
                function.bound.proof.name().into(),
            ]);
        }
        table::write(f, 2, &lines)?;
        writeln!(
            f,
            "\nThese are the widest gaps. `kinds` are spills/reloads/saves/restores/moves/remats, and `gain` is the"
        )?;
        writeln!(f, "factor by which the program's overhead would fall if split met the bound in that function.\n")?;

        let mut lines = vec![vec!["registers".to_string()]];
        lines.extend(self.figures(None).into_iter().map(|(name, _)| vec![name]));
        for registers in self.columns() {
            lines[0].push(registers.map_or("all".into(), |count| count.to_string()));
            for (line, (_, figure)) in lines[1..].iter_mut().zip(self.figures(registers)) {
                line.push(format!("{figure:.3}"));
            }
        }
        table::write(f, 1, &lines)
    }
}
