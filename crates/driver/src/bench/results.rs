//! A benchmark's measurements, as a table, CSV and JSON.

use super::Machine;
use crate::{Error, Platform, Source};
use kempe_codegen::Counts;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::fmt;
use std::time::Duration;

const FORMAT_VERSION: u32 = 1;

/// One program, compiled one way.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Row {
    /// The program's name.
    pub program: String,
    /// What it was compiled for.
    pub machine: Machine,
    /// The allocator's name.
    pub allocator: String,
    /// The instructions in its assembly.
    pub emitted: Counts,
    /// The instructions that the simulator ran.
    pub executed: Option<Counts>,
    /// The sum of its functions' frames, in bytes.
    pub frame_size: u64,
    /// The time in the allocator.
    pub allocation_time: Duration,
}

impl Row {
    /// The executed overhead where it was counted, and otherwise the emitted overhead.
    pub fn overhead(&self) -> u64 {
        self.executed.unwrap_or(self.emitted).overhead()
    }
}

/// All the rows. They display as a table.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Results {
    /// By program, then machine, then allocator.
    pub rows: Vec<Row>,
}

/// A row whose overhead has grown. It displays as a sentence.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Regression<'a> {
    /// The row in the baseline.
    pub before: &'a Row,
    /// The row now.
    pub after: &'a Row,
}

#[derive(Serialize, Deserialize)]
struct Stored {
    version: u32,
    rows: Vec<StoredRow>,
}

#[derive(Serialize, Deserialize)]
struct StoredRow {
    program: String,
    target: String,
    registers: Option<usize>,
    allocator: String,
    #[serde(rename = "static")]
    emitted: BTreeMap<String, u64>,
    executed: Option<BTreeMap<String, u64>>,
    frame_size: u64,
    allocation_ns: u64,
}

impl Machine {
    fn parts(self) -> (&'static str, Option<usize>) {
        match self {
            Self::Pseudo(count) => ("pseudo", Some(count)),
            Self::X86_64 => ("x86_64", None),
            Self::Native(platform) => (platform.name(), None),
        }
    }
}

impl Results {
    /// The geometric mean of an allocator's [overhead](Row::overhead) plus one, over the programs on one machine.
    pub fn mean_overhead(&self, allocator: &str, machine: Machine) -> Option<f64> {
        let rows = self.rows.iter().filter(|row| row.allocator == allocator && row.machine == machine);
        let logs: Vec<f64> = rows.map(|row| (row.overhead() as f64 + 1.0).ln()).collect();
        (!logs.is_empty()).then(|| (logs.iter().sum::<f64>() / logs.len() as f64).exp())
    }

    /// The rows that `baseline` also has, with their rows there. Programs that share a name pair up in order.
    pub fn matching<'a>(&'a self, baseline: &'a Self) -> Vec<(&'a Row, &'a Row)> {
        let key = |row: &'a Row| (&row.program, row.machine.parts(), &row.allocator);
        let mut unpaired = BTreeMap::<_, Vec<&Row>>::new();
        baseline.rows.iter().rev().for_each(|row| unpaired.entry(key(row)).or_default().push(row));
        self.rows.iter().filter_map(|row| Some((row, unpaired.get_mut(&key(row))?.pop()?))).collect()
    }

    /// The rows with more [overhead](Row::overhead) than in `baseline`. Times are too noisy to count.
    pub fn regressions<'a>(&'a self, baseline: &'a Self) -> Vec<Regression<'a>> {
        let pairs = self.matching(baseline).into_iter().map(|(after, before)| Regression { before, after });
        pairs.filter(|pair| pair.after.overhead() > pair.before.overhead()).collect()
    }

    /// The rows as JSON, which [`from_json`](Self::from_json) reads back.
    pub fn to_json(&self) -> String {
        let named = |counts: Counts| counts.named().map(|(name, count)| (name.into(), count)).collect();
        let rows = self.rows.iter().map(|row| StoredRow {
            program: row.program.clone(),
            target: row.machine.parts().0.into(),
            registers: row.machine.parts().1,
            allocator: row.allocator.clone(),
            emitted: named(row.emitted),
            executed: row.executed.map(named),
            frame_size: row.frame_size,
            allocation_ns: row.allocation_time.as_nanos() as u64,
        });
        serde_json::to_string_pretty(&Stored { version: FORMAT_VERSION, rows: rows.collect() }).unwrap_or_default()
            + "\n"
    }

    /// Reads stored results. Unknown fields are ignored.
    pub fn from_json(source: &Source) -> Result<Self, Error> {
        let stored: Stored = serde_json::from_slice(source.bytes()).map_err(|error| {
            let place = kempe_ir::Location::new(source.name(), error.line() as u32, error.column() as u32);
            Error::new(format!("these are not benchmark results: {error}")).at(place)
        })?;
        if stored.version > FORMAT_VERSION {
            return Err(source.error(0, format!("results of version {} need a newer kempe", stored.version)));
        }
        let counts = |named: BTreeMap<String, u64>| Counts::from_named(|name| named.get(name).copied().unwrap_or(0));
        let rows = stored.rows.into_iter().map(|row| Row {
            program: row.program,
            machine: match row.registers {
                Some(count) => Machine::Pseudo(count),
                None => row.target.parse::<Platform>().map_or(Machine::X86_64, Machine::from),
            },
            allocator: row.allocator,
            emitted: counts(row.emitted),
            executed: row.executed.map(counts),
            frame_size: row.frame_size,
            allocation_time: Duration::from_nanos(row.allocation_ns),
        });
        Ok(Self { rows: rows.collect() })
    }

    /// The rows as CSV. A name that a spreadsheet would take for a formula gets an apostrophe in front.
    pub fn to_csv(&self) -> String {
        let text = |name: &str| {
            if name.starts_with(['=', '+', '-', '@', '\t', '\r', '\n']) { format!("'{name}") } else { name.into() }
        };
        let kinds = |prefix| Counts::default().named().map(move |(name, _)| format!("{prefix}_{name}"));
        let labels = ["program", "target", "registers", "allocator", "frame_size", "allocation_ns"].map(String::from);
        let mut records: Vec<Vec<String>> =
            vec![labels.into_iter().chain(kinds("static")).chain(kinds("executed")).collect()];
        for row in &self.rows {
            let (target, registers) = row.machine.parts();
            let registers = registers.map_or(String::new(), |count| count.to_string());
            let mut record = vec![text(&row.program), target.into(), registers, text(&row.allocator)];
            record.extend([row.frame_size.to_string(), row.allocation_time.as_nanos().to_string()]);
            record.extend(
                [Some(row.emitted), row.executed]
                    .iter()
                    .flatten()
                    .flat_map(Counts::named)
                    .map(|(_, count)| count.to_string()),
            );
            record.resize(records[0].len(), String::new());
            records.push(record);
        }
        let mut writer = csv::Writer::from_writer(Vec::new());
        // Writing records of one length to memory cannot fail.
        _ = records.iter().try_for_each(|record| writer.write_record(record));
        String::from_utf8_lossy(&writer.into_inner().unwrap_or_default()).into_owned()
    }

    /// An SVG plot of [mean overhead](Self::mean_overhead) against register count, with a line for each allocator.
    pub fn to_svg(&self) -> String {
        super::plot::Plot::new(self).to_string()
    }

    /// The different values of `key`, in order of appearance.
    pub(super) fn distinct<'a, K: PartialEq>(&'a self, key: impl Fn(&'a Row) -> K) -> Vec<K> {
        let mut keys = Vec::new();
        for key in self.rows.iter().map(key) {
            if !keys.contains(&key) {
                keys.push(key);
            }
        }
        keys
    }
}

impl fmt::Display for Results {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        const LEFT_ALIGNED: usize = 3;
        let labels = "program regs allocator static executed spills reloads saves restores moves remats frame µs";
        let mut lines: Vec<Vec<String>> = vec![labels.split(' ').map(String::from).collect()];
        for row in &self.rows {
            let (target, registers) = row.machine.parts();
            let machine = registers.map_or(target.into(), |count| count.to_string());
            let mut cells = vec![
                row.program.escape_debug().to_string(),
                machine,
                row.allocator.clone(),
                row.emitted.overhead().to_string(),
            ];
            cells.push(row.executed.map_or("-".into(), |counts| counts.overhead().to_string()));
            cells.extend(row.executed.unwrap_or(row.emitted).named().skip(1).map(|(_, count)| count.to_string()));
            cells.extend([row.frame_size.to_string(), row.allocation_time.as_micros().to_string()]);
            lines.push(cells);
        }
        let width = |column: usize| lines.iter().map(|cells| cells[column].chars().count()).max().unwrap_or(0);
        let widths: Vec<usize> = (0..lines[0].len()).map(width).collect();
        for cells in &lines {
            let padded = cells.iter().zip(&widths).enumerate().map(|(column, (cell, &width))| {
                if column < LEFT_ALIGNED { format!("{cell:width$}") } else { format!("{cell:>width$}") }
            });
            writeln!(f, "{}", padded.collect::<Vec<_>>().join("  "))?;
        }
        writeln!(
            f,
            "\n`static` and `executed` are overhead; the kinds divide up `executed`, or `static` where that is missing."
        )?;
        writeln!(f, "Geometric mean of overhead + 1:")?;
        for machine in self.distinct(|row| row.machine) {
            let mean = |name: &String| Some(format!("{name} {:.1}", self.mean_overhead(name, machine)?));
            let means: Vec<_> = self.distinct(|row| &row.allocator).into_iter().filter_map(mean).collect();
            writeln!(f, "  {machine}: {}", means.join(", "))?;
        }
        Ok(())
    }
}

impl fmt::Display for Regression<'_> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Row { program, machine, allocator, .. } = self.after;
        write!(
            f,
            "{program} with {allocator} on {machine}: overhead rose from {} to {}",
            self.before.overhead(),
            self.after.overhead()
        )
    }
}
