//! Asks a question of every value that may flow into an operand, within a bounded search.

use super::Selector;
use crate::Target;
use kempe_ir::{Op, Operand, UnaryOp};
use smallvec::{SmallVec, smallvec};

/// How many values a search may look at.
const MOST_SOURCES: usize = 24;

/// Whether an operation's result has some property.
pub(crate) enum Source {
    Has,
    Lacks,
    /// It has if both of these have.
    Inherits(Operand, Operand),
}

impl<T: Target> Selector<'_, T> {
    /// Whether `value` is sure to have a property, given which integer constants and which operations have it.
    pub(crate) fn always_has(&self, value: Operand, constant: fn(i64) -> bool, made_by: fn(&Op) -> Source) -> bool {
        let (mut found, mut done): (SmallVec<[Operand; 8]>, _) = (smallvec![value], 0);
        while let Some(&value) = found.get(done) {
            done += 1;
            let room = MOST_SOURCES.saturating_sub(found.len());
            let mut follow = |source| found.extend(Some(source).filter(|source| !found.contains(source)));
            match (self.merged(value), self.definition(value).map(made_by)) {
                (Some(args), _) if args.len() <= room => args.for_each(follow),
                (_, Some(Source::Inherits(a, b))) if room >= 2 => [a, b].into_iter().for_each(&mut follow),
                (_, Some(Source::Has)) => {}
                _ if value.as_int().is_some_and(constant) => {}
                _ => return false,
            }
        }
        true
    }

    /// Whether the register of an `i32` has zeros above it, on a processor whose 32-bit instructions put them there.
    pub(crate) fn is_upper_half_clear(&self, value: Operand) -> bool {
        self.always_has(
            value,
            |_| true,
            |op| match op {
                Op::Unary(UnaryOp::Truncate | UnaryOp::FloatToUint, _) | Op::Copy(Operand::Var(_)) => Source::Lacks,
                _ if op.is_arithmetic() || matches!(op, Op::Load(..)) => Source::Has,
                _ => Source::Lacks,
            },
        )
    }
}
