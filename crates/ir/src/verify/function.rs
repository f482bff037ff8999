//! Checks one function: every index in range, and every operand of the right type.

use super::{check_abis, check_convention, check_layout, check_symbol, require};
use crate::limits::MAX_OBJECT_SIZE;
use crate::typing::{self, Expected};
use crate::{
    AbiType, Block, Call, Declarations, Error, Function, Inst, Linkage, Op, Operand, Terminator, Type, UniqueNames, Var,
};
use kempe_dataflow::BitSet;

/// What is wrong, without its place.
pub(crate) type Problem = String;

/// Checks one function on its own. An error names the function, the block and the instruction.
pub fn verify_function(declarations: &Declarations, function: &Function) -> Result<(), Error> {
    check_symbol(declarations, function.symbol).map_err(|problem| declarations.error(function.position, problem))?;
    let checker = Checker { declarations, function };
    checker.header().map_err(|problem| {
        declarations
            .error(function.position, format!("in function `{}`: {problem}", declarations.name(function.symbol)))
    })?;
    for (id, block) in &function.blocks {
        for (index, inst) in block.insts.iter().enumerate() {
            checker.inst(inst).map_err(|problem| checker.error(id, index, problem))?;
        }
        checker.terminator(&block.terminator).map_err(|problem| checker.error(id, block.insts.len(), problem))?;
    }
    Ok(())
}

pub(crate) struct Checker<'a> {
    pub declarations: &'a Declarations,
    pub function: &'a Function,
}

impl Checker<'_> {
    #[cold]
    pub fn error(&self, block: Block, index: usize, problem: Problem) -> Error {
        let data = &self.function.blocks[block];
        let position = data.insts.get(index).map_or(data.position, |inst| inst.position);
        let function = self.declarations.name(self.function.symbol);
        let names = UniqueNames::new(self.function);
        let place = format!("in function `{function}`, block `{}`, instruction {}", names.block(block), index + 1);
        self.declarations.error(position, format!("{place}: {problem}"))
    }

    pub fn header(&self) -> Result<(), Problem> {
        let function = self.function;
        let entry = function.blocks.get(Block::ENTRY).ok_or("it has no blocks")?;
        require(entry.params.is_empty(), || "the entry block cannot have parameters".into())?;
        let symbol = &self.declarations.symbols[function.symbol];
        require(!symbol.is_thread_local, || "it cannot be thread-local".into())?;
        require(symbol.linkage != Linkage::Common, || "only data can be common".into())?;
        check_convention(symbol, function.is_variadic)?;
        check_abis(self.declarations, function.params.iter().map(|param| param.abi), function.result)?;
        let mut seen = BitSet::default();
        self.distinct(function.params.iter().map(|param| param.var), &mut seen)?;
        function.blocks.values().try_for_each(|block| self.distinct(block.params.iter().copied(), &mut seen))?;
        let mistyped = function.params.iter().any(|param| function.vars[param.var].ty != param.abi.ty());
        require(!mistyped, || "a parameter's variable has the wrong type".into())?;
        function.slots.values().try_for_each(|slot| check_layout(slot.size.into(), slot.align))?;
        require(function.frame_size(self.declarations) <= MAX_OBJECT_SIZE, || {
            format!("its slots and the results of its calls take more than {MAX_OBJECT_SIZE} bytes")
        })
    }

    fn distinct(&self, mut params: impl Iterator<Item = Var>, seen: &mut BitSet<Var>) -> Result<(), Problem> {
        seen.clear();
        params.try_for_each(|param| {
            self.exists(param.into())?;
            require(seen.insert(param), || "a parameter appears twice".into())
        })
    }

    #[inline]
    fn exists(&self, operand: Operand) -> Result<(), &'static str> {
        match operand {
            Operand::Var(var) if !self.function.vars.is_valid(var) => Err("a variable belongs to another function"),
            Operand::Slot(slot, _) if !self.function.slots.is_valid(slot) => Err("a slot belongs to another function"),
            Operand::Symbol(symbol, _) => check_symbol(self.declarations, symbol),
            _ => Ok(()),
        }
    }

    /// Checks that everything which `inst` names exists, so that its types can be asked for.
    #[inline]
    pub fn references(&self, inst: &Inst) -> Result<(), Problem> {
        let mut checked = inst.dest.map_or(Ok(()), |dest| self.exists(dest.into()));
        inst.op.operands(|operand| checked = self.exists(operand).and(checked));
        Ok(checked?)
    }

    #[inline]
    pub fn inst(&self, inst: &Inst) -> Result<(), Problem> {
        self.references(inst)?;
        let type_of = |operand| self.function.type_of(operand);
        match (&inst.op, inst.dest.map(|dest| self.function.vars[dest].ty)) {
            (Op::Call(call), result) => self.call(call, result)?,
            (Op::Store(..) | Op::VolatileStore(..) | Op::AtomicStore(..) | Op::CopyMemory { .. }, Some(_))
            | (Op::Fence | Op::VaStart(_) | Op::BeginSlot(_) | Op::EndSlot(_), Some(_)) => {
                return Err("it has no result to assign".into());
            }
            (Op::VaStart(_), None) => require(self.function.is_variadic, || "the function is not variadic".into())?,
            (Op::BeginSlot(_) | Op::EndSlot(_), None) => {
                require(inst.op.marked_slot().is_some(), || "only a whole slot has a lifetime".into())?;
            }
            (Op::CopyMemory { size, .. }, None) => check_layout((*size).into(), 1)?,
            (Op::Store(..) | Op::VolatileStore(..) | Op::Fence, None) => {}
            (Op::Copy(_) | Op::Select(..) | Op::VaArg(_), Some(_)) => {}
            (&Op::AtomicLoad(ty, _), result @ Some(_))
            | (&Op::AtomicStore(ty, ..) | &Op::AtomicUpdate(_, ty, ..) | &Op::AtomicCas(ty, ..), result) => {
                require(!ty.is_float(), || format!("`{}` is not defined on {ty}", inst.op.name()))?;
                require(result.is_none_or(|result| result == ty), || format!("`{}.{ty}` gives {ty}", inst.op.name()))?;
            }
            (_, None) => return Err("its result needs a destination".into()),
            (&Op::Unary(op, from), Some(to)) => {
                require(op.accepts(type_of(from), to), || format!("`{op}` cannot take {} to {to}", type_of(from)))?;
            }
            (&Op::Binary(op, ..), Some(ty)) => require(op.accepts(ty), || format!("`{op}` is not defined on {ty}"))?,
            (&Op::Compare(_, left, right) | &Op::Overflows(_, left, right), Some(ty)) => {
                let [left, right] = [left, right].map(type_of);
                require(!ty.is_float(), || format!("a comparison gives an integer, not {ty}"))?;
                require(left == right, || format!("it compares {left} with {right}"))?;
                let is_defined =
                    if let Op::Compare(condition, ..) = inst.op { condition.accepts(left) } else { !left.is_float() };
                require(is_defined, || format!("`{}` is not defined on {left}", inst.op.name()))?;
            }
            (&Op::Load(scalar, _) | &Op::VolatileLoad(scalar, _), Some(ty)) => {
                let fits = ty == scalar.ty() || (ty == Type::I64 && !scalar.is_float());
                require(fits, || format!("a load of {scalar} cannot give {ty}"))?;
            }
            (Op::Alloca(_), Some(ty)) => require(ty == Type::I64, || format!("an address is i64, not {ty}"))?,
        }
        let mut types = OperandTypes::default();
        inst.op.operands(|operand| types.next(type_of(operand), typing::of_inst(self.function, inst, types.count)));
        types.result()
    }

    fn call(&self, call: &Call, result: Option<Type>) -> Result<(), Problem> {
        check_abis(self.declarations, call.args.iter().map(|arg| arg.abi), call.result)?;
        require(call.fixed_args.unwrap_or(0) <= call.args.len(), || "`...` comes after the last argument".into())?;
        let agrees = result.is_none() || result == call.result.map(AbiType::ty);
        require(agrees, || "the call's result does not have its destination's type".into())
    }

    pub fn terminator(&self, terminator: &Terminator) -> Result<(), Problem> {
        let mut checked = Ok(());
        terminator.operands(|operand| checked = self.exists(operand).and(checked));
        checked?;
        for jump in terminator.jumps() {
            let target = self.function.blocks.get(jump.block).ok_or("a block belongs to another function")?;
            let (given, wanted) = (jump.args.len(), target.params.len());
            require(given == wanted, || format!("the jump gives {given} argument(s) to a block that takes {wanted}"))?;
        }
        match (terminator, self.function.result) {
            (Terminator::Return(Some(_)), None) => {
                return Err("the function returns nothing, but this returns a value".into());
            }
            (Terminator::Return(None), Some(abi)) => return Err(format!("the function must return {}", abi.ty())),
            (Terminator::Switch { value, cases, jumps }, _) => {
                require(jumps.len() == cases.len() + 1, || {
                    "a switch needs a jump for each case, and a default".into()
                })?;
                let ty = self.function.type_of(*value);
                let mut sorted = cases.clone();
                sorted.sort_unstable();
                if let Some(pair) = sorted.windows(2).find(|pair| pair[0] == pair[1]) {
                    return Err(format!("the case {} appears twice", pair[0]));
                }
                let fits = |&case: &i64| ty.bits() == 64 || i32::try_from(case).is_ok();
                require(cases.iter().all(fits), || format!("a case is out of range for {ty}"))?;
            }
            (Terminator::TailCall(call), result) => {
                self.call(call, None)?;
                require(call.result == result, || "a tail call must have the function's own result".into())?;
            }
            (Terminator::Return(_) | Terminator::Jump(_) | Terminator::Branch(..), _) => {}
            (Terminator::Trap | Terminator::TrapBecause(_), _) => {}
        }
        let expected = typing::of_terminator(self.function, terminator);
        let mut types = OperandTypes::default();
        terminator.operands(|operand| types.next(self.function.type_of(operand), expected[types.count]));
        types.result()
    }
}

/// Goes through a statement's operands, and keeps the first whose type is wrong.
#[derive(Default)]
struct OperandTypes {
    count: usize,
    mismatch: Option<(usize, Type, &'static str)>,
}

impl OperandTypes {
    #[inline]
    fn next(&mut self, ty: Type, expected: Expected) {
        self.count += 1;
        let wanted = match expected {
            Expected::Exactly(wanted) if wanted != ty => wanted.name(),
            Expected::Integer if ty.is_float() => "an integer",
            _ => return,
        };
        self.mismatch.get_or_insert((self.count, ty, wanted));
    }

    #[inline]
    fn result(self) -> Result<(), Problem> {
        self.mismatch
            .map_or(Ok(()), |(number, ty, wanted)| Err(format!("operand {number} is {ty}, but must be {wanted}")))
    }
}
