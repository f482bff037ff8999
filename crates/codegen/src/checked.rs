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
            Op::Binary(BinaryOp::Xor, test, one) if one.as_int() == Some(1) => (test, true),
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
    fn spellings(&self, op: BinaryOp, a: Operand, b: Operand) -> SmallVec<[Op; 6]> {
        let mut spellings = SmallVec::from_iter([Op::Binary(op, a, b)]);
        spellings.extend(op.is_commutative().then_some(Op::Binary(op, b, a)));
        let negated = match op {
            BinaryOp::Sub => Some(b).filter(|_| a.as_int() == Some(0)),
            _ => Some(a).filter(|_| op == BinaryOp::Mul && b.as_int() == Some(-1)),
        };
        spellings.extend(negated.map(|value| Op::Unary(UnaryOp::Neg, value)));
        if let Some(&Op::Binary(BinaryOp::Sub, x, y)) = negated.and_then(|value| self.definition(value)) {
            spellings.push(Op::Binary(BinaryOp::Sub, y, x));
        }
        let Operand::Const(constant) = b else { return spellings };
        let ty = constant.ty();
        let (op, number) = if op == BinaryOp::Sub {
            (BinaryOp::Add, constant.signed().wrapping_neg())
        } else {
            (op, constant.signed())
        };
        // The constant may have been merged with that of the step before.
        let merged = match (op, self.definition(a)) {
            (BinaryOp::Add, Some(&Op::Binary(BinaryOp::Add, x, Operand::Const(c)))) => {
                Some((x, number.wrapping_add(c.signed())))
            }
            (BinaryOp::Mul, Some(&Op::Binary(BinaryOp::Mul, x, Operand::Const(c)))) => {
                Some((x, number.wrapping_mul(c.signed())))
            }
            (BinaryOp::Mul, Some(&Op::Binary(BinaryOp::Shl, x, Operand::Const(c)))) => {
                Some((x, number << (c.bits() % u64::from(ty.bits()))))
            }
            _ => None,
        };
        for (value, number) in [(a, number)].into_iter().chain(merged) {
            spellings.push(Op::Binary(op, value, Operand::int(ty, number)));
            let bits = number as u64 & ty.mask();
            if op == BinaryOp::Mul && bits.is_power_of_two() {
                spellings.push(Op::Binary(BinaryOp::Shl, value, Operand::int(ty, bits.trailing_zeros().into())));
            }
        }
        spellings
    }
}
