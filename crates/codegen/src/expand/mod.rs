//! Rewrites the [optional](Optional) operations that a target does not select into those that every target has.
//!
//! An expansion is straight-line code, so SSA form is kept. It may use another optional operation, which is expanded in
//! turn if need be. Those of integers use only operations on two values and comparisons, which is the least that a
//! target can have.

mod floats;
mod integers;

use crate::optional::Support;
use crate::target::{fail_in, name_of};
use crate::{Optional, Target};
use kempe_ir::{BinaryOp, Condition, Declarations, Error, Function, Inst, Op, Operand, Position, Type, UnaryOp};

pub(crate) fn function<T: Target>(
    target: &T,
    declarations: &Declarations,
    function: &mut Function,
) -> Result<(), Error> {
    let selects = |operation| target.selects(operation);
    for id in function.blocks.keys() {
        if function.blocks[id].insts.iter().all(|inst| is_selected(function, inst, &selects)) {
            continue;
        }
        let original = std::mem::take(&mut function.blocks[id].insts);
        let mut expansion = Expansion { function, selects: &selects, insts: Vec::new(), position: Position::default() };
        for inst in original {
            if let Err(Inst { op, position, .. }) = expansion.push(inst) {
                let problem =
                    format!("the target `{}` has no `{}`, and nothing can stand in for it", name_of::<T>(), op.name());
                return Err(fail_in(declarations, function, position, &problem));
            }
        }
        function.blocks[id].insts = expansion.insts;
    }
    Ok(())
}

#[inline]
fn is_selected(function: &Function, inst: &Inst, selects: &dyn Fn(Optional) -> bool) -> bool {
    match Support::of(function, inst) {
        Support::Universal => true,
        Support::Optional(operation) => selects(operation),
        Support::Unknown => false,
    }
}

struct Expansion<'a> {
    function: &'a mut Function,
    selects: &'a dyn Fn(Optional) -> bool,
    insts: Vec<Inst>,
    position: Position,
}

impl Expansion<'_> {
    /// Appends `inst` or its expansion, or gives it back if it needs one and has none.
    fn push(&mut self, mut inst: Inst) -> Result<(), Inst> {
        self.position = inst.position;
        while !is_selected(self.function, &inst, self.selects) {
            let Some(last_step) = self.expand(&inst.op) else { return Err(inst) };
            inst.op = last_step;
        }
        self.insts.push(inst);
        Ok(())
    }

    /// Appends all the steps but the last, and returns that.
    fn expand(&mut self, op: &Op) -> Option<Op> {
        Some(match *op {
            Op::Unary(UnaryOp::LeadingZeros, a) => self.leading_zeros(a),
            Op::Unary(UnaryOp::TrailingZeros, a) => self.trailing_zeros(a),
            Op::Unary(UnaryOp::PopCount, a) => self.pop_count(a),
            Op::Unary(UnaryOp::ByteSwap, a) => self.byte_swap(a),
            Op::Unary(UnaryOp::Abs, a) if self.ty(a).is_float() => self.float_abs(a),
            Op::Unary(UnaryOp::Abs, a) => self.integer_abs(a),
            Op::Unary(UnaryOp::Nearest, a) => self.nearest(a),
            Op::Unary(UnaryOp::Floor, a) => self.floor(a),
            Op::Unary(UnaryOp::Ceil, a) => self.ceil(a),
            Op::Unary(UnaryOp::FloatTruncate, a) => self.float_truncate(a),
            Op::Binary(BinaryOp::RotateLeft, a, count) => self.rotate(BinaryOp::Shl, BinaryOp::Shr, a, count),
            Op::Binary(BinaryOp::RotateRight, a, count) => self.rotate(BinaryOp::Shr, BinaryOp::Shl, a, count),
            Op::Binary(BinaryOp::Min, a, b) => self.first_if(Condition::Lt, a, b),
            Op::Binary(BinaryOp::Max, a, b) => self.first_if(Condition::Gt, a, b),
            Op::Binary(BinaryOp::Umin, a, b) => self.first_if(Condition::Ult, a, b),
            Op::Binary(BinaryOp::Umax, a, b) => self.first_if(Condition::Ugt, a, b),
            Op::Binary(BinaryOp::CopySign, a, b) => self.copy_sign(a, b),
            Op::Overflows(op, a, b) => self.overflows(op, a, b)?,
            _ => return None,
        })
    }

    fn ty(&self, operand: Operand) -> Type {
        self.function.type_of(operand)
    }

    fn compute(&mut self, ty: Type, op: Op) -> Operand {
        let dest = self.function.add_var(ty, None);
        let pushed = self.push(Inst::new(dest, op).at(self.position));
        debug_assert!(pushed.is_ok(), "expansions use only what can be expanded");
        dest.into()
    }

    fn unary(&mut self, op: UnaryOp, a: Operand) -> Operand {
        self.compute(self.ty(a), Op::Unary(op, a))
    }

    fn binary(&mut self, op: BinaryOp, a: Operand, b: Operand) -> Operand {
        self.compute(self.ty(a), Op::Binary(op, a, b))
    }

    /// The integer with the low bits of `bits` and the type of `like`.
    fn int(&self, like: Operand, bits: u64) -> Operand {
        Operand::int(self.ty(like), bits as i64)
    }

    /// `op` of `a` and a constant.
    fn with(&mut self, op: BinaryOp, a: Operand, bits: u64) -> Operand {
        self.binary(op, a, self.int(a, bits))
    }
}
