//! Prints analyses as tables, JSON and Graphviz.

use super::tables::{Analysis, Row, Set};
use serde_json::{Value, json};

#[derive(Clone, Copy, PartialEq)]
pub enum Sets {
    Names,
    Bits,
}

impl Analysis {
    fn names(&self, set: &Set) -> Vec<&str> {
        set.iter().map(|&fact| self.facts[fact].as_str()).collect()
    }

    fn show(&self, set: &Set, style: Sets) -> String {
        // An expression has commas of its own.
        let separator = if self.facts.first().is_some_and(|fact| fact.contains(' ')) { "; " } else { ", " };
        match style {
            Sets::Names => format!("{{{}}}", self.names(set).join(separator)),
            Sets::Bits => {
                (0..self.facts.len()).map(|fact| if set.binary_search(&fact).is_ok() { '1' } else { '0' }).collect()
            }
        }
    }

    fn table(&self, rows: &[Row], style: Sets) -> String {
        let is_per_statement = self.statements.is_some();
        let labels = ["block", "statement", "gen", "kill", "in", "out"]
            .into_iter()
            .filter(|&label| is_per_statement || label != "statement");
        let mut lines: Vec<Vec<String>> = vec![labels.map(String::from).collect()];
        for (index, row) in rows.iter().enumerate() {
            let is_first = index == 0 || rows[index - 1].block != row.block;
            let mut cells = vec![if is_first { self.blocks[row.block].name.clone() } else { String::new() }];
            cells.extend(is_per_statement.then(|| row.name.clone()));
            cells.extend([&row.generated, &row.killed, &row.before, &row.after].map(|set| self.show(set, style)));
            lines.push(cells);
        }
        align(&lines)
    }

    fn row_json(&self, row: &Row) -> Value {
        let [generated, killed, before, after] =
            [&row.generated, &row.killed, &row.before, &row.after].map(|set| self.names(set));
        json!({ "name": row.name, "gen": generated, "kill": killed, "in": before, "out": after })
    }
}

fn align(lines: &[Vec<String>]) -> String {
    /// One huge set should not pad every line.
    const WIDEST: usize = 60;
    let width = |column: usize| {
        lines
            .iter()
            .filter_map(|cells| cells.get(column))
            .map(|cell| cell.chars().count().min(WIDEST))
            .max()
            .unwrap_or(0)
    };
    let widths: Vec<_> = (0..lines.first().map_or(0, Vec::len)).map(width).collect();
    let line = |cells: &Vec<String>| {
        cells.iter().zip(&widths).map(|(cell, &width)| format!("  {cell:width$}")).collect::<String>()
    };
    lines.iter().map(|cells| line(cells).trim_end().to_string() + "\n").collect()
}

pub fn tables(analyses: &[Analysis], style: Sets) -> String {
    let function = |analysis: &Analysis| {
        let mut text = format!("function {}\n", analysis.function);
        if style == Sets::Bits && analysis.definitions.is_empty() {
            text += &format!(
                "  bits, from the left: {}\n",
                analysis.show(&(0..analysis.facts.len()).collect(), Sets::Names)
            );
        }
        let definitions = analysis.definitions.iter().map(|site| {
            let uses = site.uses.as_ref().map(|uses| format!("used at {{{}}}", uses.join(", ")));
            [site.name.clone(), site.place.clone()].into_iter().chain(uses).collect()
        });
        text += &align(&definitions.collect::<Vec<_>>());
        if let Some(uses) = &analysis.uses {
            let uses = uses.iter().map(|site| {
                vec![site.var.clone(), site.place.clone(), format!("defined by {{{}}}", site.definitions.join(", "))]
            });
            return text + "\n" + &align(&uses.collect::<Vec<_>>());
        }
        for (sweep, rows) in (1..).zip(&analysis.trace) {
            text += &format!("\nafter sweep {sweep}\n{}", analysis.table(rows, style));
        }
        if analysis.trace.is_empty() {
            text += &format!("\n{}", analysis.table(analysis.nodes(), style));
        }
        text + &format!("\n  sweeps: {}, visits: {}\n", analysis.sweeps, analysis.visits)
    };
    analyses.iter().map(function).collect::<Vec<_>>().join("\n")
}

pub fn json(analyses: &[Analysis]) -> String {
    let function = |analysis: &Analysis| {
        let rows = |rows: &[Row]| rows.iter().map(|row| analysis.row_json(row)).collect::<Vec<_>>();
        let mut blocks = rows(&analysis.blocks);
        for statements in analysis.statements.iter().flat_map(|rows| rows.chunk_by(|a, b| a.block == b.block)) {
            blocks[statements[0].block]["statements"] = rows(statements).into();
        }
        let mut value = json!({ "name": analysis.function, "blocks": blocks, "sweeps": analysis.sweeps, "visits": analysis.visits });
        if !analysis.trace.is_empty() {
            value["trace"] = analysis.trace.iter().map(|sweep| rows(sweep)).collect();
        }
        if let Some(uses) = &analysis.uses {
            let definitions = analysis.definitions.iter();
            value["definitions"] =
                definitions.map(|site| json!({ "name": site.name, "at": site.place, "uses": site.uses })).collect();
            value["uses"] = uses
                .iter()
                .map(|site| json!({ "name": site.var, "at": site.place, "definitions": site.definitions }))
                .collect();
        }
        value
    };
    format!("{:#}\n", json!({ "functions": analyses.iter().map(function).collect::<Vec<_>>() }))
}

pub fn graphviz(analyses: &[Analysis]) -> String {
    let escape = |text: &str| {
        text.replace('\\', "\\\\").replace('"', "\\\"").replace('&', "&amp;").replace(char::is_control, " ")
    };
    let mut text = String::from("digraph analysis {\n  node [shape=box, fontname=monospace];\n");
    for (id, analysis) in analyses.iter().enumerate() {
        text += &format!("  subgraph cluster_{id} {{\n    label=\"{}\";\n", escape(&analysis.function));
        let set = |label: &str, set: &Set| format!("{label:5}{}\\l", escape(&analysis.show(set, Sets::Names)));
        for rows in analysis.nodes().chunk_by(|a, b| a.block == b.block) {
            let block = rows[0].block;
            let mut label = format!("{}:\\l{}", escape(&analysis.blocks[block].name), set("in", &rows[0].before));
            for row in rows {
                if analysis.statements.is_some() {
                    label += &format!("  {}\\l", escape(&row.name));
                }
                label += &[set("gen", &row.generated), set("kill", &row.killed), set("out", &row.after)].concat();
            }
            text += &format!("    f{id}b{block} [label=\"{label}\"];\n");
            text.extend(analysis.successors[block].iter().map(|next| format!("    f{id}b{block} -> f{id}b{next};\n")));
        }
        text += "  }\n";
    }
    text + "}\n"
}
