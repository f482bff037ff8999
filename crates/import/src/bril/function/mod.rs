//! Type-checks and lowers one Bril function. Every value in memory takes eight bytes.

mod mistakes;

use super::operations::{self, Operator};
use super::tree::{BOOL, Body, BrilType, CHAR, FLOAT, INT, Instruction, Literal, Signature, WordKind};
use hashbrown::HashMap;
use kempe_ir::{
    Arg, BinaryOp, Block, Call, Condition, Const, Declarations, Error, Function, Inst, Op, Operand, Param, Position,
    Symbol, Terminator, Type, UnaryOp, Var,
};

pub struct Callee<'a> {
    pub symbol: Symbol,
    pub signature: &'a Signature<'a>,
}

/// What a function needs to know of the program around it.
pub struct Context<'a> {
    pub callees: HashMap<&'a str, Callee<'a>>,
    pub is_json: bool,
    pub has_runtime: bool,
}

struct Lowering<'a> {
    declarations: &'a mut Declarations,
    context: &'a Context<'a>,
    signature: &'a Signature<'a>,
    body: &'a Body<'a>,
    function: Function,
    vars: HashMap<&'a str, (Var, BrilType)>,
    /// The variables that `set` writes and `get` reads.
    shadows: HashMap<&'a str, (Var, BrilType)>,
    labels: HashMap<&'a str, Block>,
    /// `None` after a terminator.
    block: Option<Block>,
    order: Vec<Block>,
    /// These three describe the instruction in hand.
    position: Position,
    op: &'a str,
    args: Vec<&'a str>,
}

pub fn lower<'a>(
    declarations: &'a mut Declarations,
    context: &'a Context<'a>,
    signature: &'a Signature<'a>,
    body: &'a Body<'a>,
) -> Result<Function, Error> {
    let mut function = Function::new(context.callees[signature.name].symbol);
    function.result = signature.result.map(|ty| ty.ir().into());
    function.position = signature.position;
    let (vars, shadows, labels, order, args) = Default::default();
    let mut lowering = Lowering {
        declarations,
        context,
        signature,
        body,
        function,
        vars,
        shadows,
        labels,
        block: None,
        order,
        position: signature.position,
        op: "",
        args,
    };
    lowering.declare()?;
    body.instructions.iter().try_for_each(|instruction| lowering.instruction(instruction))?;
    if lowering.block.is_some() || lowering.order.is_empty() {
        lowering.terminate(if signature.result.is_some() { Terminator::Trap } else { Terminator::Return(None) });
    }
    lowering.function.reorder_blocks(lowering.order);
    Ok(lowering.function)
}

impl<'a> Lowering<'a> {
    fn error(&self, message: impl Into<String>) -> Error {
        self.declarations.error(self.position, message)
    }

    fn declare_var(&mut self, name: &'a str, ty: BrilType) -> Result<Var, Error> {
        let function = &mut self.function;
        let (var, known) = *self.vars.entry(name).or_insert_with(|| {
            let name = function.add_name(name);
            (function.add_var(ty.ir(), name), ty)
        });
        if known == ty { Ok(var) } else { Err(self.error(format!("`{name}` is {known} elsewhere, but {ty} here"))) }
    }

    /// Makes the variables and blocks, so that a use may come before its definition.
    fn declare(&mut self) -> Result<(), Error> {
        for (name, ty) in &self.signature.params {
            let var = self.declare_var(name, *ty)?;
            self.function.params.push(Param { var, abi: ty.ir().into() });
        }
        for instruction in &self.body.instructions {
            self.position = instruction.position;
            if let (Some(dest), Some(ty)) = (instruction.dest, instruction.ty) {
                self.declare_var(dest, ty)?;
                if instruction.op == "get" && !self.shadows.contains_key(dest) {
                    let name = self.function.add_name(&format!("{dest}.shadow"));
                    self.shadows.insert(dest, (self.function.add_var(ty.ir(), name), ty));
                }
            } else if instruction.op.is_empty() {
                let label = self.body.words[instruction.words.start].1;
                let name = self.function.add_name(label);
                if self.labels.insert(label, self.function.add_block(name)).is_some() {
                    return Err(self.error(format!("the label `.{label}` is defined twice")));
                }
            }
        }
        // A variable needs its type only once, but that may be further on.
        for instruction in &self.body.instructions {
            if let (Some(dest), None) = (instruction.dest, instruction.ty)
                && !self.vars.contains_key(dest)
            {
                self.position = instruction.position;
                return Err(self.untyped(dest, instruction));
            }
        }
        Ok(())
    }

    fn current(&mut self) -> Block {
        *self.block.get_or_insert_with(|| {
            let name = self.function.add_name(if self.order.is_empty() && !self.labels.contains_key("entry") {
                "entry"
            } else {
                ""
            });
            *self.order.push_mut(self.function.add_block(name))
        })
    }

    fn push(&mut self, dest: Option<Var>, op: Op) {
        let block = self.current();
        self.function.blocks[block].insts.push(Inst::new(dest, op).at(self.position));
    }

    fn terminate(&mut self, terminator: Terminator) {
        let block = self.current();
        self.function.blocks[block].insts.shrink_to_fit();
        (self.function.blocks[block].terminator, self.function.blocks[block].position, self.block) =
            (terminator, self.position, None);
    }

    fn words(&self, instruction: &Instruction, kind: WordKind) -> impl Iterator<Item = &'a str> + use<'a> {
        self.body.words[instruction.words.clone()].iter().filter(move |word| word.0 == kind).map(|word| word.1)
    }

    fn lookup(&self, name: &str) -> Result<(Var, BrilType), Error> {
        self.vars.get(name).copied().ok_or_else(|| self.unknown_variable(name))
    }

    fn arg(&self, index: usize, wanted: BrilType) -> Result<Operand, Error> {
        let (var, ty) = self.lookup(self.args[index])?;
        if ty == wanted { Ok(var.into()) } else { Err(self.wrong_type(self.args[index], ty, wanted)) }
    }

    /// The first argument, its type, and the type that it points to.
    fn pointer(&self) -> Result<(Operand, BrilType, BrilType), Error> {
        let (var, ty) = self.lookup(self.args[0])?;
        ty.pointee()
            .map(|pointee| (var.into(), ty, pointee))
            .ok_or_else(|| self.error(format!("`{}` is {ty}, but must be a pointer", self.args[0])))
    }

    fn bytes(&mut self, count: Operand) -> Operand {
        let bytes = self.function.add_var(Type::I64, None);
        self.push(Some(bytes), Op::Binary(BinaryOp::Mul, count, Operand::int(Type::I64, 8)));
        bytes.into()
    }

    fn call(&self, callee: Symbol, args: impl IntoIterator<Item = Operand>, result: Option<BrilType>) -> Op {
        let args = args.into_iter().map(|value| Arg { value, abi: self.function.type_of(value).into() }).collect();
        Op::Call(Box::new(Call::new(Operand::Symbol(callee, 0), args, result.map(|ty| ty.ir().into()))))
    }

    fn call_support<const N: usize>(&mut self, name: &str, args: [Operand; N], result: Option<BrilType>) -> Op {
        let callee = self.declarations.symbol(name);
        self.call(callee, args, result)
    }

    /// Checks how many arguments, functions and labels an instruction names.
    fn check_shape(&self, instruction: &Instruction) -> Result<(), Error> {
        let wanted = operations::shape(self.op, self.args.len(), self.signature.result.is_some())
            .ok_or_else(|| self.unknown_operation(self.op))?;
        let kinds = [(WordKind::Variable, "argument"), (WordKind::Function, "function"), (WordKind::Label, "label")];
        for ((kind, noun), wanted) in kinds.into_iter().zip(wanted) {
            let given = self.words(instruction, kind).count();
            if given != wanted {
                return Err(self.wrong_shape(noun, wanted, given));
            }
        }
        Ok(())
    }

    fn instruction(&mut self, instruction: &'a Instruction) -> Result<(), Error> {
        (self.position, self.op) = (instruction.position, instruction.op);
        let mut labels = self
            .words(instruction, WordKind::Label)
            .map(|label| self.labels.get(label).copied().ok_or_else(|| self.unknown_label(label)));
        let first = labels.next().transpose()?.unwrap_or_default();
        let second = labels.next().transpose()?.unwrap_or_default();
        if instruction.op.is_empty() {
            if self.block.is_some() {
                self.terminate(Terminator::jump(first));
            }
            self.block = Some(*self.order.push_mut(first));
            return Ok(());
        }
        self.args.clear();
        self.args.extend(self.words(instruction, WordKind::Variable));
        self.check_shape(instruction)?;
        let dest = instruction.dest.map(|name| self.lookup(name)).transpose()?;
        let (op, result) = match instruction.op {
            "jmp" => {
                self.terminate(Terminator::jump(first));
                (None, None)
            }
            "br" => {
                self.terminate(Terminator::branch(self.arg(0, BOOL)?, first, second));
                (None, None)
            }
            "ret" => {
                self.terminate(Terminator::Return(self.signature.result.map(|ty| self.arg(0, ty)).transpose()?));
                (None, None)
            }
            "print" => {
                self.print()?;
                (None, None)
            }
            "set" => {
                self.set()?;
                (None, None)
            }
            "nop" => (None, None),
            _ => self.operation(instruction, dest.map(|(_, ty)| ty)).map(|(op, result)| (Some(op), result))?,
        };
        match (dest.map(|(_, ty)| ty), result) {
            (Some(wanted), Some(given)) if wanted != given => {
                Err(self.error(format!("this gives {given}, but its destination is {wanted}")))
            }
            (Some(_), None) => Err(self.error("this gives no result to assign")),
            (None, Some(given)) => Err(self.unassigned(given)),
            _ => {
                if let Some(op) = op {
                    self.push(dest.map(|(var, _)| var), op);
                }
                Ok(())
            }
        }
    }

    fn print(&mut self) -> Result<(), Error> {
        let character = |code: u8| Operand::int(Type::I32, code.into());
        if self.args.is_empty() {
            let op = self.call_support("putchar", [character(b'\n')], None);
            self.push(None, op);
        }
        for index in 0..self.args.len() {
            let (var, ty) = self.lookup(self.args[index])?;
            let end = if index + 1 == self.args.len() { b'\n' } else { b' ' };
            let name = match ty {
                INT => "bril_rt.print_int",
                BOOL => "bril_rt.print_bool",
                FLOAT => "bril_rt.print_float",
                CHAR => "bril_rt.print_char",
                _ => "bril_rt.print_ptr",
            };
            let op = self.call_support(name, [var.into(), character(end)], None);
            self.push(None, op);
        }
        Ok(())
    }

    fn set(&mut self) -> Result<(), Error> {
        match self.shadows.get(self.args[0]) {
            Some(&(shadow, ty)) => {
                self.push(Some(shadow), Op::Copy(self.arg(1, ty)?));
                Ok(())
            }
            None => self.lookup(self.args[1]).map(drop),
        }
    }

    /// The operation and the type of its result. `wanted` is the destination's type.
    fn operation(
        &mut self,
        instruction: &'a Instruction,
        wanted: Option<BrilType>,
    ) -> Result<(Op, Option<BrilType>), Error> {
        let declared = wanted.unwrap_or(INT);
        let (op, result) = match instruction.op {
            "call" => return self.user_call(instruction),
            "free" => return Ok((self.call_support("free", [self.pointer()?.0], None), None)),
            "store" => {
                return self
                    .pointer()
                    .and_then(|(to, _, ty)| Ok((Op::Store(ty.ir().into(), to.into(), self.arg(1, ty)?), None)));
            }
            "const" => self.constant(instruction.value, declared).map(|(value, ty)| (Op::Copy(value.into()), ty))?,
            "id" => self.lookup(self.args[0]).map(|(var, ty)| (Op::Copy(var.into()), ty))?,
            "undef" => (Op::Copy(Const::new(declared.ir(), 0).into()), declared),
            "get" => {
                let shadow = instruction.dest.and_then(|dest| self.shadows.get(dest));
                (
                    Op::Copy(shadow.ok_or_else(|| self.error("`get` needs a destination with a type"))?.0.into()),
                    declared,
                )
            }
            "not" => (Op::Compare(Condition::Eq, self.arg(0, BOOL)?, Operand::int(Type::I32, 0)), BOOL),
            "alloc" => {
                declared.pointee().ok_or_else(|| self.error("`alloc` needs a destination that is a pointer"))?;
                let bytes = self.bytes(self.arg(0, INT)?);
                (self.call_support("malloc", [bytes], Some(declared)), declared)
            }
            "load" => self.pointer().map(|(from, _, ty)| (Op::Load(ty.ir().into(), from.into()), ty))?,
            "ptradd" => {
                let (pointer, ty, _) = self.pointer()?;
                let bytes = self.bytes(self.arg(1, INT)?);
                (Op::Binary(BinaryOp::Add, pointer, bytes), ty)
            }
            "char2int" => (Op::Unary(UnaryOp::ExtendU32, self.arg(0, CHAR)?), INT),
            "int2char" => (self.int2char(self.arg(0, INT)?), CHAR),
            "float2bits" => (Op::Unary(UnaryOp::Bitcast, self.arg(0, FLOAT)?), INT),
            "bits2float" => (Op::Unary(UnaryOp::Bitcast, self.arg(0, INT)?), FLOAT),
            name => match operations::operator(name).ok_or_else(|| self.error("unknown operation"))? {
                (ty, Operator::Binary(op)) => (Op::Binary(op, self.arg(0, ty)?, self.arg(1, ty)?), ty),
                (ty, Operator::Compare(condition)) => {
                    (Op::Compare(condition, self.arg(0, ty)?, self.arg(1, ty)?), BOOL)
                }
            },
        };
        Ok((op, Some(result)))
    }

    /// The trap is here and not in the run-time support, so that it has the user's position.
    fn int2char(&mut self, code: Operand) -> Op {
        if !self.context.has_runtime {
            // An analysis shows the blocks as they were written.
            return self.call_support("bril_rt.int2char", [code], Some(CHAR));
        }
        let is_bad = self.function.add_var(Type::I32, None);
        let check = self.call_support("bril_rt.is_not_char", [code], Some(BOOL));
        self.push(Some(is_bad), check);
        let [bad, good] = [(); 2].map(|()| self.function.add_block(None));
        self.terminate(Terminator::branch(Operand::from(is_bad), bad, good));
        self.block = Some(*self.order.push_mut(bad));
        self.terminate(Terminator::Trap);
        self.block = Some(*self.order.push_mut(good));
        Op::Unary(UnaryOp::Truncate, code)
    }

    fn constant(&self, literal: Option<Literal>, declared: BrilType) -> Result<(Const, BrilType), Error> {
        Ok(
            match literal.ok_or_else(|| self.error("`const` needs a `value`: a number, a Boolean or one character"))? {
                Literal::Null | Literal::Int(0) if declared.pointers > 0 => (0i64.into(), declared),
                Literal::Null => return Err(self.error("`nullptr` needs a destination that is a pointer")),
                Literal::Int(value) if declared == FLOAT => ((value as f64).into(), FLOAT),
                Literal::Int(value) => (value.into(), INT),
                Literal::Unsigned(value) if declared == FLOAT => ((value as f64).into(), FLOAT),
                Literal::Unsigned(value) => ((value as i64).into(), INT),
                Literal::Huge(_) if declared != FLOAT => return Err(self.error("this number does not fit in 64 bits")),
                Literal::Huge(value) | Literal::Float(value) => (value.into(), FLOAT),
                Literal::Bool(value) => (i32::from(value).into(), BOOL),
                Literal::Char(value) => ((value as i32).into(), CHAR),
            },
        )
    }

    fn user_call(&self, instruction: &Instruction) -> Result<(Op, Option<BrilType>), Error> {
        let name = self.words(instruction, WordKind::Function).next().unwrap_or_default();
        let callee = self.context.callees.get(name).ok_or_else(|| self.unknown_function(name))?;
        let Signature { params, result, .. } = callee.signature;
        if params.len() != self.args.len() {
            return Err(self.wrong_argument_count(callee.signature));
        }
        // Collecting results would leave room to spare in every call.
        let mut args = Vec::with_capacity(params.len());
        for (index, &(_, ty)) in params.iter().enumerate() {
            args.push(self.arg(index, ty)?);
        }
        Ok((self.call(callee.symbol, args, *result), *result))
    }
}
