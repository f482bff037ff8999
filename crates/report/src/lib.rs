//! One self-contained HTML page that shows what each stage did to each function.
//!
//! `Compiler::report` in the `kempe` crate is the easy way to make one. Underneath, it shows a [`Report`] each stage:
//!
//! ```
//! use kempe_ir::{Source, parse};
//!
//! let module = parse(&Source::new("one.kir", "function $one() -> i64 {\n@entry:\n  return 1\n}"))?;
//! let mut report = kempe_report::Report::new("one.kir");
//! report.add_stage("input", &module.declarations, &module.functions[0]);
//! assert!(report.to_html().contains("return 1"));
//! # Ok::<(), kempe_ir::Error>(())
//! ```
//!
//! The Rust code here gathers data, and the files in `page/` draw it. Names from the input reach the page only as JSON
//! strings, and from there only as text nodes.

mod assembly;
mod drawing;
mod flow;
mod ranges;
mod stages;

use kempe_codegen::Trace;
use kempe_ir::{Declarations, Function};
use serde::Serialize;

const SCRIPTS: [&str; 7] = [
    include_str!("../page/elements.js"),
    include_str!("../page/passes.js"),
    include_str!("../page/flow.js"),
    include_str!("../page/assembly.js"),
    include_str!("../page/ranges.js"),
    include_str!("../page/interference.js"),
    include_str!("../page/page.js"),
];

/// The stages seen so far.
#[derive(Serialize)]
pub struct Report {
    title: String,
    functions: Vec<FunctionReport>,
    #[serde(skip)]
    by_name: hashbrown::HashMap<String, usize>,
}

#[derive(Serialize)]
struct FunctionReport {
    name: String,
    #[serde(flatten)]
    stages: stages::Stages,
    /// The control flow of the first stage and, if it was compiled, of the last.
    flows: Vec<flow::FlowGraph>,
    assembly: Option<assembly::Assembly>,
}

impl Report {
    /// An empty report.
    pub fn new(title: &str) -> Self {
        Self { title: title.into(), functions: Vec::new(), by_name: Default::default() }
    }

    fn entry(&mut self, declarations: &Declarations, function: &Function) -> &mut FunctionReport {
        let name = declarations.name(function.symbol);
        let index = *self.by_name.entry_ref(name).or_insert_with(|| {
            let flows = vec![flow::FlowGraph::new(declarations, function)];
            self.functions.push(FunctionReport {
                name: name.into(),
                stages: Default::default(),
                flows,
                assembly: None,
            });
            self.functions.len() - 1
        });
        &mut self.functions[index]
    }

    /// Records a function, which must pass the verifier, as it is after the stage `name`.
    pub fn add_stage(&mut self, name: &str, declarations: &Declarations, function: &Function) {
        self.entry(declarations, function).stages.add(name, declarations, function);
    }

    /// Records a function's assembly. All three must come from one run of the code generator.
    pub fn add_assembly(&mut self, declarations: &Declarations, function: &Function, text: &str, trace: &Trace) {
        let entry = self.entry(declarations, function);
        entry.stages.add("legalize", declarations, function);
        entry.flows.push(flow::FlowGraph::new(declarations, function));
        entry.assembly = Some(assembly::Assembly::new(function, text, trace));
    }

    /// Records how often each line of a function's assembly ran, from its first line on.
    pub fn add_counts(&mut self, function: &str, counts: &[u64]) {
        if let Some(assembly) = self.by_name.get(function).and_then(|&index| self.functions[index].assembly.as_mut()) {
            assembly.set_counts(counts);
        }
    }

    /// The page.
    pub fn to_html(&self) -> String {
        // With no `<`, no name can end the element that holds the data.
        let data = serde_json::to_string(self).unwrap_or_default().replace('<', "\\u003c");
        let page = include_str!("../page/page.html").replace("/* style */", include_str!("../page/page.css"));
        page.replace("/* scripts */", &SCRIPTS.join("\n")).replacen("{\"data\": null}", &data, 1)
    }
}
