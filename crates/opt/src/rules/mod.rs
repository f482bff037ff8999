//! The rewrite rules that every level shares. Each replaces one operation by a simpler one that means the same.

mod arithmetic;
mod bits;
mod comparisons;

pub use arithmetic::multiplication_as_shift;
pub use bits::known_zeros;
pub use comparisons::same_truth;

use kempe_ir::{Address, BasicBlock, BinaryOp, Condition, Const, Op, Operand, Terminator, Type, UnaryOp, eval};

/// Rules can enable each other. This bounds the chain.
const MOST_REWRITES: usize = 6;

/// What a pass knows about the operands at one point.
pub trait Facts {
    fn ty(&self, operand: Operand) -> Type;

    /// The arithmetic or load that made `operand`. The operands of arithmetic can be used here.
    fn definition(&self, operand: Operand) -> Option<&Op>;

    /// Bits of a variable that are known to be zero.
    fn variable_zeros(&self, operand: Operand) -> u64;

    /// Bits that are known to be zero, which includes those beyond the type.
    #[inline]
    fn zeros(&self, operand: Operand) -> u64 {
        match operand {
            Operand::Const(value) => !value.bits(),
            Operand::Var(_) => self.variable_zeros(operand) | !self.ty(operand).mask(),
            _ => 0,
        }
    }

    fn is_non_negative(&self, operand: Operand) -> bool {
        self.zeros(operand) >> (self.ty(operand).bits() - 1) & 1 == 1
    }

    /// `operand` as something plus a constant.
    #[inline]
    fn as_sum(&self, operand: Operand) -> Option<(Operand, i64)> {
        if let Op::Binary(BinaryOp::Add, inner, added) = *self.definition(operand)? {
            Some((inner, added.as_int()?))
        } else {
            None
        }
    }
}

/// The result of an operation whose operands decide it, unless it traps.
#[inline]
pub fn fold(ty: Type, op: &Op) -> Option<Operand> {
    use Operand::Const as Known;
    let bits = match *op {
        Op::Copy(value) => return Some(value).filter(|value| value.as_var().is_none()),
        Op::Unary(op, Known(a)) => eval::unary(op, a.ty(), ty, a.bits()),
        Op::Binary(op, Known(a), Known(b)) => eval::binary(op, ty, a.bits(), b.bits())?,
        Op::Binary(BinaryOp::Add, address, Known(offset)) | Op::Binary(BinaryOp::Add, Known(offset), address) => {
            return address.offset_by(offset.signed());
        }
        Op::Compare(condition, Known(a), Known(b)) => eval::compare(condition, a.ty(), a.bits(), b.bits()).into(),
        Op::Overflows(op, Known(a), Known(b)) => eval::overflows(op, a.ty(), a.bits(), b.bits()).into(),
        Op::Select(Known(condition), a, b) => {
            return Some(if condition.bits() != 0 { a } else { b }).filter(|value| value.as_var().is_none());
        }
        _ => return None,
    };
    Some(Const::new(ty, bits).into())
}

/// Simplifies `op`, whose result is a `ty`, as far as the rules go.
#[inline]
pub fn simplify(facts: &impl Facts, ty: Type, op: &mut Op) {
    for _ in 0..MOST_REWRITES {
        let simpler = fold(ty, op).map(Op::Copy).or_else(|| match *op {
            Op::Unary(op, a) => bits::unary(facts, ty, op, a),
            Op::Binary(op, a, b) => arithmetic::binary(facts, ty, op, a, b),
            Op::Compare(condition, a, b) => comparisons::compare(facts, ty, condition, a, b),
            Op::Overflows(op, a, b) => comparisons::overflows(facts, ty, op, a, b),
            Op::Select(condition, a, b) => comparisons::select(facts, ty, condition, a, b),
            Op::Load(scalar, from) => address(facts, from).map(|from| Op::Load(scalar, from)),
            Op::Store(scalar, to, value) => match facts.definition(value) {
                Some(&Op::Unary(op, wide))
                    if op == UnaryOp::Truncate || op.extends().is_some_and(|kept| kept.size() >= scalar.size()) =>
                {
                    Some(Op::Store(scalar, to, wide))
                }
                _ => address(facts, to).map(|to| Op::Store(scalar, to, value)),
            },
            _ => None,
        });
        let Some(simpler) = simpler else { return };
        *op = simpler;
        if matches!(op, Op::Copy(_)) {
            return;
        }
    }
}

#[inline]
fn address(facts: &impl Facts, Address { base, offset }: Address) -> Option<Address> {
    let (base, added) = facts.as_sum(base)?;
    Some(Address { base, offset: offset.checked_add(added.try_into().ok()?)? })
}

/// Makes a branch test the simplest value that decides it.
pub fn simplify_branch(facts: &impl Facts, block: &mut BasicBlock) {
    if let Terminator::Branch(tested, jumps) = &mut block.terminator {
        while let Some((inner, is_negated)) = same_truth(facts, *tested) {
            *tested = inner;
            if is_negated {
                jumps.swap(0, 1);
                block.odds.reverse();
            }
        }
    }
    fold_terminator(&mut block.terminator);
}

/// Turns a branch or switch that can go only one way into a jump.
#[inline]
pub fn fold_terminator(terminator: &mut Terminator) {
    let (Some(tested), [first, rest @ ..]) = (terminator.operand(), terminator.jumps()) else { return };
    let way = tested
        .as_int()
        .map(|value| terminator.way_taken(value))
        .or(rest.iter().all(|other| other == first).then_some(0));
    if let Some(way) = way {
        *terminator = Terminator::Jump(terminator.jumps()[way].clone());
    }
}

fn is_equality(condition: Condition) -> bool {
    matches!(condition, Condition::Eq | Condition::Ne)
}
