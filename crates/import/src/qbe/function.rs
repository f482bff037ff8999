//! Functions: their blocks, phis, jumps and temporaries.
//!
//! A temporary may be used before the text defines it, so types are settled when the function ends. Phis become block
//! parameters, and an `alloc` of constant size in the first block becomes a stack slot.

use super::{Attributes, Reader};
use hashbrown::HashMap;
use kempe_ir::syntax::Mark;
use kempe_ir::{
    AbiType, Block, Const, Error, Function, Inst, Op, Operand, Param, Position, Terminator, Type, UnaryOp, Var,
};
use std::borrow::Cow;

struct Temporary {
    first_use: Mark,
    definitions: u32,
    /// The slot that its only definition names.
    slot: Option<Operand>,
}

struct PhiArg {
    block: Block,
    param: usize,
    from: Block,
    value: Operand,
}

/// Working memory, kept between functions.
#[derive(Default)]
pub struct Tables<'a> {
    /// Names of up to eight bytes, which most are, hash and compare as one word.
    short_vars: HashMap<u64, Var>,
    long_vars: HashMap<Cow<'a, str>, Var>,
    temporaries: Vec<Temporary>,
    labels: HashMap<Cow<'a, str>, Block>,
    /// For each block, where it was first named, unless it has been defined.
    undefined_labels: Vec<Option<Mark>>,
    order: Vec<Block>,
    phi_args: Vec<PhiArg>,
    /// Truncations of temporaries whose type was not yet known.
    guesses: Vec<(Block, usize)>,
    /// The current block's instructions.
    insts: Vec<Inst>,
    /// An empty function with the memory in which the last was built.
    spare: Option<Function>,
}

pub struct Body<'r, 'a> {
    pub(super) reader: &'r mut Reader<'a>,
    tables: &'r mut Tables<'a>,
    pub function: Function,
    pub block: Block,
    pub position: Position,
    pub debug_position: Option<Position>,
}

pub(super) fn read<'a>(reader: &mut Reader<'a>, attributes: Attributes, tables: &mut Tables<'a>) -> Result<(), Error> {
    let position = reader.scanner.mark().position(reader.input);
    let result = (reader.scanner.peek() != Some(b'$')).then(|| reader.abi_type()).transpose()?;
    reader.scanner.skip_lines();
    let symbol = reader.define(attributes)?;
    let mut function = tables.spare.take().unwrap_or_else(|| Function::new(symbol));
    (function.symbol, function.result, function.position) = (symbol, result, position);
    let mut body = Body { reader, tables, function, block: Block::ENTRY, position, debug_position: None };
    body.params()?;
    body.reader.punctuation("{")?;
    body.blocks()?;
    let function = body.finish()?;
    reader.module.functions.push(function);
    Ok(())
}

/// A short name as [`Scanner::short_name`](kempe_ir::syntax::Scanner::short_name) packs it.
fn pack(name: &str) -> Option<u64> {
    (name.len() <= 8 && !name.starts_with('\0'))
        .then(|| name.bytes().fold(0, |word, byte| word >> 8 | u64::from(byte) << 56))
}

impl Body<'_, '_> {
    fn params(&mut self) -> Result<(), Error> {
        self.reader.punctuation("(")?;
        while !self.reader.scanner.eat(")") {
            if !self.function.is_variadic && self.reader.scanner.eat("...") {
                self.function.is_variadic = true;
            } else {
                let has_env = self.function.params.first().is_some_and(|first| first.abi == AbiType::Env);
                let abi = self.reader.passing(has_env)?;
                self.param(abi)?;
            }
            self.reader.scanner.skip_lines();
            if self.reader.scanner.peek() != Some(b')') {
                self.reader.punctuation(",")?;
            }
        }
        Ok(())
    }

    /// The environment goes first, wherever it is written.
    fn param(&mut self, abi: AbiType) -> Result<(), Error> {
        let var = self.temporary()?;
        if self.tables.temporaries[var.as_u32() as usize].definitions > 0 {
            // A name that repeats stands for the last parameter that has it.
            let unnamed = self.add_unnamed(self.function.vars[var].ty);
            if let Some(earlier) = self.function.params.iter_mut().rfind(|param| param.var == var) {
                earlier.var = unnamed;
            }
            self.tables.temporaries[var.as_u32() as usize].definitions = 0;
        }
        self.define(var, abi.ty());
        let place = if abi == AbiType::Env { 0 } else { self.function.params.len() };
        self.function.params.insert(place, Param { var, abi });
        Ok(())
    }

    fn blocks(&mut self) -> Result<(), Error> {
        let mut is_open = false;
        loop {
            let mark = self.reader.scanner.mark();
            self.position = self.debug_position.unwrap_or(mark.position(self.reader.input));
            match self.reader.scanner.peek() {
                Some(b'@') => {
                    let block = self.label()?;
                    if self.tables.undefined_labels[block.as_u32() as usize].take().is_none() {
                        return Err(self.reader.scanner.error(mark, "this label is defined twice"));
                    }
                    if is_open {
                        self.terminate(Terminator::jump(block));
                    }
                    self.tables.order.push(block);
                    (self.block, is_open) = (block, true);
                }
                Some(b'}') if is_open => return Err(self.reader.scanner.error(mark, "the last block needs a jump")),
                Some(b'}') if !self.tables.order.is_empty() => return self.reader.scanner.expect("}"),
                _ if !is_open => return Err(self.reader.scanner.expected("a label")),
                _ => self.statement()?.into_iter().for_each(|terminator| {
                    self.terminate(terminator);
                    is_open = false;
                }),
            }
            self.reader.scanner.end_line()?;
        }
    }

    fn terminate(&mut self, terminator: Terminator) {
        let block = &mut self.function.blocks[self.block];
        block.insts.append(&mut self.tables.insts);
        (block.terminator, block.position) = (terminator, self.position);
    }

    fn label(&mut self) -> Result<Block, Error> {
        let mark = self.reader.scanner.mark();
        let name = self.reader.name(b'@', "a label")?;
        Ok(*self.tables.labels.entry(name).or_insert_with_key(|name| {
            self.tables.undefined_labels.push(Some(mark));
            let name = self.function.add_name(name);
            self.function.add_block(name)
        }))
    }

    pub fn target(&mut self) -> Result<Block, Error> {
        let (mark, block) = (self.reader.scanner.mark(), self.label()?);
        if block == Block::ENTRY {
            Err(self.reader.scanner.error(mark, "the first block cannot be the target of a jump"))
        } else {
            Ok(block)
        }
    }

    #[inline]
    pub fn temporary(&mut self) -> Result<Var, Error> {
        let first_use = self.reader.scanner.mark();
        let (packed, name) = match self.reader.scanner.short_name(b'%') {
            Some((packed, name)) => (Some(packed), name.into()),
            None => self.reader.name(b'%', "a temporary").map(|name| (pack(&name), name))?,
        };
        let Tables { short_vars, long_vars, temporaries, .. } = &mut *self.tables;
        let mut add = |name: &str| {
            temporaries.push(Temporary { first_use, definitions: 0, slot: None });
            let name = self.function.add_name(name);
            self.function.add_var(Type::I64, name)
        };
        Ok(match packed {
            Some(packed) => *short_vars.entry(packed).or_insert_with(|| add(&name)),
            None => *long_vars.entry(name).or_insert_with_key(|name| add(name)),
        })
    }

    /// Counts a definition. The first gives the temporary its type.
    #[inline]
    fn define(&mut self, var: Var, ty: Type) {
        let temporary = &mut self.tables.temporaries[var.as_u32() as usize];
        temporary.definitions += 1;
        temporary.slot = None;
        if temporary.definitions == 1 {
            self.function.vars[var].ty = ty;
        }
    }

    #[inline]
    pub fn push(&mut self, dest: Option<Var>, op: Op) {
        self.tables.insts.push(Inst::new(dest, op).at(self.position));
    }

    fn add_unnamed(&mut self, ty: Type) -> Var {
        self.tables.temporaries.push(Temporary { first_use: Mark::default(), definitions: 1, slot: None });
        self.function.add_var(ty, None)
    }

    fn compute(&mut self, ty: Type, op: Op) -> Operand {
        let var = self.add_unnamed(ty);
        self.push(Some(var), op);
        var.into()
    }

    /// Appends `dest = op`, where `op` gives a `ty`. One temporary may be assigned both words and longs.
    #[inline]
    pub fn assign(&mut self, dest: Var, ty: Type, op: Op) {
        self.define(dest, ty);
        let op = match (ty, self.function.vars[dest].ty) {
            (Type::I64, Type::I32) => Op::Unary(UnaryOp::Truncate, self.compute(ty, op)),
            (Type::I32, Type::I64) => Op::Unary(UnaryOp::ExtendU32, self.compute(ty, op)),
            (given, own) if given != own => Op::Copy(self.compute(ty, op)),
            _ => op,
        };
        if let (Op::Copy(slot @ Operand::Slot(..)), Temporary { definitions: 1, slot: known, .. }) =
            (&op, &mut self.tables.temporaries[dest.as_u32() as usize])
        {
            *known = Some(*slot);
        }
        self.push(Some(dest), op);
    }

    /// Reads a value, giving a number the type `ty`.
    #[inline]
    pub fn loose_value(&mut self, ty: Type) -> Result<Operand, Error> {
        match self.reader.scanner.peek() {
            Some(b'%') => Ok(self.temporary()?.into()),
            Some(b'$' | b'e' | b't') => Ok(Operand::Symbol(self.reader.symbol_in_code()?, 0)),
            _ => Ok(Const::new(ty, self.reader.bits()?).into()),
        }
    }

    /// Reads a value in a context of type `ty`. A long stands for its low half where a word is wanted.
    #[inline]
    pub fn value(&mut self, ty: Type) -> Result<Operand, Error> {
        let value = self.loose_value(ty)?;
        let is_guess = |var: Var| self.tables.temporaries[var.as_u32() as usize].definitions == 0;
        if ty == Type::I32 && value.as_var().is_some_and(is_guess) {
            self.tables.guesses.push((self.block, self.tables.insts.len()));
        }
        Ok(self.converted(value, ty))
    }

    /// An address is a constant, and so is only bits: it can stand for a float too.
    #[inline]
    fn converted(&mut self, value: Operand, ty: Type) -> Operand {
        match (value, ty) {
            (_, Type::I32) if self.function.type_of(value) == Type::I64 => {
                self.compute(ty, Op::Unary(UnaryOp::Truncate, value))
            }
            (Operand::Symbol(..), Type::F64) => self.compute(ty, Op::Unary(UnaryOp::Bitcast, value)),
            (Operand::Symbol(..), Type::F32) => {
                let low = self.compute(Type::I32, Op::Unary(UnaryOp::Truncate, value));
                self.compute(ty, Op::Unary(UnaryOp::Bitcast, low))
            }
            _ => value,
        }
    }

    pub fn phi(&mut self, mark: Mark, dest: Var, ty: Type) -> Result<(), Error> {
        if !self.tables.insts.is_empty() || self.block == Block::ENTRY {
            return Err(self
                .reader
                .scanner
                .error(mark, "a phi must come at the start of a block, and not of the first"));
        }
        self.define(dest, ty);
        let param = self.function.blocks[self.block].params.len();
        self.function.blocks[self.block].params.push(dest);
        // A block that nothing jumps to has phis with no values.
        let mut has_more = !self.reader.scanner.at_line_end();
        while has_more {
            let (from, value) = (self.label()?, self.loose_value(ty)?);
            self.tables.phi_args.push(PhiArg { block: self.block, param, from, value });
            has_more = self.reader.scanner.eat(",");
        }
        Ok(())
    }

    fn check_names(&self) -> Result<(), Error> {
        let Tables { labels, undefined_labels, temporaries, .. } = &*self.tables;
        let label_use = |block: &Block| undefined_labels[block.as_u32() as usize];
        if undefined_labels.iter().any(Option::is_some)
            && let Some((mark, name)) = labels.iter().filter_map(|(name, block)| Some((label_use(block)?, name))).min()
        {
            let known = labels.iter().filter(|(_, block)| label_use(block).is_none()).map(|(name, _)| name);
            return Err(self.reader.scanner.error(mark, format!("there is no label `@{name}`")).suggest(name, known));
        }
        let vars = temporaries.iter().zip(self.function.vars.values()).map(|(data, var)| (data, var.name));
        if let Some((data, name)) = vars.clone().find(|(data, _)| data.definitions == 0) {
            let name = self.function.name(name);
            let known = vars.filter(|(data, _)| data.definitions > 0);
            let error = self.reader.scanner.error(data.first_use, format!("`%{name}` is never assigned"));
            return Err(error.suggest(name, known.map(|(_, name)| self.function.name(name))));
        }
        Ok(())
    }

    fn pass_phi_args(&mut self) -> Result<(), Error> {
        let key = |arg: &PhiArg| (arg.from, arg.block, arg.param);
        let mut args = std::mem::take(&mut self.tables.phi_args);
        args.sort_by_key(key);
        for from in self.function.blocks.keys().filter(|_| !args.is_empty()) {
            self.position = self.function.blocks[from].position;
            for way in 0..self.function.blocks[from].terminator.jumps().len() {
                let to = self.function.blocks[from].terminator.jumps()[way].block;
                for param in 0..self.function.blocks[to].params.len() {
                    let Ok(found) = args.binary_search_by_key(&(from, to, param), key) else {
                        let [from, to] = [from, to].map(|block| self.function.name(self.function.blocks[block].name));
                        return Err(self
                            .reader
                            .module
                            .declarations
                            .error(self.position, format!("a phi in `@{to}` has no value for `@{from}`")));
                    };
                    let ty = self.function.vars[self.function.blocks[to].params[param]].ty;
                    let value = self.converted(args[found].value, ty);
                    self.function.blocks[from].terminator.jumps_mut()[way].args.push(value);
                }
            }
            self.function.blocks[from].insts.append(&mut self.tables.insts);
        }
        args.clear();
        self.tables.phi_args = args;
        Ok(())
    }

    fn finish(mut self) -> Result<Function, Error> {
        self.check_names()?;
        for (block, index) in self.tables.guesses.drain(..) {
            if let Op::Unary(_, value) = self.function.blocks[block].insts[index].op
                && self.function.type_of(value) != Type::I64
            {
                self.function.blocks[block].insts[index].op = Op::Copy(value);
            }
        }
        self.pass_phi_args()?;
        let Self { tables, mut function, .. } = self;
        if !function.slots.is_empty() {
            let slot_of = |var: Var| tables.temporaries[var.as_u32() as usize].slot;
            function.blocks[Block::ENTRY].insts.retain(|inst| inst.dest.and_then(slot_of).is_none());
            function.replace_uses(slot_of);
        }
        let built = function.take_built(tables.order.drain(..));
        tables.spare = Some(function);
        // Clearing costs a table's capacity, which one long function must not make every later one pay.
        if tables.temporaries.capacity() > 4096 + 64 * built.vars.len() {
            *tables = Tables::default();
        }
        tables.short_vars.clear();
        tables.long_vars.clear();
        tables.temporaries.clear();
        tables.labels.clear();
        tables.undefined_labels.clear();
        Ok(built)
    }
}
