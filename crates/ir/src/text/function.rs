//! Reads one `.kir` function.
//!
//! Variables and labels may be used before they are defined, so literals get their types once the whole function
//! is known.

use super::advice;
use super::parse::{ModuleParser, layout, parameters};
use super::scanner::{Mark, Scanner};
use crate::{AbiType, Address, Arg, BinaryOp, Block, Call, Condition, Error, Function, Inst, Jump, Op, Operand, Param};
use crate::{AtomicOp, Overflow, Position, Scalar, Slot, Symbol, Terminator, Type, UnaryOp, Var, typing};
use hashbrown::HashMap;
use std::borrow::Cow;

/// A name, and where it was first used if it has no definition yet.
struct Entry<T> {
    id: T,
    undefined_at: Option<Mark>,
}

pub(super) struct FunctionParser<'p, 'a> {
    module: &'p mut ModuleParser,
    function: Function,
    vars: HashMap<Cow<'a, str>, Entry<Var>>,
    blocks: HashMap<Cow<'a, str>, Entry<Block>>,
    slots: HashMap<Cow<'a, str>, Slot>,
    order: Vec<Block>,
}

impl<'p, 'a> FunctionParser<'p, 'a> {
    pub fn run(
        module: &'p mut ModuleParser,
        scanner: &mut Scanner<'a>,
        symbol: Symbol,
        position: Position,
    ) -> Result<Function, Error> {
        let (vars, blocks, slots, order) = Default::default();
        let mut parser = Self { module, function: Function::new(symbol), vars, blocks, slots, order };
        parser.signature(scanner)?;
        scanner.expect("{")?;
        parser.function.position = parser.module.end_line(scanner, position)?;
        parser.locals(scanner)?;
        while !scanner.eat("}") {
            parser.block(scanner)?;
        }
        scanner.end_line()?;
        check_defined(scanner, &parser.vars, "nothing assigns the variable `%")?;
        check_defined(scanner, &parser.blocks, "no block has the label `@")?;
        let mut function = parser.function;
        function.reorder_blocks(parser.order);
        give_literals_types(&mut function);
        Ok(function)
    }

    fn signature(&mut self, scanner: &mut Scanner<'a>) -> Result<(), Error> {
        self.function.is_variadic = parameters(scanner, |scanner| {
            self.definition(scanner).map(|(var, abi)| self.function.params.push(Param { var, abi }))
        })?;
        self.function.result = self.module.result(scanner)?;
        Ok(())
    }

    fn locals(&mut self, scanner: &mut Scanner<'a>) -> Result<(), Error> {
        loop {
            if scanner.eat_word("var") {
                self.plain_definition(scanner)?;
            } else if scanner.eat_word("slot") {
                let mark = scanner.mark();
                let text = scanner.name(b'&', "a name that starts with `&`")?;
                let (size, align) = layout(scanner)?;
                let name = self.function.add_name(&text);
                if self.slots.insert(text, self.function.add_slot(size, align, name)).is_some() {
                    return Err(scanner.error(mark, "this slot is defined twice"));
                }
            } else {
                return Ok(());
            }
            scanner.end_line()?;
        }
    }

    fn var(&mut self, scanner: &mut Scanner<'a>) -> Result<&mut Entry<Var>, Error> {
        let (mark, function) = (scanner.mark(), &mut self.function);
        Ok(self.vars.entry(scanner.name(b'%', "a variable")?).or_insert_with_key(|text| {
            let name = function.add_name(text);
            Entry { id: function.add_var(Type::I64, name), undefined_at: Some(mark) }
        }))
    }

    fn label(&mut self, scanner: &mut Scanner<'a>) -> Result<&mut Entry<Block>, Error> {
        let (mark, function) = (scanner.mark(), &mut self.function);
        Ok(self.blocks.entry(scanner.name(b'@', "a label")?).or_insert_with_key(|text| {
            let name = function.add_name(text);
            Entry { id: function.add_block(name), undefined_at: Some(mark) }
        }))
    }

    /// Reads `%name: type`. The type may be left out once it is known.
    fn definition(&mut self, scanner: &mut Scanner<'a>) -> Result<(Var, AbiType), Error> {
        let mark = scanner.mark();
        let entry = self.var(scanner)?;
        let var = entry.id;
        let is_first = entry.undefined_at.take().is_some();
        let known = self.function.vars[var].ty;
        if !scanner.eat(":") {
            return if is_first {
                Err(advice::with_types(scanner.expected("`:` and a type")))
            } else {
                Ok((var, known.into()))
            };
        }
        let abi = self.module.abi(scanner)?;
        if !is_first && abi.ty() != known {
            return Err(scanner.error(mark, format!("this variable is {known}, and cannot also be {}", abi.ty())));
        }
        self.function.vars[var].ty = abi.ty();
        Ok((var, abi))
    }

    fn plain_definition(&mut self, scanner: &mut Scanner<'a>) -> Result<Var, Error> {
        let mark = scanner.mark();
        match self.definition(scanner)? {
            (var, AbiType::Value(_)) => Ok(var),
            _ => Err(scanner.error(mark, "a variable's type is i32, i64, f32 or f64")),
        }
    }

    fn block(&mut self, scanner: &mut Scanner<'a>) -> Result<(), Error> {
        let mark = scanner.mark();
        let entry = self.label(scanner)?;
        let id = entry.id;
        if entry.undefined_at.take().is_none() {
            return Err(scanner.error(mark, "this label is defined twice"));
        }
        self.order.push(id);
        if scanner.eat("(") {
            scanner.list(")", |scanner| {
                self.plain_definition(scanner).map(|var| self.function.blocks[id].params.push(var))
            })?;
        }
        scanner.expect(":")?;
        scanner.end_line()?;
        loop {
            let position = scanner.mark().position(self.module.input);
            if matches!(scanner.peek(), None | Some(b'@' | b'}')) {
                return Err(scanner
                    .expected("a terminator")
                    .with_help("end the block with jump, branch, switch, return, tailcall or trap"));
            }
            if let Some(terminator) = self.terminator(scanner)? {
                self.function.blocks[id].odds = odds(scanner, terminator.jumps().len())?;
                self.function.blocks[id].terminator = terminator;
                self.function.blocks[id].position = self.module.end_line(scanner, position)?;
                return Ok(());
            }
            let dest = (scanner.peek() == Some(b'%')).then(|| self.plain_definition(scanner)).transpose()?;
            dest.map(|_| scanner.expect("=")).transpose()?;
            let inst = Inst::new(dest, self.operation(scanner, dest)?);
            self.function.blocks[id].insts.push(inst.at(self.module.end_line(scanner, position)?));
        }
    }

    fn operation(&mut self, scanner: &mut Scanner<'a>, dest: Option<Var>) -> Result<Op, Error> {
        let mark = scanner.mark();
        let word = scanner.word();
        let access = |prefix| word.strip_prefix(prefix).and_then(Scalar::from_name);
        let atomic = word.split_once('.').and_then(|(name, ty)| Some((name, Type::from_name(ty)?)));
        Ok(match word {
            "fence" => Op::Fence,
            "copy" => Op::Copy(self.operand(scanner)?),
            "select" => Op::Select(self.operand(scanner)?, self.next(scanner)?, self.next(scanner)?),
            "alloca" => Op::Alloca(self.operand(scanner)?),
            "vastart" => Op::VaStart(self.operand(scanner)?),
            "vaarg" => Op::VaArg(self.operand(scanner)?),
            "begin" if scanner.peek() == Some(b'&') => Op::BeginSlot(self.operand(scanner)?),
            "end" if scanner.peek() == Some(b'&') => Op::EndSlot(self.operand(scanner)?),
            "call" => Op::Call(Box::new(self.call(scanner, dest.map(|dest| self.function.vars[dest].ty.into()))?)),
            "memcopy" => {
                let (to, from) = (self.operand(scanner)?, self.next(scanner)?);
                scanner.expect(",")?;
                Op::CopyMemory { to, from, size: scanner.integer()? }
            }
            _ if let Some(op) = BinaryOp::from_name(word) => {
                Op::Binary(op, self.operand(scanner)?, self.next(scanner)?)
            }
            _ if let Some(op) = Condition::from_name(word) => {
                Op::Compare(op, self.operand(scanner)?, self.next(scanner)?)
            }
            _ if let Some(op) = UnaryOp::from_name(word) => Op::Unary(op, self.operand(scanner)?),
            _ if let Some(op) = Overflow::from_name(word) => {
                Op::Overflows(op, self.operand(scanner)?, self.next(scanner)?)
            }
            _ if let Some(scalar) = access("load.") => {
                let load = if scanner.eat_word("volatile") { Op::VolatileLoad } else { Op::Load };
                load(scalar, self.address(scanner)?)
            }
            _ if let Some(scalar) = access("store.") => {
                let store = if scanner.eat_word("volatile") { Op::VolatileStore } else { Op::Store };
                store(scalar, self.address(scanner)?, self.next(scanner)?)
            }
            _ if let Some(("atomic_load", ty)) = atomic => Op::AtomicLoad(ty, self.address(scanner)?),
            _ if let Some(("atomic_store", ty)) = atomic => {
                Op::AtomicStore(ty, self.address(scanner)?, self.next(scanner)?)
            }
            _ if let Some(("atomic_cas", ty)) = atomic => {
                Op::AtomicCas(ty, self.address(scanner)?, Box::new([self.next(scanner)?, self.next(scanner)?]))
            }
            _ if let Some((name, ty)) = atomic
                && let Some(op) = AtomicOp::from_name(name) =>
            {
                Op::AtomicUpdate(op, ty, self.address(scanner)?, self.next(scanner)?)
            }
            _ => {
                scanner.rewind(mark);
                return Err(advice::not_an_operation(scanner, dest.is_some()));
            }
        })
    }

    fn operand(&mut self, scanner: &mut Scanner<'a>) -> Result<Operand, Error> {
        let mark = scanner.mark();
        match scanner.peek() {
            Some(b'%') => Ok(self.var(scanner)?.id.into()),
            Some(b'$') => {
                let symbol = self.module.module.declarations.symbol(&scanner.name(b'$', "a symbol")?);
                Ok(Operand::Symbol(symbol, scanner.offset()?))
            }
            Some(b'&') => {
                let name = scanner.name(b'&', "a slot")?;
                let unknown =
                    || scanner.error(mark, format!("unknown slot `&{name}`")).suggest(&name, self.slots.keys());
                Ok(Operand::Slot(*self.slots.get(&name).ok_or_else(unknown)?, scanner.offset()?))
            }
            _ => {
                let value = scanner.number().map_err(|error| advice::not_an_operand(scanner, error))?;
                let ty = scanner
                    .eat(":")
                    .then(|| scanner.keyword("a type", &[], Type::from_name).map_err(advice::with_types))
                    .transpose()?;
                let ty = ty.unwrap_or(value.ty());
                value
                    .coerce(ty)
                    .map(Operand::Const)
                    .ok_or_else(|| scanner.error(mark, format!("{value} is not an {ty}")))
            }
        }
    }

    /// Reads a comma and an operand.
    fn next(&mut self, scanner: &mut Scanner<'a>) -> Result<Operand, Error> {
        scanner.expect(",")?;
        self.operand(scanner)
    }

    fn address(&mut self, scanner: &mut Scanner<'a>) -> Result<Address, Error> {
        scanner.expect("[")?;
        let address = Address { base: self.operand(scanner)?, offset: scanner.offset()? };
        scanner.expect("]").map(|()| address)
    }

    /// The call has `result` unless it says otherwise.
    fn call(&mut self, scanner: &mut Scanner<'a>, result: Option<AbiType>) -> Result<Call, Error> {
        let is_indirect = scanner.eat("*");
        let mut call = Call::new(self.operand(scanner)?, Vec::new(), result);
        call.is_indirect |= is_indirect;
        scanner.expect("(")?;
        scanner.list(")", |scanner| {
            if call.fixed_args.is_none() && scanner.eat("...") {
                call.fixed_args = Some(call.args.len());
                return Ok(());
            }
            let mut value = self.operand(scanner)?;
            let abi = scanner.eat_word("as").then(|| self.module.abi(scanner)).transpose()?;
            if let Some(abi) = abi {
                typing::Expected::Exactly(abi.ty()).coerce(&mut value);
            }
            call.args.push(Arg { value, abi: abi.unwrap_or(Type::I64.into()) });
            Ok(())
        })?;
        call.result = self.module.result(scanner)?.or(result);
        Ok(call)
    }

    fn jump(&mut self, scanner: &mut Scanner<'a>) -> Result<Jump, Error> {
        let mut jump = Jump::from(self.label(scanner)?.id);
        if scanner.eat("(") {
            scanner.list(")", |scanner| self.operand(scanner).map(|arg| jump.args.push(arg)))?;
        }
        Ok(jump)
    }

    /// Reads a terminator, if one is next.
    fn terminator(&mut self, scanner: &mut Scanner<'a>) -> Result<Option<Terminator>, Error> {
        let mark = scanner.mark();
        Ok(Some(match scanner.word() {
            "jump" => Terminator::Jump(self.jump(scanner)?),
            "branch" => {
                let condition = self.operand(scanner)?;
                let mut way = || scanner.expect(",").and_then(|()| self.jump(scanner));
                Terminator::Branch(condition, [way()?, way()?])
            }
            "switch" => {
                let value = self.operand(scanner)?;
                let mut cases = Vec::new();
                let mut jumps = Vec::new();
                while jumps.len() == cases.len() {
                    scanner.expect(",")?;
                    scanner.skip_lines();
                    if !scanner.eat_word("else") {
                        cases.push(scanner.integer()?);
                        scanner.expect(":")?;
                    }
                    jumps.push(self.jump(scanner)?);
                }
                Terminator::Switch { value, cases, jumps }
            }
            "return" if scanner.at_line_end() || scanner.peek() == Some(b'!') => Terminator::Return(None),
            "return" => Terminator::Return(Some(self.operand(scanner)?)),
            "tailcall" => Terminator::TailCall(Box::new(self.call(scanner, self.function.result)?)),
            "trap" if scanner.peek() == Some(b'"') => Terminator::TrapBecause(scanner.text_string()?.into()),
            "trap" => Terminator::Trap,
            _ => {
                scanner.rewind(mark);
                return Ok(None);
            }
        }))
    }
}

/// Reads `odds` and a count for each way, if they are there.
fn odds(scanner: &mut Scanner, ways: usize) -> Result<Box<[u64]>, Error> {
    let mark = scanner.mark();
    if !scanner.eat_word("odds") {
        return Ok(Box::default());
    }
    let mut odds = vec![scanner.integer()?];
    while scanner.eat(",") {
        odds.push(scanner.integer()?);
    }
    if odds.len() != ways {
        return Err(scanner.error(mark, format!("there are {ways} way(s) out of this block, but {} odds", odds.len())));
    }
    Ok(odds.into())
}

fn check_defined<T>(scanner: &Scanner, names: &HashMap<Cow<str>, Entry<T>>, complaint: &str) -> Result<(), Error> {
    let undefined = names.iter().filter_map(|(name, entry)| Some((entry.undefined_at?, name)));
    let Some((mark, name)) = undefined.min() else { return Ok(()) };
    let defined = names.iter().filter(|(_, entry)| entry.undefined_at.is_none()).map(|(name, _)| name);
    Err(scanner.error(mark, format!("{complaint}{name}`")).suggest(name, defined))
}

fn give_literals_types(function: &mut Function) {
    let type_arguments = |function: &Function, call: &mut Call| {
        for arg in call.args.iter_mut().filter(|arg| matches!(arg.abi, AbiType::Value(_))) {
            arg.abi = function.type_of(arg.value).into();
        }
    };
    for id in function.blocks.keys() {
        let mut insts = std::mem::take(&mut function.blocks[id].insts);
        for inst in &mut insts {
            if let Op::Call(call) = &mut inst.op {
                type_arguments(function, call);
            }
            typing::coerce_inst(function, inst);
        }
        let mut terminator = std::mem::take(&mut function.blocks[id].terminator);
        if let Terminator::TailCall(call) = &mut terminator {
            type_arguments(function, call);
        }
        typing::coerce_terminator(function, &mut terminator);
        function.blocks[id].insts = insts;
        function.blocks[id].terminator = terminator;
    }
}
