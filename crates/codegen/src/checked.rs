//! Brings arithmetic to the branch on its overflow, so that one instruction can serve for both.
//!
//! Afterwards such a block ends in the arithmetic, the test, and a branch without arguments that is the test's only use. The
//! arithmetic may come from earlier in the block or from one that it dominates. The cost is linear.

use cranelift_entity::SecondaryMap;
use hashbrown::HashMap;
use kempe_dataflow::{BitSet, Flow};
use kempe_ir::{
    BasicBlock, BinaryOp, Block, Condition, Function, Inst, Op, Operand, Overflow, Terminator, UnaryOp, Var,
};
use smallvec::SmallVec;

/// How many computations of one expression are tried.
const LONGEST_SEARCH: usize = 4;

/// `result = a op b`, and a branch on whether that overflowed.
#[derive(Clone, Copy)]
pub struct Checked {
    /// It takes the wrapped result.
    pub result: Var,
    /// The operation.
    pub op: Overflow,
    /// Its first operand.
    pub a: Operand,
    /// Its second.
    pub b: Operand,
}

impl Checked {
    /// What `block` ends in, if it has been paired.
    #[inline]
    pub(crate) fn ending(block: &BasicBlock) -> Option<Self> {
        let Terminator::Branch(Operand::Var(tested), _) = block.terminator else { return None };
        let [.., ref arithmetic, Inst { dest, op: Op::Overflows(op, a, b), .. }] = block.insts[..] else { return None };
        (dest == Some(tested)).then_some(Self { result: arithmetic.dest?, op, a, b })
    }
}

#[derive(Clone, Default)]
struct Usage {
    definition: Option<(Block, Op)>,
    uses: u32,
    is_used_at_home: bool,
}

struct Pairing {
    vars: SecondaryMap<Var, Usage>,
    /// The sums, differences and products, by their spelling.
    results: HashMap<Op, SmallVec<[Var; 1]>>,
    /// Those whose instructions are to go, unless they are in their block's new ending.
    removed: BitSet<Var>,
}

pub(crate) fn pair(function: &mut Function, flow: &mut Flow) {
    if !function.insts().any(|inst| matches!(inst.op, Op::Overflows(..))) {
        return;
    }
    let flow = flow.update(function);
    let mut pairing = Pairing::new(function);
    let mut endings = Vec::new();
    for &block in flow.cfg.reverse_postorder() {
        endings.extend(pairing.ending(function, flow, block).map(|ending| (block, ending)));
    }
    for block in function.blocks.values_mut() {
        block.insts.retain(|inst| inst.dest.is_none_or(|dest| !pairing.removed.contains(dest)));
    }
    for (block, ending) in endings {
        function.blocks[block].insts.extend(ending);
        for way in 0..2 {
            if !function.blocks[block].terminator.jumps()[way].args.is_empty() {
                function.split_edge(block, way);
            }
        }
    }
}

impl Pairing {
    fn new(function: &Function) -> Self {
        let mut pairing = Self { vars: SecondaryMap::new(), results: HashMap::new(), removed: BitSet::default() };
        for (id, block) in &function.blocks {
            for inst in &block.insts {
                inst.op.uses(|var| {
                    let usage = &mut pairing.vars[var];
                    usage.is_used_at_home |= usage.definition.as_ref().is_some_and(|&(home, _)| home == id);
                });
                let Some(dest) = inst.dest.filter(|_| inst.op.is_arithmetic()) else { continue };
                pairing.vars[dest].definition = Some((id, inst.op.clone()));
                if matches!(
                    inst.op,
                    Op::Binary(BinaryOp::Add | BinaryOp::Sub | BinaryOp::Mul | BinaryOp::Shl, ..)
                        | Op::Unary(UnaryOp::Neg, _)
                ) {
                    pairing.results.entry(inst.op.clone()).or_default().push(dest);
                }
            }
            block.operands(|operand| _ = operand.as_var().map(|var| pairing.vars[var].uses += 1));
        }
        pairing
    }

    fn definition(&self, operand: Operand) -> Option<&Op> {
        self.vars[operand.as_var()?].definition.as_ref().map(|(_, op)| op)
    }

    /// Makes `block` branch on a test of its own, and returns the two instructions to end it with.
    fn ending(&mut self, function: &mut Function, flow: &Flow, block: Block) -> Option<[Inst; 2]> {
        let Terminator::Branch(tested, _) = function.blocks[block].terminator else { return None };
        let (test, is_negated) = match *self.definition(tested)? {
            Op::Compare(condition @ (Condition::Eq | Condition::Ne), test, zero) if zero.as_int() == Some(0) => {
                (test, condition == Condition::Eq)
            }
            _ => (tested, false),
        };
        let Op::Overflows(op, a, b) = *self.definition(test)? else { return None };
        if self.release(tested.as_var()?) && test != tested {
            self.release(test.as_var()?);
        }
        let ty = function.type_of(a);
        let result =
            self.take_result(function, flow, block, op.wrapping(), a, b).unwrap_or_else(|| function.add_var(ty, None));
        let overflowed = function.add_var_like(test.as_var()?);
        let data = &mut function.blocks[block];
        if let Terminator::Branch(tested, jumps) = &mut data.terminator {
            *tested = overflowed.into();
            if is_negated {
                jumps.reverse();
                data.odds.reverse();
            }
        }
        let ending =
            [Inst::new(result, Op::Binary(op.wrapping(), a, b)), Inst::new(overflowed, Op::Overflows(op, a, b))];
        Some(ending.map(|inst| inst.at(data.position)))
    }

    /// Counts one use of `var` fewer, and returns whether that was the last.
    fn release(&mut self, var: Var) -> bool {
        self.vars[var].uses -= 1;
        self.vars[var].uses == 0 && self.removed.insert(var)
    }

    /// A variable that holds `a op b`, and whose definition can move to the end of `block`.
    fn take_result(
        &mut self,
        function: &Function,
        flow: &Flow,
        block: Block,
        op: BinaryOp,
        a: Operand,
        b: Operand,
    ) -> Option<Var> {
        let can_move = |&var: &Var| match self.vars[var] {
            _ if self.removed.contains(var) || function.vars[var].ty != function.type_of(a) => false,
            Usage { definition: Some((home, _)), is_used_at_home, .. } if home == block => !is_used_at_home,
            Usage { ref definition, .. } => {
                definition.as_ref().is_some_and(|&(home, _)| flow.dominators.dominates(block, home))
            }
        };
        let spellings = self.spellings(op, a, b);
        let candidates = spellings.iter().filter_map(|spelling| self.results.get(spelling));
        let found = candidates.flat_map(|vars| vars.iter().take(LONGEST_SEARCH).copied()).find(can_move)?;
        self.removed.insert(found);
        Some(found)
    }

    /// The forms that the optimiser may have left `a op b` in.
    fn spellings(&self, op: BinaryOp, a: Operand, b: Operand) -> SmallVec<[Op; 4]> {
        let mut spellings = SmallVec::from_iter([Op::Binary(op, a, b)]);
        spellings.extend(op.is_commutative().then_some(Op::Binary(op, b, a)));
        spellings.extend((op == BinaryOp::Sub && a.as_int() == Some(0)).then_some(Op::Unary(UnaryOp::Neg, b)));
        spellings.extend((op == BinaryOp::Mul && b.as_int() == Some(-1)).then_some(Op::Unary(UnaryOp::Neg, a)));
        let Operand::Const(constant) = b else { return spellings };
        let int = |value| Operand::int(constant.ty(), value);
        if op == BinaryOp::Mul {
            let count = constant.bits().is_power_of_two().then(|| int(constant.bits().trailing_zeros().into()));
            spellings.extend(count.map(|count| Op::Binary(BinaryOp::Shl, a, count)));
            return spellings;
        }
        let added = if op == BinaryOp::Sub { constant.signed().wrapping_neg() } else { constant.signed() };
        spellings.push(Op::Binary(BinaryOp::Add, a, int(added)));
        if let Some(&Op::Binary(BinaryOp::Add, first, Operand::Const(earlier))) = self.definition(a) {
            spellings.push(Op::Binary(BinaryOp::Add, first, int(earlier.signed().wrapping_add(added))));
        }
        spellings
    }
}
