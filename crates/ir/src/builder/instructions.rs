//! One builder method for each instruction and terminator.

use super::{Builder, Label, Value, Variable};
use crate::{Address, Arg, BinaryOp, Call, Condition, Op, Operand, Scalar, Terminator, Type, UnaryOp};

macro_rules! binary_methods {
    ($($(#[$doc:meta])* $method:ident $op:ident;)*) => {$(
        $(#[$doc])*
        pub fn $method(&mut self, left: impl Into<Value>, right: impl Into<Value>) -> Variable {
            self.binary(BinaryOp::$op, left, right)
        }
    )*};
}

impl Builder<'_> {
    fn compute(&mut self, ty: Type, op: Op) -> Variable {
        let result = self.var("", ty);
        self.push(Some(result), op);
        result
    }

    /// The type that two operands should share: a literal follows the other one.
    fn common_type(&self, left: Operand, right: Operand) -> Type {
        let [left_type, right_type] = [left, right].map(|operand| self.function.type_of(operand));
        match (left, right) {
            (Operand::Const(_), Operand::Const(_)) => left_type.max(right_type),
            (Operand::Const(_), _) => right_type,
            _ => left_type,
        }
    }

    /// `target = value`.
    pub fn assign(&mut self, target: Variable, value: impl Into<Value>) {
        let value = self.operand(value);
        self.push(Some(target), Op::Copy(value));
    }

    /// An operation on one value, with a result of type `to`.
    pub fn unary(&mut self, op: UnaryOp, to: Type, value: impl Into<Value>) -> Variable {
        let value = self.operand(value);
        self.compute(to, Op::Unary(op, value))
    }

    /// An operation on two values.
    pub fn binary(&mut self, op: BinaryOp, left: impl Into<Value>, right: impl Into<Value>) -> Variable {
        let (left, right) = (self.operand(left), self.operand(right));
        let ty = if op.is_shift() { self.function.type_of(left) } else { self.common_type(left, right) };
        self.compute(ty, Op::Binary(op, left, right))
    }

    binary_methods! {
        /// `left + right`.
        add Add;
        /// `left - right`.
        sub Sub;
        /// `left * right`.
        mul Mul;
        /// `left / right`, signed for integers.
        div Div;
        /// `left % right`, signed.
        rem Rem;
    }

    /// An `i32` that is 1 if the condition holds and 0 if not.
    pub fn compare(&mut self, condition: Condition, left: impl Into<Value>, right: impl Into<Value>) -> Variable {
        let mut left = self.operand(left);
        let mut right = self.operand(right);
        let common = crate::typing::Expected::Exactly(self.common_type(left, right));
        common.coerce(&mut left);
        common.coerce(&mut right);
        self.compute(Type::I32, Op::Compare(condition, left, right))
    }

    /// `if_true` where `condition` is not zero, otherwise `if_false`.
    pub fn select(
        &mut self,
        condition: impl Into<Value>,
        if_true: impl Into<Value>,
        if_false: impl Into<Value>,
    ) -> Variable {
        let condition = self.operand(condition);
        let if_true = self.operand(if_true);
        let if_false = self.operand(if_false);
        self.compute(self.common_type(if_true, if_false), Op::Select(condition, if_true, if_false))
    }

    /// Reads memory at `base + offset`. Integers of up to 32 bits give an `i32`.
    pub fn load(&mut self, scalar: impl Into<Scalar>, base: impl Into<Value>, offset: i32) -> Variable {
        let (scalar, base) = (scalar.into(), self.operand(base));
        self.compute(scalar.ty(), Op::Load(scalar, Address { base, offset }))
    }

    /// Writes `value` to memory at `base + offset`.
    pub fn store(&mut self, scalar: impl Into<Scalar>, base: impl Into<Value>, offset: i32, value: impl Into<Value>) {
        let (base, value) = (self.operand(base), self.operand(value));
        self.push(None, Op::Store(scalar.into(), Address { base, offset }, value));
    }

    /// Copies `size` bytes between places that are the same or do not overlap.
    pub fn copy_memory(&mut self, to: impl Into<Value>, from: impl Into<Value>, size: u32) {
        let (to, from) = (self.operand(to), self.operand(from));
        self.push(None, Op::CopyMemory { to, from, size });
    }

    /// The address of `size` fresh bytes that last until the function returns.
    pub fn alloca(&mut self, size: impl Into<Value>) -> Variable {
        let size = self.operand(size);
        self.compute(Type::I64, Op::Alloca(size))
    }

    /// Calls the function `name`, which returns a `result`. It may be defined later or elsewhere, so a number among
    /// the arguments keeps its Rust type.
    pub fn call(&mut self, name: &str, args: &[Value], result: Type) -> Variable {
        let callee = self.symbol(name);
        let call = self.new_call(callee, args, Some(result));
        self.compute(result, Op::Call(call))
    }

    /// Calls the function `name`, and ignores any result.
    pub fn call_void(&mut self, name: &str, args: &[Value]) {
        let callee = self.symbol(name);
        self.call_indirect(callee, args, None);
    }

    /// Calls the variadic function `name`, with `rest` after the `...`.
    pub fn call_variadic(
        &mut self,
        name: &str,
        fixed: &[Value],
        rest: &[Value],
        result: Option<Type>,
    ) -> Option<Variable> {
        let callee = self.symbol(name);
        let mut call = self.new_call(callee, &[fixed, rest].concat(), result);
        call.fixed_args = Some(fixed.len());
        self.push_call(call)
    }

    /// Calls the function at an address.
    pub fn call_indirect(
        &mut self,
        callee: impl Into<Value>,
        args: &[Value],
        result: Option<Type>,
    ) -> Option<Variable> {
        let call = self.new_call(callee.into(), args, result);
        self.push_call(call)
    }

    fn new_call(&mut self, callee: Value, args: &[Value], result: Option<Type>) -> Box<Call> {
        let args = args.iter().map(|&arg| {
            let value = self.operand(arg);
            Arg { value, abi: self.function.type_of(value).into() }
        });
        let args = args.collect();
        Box::new(Call::new(self.operand(callee), args, result.map(Into::into)))
    }

    fn push_call(&mut self, call: Box<Call>) -> Option<Variable> {
        let dest = call.result.map(|abi| self.var("", abi.ty()));
        self.push(dest, Op::Call(call));
        dest
    }

    /// Ends the block with a jump.
    pub fn jump(&mut self, to: Label) {
        let to = self.target(to);
        self.terminate(Terminator::jump(to));
    }

    /// Ends the block with a jump to `if_true` where `condition` is not zero, otherwise to `if_false`.
    pub fn branch(&mut self, condition: impl Into<Value>, if_true: Label, if_false: Label) {
        let terminator = Terminator::branch(self.operand(condition), self.target(if_true), self.target(if_false));
        self.terminate(terminator);
    }

    /// Ends the block with a jump to the case that equals `value`, or to `default`.
    pub fn switch(&mut self, value: impl Into<Value>, cases: &[(i64, Label)], default: Label) {
        let value = self.operand(value);
        let labels = cases.iter().map(|&(_, label)| label).chain([default]);
        let jumps = labels.map(|label| self.target(label).into()).collect();
        self.terminate(Terminator::Switch { value, cases: cases.iter().map(|&(case, _)| case).collect(), jumps });
    }

    /// Ends the block by returning `value`.
    pub fn ret(&mut self, value: impl Into<Value>) {
        let value = self.operand(value);
        self.terminate(Terminator::Return(Some(value)));
    }

    /// Ends the block by returning nothing.
    pub fn ret_void(&mut self) {
        self.terminate(Terminator::Return(None));
    }

    /// Ends the block by stopping the program.
    pub fn trap(&mut self) {
        self.terminate(Terminator::Trap);
    }
}
