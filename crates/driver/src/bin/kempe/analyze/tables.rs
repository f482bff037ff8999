//! Turns a solved problem into rows of named sets.

use kempe::Error;
use kempe::dataflow::{
    Cfg, Chains, Code, Definition, EntityRef, Granularity, Point, Problem, ReachingDefinitions, SetRef, Solution,
    Solver,
};
use kempe::ir::{Function, Printer, Var};

/// The most links between uses and definitions that are listed.
const CHAIN_BUDGET: u64 = 100_000_000;

/// Indices of [`Analysis::facts`], in increasing order.
pub type Set = Vec<usize>;

/// A block or a statement.
pub struct Row {
    pub name: String,
    /// The block that it is, or is in.
    pub block: usize,
    pub generated: Set,
    pub killed: Set,
    pub before: Set,
    pub after: Set,
}

pub struct DefinitionSite {
    pub name: String,
    pub place: String,
    pub uses: Option<Vec<String>>,
}

pub struct UseSite {
    pub var: String,
    pub place: String,
    pub definitions: Vec<String>,
}

#[derive(Default)]
pub struct Analysis {
    pub function: String,
    pub facts: Vec<String>,
    pub blocks: Vec<Row>,
    pub successors: Vec<Vec<usize>>,
    pub statements: Option<Vec<Row>>,
    /// The blocks or statements after each sweep, if they were asked for.
    pub trace: Vec<Vec<Row>>,
    pub sweeps: u64,
    pub visits: u64,
    pub definitions: Vec<DefinitionSite>,
    pub uses: Option<Vec<UseSite>>,
}

impl Analysis {
    /// The rows that the equations were about.
    pub fn nodes(&self) -> &[Row] {
        self.statements.as_deref().unwrap_or(&self.blocks)
    }

    pub fn sort_facts(&mut self) {
        let names = self.facts.clone();
        self.facts.sort();
        let ranks: Vec<usize> = names.iter().map(|name| self.facts.partition_point(|other| other < name)).collect();
        for row in self.blocks.iter_mut().chain(self.statements.iter_mut().chain(&mut self.trace).flatten()) {
            for set in [&mut row.generated, &mut row.killed, &mut row.before, &mut row.after] {
                set.iter_mut().for_each(|fact| *fact = ranks[*fact]);
                set.sort();
            }
        }
    }
}

pub struct Tabulator<'a> {
    pub name: &'a str,
    pub function: &'a Function,
    pub printer: &'a Printer<'a>,
    pub solver: Solver,
    pub is_per_statement: bool,
    pub is_traced: bool,
    /// Whether nameless variables are a reader's own, and not the user's.
    pub hides_temporaries: bool,
}

impl Tabulator<'_> {
    /// Solves `problem`. Facts that `name` does not name are left out.
    pub fn run<P: Problem>(
        &self,
        problem: &P,
        name: impl Fn(P::Fact) -> Option<String>,
    ) -> (Analysis, Solution<P::Fact>) {
        let cfg = Cfg::new(self.function);
        let mut facts = Vec::new();
        let mut trace = Vec::new();
        let mut number = |name| {
            facts.push(name);
            facts.len() - 1
        };
        let numbers: Vec<_> = (0..problem.fact_count()).map(|fact| name(P::Fact::new(fact)).map(&mut number)).collect();
        let rows = |solution: &Solution<P::Fact>| self.rows(solution, &numbers, self.is_per_statement);
        let solution = self.solver.trace(&cfg, problem, |sweep| trace.extend(self.is_traced.then(|| rows(sweep))));
        let blocks = match self.is_per_statement {
            true => self.rows(&Solver::new().granularity(Granularity::Block).solve(&cfg, problem), &numbers, false),
            false => rows(&solution),
        };
        let analysis = Analysis {
            function: self.name.into(),
            facts,
            blocks,
            successors: cfg
                .blocks()
                .map(|block| cfg.successors(block).iter().map(|next| next.index()).collect())
                .collect(),
            statements: self.is_per_statement.then(|| rows(&solution)),
            trace,
            sweeps: solution.sweeps(),
            visits: solution.visits(),
            ..Analysis::default()
        };
        (analysis, solution)
    }

    fn rows<F: EntityRef>(
        &self,
        solution: &Solution<F>,
        numbers: &[Option<usize>],
        is_per_statement: bool,
    ) -> Vec<Row> {
        let set = |set: SetRef<F>| set.iter().filter_map(|fact| numbers[fact.index()]).collect();
        let row = |at: Point| Row {
            name: if is_per_statement { self.statement(at) } else { self.printer.names().block(at.block()).into() },
            block: at.block().index(),
            generated: set(solution.node_generated(at)),
            killed: set(solution.node_killed(at)),
            before: set(solution.node_entry(at)),
            after: set(solution.node_exit(at)),
        };
        let count = |block| if is_per_statement { self.function.statement_count(block) } else { 1 };
        self.function
            .blocks
            .keys()
            .flat_map(|block| (0..count(block)).map(move |index| Point::new(block, index)))
            .map(row)
            .collect()
    }

    pub fn var(&self, var: Var) -> Option<String> {
        let is_hidden = self.hides_temporaries && self.function.vars[var].name.is_none();
        Some(self.printer.names().var(var)).filter(|name| !name.is_empty() && !is_hidden).map(String::from)
    }

    pub fn expression(&self, at: Point) -> Option<String> {
        let inst = self.function.inst_at(at)?;
        let mut is_shown = true;
        inst.op.uses(|var| is_shown &= self.var(var).is_some());
        is_shown.then(|| without_sigils(&self.printer.operation(inst).to_string()))
    }

    pub fn definition(&self, problem: &ReachingDefinitions, definition: Definition) -> Option<String> {
        Some(format!("d{}:{}", definition.index() + 1, self.var(problem.var(definition))?))
    }

    pub fn definitions(&self, problem: &ReachingDefinitions) -> Vec<DefinitionSite> {
        let site = |definition| DefinitionSite {
            name: self.definition(problem, definition).unwrap_or_default(),
            place: problem
                .point(definition)
                .map_or("parameter".into(), |at| format!("{}  {}", self.place(at), self.statement(at))),
            uses: None,
        };
        (0..problem.fact_count()).map(Definition::new).map(site).collect()
    }

    /// Adds the chains to an analysis of reaching definitions.
    pub fn link(
        &self,
        problem: &ReachingDefinitions,
        solution: &Solution<Definition>,
        analysis: &mut Analysis,
    ) -> Result<(), Error> {
        let too_many = |_| Error::new(format!("the function `{}` has too many chains to list", self.name));
        let chains = Chains::new(self.function, problem, solution, CHAIN_BUDGET).map_err(too_many)?;
        for (index, site) in analysis.definitions.iter_mut().enumerate() {
            let mut places: Vec<_> =
                chains.uses_of(Definition::new(index)).iter().map(|&read| self.place(chains.point(read))).collect();
            places.dedup();
            site.uses = Some(places);
        }
        let site = |read| {
            let definitions =
                chains.definitions_of(read).iter().filter_map(|&definition| self.definition(problem, definition));
            Some(UseSite {
                var: self.var(chains.var(read))?,
                place: self.place(chains.point(read)),
                definitions: definitions.collect(),
            })
        };
        let mut uses: Vec<_> = chains.uses().filter_map(site).collect();
        uses.dedup_by(|a, b| (&a.var, &a.place) == (&b.var, &b.place));
        analysis.uses = Some(uses);
        Ok(())
    }

    /// A block's name and a statement's number in it, from 1.
    fn place(&self, at: Point) -> String {
        format!("{}#{}", self.printer.names().block(at.block()), at.index() + 1)
    }

    fn statement(&self, at: Point) -> String {
        self.printer.statement(self.function.statement(at)).to_string()
    }
}

fn without_sigils(operation: &str) -> String {
    let words = operation.split(' ').map(|word| word.strip_prefix(['%', '$', '&']).unwrap_or(word));
    words.collect::<Vec<_>>().join(" ")
}
