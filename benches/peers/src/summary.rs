//! Sums results up as ratios to Ion: geometric means over programs and machines, and the rows that `split` loses.
//!
//! One is added to both sides of a ratio, since either may be zero. Executed and static counts are never mixed.

use crate::contenders::Contender;
use crate::table;
use kempe::bench::{Machine, Results, Row};
use kempe::codegen::Counts;
use serde_json::{Value, json};
use std::fmt;

/// With no more overhead than this, a few instructions make a large ratio.
const NOTABLE_OVERHEAD: u64 = 1000;

type Measure = fn(&Row) -> u64;

const TIME: Measure = |row| row.allocation_time.as_nanos() as u64;
const MEASURES: [(&str, Measure); 10] = [
    ("spills", |row| counts(row).spills),
    ("reloads", |row| counts(row).reloads),
    ("saves", |row| counts(row).saves),
    ("restores", |row| counts(row).restores),
    ("moves", |row| counts(row).moves),
    ("remats", |row| counts(row).remats),
    ("spills and reloads", |row| counts(row).spills + counts(row).reloads),
    ("spills, reloads, saves and restores", |row| row.overhead() - counts(row).moves - counts(row).remats),
    ("all instructions", |row| counts(row).instructions),
    ("time", TIME),
];

fn counts(row: &Row) -> Counts {
    row.executed.unwrap_or(row.emitted)
}

pub fn ratio(ours: u64, theirs: u64) -> f64 {
    (ours + 1) as f64 / (theirs + 1) as f64
}

pub fn geometric_mean(ratios: impl IntoIterator<Item = f64>) -> f64 {
    let logs: Vec<_> = ratios.into_iter().map(f64::ln).collect();
    (logs.iter().sum::<f64>() / logs.len() as f64).exp()
}

/// A row, and Ion's for the same program and machine.
#[derive(Clone, Copy)]
struct Pair<'a> {
    ours: &'a Row,
    ion: &'a Row,
}

impl Pair<'_> {
    fn ratio(&self, measure: Measure) -> f64 {
        ratio(measure(self.ours), measure(self.ion))
    }

    fn is_notable(&self) -> bool {
        self.ours.overhead() > NOTABLE_OVERHEAD
    }

    fn to_json(self) -> Value {
        json!({
            "program": self.ours.program,
            "machine": self.ours.machine.to_string(),
            "split": self.ours.overhead(),
            "ion": self.ion.overhead(),
            "ratio": self.ratio(Row::overhead),
        })
    }
}

impl fmt::Display for Pair<'_> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{} on {}: {:.2}", self.ours.program, self.ours.machine, self.ratio(Row::overhead))
    }
}

pub struct Summary<'a> {
    results: &'a Results,
    /// All but Ion.
    contenders: Vec<Contender>,
    /// The rows of `split`, from its worst ratio to its best.
    ranked: Vec<Pair<'a>>,
}

impl<'a> Summary<'a> {
    pub fn new(results: &'a Results, mut contenders: Vec<Contender>) -> Self {
        contenders.retain(|&contender| contender != Contender::Ion);
        let mut ranked = pairs(results, Contender::Split);
        ranked.sort_by(|a, b| b.ratio(Row::overhead).total_cmp(&a.ratio(Row::overhead)));
        Self { results, contenders, ranked }
    }

    pub fn add_to_json(&self, json: &mut Value) {
        let line = |(measure, means): (String, Vec<f64>)| {
            let means: Value = self.contenders.iter().map(|contender| contender.name()).zip(means).collect();
            json!({ "measure": measure, "ratios": means })
        };
        json["over_ion"] = self.lines().into_iter().map(line).collect();
        json["overhead_ratio"] = self.mean(Contender::Split, Row::overhead, None).into();
        json["time_ratio"] = self.mean(Contender::Split, TIME, None).into();
        json["compared_rows"] = self.ranked.len().into();
        json["worst_notable_row"] = self.worst_notable().map(Pair::to_json).into();
        json["losing_rows"] = self.losses().map(Pair::to_json).collect();
        json["losses"] = self.losses().filter(Pair::is_notable).map(|pair| pair.to_string()).collect();
    }

    fn mean(&self, contender: Contender, measure: Measure, machine: Option<Machine>) -> f64 {
        let pairs = pairs(self.results, contender).into_iter();
        geometric_mean(
            pairs.filter(|pair| machine.is_none_or(|only| only == pair.ours.machine)).map(|pair| pair.ratio(measure)),
        )
    }

    /// Each measure's name, and its mean for each contender.
    fn lines(&self) -> Vec<(String, Vec<f64>)> {
        let mut machines = Vec::new();
        for row in &self.results.rows {
            if !machines.contains(&row.machine) {
                machines.push(row.machine);
            }
        }
        let means = |measure, machine| self.contenders.iter().map(|&each| self.mean(each, measure, machine)).collect();
        let mut lines = vec![("overhead".into(), means(Row::overhead, None))];
        if machines.len() > 1 {
            lines
                .extend(machines.iter().map(|&each| (format!("overhead at {each}"), means(Row::overhead, Some(each)))));
        }
        lines.extend(MEASURES.map(|(name, measure)| (name.into(), means(measure, None))));
        lines
    }

    fn worst_notable(&self) -> Option<Pair<'a>> {
        self.ranked.iter().copied().find(Pair::is_notable)
    }

    fn losses(&self) -> impl Iterator<Item = Pair<'a>> {
        self.ranked.iter().copied().filter(|pair| pair.ours.overhead() > pair.ion.overhead())
    }
}

fn pairs(results: &Results, contender: Contender) -> Vec<Pair<'_>> {
    let is_executed = results.rows.iter().any(|row| row.executed.is_some());
    let rows = |of: Contender| {
        results.rows.iter().filter(move |row| row.allocator == of.name() && row.executed.is_some() == is_executed)
    };
    rows(contender).zip(rows(Contender::Ion)).map(|(ours, ion)| Pair { ours, ion }).collect()
}

impl fmt::Display for Summary<'_> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let names = self.contenders.iter().map(|contender| contender.name());
        let mut lines = vec![["over ion"].into_iter().chain(names).map(String::from).collect()];
        for (measure, means) in self.lines() {
            lines.push([measure].into_iter().chain(means.iter().map(|mean| format!("{mean:.3}"))).collect());
        }
        table::write(f, 1, &lines)?;
        let [overhead, time] = [Row::overhead, TIME].map(|measure| self.mean(Contender::Split, measure, None));
        writeln!(f, "\nsplit over ion: overhead {overhead:.3}, time {time:.3}")?;
        if let Some(worst) = self.worst_notable() {
            writeln!(f, "its worst row with over {NOTABLE_OVERHEAD} overhead instructions is {worst}")?;
        }
        writeln!(f, "it loses {} of {} rows", self.losses().count(), self.ranked.len())?;
        for loss in self.losses() {
            writeln!(f, "  worse for {loss} ({} against {})", loss.ours.overhead(), loss.ion.overhead())?;
        }
        Ok(())
    }
}
