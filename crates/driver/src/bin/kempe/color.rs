//! `kempe color`.

use crate::failure::Outcome;
use crate::input::Inputs;
use crate::output;
use clap::Args;
use kempe::regalloc::{InterferenceGraph, color};
use std::path::PathBuf;

/// Colour a DIMACS graph
#[derive(Args)]
#[command(after_help = "Example:\n  kempe color graph.col --regs 8 --json")]
pub struct Color {
    /// The graph, or - for standard input
    graph: PathBuf,
    /// Use at most this many colours, and spill the nodes left over
    #[arg(long, value_name = "K")]
    regs: Option<usize>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

impl Color {
    pub fn execute(self, inputs: &mut Inputs) -> Outcome {
        let dimacs = kempe::import::read_dimacs(inputs.read(&self.graph)?)?;
        if let [(node, place), others @ ..] = &dimacs.self_loops[..] {
            let more = if others.is_empty() { String::new() } else { format!(", and {} more like it", others.len()) };
            output::note(format_args!("warning: {place}: ignoring the edge from node {} to itself{more}", node + 1));
        }
        let mut graph = InterferenceGraph::new(dimacs.node_count);
        for (a, b) in dimacs.edges {
            graph.add_edge(a, b);
        }
        let assignment = color(&graph, self.regs);
        let colors = assignment.iter().flatten().max().map_or(0, |highest| highest + 1);
        if self.json {
            return output::print(format!("{}\n", serde_json::json!({ "colors": colors, "assignment": assignment })));
        }
        let spilled = assignment.iter().filter(|color| color.is_none()).count();
        let mut text = format!("{} nodes, {colors} colours, {spilled} spilled\n", assignment.len());
        for (node, color) in (1..).zip(assignment) {
            text += &color.map_or_else(|| format!("{node} spilled\n"), |color| format!("{node} {color}\n"));
        }
        output::print(text)
    }
}
