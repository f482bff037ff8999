//! Available expressions and available copies: forward, by intersection.

use crate::code::{empty_sets, points, size};
use crate::{Block, Code, Direction, Effects, Lists, Meet, Point, Problem, SparseSet, Var};
use cranelift_entity::packed_option::PackedOption;
use cranelift_entity::{PrimaryMap, entity_impl};
use hashbrown::HashMap;
use std::hash::Hash;

/// Roughly, in what front ends write. It only sizes a table.
const STATEMENTS_PER_COPY: usize = 8;

/// An expression, numbered by first appearance.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Default)]
pub struct ExpressionId(u32);
entity_impl!(ExpressionId, "x");

/// A pair of variables that some statement copies between, numbered by first appearance.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Default)]
pub struct CopyId(u32);
entity_impl!(CopyId, "c");

/// A part of memory, numbered as the client likes. Two accesses may alias if they name a common region.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Default)]
pub struct Region(u32);
entity_impl!(Region, "m");

/// Code whose statements compute comparable expressions. A statement's uses are its expression's operands.
pub trait Expressions: Code {
    /// Equal expressions give equal results while their operands and regions are unchanged.
    type Expression: Hash + Eq;

    /// What the statement computes, if it is worth tracking.
    fn expression(&self, at: Point) -> Option<Self::Expression>;

    /// Visits the regions that the statement's expression loads from.
    fn reads_memory(&self, _at: Point, _visit: impl FnMut(Region)) {}

    /// Visits the regions that the statement may change.
    fn writes_memory(&self, _at: Point, _visit: impl FnMut(Region)) {}
}

/// An expression is available where every path has computed it and changed nothing that it depends on since.
pub struct AvailableExpressions<'a, C: Expressions> {
    code: &'a C,
    ids: HashMap<C::Expression, ExpressionId>,
    first_points: PrimaryMap<ExpressionId, Point>,
    computed: Lists<Block, PackedOption<ExpressionId>>,
    reading_var: PrimaryMap<Var, SparseSet<ExpressionId>>,
    /// A client may number its regions through a whole program.
    reading_region: HashMap<Region, SparseSet<ExpressionId>>,
}

impl<'a, C: Expressions> AvailableExpressions<'a, C> {
    /// Numbers the expressions of `code`.
    pub fn new(code: &'a C) -> Self {
        let mut ids = HashMap::with_capacity(code.var_count());
        let mut first_points = PrimaryMap::with_capacity(code.var_count());
        let mut computed = Lists::with_capacity(code.block_count(), size(code));
        let mut reading_var = empty_sets(code);
        let mut reading_region = HashMap::<Region, SparseSet<_>>::new();
        for block in Block::up_to(code.block_count()) {
            for at in (0..code.statement_count(block)).map(|index| Point::new(block, index)) {
                let id = code.expression(at).map(|expression| {
                    *ids.entry(expression).or_insert_with(|| {
                        let id = first_points.push(at);
                        code.uses(at, |var| reading_var[var].insert(id));
                        code.reads_memory(at, |region| reading_region.entry(region).or_default().insert(id));
                        id
                    })
                });
                computed.push(id.into());
            }
            computed.close();
        }
        Self { code, ids, first_points, computed, reading_var, reading_region }
    }

    /// The number of `expression`, if the code computes it anywhere.
    pub fn find(&self, expression: &C::Expression) -> Option<ExpressionId> {
        self.ids.get(expression).copied()
    }

    /// The expression that a statement computes.
    pub fn computed_at(&self, at: Point) -> Option<ExpressionId> {
        self.computed[at.block()][at.index()].expand()
    }

    /// The first statement that computes an expression.
    pub fn first_point(&self, id: ExpressionId) -> Point {
        self.first_points[id]
    }
}

impl<C: Expressions> Problem for AvailableExpressions<'_, C> {
    type Fact = ExpressionId;
    const DIRECTION: Direction = Direction::Forward;
    const MEET: Meet = Meet::Intersection;

    fn fact_count(&self) -> usize {
        self.first_points.len()
    }

    fn statement_count(&self, block: Block) -> usize {
        self.computed[block].len()
    }

    #[inline]
    fn effects(&self, at: Point, effects: &mut impl Effects<ExpressionId>) {
        if let Some(id) = self.computed_at(at) {
            effects.generate(id);
        }
        self.code.defs(at, |var| effects.kill_all(&self.reading_var[var]));
        self.code.writes_memory(at, |region| {
            if let Some(loads) = self.reading_region.get(&region) {
                effects.kill_all(loads);
            }
        });
    }
}

/// A copy is available where every path has made it and assigned neither of its variables since.
pub struct AvailableCopies<'a, C> {
    code: &'a C,
    ids: HashMap<(Var, Var), CopyId>,
    pairs: PrimaryMap<CopyId, (Var, Var)>,
    mentioning: PrimaryMap<Var, SparseSet<CopyId>>,
    targeting: PrimaryMap<Var, SparseSet<CopyId>>,
}

impl<'a, C: Code> AvailableCopies<'a, C> {
    /// Numbers the copies of `code`.
    pub fn new(code: &'a C) -> Self {
        let copies = points(code).filter_map(|at| code.copy(at)).filter(|(target, source)| target != source);
        let room = size(code) / STATEMENTS_PER_COPY;
        let (mut ids, mut pairs) = (HashMap::with_capacity(room), PrimaryMap::with_capacity(room));
        let mut mentioning = empty_sets(code);
        let mut targeting = empty_sets(code);
        for (target, source) in copies {
            ids.entry((target, source)).or_insert_with(|| {
                let id = pairs.push((target, source));
                mentioning[target].insert(id);
                mentioning[source].insert(id);
                targeting[target].insert(id);
                id
            });
        }
        Self { code, ids, pairs, mentioning, targeting }
    }

    /// The target and the source of a copy.
    pub fn pair(&self, id: CopyId) -> (Var, Var) {
        self.pairs[id]
    }

    /// The copies into `var`. At most one is available at any reachable point.
    pub fn targeting(&self, var: Var) -> &SparseSet<CopyId> {
        &self.targeting[var]
    }
}

impl<C: Code> Problem for AvailableCopies<'_, C> {
    type Fact = CopyId;
    const DIRECTION: Direction = Direction::Forward;
    const MEET: Meet = Meet::Intersection;

    fn fact_count(&self) -> usize {
        self.pairs.len()
    }

    fn statement_count(&self, block: Block) -> usize {
        self.code.statement_count(block)
    }

    #[inline]
    fn effects(&self, at: Point, effects: &mut impl Effects<CopyId>) {
        self.code.defs(at, |var| effects.kill_all(&self.mentioning[var]));
        if let Some(&id) = self.code.copy(at).and_then(|pair| self.ids.get(&pair)) {
            effects.generate(id);
        }
    }
}
