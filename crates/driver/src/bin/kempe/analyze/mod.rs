//! `kempe analyze`: runs an analysis on the code as written.

mod print;
mod tables;

use crate::failure::{Failure, Outcome};
use crate::input::{FormatOption, Inputs};
use crate::output;
use clap::{Args, ValueEnum};
use kempe::dataflow::{
    self, AvailableCopies, AvailableExpressions, Granularity, Liveness, Order, ReachingDefinitions, Solver, Update,
};
use kempe::import::{BrilEntry, read_bril, read_bril_json};
use kempe::ir::{Aliases, Function, Printer, Symbol, Var};
use kempe::{Error, Format, Module};
use std::path::PathBuf;
use tables::{Analysis, Tabulator};

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Kind {
    /// Live variables
    Liveness,
    /// Reaching definitions
    Reaching,
    /// Available expressions
    Available,
    /// Available copies
    Copies,
    /// Use-def and def-use chains
    Chains,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Style {
    /// Sets of names
    Table,
    /// Bit strings
    Bits,
    /// JSON
    Json,
    /// Graphviz
    Dot,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Node {
    Block,
    Statement,
}

#[derive(Clone, Copy, ValueEnum)]
enum Strategy {
    Worklist,
    RoundRobin,
}

#[derive(Clone, Copy, ValueEnum)]
enum Equation {
    In,
    Out,
}

/// Print an analysis of the code as written
#[derive(Args)]
#[command(after_help = "Examples:
  kempe analyze liveness loop.kir --per statement --live-out c
  kempe analyze liveness loop.kir --strategy round-robin --order program --first in --trace
  kempe analyze reaching program.bril --format bits
  kempe analyze available program.kir --format dot | dot -Tsvg > flow.svg")]
pub struct Analyze {
    /// The analysis
    #[arg(value_name = "ANALYSIS")]
    kind: Kind,
    /// The input, or - for standard input
    file: PathBuf,
    #[command(flatten)]
    input: FormatOption,
    /// Only this function
    #[arg(long, value_name = "NAME")]
    function: Option<String>,
    /// How to print the sets
    #[arg(long, default_value = "table")]
    format: Style,
    /// Short for `--format json`
    #[arg(long, conflicts_with = "format")]
    json: bool,
    /// Also print the sets after each sweep
    #[arg(long)]
    trace: bool,
    /// What the equations are about
    #[arg(long, default_value = "block")]
    per: Node,
    /// How the solver picks the next node
    #[arg(long, default_value = "worklist")]
    strategy: Strategy,
    /// depth-first, program, reverse, or a list of blocks
    #[arg(long, default_value = "depth-first", value_delimiter = ',')]
    order: Vec<String>,
    /// The set that a round-robin visit computes first [default: the meet over its neighbours]
    #[arg(long, value_name = "SET")]
    first: Option<Equation>,
    /// The variables that are live when the function ends
    #[arg(long, alias = "live-at-exit", value_delimiter = ',', value_name = "A,B")]
    live_out: Vec<String>,
    /// Count parameters as reaching definitions, as `chains` always does
    #[arg(long)]
    params: bool,
}

impl Analyze {
    pub fn execute(self, inputs: &mut Inputs) -> Outcome {
        let format = self.input.format(&self.file)?;
        let source = inputs.read(&self.file)?;
        let module = match format {
            Format::Bril => read_bril(source, BrilEntry::None),
            Format::BrilJson => read_bril_json(source, BrilEntry::None),
            _ => format.read(source),
        }?;
        let name = |function: &Function| module.declarations.name(function.symbol);
        let chosen: Vec<_> = match self.function.as_deref().map(without_sigil) {
            None => module.functions.iter().collect(),
            Some(wanted) => {
                let missing = || {
                    Error::new(format!("there is no function `{wanted}`"))
                        .suggest(wanted, module.functions.iter().map(name))
                };
                vec![module.function(wanted).ok_or_else(missing).map_err(Failure::Usage)?]
            }
        };
        self.check_names(&module, &chosen).map_err(Failure::Usage)?;
        let own_symbols = module.own_symbols();
        let analyses = chosen
            .iter()
            .map(|function| self.analyze(&module, &own_symbols, function, format))
            .collect::<Result<Vec<_>, _>>()?;
        output::print(match if self.json { Style::Json } else { self.format } {
            Style::Table => print::tables(&analyses, print::Sets::Names),
            Style::Bits => print::tables(&analyses, print::Sets::Bits),
            Style::Json => print::json(&analyses),
            Style::Dot => print::graphviz(&analyses),
        })
    }

    fn named_order(&self) -> Option<Order> {
        match self.order.iter().map(String::as_str).collect::<Vec<_>>()[..] {
            ["depth-first"] => Some(Order::DepthFirst),
            ["program"] => Some(Order::Program),
            ["reverse"] => Some(Order::Reverse),
            _ => None,
        }
    }

    /// Each variable and block in the options must be in some function.
    fn check_names(&self, module: &Module, functions: &[&Function]) -> Result<(), Error> {
        let (mut vars, mut blocks) = (Vec::new(), Vec::new());
        for function in functions {
            let printer = Printer::new(&module.declarations, function);
            vars.extend(function.vars.keys().map(|var| printer.names().var(var).to_string()));
            blocks.extend(function.blocks.keys().map(|block| printer.names().block(block).to_string()));
        }
        let check = |what: &str, wanted: &[String], known: &[String]| {
            let unknown =
                wanted.iter().map(|name| without_sigil(name)).find(|name| !known.iter().any(|other| other == name));
            unknown.map_or(Ok(()), |name| Err(Error::new(format!("there is no {what} `{name}`")).suggest(name, known)))
        };
        check("variable", &self.live_out, &vars)?;
        self.named_order().map_or_else(|| check("order or block", &self.order, &blocks), |_| Ok(()))
    }

    fn solver(&self, function: &Function, printer: &Printer) -> Solver {
        let find =
            |name: &String| function.blocks.keys().find(|&block| printer.names().block(block) == without_sigil(name));
        let order = self.named_order().unwrap_or_else(|| Order::Given(self.order.iter().filter_map(find).collect()));
        let update = match (self.first, self.kind == Kind::Liveness) {
            (Some(Equation::In), true) | (Some(Equation::Out), false) => Update::TransferFirst,
            _ => Update::MeetFirst,
        };
        let strategy = match self.strategy {
            Strategy::Worklist => dataflow::Strategy::Worklist,
            Strategy::RoundRobin => dataflow::Strategy::RoundRobin,
        };
        let granularity = if self.per == Node::Block { Granularity::Block } else { Granularity::Statement };
        Solver::new().order(order).update(update).strategy(strategy).granularity(granularity)
    }

    fn analyze(
        &self,
        module: &Module,
        own_symbols: &dataflow::BitSet<Symbol>,
        function: &Function,
        format: Format,
    ) -> Result<Analysis, Error> {
        let printer = Printer::new(&module.declarations, function);
        let tabulator = Tabulator {
            name: module.declarations.name(function.symbol),
            function,
            printer: &printer,
            solver: self.solver(function, &printer),
            is_per_statement: self.per == Node::Statement,
            is_traced: self.trace,
            hides_temporaries: format != Format::Kir,
        };
        Ok(match self.kind {
            Kind::Liveness => {
                let is_live =
                    |&var: &Var| self.live_out.iter().any(|name| without_sigil(name) == printer.names().var(var));
                let live_out: Vec<_> = function.vars.keys().filter(is_live).collect();
                let mut analysis =
                    tabulator.run(&Liveness::new(function).live_at_exit(&live_out), |var| tabulator.var(var)).0;
                analysis.sort_facts();
                analysis
            }
            Kind::Available => {
                let aliases = Aliases::new(function).with_own_symbols(own_symbols);
                let problem = AvailableExpressions::new(&aliases);
                tabulator.run(&problem, |id| tabulator.expression(problem.first_point(id))).0
            }
            Kind::Copies => {
                let problem = AvailableCopies::new(function);
                let name = |(target, source)| Some(format!("{} = {}", tabulator.var(target)?, tabulator.var(source)?));
                tabulator.run(&problem, |id| name(problem.pair(id))).0
            }
            Kind::Reaching | Kind::Chains => {
                let params =
                    function.params.iter().map(|param| param.var).filter(|_| self.params || self.kind == Kind::Chains);
                let problem = ReachingDefinitions::of_vars(function, |var| tabulator.var(var).is_some())
                    .with_entry_values(params);
                let (mut analysis, solution) =
                    tabulator.run(&problem, |definition| tabulator.definition(&problem, definition));
                analysis.definitions = tabulator.definitions(&problem);
                if self.kind == Kind::Chains {
                    tabulator.link(&problem, &solution, &mut analysis)?;
                }
                analysis
            }
        })
    }
}

fn without_sigil(name: &str) -> &str {
    name.strip_prefix(['%', '@', '$']).unwrap_or(name)
}
