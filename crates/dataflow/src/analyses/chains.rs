//! Use-def and def-use chains, read off reaching definitions.
//!
//! Chains can number uses times definitions. [`Renaming`](crate::Renaming) gives the same links factored through
//! merge points, in linear space.

use crate::{Block, Code, Definition, Lists, OverBudget, Point, Problem, ReachingDefinitions, Solution, Var};
use cranelift_entity::{PrimaryMap, entity_impl};

/// One read of one variable. Uses are numbered in program order.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Default)]
pub struct Use(u32);
entity_impl!(Use, "u");

/// Which definitions each use may read, and which uses each definition may feed.
pub struct Chains {
    uses: PrimaryMap<Use, (Var, Point)>,
    use_def: Lists<Use, Definition>,
    def_use: Lists<Definition, Use>,
}

impl Chains {
    /// Links every use in `code`, unless that takes more than about `budget` steps.
    pub fn new(
        code: &impl Code,
        problem: &ReachingDefinitions,
        solution: &Solution<Definition>,
        budget: u64,
    ) -> Result<Self, OverBudget> {
        // Most statements read one variable or two.
        let room = crate::code::size(code) * 3 / 2;
        let mut uses = PrimaryMap::with_capacity(room);
        let mut use_def = Lists::with_capacity(room, problem.fact_count());
        let (mut cursor, mut work) = (solution.cursor(problem), 0);
        for block in Block::up_to(code.block_count()) {
            cursor.walk(block, |at, reaching| {
                code.uses(at, |var| {
                    work += problem.of_var(var).chunks.len() as u64;
                    if work + use_def.items().len() as u64 <= budget {
                        reaching.common(problem.of_var(var)).for_each(|definition| use_def.push(definition));
                    }
                    use_def.close();
                    uses.push((var, at));
                });
            });
            if work + use_def.items().len() as u64 > budget {
                return Err(OverBudget);
            }
        }
        let links = (0..uses.len() as u32).map(Use).flat_map(|read| use_def[read].iter().map(move |&def| (def, read)));
        let def_use = Lists::grouped(problem.fact_count(), links);
        Ok(Self { uses, use_def, def_use })
    }

    /// Every use, in program order.
    pub fn uses(&self) -> impl ExactSizeIterator<Item = Use> + use<> {
        self.uses.keys()
    }

    /// The variable that is read.
    pub fn var(&self, read: Use) -> Var {
        self.uses[read].0
    }

    /// The statement that reads.
    pub fn point(&self, read: Use) -> Point {
        self.uses[read].1
    }

    /// The use-def chain: the definitions that reach `read`.
    pub fn definitions_of(&self, read: Use) -> &[Definition] {
        &self.use_def[read]
    }

    /// The def-use chain: the uses that `definition` reaches.
    pub fn uses_of(&self, definition: Definition) -> &[Use] {
        &self.def_use[definition]
    }
}
