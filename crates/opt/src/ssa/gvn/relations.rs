//! What dominating branches say about how two integers compare.

use super::Numbering;
use crate::rules::{self, Facts};
use hashbrown::HashMap;
use kempe_ir::{Block, Condition, Op, Operand, Terminator};

const LONGEST_SEARCH: usize = 6;

/// The outcomes that are still possible: equal, or one of the four pairs of signed and unsigned orderings.
type Outcomes = u8;

fn outcomes(condition: Condition) -> Outcomes {
    const EQUAL: Outcomes = 1;
    const LESS: Outcomes = 0b00110;
    const GREATER: Outcomes = 0b11000;
    const BELOW: Outcomes = 0b01010;
    const ABOVE: Outcomes = 0b10100;
    match condition {
        Condition::Eq => EQUAL,
        Condition::Lt => LESS,
        Condition::Le => LESS | EQUAL,
        Condition::Gt => GREATER,
        Condition::Ge => GREATER | EQUAL,
        Condition::Ult => BELOW,
        Condition::Ule => BELOW | EQUAL,
        Condition::Ugt => ABOVE,
        Condition::Uge => ABOVE | EQUAL,
        _ => LESS | GREATER,
    }
}

struct Relation {
    /// It holds in the blocks that this one dominates.
    block: Block,
    other: Operand,
    outcomes: Outcomes,
    earlier: Option<usize>,
}

#[derive(Default)]
pub struct Relations {
    all: Vec<Relation>,
    /// By left operand.
    latest: HashMap<Operand, usize>,
}

impl Numbering<'_> {
    /// The integer comparison that holds when `tested` is not zero.
    fn as_comparison(&self, tested: Operand) -> (Condition, Operand, Operand) {
        match self.definition(tested) {
            Some(&Op::Compare(condition, a, b)) if !self.ty(a).is_float() => (condition, a, b),
            _ => (Condition::Ne, tested, Operand::int(self.ty(tested), 0)),
        }
    }

    pub(super) fn learn_from_branch(&mut self) {
        let &[edge] = self.flow.cfg.incoming(self.block) else { return };
        let way = self.flow.cfg.successor_index(edge);
        let (outcomes, a, other) = match self.function.blocks[self.flow.cfg.source(edge)].terminator {
            Terminator::Branch(tested, _) => {
                let (condition, a, b) = self.as_comparison(tested);
                (if way == 0 { outcomes(condition) } else { !outcomes(condition) & 0b11111 }, a, b)
            }
            Terminator::Switch { value, ref cases, .. } if way < cases.len() => {
                (outcomes(Condition::Eq), value, Operand::int(self.ty(value), cases[way]))
            }
            _ => return,
        };
        let earlier = self.relations.latest.insert(a, self.relations.all.len());
        self.relations.all.push(Relation { block: self.block, other, outcomes, earlier });
    }

    pub(super) fn decide(&self, condition: Condition, a: Operand, b: Operand) -> Option<bool> {
        let Relations { all, latest } = &self.relations;
        let known =
            std::iter::successors(latest.get(&a).map(|&index| &all[index]), |relation| Some(&all[relation.earlier?]));
        let mut possible = 0b11111;
        for relation in
            known.take(LONGEST_SEARCH).filter(|relation| self.flow.dominators.dominates(relation.block, self.block))
        {
            if relation.other == b {
                possible &= relation.outcomes;
            } else if relation.outcomes == outcomes(Condition::Eq)
                && let Some(holds) = rules::fold(kempe_ir::Type::I32, &Op::Compare(condition, relation.other, b))
            {
                return Some(holds.as_int() == Some(1));
            }
        }
        [(!outcomes(condition), true), (outcomes(condition), false)]
            .into_iter()
            .find(|&(against, _)| possible & against == 0)
            .map(|(_, holds)| holds)
    }

    /// Simplifies a branch's condition, keeping its successors in their order.
    pub(super) fn decide_branch(&mut self, terminator: &mut Terminator) {
        let Terminator::Branch(tested, _) = terminator else { return };
        while let Some((inner, false)) = rules::same_truth(self, *tested) {
            *tested = inner;
        }
        let (condition, a, b) = self.as_comparison(*tested);
        if let Some(holds) = self.decide(condition, a, b) {
            *tested = Operand::int(kempe_ir::Type::I32, holds.into());
        }
    }
}
