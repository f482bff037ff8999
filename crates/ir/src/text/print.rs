//! Prints `.kir`. What it prints parses to a module that prints the same.
//!
//! A module that the verifier rejects prints too, since that is when its author wants to see it.

use super::data::{FOREIGN, symbol_name, write_data, write_declaration, write_version};
use super::literal::{Quoted, Sigiled};
use crate::typing::{self, Expected};
use crate::{
    AbiType, Address, Binding, Block, Call, Declarations, Definition, Function, Inst, Jump, Module, Op, Operand,
    Position,
};
use crate::{File, Statement, Terminator, Type, UniqueNames, Var};
use cranelift_entity::SecondaryMap;
use kempe_dataflow::BitSet;
use std::fmt::{self, Display, Formatter, from_fn};

impl Display for Module {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        let declarations = &self.declarations;
        write_version(f)?;
        for (number, file) in (1..).zip(declarations.files.values().filter(|file| file.is_recorded)) {
            writeln!(f, "file {number} {}", Quoted(file.name.as_bytes()))?;
        }
        for (id, aggregate) in &declarations.aggregates {
            let name = from_fn(|f| write_abi(f, declarations, AbiType::Aggregate(id)));
            write!(f, "type {name} size {} align {} {{", aggregate.size, aggregate.align)?;
            separated(f, ",", &aggregate.fields, |f, (offset, scalar)| write!(f, " {offset}: {scalar}"))?;
            f.write_str(" }\n")?;
        }
        let definitions = self.definitions();
        for (symbol, data) in &declarations.symbols {
            let has_attributes = data.is_thread_local || data.is_tail || data.binding != Binding::Automatic;
            match (definitions[symbol], &data.declared) {
                (Definition::External, Some(ty)) => {
                    f.write_str("declare ")?;
                    write_declaration(f, declarations, symbol, "function")?;
                    write_parameters(f, &ty.params, ty.is_variadic, |f, &abi| write_abi(f, declarations, abi))?;
                    write_result(f, declarations, ty.result)?;
                }
                (Definition::External, None) if has_attributes => write_declaration(f, declarations, symbol, "extern")?,
                _ => continue,
            }
            f.write_str("\n")?;
        }
        if !self.data.is_empty() {
            f.write_str("\n")?;
        }
        self.data.iter().try_for_each(|data| write_data(f, declarations, data))?;
        let file_numbers = declarations.file_numbers();
        for function in &self.functions {
            f.write_str("\n")?;
            Printer::new(declarations, function).write(f, &file_numbers)?;
        }
        Ok(())
    }
}

/// Prints one function, whole through `Display` or a piece at a time.
pub struct Printer<'a> {
    declarations: &'a Declarations,
    function: &'a Function,
    names: UniqueNames<'a>,
}

impl<'a> Printer<'a> {
    /// Prepares to print `function`.
    pub fn new(declarations: &'a Declarations, function: &'a Function) -> Self {
        Self { declarations, function, names: UniqueNames::new(function) }
    }

    /// The names that it prints.
    pub fn names(&self) -> &UniqueNames<'a> {
        &self.names
    }

    /// A statement, without its position.
    pub fn statement(&self, statement: Statement) -> impl Display {
        from_fn(move |f| match statement {
            Statement::Params(params) => self.params(f, params),
            Statement::Inst(inst) => {
                inst.dest.iter().try_for_each(|&dest| write!(f, "{} = ", self.typed(dest)))?;
                self.operation(inst).fmt(f)
            }
            Statement::Terminator(terminator) => self.terminator(f, terminator),
        })
    }

    /// The right-hand side of an instruction.
    pub fn operation(&self, inst: &Inst) -> impl Display {
        from_fn(move |f| {
            let mut is_typed = inst.dest.is_none_or(|dest| self.function.vars.is_valid(dest));
            inst.op.uses(|var| is_typed &= self.function.vars.is_valid(var));
            let expected = |index| if is_typed { typing::of_inst(self.function, inst, index) } else { Expected::Any };
            let operand = |index, operand| self.operand(operand, expected(index));
            f.write_str(inst.op.name())?;
            match inst.op {
                Op::Copy(a) | Op::Unary(_, a) | Op::Alloca(a) | Op::VaStart(a) | Op::VaArg(a) => {
                    write!(f, " {}", operand(0, a))
                }
                Op::BeginSlot(slot) | Op::EndSlot(slot) => write!(f, " {}", operand(0, slot)),
                Op::Binary(_, a, b) | Op::Compare(_, a, b) | Op::Overflows(_, a, b) => {
                    write!(f, " {}, {}", operand(0, a), operand(1, b))
                }
                Op::Select(a, b, c) => write!(f, " {}, {}, {}", operand(0, a), operand(1, b), operand(2, c)),
                Op::Load(scalar, from) => write!(f, ".{scalar} {}", self.address(from)),
                Op::Store(scalar, to, value) => write!(f, ".{scalar} {}, {}", self.address(to), operand(1, value)),
                Op::VolatileLoad(scalar, from) => write!(f, ".{scalar} volatile {}", self.address(from)),
                Op::VolatileStore(scalar, to, value) => {
                    write!(f, ".{scalar} volatile {}, {}", self.address(to), operand(1, value))
                }
                Op::AtomicLoad(ty, from) => write!(f, ".{ty} {}", self.address(from)),
                Op::AtomicStore(ty, to, value) | Op::AtomicUpdate(_, ty, to, value) => {
                    write!(f, ".{ty} {}, {}", self.address(to), operand(1, value))
                }
                Op::AtomicCas(ty, to, ref values) => {
                    write!(f, ".{ty} {}, {}, {}", self.address(to), operand(1, values[0]), operand(2, values[1]))
                }
                Op::Fence => Ok(()),
                Op::CopyMemory { to, from, size } => write!(f, " {}, {}, {size}", operand(0, to), operand(1, from)),
                Op::Call(ref call) => {
                    let is_implied = |abi: &AbiType| inst.dest.is_some() && matches!(abi, AbiType::Value(_));
                    self.call(f, call)?;
                    write_result(f, self.declarations, call.result.filter(|abi| !is_implied(abi)))
                }
            }
        })
    }

    fn operand(&self, operand: Operand, expected: Expected) -> impl Display {
        from_fn(move |f| {
            let offset = match operand {
                Operand::Var(var) => return local('%', self.names.var(var)).fmt(f),
                Operand::Symbol(symbol, offset) => symbol_name(self.declarations, symbol).fmt(f).map(|()| offset)?,
                Operand::Slot(slot, offset) => local('&', self.names.slot(slot)).fmt(f).map(|()| offset)?,
                // Where either integer type will do, the two mean the same, so the type is left out there too.
                Operand::Const(value) if expected != Expected::Any || value.ty().bits() == 64 => return value.fmt(f),
                Operand::Const(value) => return write!(f, "{value}:{}", value.ty()),
            };
            if offset == 0 { Ok(()) } else { write!(f, "{offset:+}") }
        })
    }

    fn address(&self, Address { base, offset }: Address) -> impl Display {
        let (base, offset) = base.offset_by(offset.into()).map_or((base, offset), |moved| (moved, 0));
        // Without the space, the offset would read as part of a constant or of a symbol's own offset.
        let gap = if matches!(base, Operand::Var(_)) { "" } else { " " };
        let base = self.operand(base, Expected::Any);
        from_fn(move |f| if offset == 0 { write!(f, "[{base}]") } else { write!(f, "[{base}{gap}{offset:+}]") })
    }

    fn typed(&self, var: Var) -> impl Display {
        let ty = self.function.vars.get(var).map_or(FOREIGN, |data| data.ty.name());
        from_fn(move |f| write!(f, "{}: {ty}", local('%', self.names.var(var))))
    }

    fn label(&self, block: Block) -> impl Display {
        local('@', self.names.block(block))
    }

    fn params(&self, f: &mut Formatter, params: &[Var]) -> fmt::Result {
        f.write_str("(")?;
        separated(f, ", ", params, |f, &param| self.typed(param).fmt(f))?;
        f.write_str(")")
    }

    fn call(&self, f: &mut Formatter, call: &Call) -> fmt::Result {
        let star = if call.is_indirect || call.target().is_none() { "*" } else { "" };
        write!(f, " {star}{}(", self.operand(call.callee, Expected::Any))?;
        let (fixed, rest) = call.args.split_at(call.fixed_args.unwrap_or(usize::MAX).min(call.args.len()));
        let items = fixed.iter().map(Some).chain(call.fixed_args.map(|_| None)).chain(rest.iter().map(Some));
        separated(f, ", ", items, |f, arg| match arg {
            None => f.write_str("..."),
            Some(arg) if matches!(arg.abi, AbiType::Value(_)) => self.operand(arg.value, Expected::Any).fmt(f),
            Some(arg) => {
                write!(f, "{} as ", self.operand(arg.value, Expected::Exactly(arg.abi.ty())))?;
                write_abi(f, self.declarations, arg.abi)
            }
        })?;
        f.write_str(")")
    }

    fn jump(&self, jump: &Jump) -> impl Display {
        from_fn(move |f| {
            self.label(jump.block).fmt(f)?;
            if jump.args.is_empty() {
                return Ok(());
            }
            f.write_str("(")?;
            separated(f, ", ", &jump.args, |f, &arg| self.implied(arg).fmt(f))?;
            f.write_str(")")
        })
    }

    /// An operand whose type follows from its place.
    fn implied(&self, operand: Operand) -> impl Display {
        self.operand(operand, Expected::Exactly(Type::I64))
    }

    fn terminator(&self, f: &mut Formatter, terminator: &Terminator) -> fmt::Result {
        match terminator {
            Terminator::Jump(jump) => write!(f, "jump {}", self.jump(jump)),
            Terminator::Branch(on, [yes, no]) => {
                write!(f, "branch {}, {}, {}", self.implied(*on), self.jump(yes), self.jump(no))
            }
            Terminator::Switch { value, cases, jumps } => {
                write!(f, "switch {}", self.implied(*value))?;
                cases.iter().zip(jumps).try_for_each(|(case, jump)| write!(f, ", {case}: {}", self.jump(jump)))?;
                jumps.last().map_or(Ok(()), |default| write!(f, ", else {}", self.jump(default)))
            }
            Terminator::Return(Some(value)) => write!(f, "return {}", self.implied(*value)),
            Terminator::Return(None) => f.write_str("return"),
            Terminator::Trap => f.write_str("trap"),
            Terminator::TrapBecause(reason) => write!(f, "trap {}", Quoted(reason.as_bytes())),
            Terminator::TailCall(call) => f.write_str("tailcall").and_then(|()| self.call(f, call)),
        }
    }

    /// Declares the slots, and the variables that are read but never assigned.
    fn locals(&self, f: &mut Formatter) -> fmt::Result {
        let function = self.function;
        for (slot, data) in &function.slots {
            writeln!(f, "  slot {} size {} align {}", Sigiled('&', self.names.slot(slot)), data.size, data.align)?;
        }
        let mut declared = BitSet::default();
        let mut unassigned = Vec::new();
        let assigned = function.blocks.values().flat_map(|block| block.defs());
        assigned.chain(function.params.iter().map(|param| param.var)).for_each(|var| _ = declared.insert(var));
        for block in function.blocks.values() {
            block.operands(|operand| unassigned.extend(operand.as_var().filter(|&var| declared.insert(var))));
        }
        unassigned.into_iter().try_for_each(|var| writeln!(f, "  var {}", self.typed(var)))
    }

    fn write(&self, f: &mut Formatter, file_numbers: &SecondaryMap<File, u32>) -> fmt::Result {
        let end_line = |f: &mut Formatter, position: Position| match position.file().map(|file| file_numbers[file]) {
            Some(number @ 1..) => writeln!(f, " !{number}:{}:{}", position.line(), position.column()),
            _ => f.write_str("\n"),
        };
        let function = self.function;
        write_declaration(f, self.declarations, function.symbol, "function")?;
        write_parameters(f, &function.params, function.is_variadic, |f, param| {
            write!(f, "{}: ", Sigiled('%', self.names.var(param.var)))?;
            write_abi(f, self.declarations, param.abi)
        })?;
        write_result(f, self.declarations, function.result)?;
        f.write_str(" {")?;
        end_line(f, function.position)?;
        self.locals(f)?;
        for (id, block) in &function.blocks {
            self.label(id).fmt(f)?;
            if !block.params.is_empty() {
                self.params(f, &block.params)?;
            }
            f.write_str(":\n")?;
            for inst in &block.insts {
                write!(f, "  {}", self.statement(Statement::Inst(inst)))?;
                end_line(f, inst.position)?;
            }
            write!(f, "  {}", self.statement(Statement::Terminator(&block.terminator)))?;
            if let Some(odds) = block.known_odds() {
                f.write_str(" odds ")?;
                separated(f, ", ", odds, |f, count| count.min(&(i64::MAX as u64)).fmt(f))?;
            }
            end_line(f, block.position)?;
        }
        f.write_str("}\n")
    }
}

impl Display for Printer<'_> {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        self.write(f, &self.declarations.file_numbers())
    }
}

/// Only what belongs to another function has no name.
fn local(sigil: char, name: &str) -> impl Display {
    from_fn(move |f| if name.is_empty() { write!(f, "{sigil}{FOREIGN}") } else { Sigiled(sigil, name).fmt(f) })
}

fn write_abi(f: &mut Formatter, declarations: &Declarations, abi: AbiType) -> fmt::Result {
    match abi {
        AbiType::Value(ty) => ty.fmt(f),
        AbiType::Narrow(scalar) => scalar.fmt(f),
        AbiType::Aggregate(id) => local('^', declarations.aggregates.get(id).map_or("", |data| &data.name)).fmt(f),
        AbiType::Env => f.write_str("env"),
    }
}

fn write_parameters<T>(
    f: &mut Formatter,
    params: &[T],
    is_variadic: bool,
    mut write: impl FnMut(&mut Formatter, &T) -> fmt::Result,
) -> fmt::Result {
    f.write_str("(")?;
    separated(f, ", ", params.iter().map(Some).chain(is_variadic.then_some(None)), |f, param| match param {
        None => f.write_str("..."),
        Some(param) => write(f, param),
    })?;
    f.write_str(")")
}

fn write_result(f: &mut Formatter, declarations: &Declarations, result: Option<AbiType>) -> fmt::Result {
    result.map_or(Ok(()), |abi| f.write_str(" -> ").and_then(|()| write_abi(f, declarations, abi)))
}

fn separated<T>(
    f: &mut Formatter,
    separator: &str,
    items: impl IntoIterator<Item = T>,
    mut write: impl FnMut(&mut Formatter, T) -> fmt::Result,
) -> fmt::Result {
    items.into_iter().enumerate().try_for_each(|(index, item)| {
        f.write_str(if index == 0 { "" } else { separator })?;
        write(f, item)
    })
}
