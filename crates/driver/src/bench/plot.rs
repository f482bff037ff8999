//! Draws overhead against register count, on a logarithmic scale.

use super::{Machine, Results};
use std::fmt;

const LEFT: f64 = 80.0;
const RIGHT: f64 = 520.0;
const TOP: f64 = 50.0;
const BOTTOM: f64 = 350.0;
/// Okabe and Ito's colours, each with a dash pattern so that lines differ without them.
const STYLES: [(&str, &str); 4] = [("#0072b2", "none"), ("#d55e00", "8 4"), ("#009e73", "2 3"), ("#cc79a7", "8 3 2 3")];

pub struct Plot<'a> {
    machines: Vec<Machine>,
    /// For each allocator, the logarithm of its overhead on each machine.
    series: Vec<(&'a str, Vec<Option<f64>>)>,
}

impl<'a> Plot<'a> {
    pub fn new(results: &'a Results) -> Self {
        let mut machines = results.distinct(|row| row.machine);
        machines.sort_by_key(|machine| if let Machine::Pseudo(count) = *machine { count } else { usize::MAX });
        let points =
            |name| machines.iter().map(|&machine| results.mean_overhead(name, machine).map(f64::log10)).collect();
        let series =
            results.distinct(|row| row.allocator.as_str()).into_iter().map(|name| (name, points(name))).collect();
        Self { machines, series }
    }
}

impl fmt::Display for Plot<'_> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let values = || self.series.iter().flat_map(|(_, points)| points.iter().flatten().copied());
        let lowest = values().reduce(f64::min).unwrap_or(0.0).floor();
        let highest = values().fold(lowest + 1.0, f64::max).ceil();
        let x = |index: usize| LEFT + (RIGHT - LEFT) * (index as f64 + 0.5) / self.machines.len() as f64;
        let y = |log: f64| BOTTOM - (BOTTOM - TOP) * (log - lowest) / (highest - lowest);

        writeln!(
            f,
            r#"<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 680 400" font-family="sans-serif" font-size="13">"#
        )?;
        writeln!(f, r#"<rect width="680" height="400" fill="white"/>"#)?;
        writeln!(
            f,
            r#"<text x="{LEFT}" y="28" font-size="15">Allocation overhead, geometric mean (lower is better)</text>"#
        )?;
        for power in lowest as i32..=highest as i32 {
            let y = y(power.into());
            writeln!(f, r##"<path d="M{LEFT} {y:.1}H{RIGHT}" stroke="#ddd"/>"##)?;
            writeln!(
                f,
                r#"<text x="{}" y="{:.1}" text-anchor="end">{}</text>"#,
                LEFT - 8.0,
                y + 4.0,
                10f64.powi(power)
            )?;
        }
        for (index, machine) in self.machines.iter().enumerate() {
            let label = if let Machine::Pseudo(count) = machine { count.to_string() } else { machine.to_string() };
            writeln!(f, r#"<text x="{:.1}" y="{}" text-anchor="middle">{label}</text>"#, x(index), BOTTOM + 20.0)?;
        }
        writeln!(
            f,
            r#"<text x="{}" y="{}" text-anchor="middle">registers</text>"#,
            (LEFT + RIGHT) / 2.0,
            BOTTOM + 40.0
        )?;
        for (rank, ((name, logs), (color, dashes))) in self.series.iter().zip(STYLES.iter().cycle()).enumerate() {
            let points: Vec<_> =
                logs.iter().enumerate().filter_map(|(index, log)| Some((x(index), y((*log)?)))).collect();
            let line: Vec<_> = points.iter().map(|(x, y)| format!("{x:.1},{y:.1}")).collect();
            let stroke = format!(r#"fill="none" stroke="{color}" stroke-width="2" stroke-dasharray="{dashes}""#);
            writeln!(f, r#"<polyline points="{}" {stroke}/>"#, line.join(" "))?;
            points
                .iter()
                .try_for_each(|(x, y)| writeln!(f, r#"<circle cx="{x:.1}" cy="{y:.1}" r="3.5" fill="{color}"/>"#))?;
            let name = name.replace('&', "&amp;").replace('<', "&lt;").replace(char::is_control, " ");
            let y = TOP + 22.0 * rank as f64;
            writeln!(
                f,
                r#"<path d="M{} {y}h32" {stroke}/><text x="{}" y="{}">{name}</text>"#,
                RIGHT + 16.0,
                RIGHT + 56.0,
                y + 4.0
            )?;
        }
        writeln!(f, "</svg>")
    }
}
