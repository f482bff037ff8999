//! Reaching definitions: forward, by union.

use crate::{Block, Code, Direction, Effects, Lists, Meet, Point, Problem, SparseSet, Var};
use cranelift_entity::{EntityRef, PrimaryMap, entity_impl};

/// One assignment of one variable. Definitions are numbered in program order, and entry values come last.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Default)]
pub struct Definition(u32);
entity_impl!(Definition, "d");

/// A definition reaches a point if some path leads there without another definition of its variable.
pub struct ReachingDefinitions {
    definitions: PrimaryMap<Definition, (Var, Option<Point>)>,
    of_var: PrimaryMap<Var, SparseSet<Definition>>,
    /// For each statement, its first definition and how many it has.
    statements: Lists<Block, (Definition, u32)>,
    first_entry_value: usize,
}

impl ReachingDefinitions {
    /// The problem for every assignment in `code`.
    pub fn new(code: &impl Code) -> Self {
        Self::of_vars(code, |_| true)
    }

    /// The problem for the variables that `is_tracked` accepts, which is smaller.
    pub fn of_vars(code: &impl Code, is_tracked: impl Fn(Var) -> bool) -> Self {
        let mut problem = Self {
            definitions: PrimaryMap::with_capacity(code.var_count()),
            of_var: crate::code::empty_sets(code),
            statements: Lists::with_capacity(code.block_count(), crate::code::size(code)),
            first_entry_value: 0,
        };
        for block in Block::up_to(code.block_count()) {
            for index in 0..code.statement_count(block) {
                let at = Point::new(block, index);
                let first = problem.definitions.next_key();
                code.defs(at, |var| {
                    if is_tracked(var) {
                        problem.define(var, Some(at));
                    }
                });
                problem.statements.push((first, (problem.definitions.len() - first.index()) as u32));
            }
            problem.statements.close();
        }
        problem.first_entry_value = problem.definitions.len();
        problem
    }

    /// Adds a definition for the value that each of `vars` has on entry, as parameters do.
    pub fn with_entry_values(mut self, vars: impl IntoIterator<Item = Var>) -> Self {
        vars.into_iter().for_each(|var| self.define(var, None));
        self
    }

    fn define(&mut self, var: Var, at: Option<Point>) {
        self.of_var[var].insert(self.definitions.push((var, at)));
    }

    /// The variable that `definition` assigns.
    pub fn var(&self, definition: Definition) -> Var {
        self.definitions[definition].0
    }

    /// The statement that makes `definition`, or `None` for an entry value.
    pub fn point(&self, definition: Definition) -> Option<Point> {
        self.definitions[definition].1
    }

    /// Every definition of `var`.
    pub fn of_var(&self, var: Var) -> &SparseSet<Definition> {
        &self.of_var[var]
    }

    /// The definitions that a statement makes.
    pub fn made_at(&self, at: Point) -> impl Iterator<Item = Definition> + use<> {
        let (first, count) = self.statements[at.block()][at.index()];
        (first.0..first.0 + count).map(Definition)
    }
}

impl Problem for ReachingDefinitions {
    type Fact = Definition;
    const DIRECTION: Direction = Direction::Forward;
    const MEET: Meet = Meet::Union;

    fn fact_count(&self) -> usize {
        self.definitions.len()
    }

    fn statement_count(&self, block: Block) -> usize {
        self.statements[block].len()
    }

    #[inline]
    fn effects(&self, at: Point, effects: &mut impl Effects<Definition>) {
        for definition in self.made_at(at) {
            effects.kill_all(self.of_var(self.var(definition)));
            effects.generate(definition);
        }
    }

    fn boundary(&self, visit: impl FnMut(Definition)) {
        (self.first_entry_value..self.definitions.len()).map(Definition::new).for_each(visit);
    }
}
