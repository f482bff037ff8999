//! Writes the results as Markdown tables: means for each suite, the losses, and then every program.

use crate::contenders::Contender::{self, O2, Speed};
use crate::measure::{Row, Times};
use crate::programs::Suite;

type Results<'a> = [(&'a Suite, Vec<Row<'a>>)];

/// Something that is timed. Every figure is a ratio to its time with `speed`.
struct Measure {
    title: &'static str,
    times: fn(&Row) -> Option<Times>,
}

const MEASURES: [Measure; 3] = [
    Measure { title: "compile time", times: |row| Some(row.compile) },
    Measure { title: "compile time without the translation", times: |row| Some(row.compile_alone) },
    Measure { title: "run time", times: |row| row.run },
];

fn others() -> impl Iterator<Item = Contender> {
    Contender::ALL.into_iter().filter(|&contender| contender != Speed)
}

fn ratio(times: Times, contender: Contender) -> f64 {
    times.seconds(contender) / times.seconds(Speed)
}

pub fn table(header: Vec<String>, rows: Vec<Vec<String>>) -> String {
    let rule = vec!["---".into(); header.len()];
    let lines = [header, rule].into_iter().chain(rows).map(|cells| format!("| {} |\n", cells.join(" | ")));
    lines.chain(["\n".into()]).collect()
}

/// Two cells, and then one for each contender but `speed`.
fn line(first: [String; 2], cell: impl Fn(Contender) -> String) -> Vec<String> {
    first.into_iter().chain(others().map(cell)).collect()
}

impl Measure {
    fn timed<'a>(&self, results: &'a Results) -> impl Iterator<Item = (&'a str, Times)> {
        results.iter().flat_map(|(_, rows)| rows).filter_map(|row| Some((row.case.name.as_str(), (self.times)(row)?)))
    }

    fn header(&self, note: &str, second: &str) -> Vec<String> {
        line([format!("{} over `speed`'s{note}", self.title), second.into()], |contender| contender.label().into())
    }

    fn means(&self, results: &Results) -> String {
        let means = results.iter().filter_map(|(suite, rows)| {
            let all: Vec<_> = rows.iter().filter_map(self.times).collect();
            let mean = |of| (all.iter().map(|&times| ratio(times, of).ln()).sum::<f64>() / all.len() as f64).exp();
            (!all.is_empty())
                .then(|| line([suite.name.clone(), all.len().to_string()], |of| format!("{:.2}", mean(of))))
        });
        table(self.header(", geometric mean", "programs"), means.collect())
    }

    /// The highest ratio of `-O2`, and every program on which it takes longer than `speed`.
    fn losses(&self, results: &Results) -> Option<Vec<String>> {
        let mut ratios: Vec<_> = self.timed(results).map(|(name, times)| (name, ratio(times, O2))).collect();
        ratios.sort_by(|a, b| b.1.total_cmp(&a.1));
        let named = |(name, ratio): &(&str, f64)| format!("{name} {ratio:.2}");
        let lost: Vec<_> = ratios.iter().take_while(|(_, ratio)| *ratio > 1.0).map(named).collect();
        let count = format!("{} of {}", lost.len(), ratios.len());
        Some(vec![self.title.into(), named(ratios.first()?), count, lost.join(", ")])
    }

    fn each(&self, results: &Results) -> String {
        let lines = self.timed(results).map(|(name, times)| {
            line([name.into(), format!("{:.2}", times.seconds(Speed) * 1e3)], |of| format!("{:.2}", ratio(times, of)))
        });
        table(self.header("", "`speed`, ms"), lines.collect())
    }
}

pub fn refusals<'a>(suites: impl Iterator<Item = &'a Suite>) -> String {
    let rows: Vec<_> =
        suites.flat_map(|suite| &suite.refused).map(|(name, why)| vec![name.clone(), why.clone()]).collect();
    match rows.is_empty() {
        true => "Every program can be expressed for Cranelift.\n\n".into(),
        false => table(vec!["cannot be expressed for Cranelift".into(), "because".into()], rows),
    }
}

pub fn programs(results: &Results) -> String {
    let mut text = refusals(results.iter().map(|&(suite, _)| suite));
    text.extend(MEASURES.iter().map(|measure| measure.means(results)));
    let header = ["`-O2` over `speed`", "highest", "lost", "on"].map(String::from).into();
    text += &table(header, MEASURES.iter().filter_map(|measure| measure.losses(results)).collect());
    text.extend(MEASURES.iter().map(|measure| measure.each(results)));
    text
}
