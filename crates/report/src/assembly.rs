//! A function's assembly, row by row, with the allocator's reasons, live ranges and graph.

use crate::ranges::Ranges;
use kempe_codegen::{Mention, Trace};
use kempe_dataflow::EntityRef;
use kempe_ir::syntax::Sigiled;
use kempe_ir::{Function, UniqueNames, Var};
use kempe_regalloc::{Class, Inst, Location, Reason, Reg};
use serde::Serialize;
use std::collections::BTreeMap;

#[derive(Serialize)]
pub struct Assembly {
    rows: Vec<Row>,
    classes: Vec<RegisterClass>,
    nodes: Vec<Node>,
    edges: Vec<(u32, u32)>,
    copies: Vec<(u32, u32)>,
    is_counted: bool,
}

#[derive(Default, Serialize)]
struct Row {
    text: String,
    /// Its line in the function's text, from 0.
    #[serde(skip)]
    line: usize,
    block: Option<usize>,
    reads: Vec<String>,
    writes: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    edit: Option<Edit>,
    #[serde(skip_serializing_if = "Option::is_none")]
    count: Option<u64>,
}

#[derive(Serialize)]
struct Edit {
    kind: &'static str,
    reason: &'static str,
    class: usize,
    /// The row of the instruction that the reason speaks of.
    cause: Option<usize>,
}

#[derive(Serialize)]
struct RegisterClass {
    name: String,
    size: usize,
    /// By row.
    pressure: Vec<u32>,
    lanes: Vec<Lane>,
}

/// A register or a spill slot.
#[derive(Serialize)]
struct Lane {
    name: String,
    register: Option<usize>,
    /// The rows from the first up to the second start with this variable here.
    runs: Vec<(usize, usize, String)>,
}

#[derive(Serialize)]
struct Node {
    var: String,
    class: usize,
    register: Option<(usize, String)>,
}

/// Directives for the assembler and the unwinder would only be in the way.
fn is_shown(line: &str) -> bool {
    !line.is_empty() && !line.starts_with("\t.")
}

struct Context<'a> {
    trace: &'a Trace,
    names: UniqueNames<'a>,
    /// The first row of each traced line, and then the number of rows.
    first_rows: Vec<usize>,
}

impl Assembly {
    pub fn new(function: &Function, text: &str, trace: &Trace) -> Self {
        let mut rows = Vec::new();
        let mut first_rows = Vec::new();
        let mut line = 0;
        let mut offset = 0;
        for traced in &trace.lines {
            first_rows.push(rows.len());
            line += text[offset..traced.text.start].matches('\n').count();
            offset = traced.text.start;
            let shown = (line..).zip(text[traced.text.clone()].lines()).filter(|(_, text)| is_shown(text));
            let block = traced.block.map(EntityRef::index);
            rows.extend(shown.map(|(line, text)| Row {
                text: text.replace('\t', "  "),
                line,
                block,
                ..Row::default()
            }));
        }
        first_rows.push(rows.len());
        let context = Context { trace, names: UniqueNames::new(function), first_rows };
        context.annotate(&mut rows);

        let nodes = trace.graph.nodes.iter().map(|node| Node {
            var: context.name(node.var),
            class: node.class.index(),
            register: node.reg.map(|reg| (reg.index(), context.register_name(node.class, reg))),
        });
        let ranges = Ranges::new(&trace.lines);
        Self {
            rows,
            classes: trace.registers.classes().map(|class| context.class(class, &ranges)).collect(),
            nodes: nodes.collect(),
            edges: trace.graph.edges.clone(),
            copies: trace.graph.copies.clone(),
            is_counted: false,
        }
    }

    pub fn set_counts(&mut self, counts: &[u64]) {
        self.is_counted = true;
        for row in self.rows.iter_mut().filter(|row| row.text.starts_with(' ')) {
            row.count = Some(counts.get(row.line).copied().unwrap_or(0));
        }
    }
}

impl Context<'_> {
    fn name(&self, var: Var) -> String {
        match self.names.var(var) {
            "" => format!("%tmp{}", var.index()),
            name => Sigiled('%', name).to_string(),
        }
    }

    fn register_name(&self, class: Class, reg: Reg) -> String {
        self.trace.registers[class].register_name(reg).into()
    }

    fn annotate(&self, rows: &mut [Row]) {
        let lines = self.trace.lines.iter().zip(self.first_rows.windows(2));
        let lines = lines.filter(|(_, span)| span[0] < span[1]).map(|(line, span)| (line, span[0]));
        let inst_rows: BTreeMap<Inst, usize> =
            lines.clone().filter_map(|(line, row)| Some((line.inst?, row))).collect();
        for (line, row) in lines {
            let names = |mentions: &[Mention]| mentions.iter().map(|mention| self.name(mention.var)).collect();
            rows[row].reads = names(&line.reads);
            rows[row].writes = names(&line.writes);
            let Some((reason, to)) = line.reason.zip(line.writes.first()) else { continue };
            let kind = match (line.reads.first().map(|from| from.location), to.location) {
                (None, _) => "remat",
                (_, Location::Slot(_)) => "spill",
                (Some(Location::Slot(_)), _) => "reload",
                _ => "move",
            };
            let (reason, inst) = describe(reason);
            // A copy has no row, so the instruction after it stands in.
            let cause = inst.and_then(|inst| inst_rows.range(inst..).next()).map(|(_, &row)| row);
            rows[row].edit = Some(Edit { kind, reason, class: to.class.index(), cause });
        }
    }

    fn class(&self, class: Class, ranges: &Ranges) -> RegisterClass {
        let lanes = ranges.places.iter().filter(|(place, _)| place.1 == class).map(|(&(location, _), runs)| {
            let runs = runs
                .iter()
                .map(|run| (self.first_rows[run.lines.start], self.first_rows[run.lines.end], self.name(run.var)));
            let name = match location {
                Location::Reg(reg) => self.register_name(class, reg),
                Location::Slot(slot) => format!("slot {}", slot.index()),
            };
            Lane { name, register: location.as_reg().map(Reg::index), runs: runs.filter(|run| run.0 < run.1).collect() }
        });
        let by_line = ranges.pressure(class, self.trace.lines.len());
        let pressure = by_line
            .into_iter()
            .zip(self.first_rows.windows(2))
            .flat_map(|(count, span)| vec![count; span[1] - span[0]]);
        let registers = &self.trace.registers[class];
        RegisterClass {
            name: registers.name().into(),
            size: registers.allocatable().len(),
            pressure: pressure.collect(),
            lanes: lanes.collect(),
        }
    }
}

/// The page has a sentence for each of these words.
fn describe(reason: Reason) -> (&'static str, Option<Inst>) {
    match reason {
        Reason::Pressure(inst) => ("pressure", Some(inst)),
        Reason::Call(inst) => ("call", Some(inst)),
        Reason::Fixed(inst) => ("fixed", Some(inst)),
        Reason::Tied(inst) => ("tied", Some(inst)),
        Reason::Merge => ("merge", None),
        Reason::Copy => ("copy", None),
        Reason::Uncolored => ("uncolored", None),
        Reason::Shuffle => ("shuffle", None),
        _ => ("unknown", None),
    }
}
