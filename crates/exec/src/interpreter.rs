//! Runs IR as it stands. It is the oracle for every later stage, so it stays simple.

use crate::entry::Prototype;
use crate::host::{State, Step, VA_LIST_NEXT};
use crate::lifecycle::{self, Machine};
use crate::link::{self, Callee, FunctionId, Image};
use crate::memory::Kind;
use crate::runner::MAX_CALL_DEPTH;
use crate::{Entry, Outcome, RunError, Runner, Stop};
use cranelift_entity::EntityRef;
use hashbrown::HashMap;
use kempe_ir::{AbiType, Address, Block, Call, Function, Inst, Module, Op, Operand, Scalar, Terminator, Var, eval};
use std::io::Write;

/// The most variables in all active calls: 256 MiB of them.
const MAX_VALUES: usize = 1 << 25;

#[derive(Clone, Copy)]
struct Frame<'a> {
    unit: usize,
    function: &'a Function,
    block: Block,
    /// The next instruction.
    index: usize,
    /// Where its variables start among the values, and its slots among the objects.
    values: usize,
    objects: usize,
    /// The address of its variadic arguments.
    variadic: u64,
    caller: Caller,
}

#[derive(Clone, Copy, PartialEq)]
enum Caller {
    /// The current instruction of the frame below.
    Code,
    /// The host function that that instruction called.
    Host,
    /// The program's start or end.
    Outside,
}

impl<'a> Frame<'a> {
    fn new(modules: &'a [Module], FunctionId { unit, index }: FunctionId, caller: Caller) -> Self {
        let function = &modules[unit].functions[index];
        Self { unit, function, block: Block::ENTRY, index: 0, values: 0, objects: 0, variadic: 0, caller }
    }
}

struct Interpreter<'a, 'h> {
    runner: &'a mut Runner<'h>,
    modules: &'a [Module],
    output: &'a mut dyn Write,
    image: Image,
    frame: Frame<'a>,
    callers: Vec<Frame<'a>>,
    values: Vec<u64>,
    /// What to free on return.
    objects: Vec<u64>,
    /// The storage for aggregate results, by call depth and site.
    results: Vec<HashMap<(Block, usize), u64>>,
    arguments: Vec<u64>,
    executed: u64,
}

pub(crate) fn run(
    runner: &mut Runner,
    modules: &[Module],
    entry: &Entry,
    output: &mut dyn Write,
) -> Result<Outcome, RunError> {
    let units: Vec<link::Unit> = modules.iter().map(describe).collect();
    let image = link::link(&units, &runner.host, runner.memory_limit, &entry.name)?;
    // This frame never runs. It places a trap that comes from outside any function.
    let frame = Frame::new(modules, image.entry, Caller::Outside);
    units[frame.unit].check_entry(entry, image.entry.index, &Prototype::of(frame.function))?;
    let (callers, values, objects, results, arguments) = Default::default();
    let mut machine = Interpreter {
        runner,
        modules,
        output,
        image,
        frame,
        callers,
        values,
        objects,
        results,
        arguments,
        executed: 0,
    };
    let value = lifecycle::run(&mut machine, entry).or_else(|stop| {
        let Frame { unit, function, block, index, .. } = machine.frame;
        let declarations = &modules[unit].declarations;
        let block = &function.blocks[block];
        let position = block.insts.get(index).map_or(block.position, |inst| inst.position);
        stop.conclude(declarations.name(function.symbol), |message| declarations.error(position, message))
    })?;
    let mut outcome = Outcome { value, ..Outcome::default() };
    outcome.executed.instructions = machine.executed;
    Ok(outcome)
}

fn describe(module: &Module) -> link::Unit<'_> {
    let mut references = Vec::new();
    for block in module.functions.iter().flat_map(|function| function.blocks.values()) {
        let mut note = |operand, position| {
            references.extend(if let Operand::Symbol(symbol, _) = operand { Some((symbol, position)) } else { None })
        };
        block.insts.iter().for_each(|inst| inst.op.operands(|operand| note(operand, inst.position)));
        block.terminator.operands(|operand| note(operand, block.position));
    }
    let functions = module.functions.iter().map(|function| (function.symbol, function.position)).collect();
    link::Unit { declarations: &module.declarations, data: &module.data, functions, references }
}

fn widened(abi: AbiType, bits: u64) -> u64 {
    if let AbiType::Narrow(scalar) = abi { scalar.extend(bits) } else { bits }
}

impl Machine for Interpreter<'_, '_> {
    fn image(&mut self) -> &mut Image {
        &mut self.image
    }

    fn library(&mut self) -> &mut State {
        &mut self.runner.host.state
    }

    fn run_function(&mut self, address: u64, arguments: &[u64]) -> Result<u64, Stop> {
        match self.image.callee(address)? {
            Callee::Host(function) => self.runner.host.invoke(function, arguments, &mut self.image.memory, self.output),
            Callee::Defined(id) => {
                self.arguments = arguments.into();
                self.enter(id, Caller::Outside, 0)?;
                self.execute()
            }
        }
    }
}

impl<'a> Interpreter<'a, '_> {
    fn execute(&mut self) -> Result<u64, Stop> {
        loop {
            if self.executed == self.runner.fuel {
                return Err(Stop::out_of_fuel());
            }
            self.executed += 1;
            let block = &self.frame.function.blocks[self.frame.block];
            match block.insts.get(self.frame.index) {
                Some(inst) => self.inst(inst)?,
                None if let Some(value) = self.terminator(&block.terminator)? => return Ok(value),
                None => {}
            }
        }
    }

    #[inline]
    fn get(&self, operand: Operand) -> u64 {
        match operand {
            Operand::Var(var) => self.values[self.frame.values + var.index()],
            Operand::Const(value) => value.bits(),
            Operand::Symbol(symbol, offset) => {
                self.image.addresses[self.frame.unit][symbol].wrapping_add_signed(offset.into())
            }
            Operand::Slot(slot, offset) => {
                self.objects[self.frame.objects + slot.index()].wrapping_add_signed(offset.into())
            }
        }
    }

    #[inline]
    fn set(&mut self, var: Var, bits: u64) {
        self.values[self.frame.values + var.index()] = bits & self.frame.function.vars[var].ty.mask();
    }

    /// Gives the current instruction its result, and moves on.
    #[inline]
    fn complete(&mut self, dest: Option<Var>, bits: u64) {
        if let Some(dest) = dest {
            self.set(dest, bits);
        }
        self.frame.index += 1;
    }

    fn local(&mut self, size: u64) -> Result<u64, Stop> {
        Ok(*self.objects.push_mut(self.image.memory.create(size, Kind::Variable)?))
    }

    fn size_of(&self, abi: Option<AbiType>) -> Option<u64> {
        let Some(AbiType::Aggregate(aggregate)) = abi else { return None };
        Some(self.modules[self.frame.unit].declarations.aggregates[aggregate].size.into())
    }

    #[inline]
    fn inst(&mut self, inst: &'a Inst) -> Result<(), Stop> {
        let function = self.frame.function;
        let ty = inst.dest.map_or(kempe_ir::Type::I64, |dest| function.vars[dest].ty);
        let address = |Address { base, offset }| self.get(base).wrapping_add_signed(offset.into());
        let result = match inst.op {
            Op::Copy(a) => self.get(a),
            Op::Unary(op, a) => eval::unary(op, function.type_of(a), ty, self.get(a)),
            Op::Binary(op, a, b) => {
                eval::binary(op, ty, self.get(a), self.get(b)).ok_or_else(Stop::division_by_zero)?
            }
            Op::Compare(condition, a, b) => {
                eval::compare(condition, function.type_of(a), self.get(a), self.get(b)).into()
            }
            Op::Select(condition, a, b) => self.get(if self.get(condition) != 0 { a } else { b }),
            Op::Load(scalar, from) => self.image.memory.load(scalar, address(from))?,
            Op::Store(scalar, to, value) => {
                self.image.memory.store(scalar, address(to), self.get(value)).map(|()| 0)?
            }
            Op::CopyMemory { to, from, size } => {
                self.image.memory.copy(self.get(to), self.get(from), size.into()).map(|()| 0)?
            }
            Op::Alloca(size) => self.local(self.get(size))?,
            Op::BeginSlot(_) | Op::EndSlot(_) => 0,
            Op::VaStart(list) => {
                let field = self.get(list).wrapping_add(VA_LIST_NEXT);
                self.image.memory.store(Scalar::I64, field, self.frame.variadic).map(|()| 0)?
            }
            Op::VaArg(list) => {
                let field = self.get(list).wrapping_add(VA_LIST_NEXT);
                let next = self.image.memory.load(Scalar::I64, field)?;
                self.image.memory.store(Scalar::I64, field, next.wrapping_add(8))?;
                self.image.memory.load(Scalar::I64, next)?
            }
            Op::Call(ref call) => return self.call(inst.dest, call),
            _ => return Err(Stop::trap("the interpreter does not know this operation")),
        };
        self.complete(inst.dest, result);
        Ok(())
    }

    fn call(&mut self, dest: Option<Var>, call: &Call) -> Result<(), Stop> {
        let mut environment = 0;
        self.arguments.clear();
        for arg in &call.args {
            let bits = widened(arg.abi, self.get(arg.value));
            if arg.abi == AbiType::Env { environment = bits } else { self.arguments.push(bits) }
        }
        match self.image.callee(self.get(call.callee))? {
            Callee::Host(function) => {
                let step = self.runner.host.call(function, &self.arguments, &mut self.image, self.output)?;
                self.follow(step, dest)
            }
            Callee::Defined(id) => self.enter(id, Caller::Code, environment),
        }
    }

    /// Does what the host function that the current instruction called asks.
    fn follow(&mut self, step: Step, dest: Option<Var>) -> Result<(), Stop> {
        match step {
            Step::Return(result) => self.complete(dest, result),
            Step::Call(id, arguments) => {
                self.arguments.clear();
                self.arguments.extend(arguments);
                self.enter(id, Caller::Host, 0)?;
            }
        }
        Ok(())
    }

    /// Starts a call with the gathered arguments.
    fn enter(&mut self, id: FunctionId, caller: Caller, environment: u64) -> Result<(), Stop> {
        if self.callers.len() > MAX_CALL_DEPTH || self.values.len() > MAX_VALUES {
            return Err(Stop::stack_overflow());
        }
        let (values, objects) = (self.values.len(), self.objects.len());
        let callee = Frame { values, objects, ..Frame::new(self.modules, id, caller) };
        self.callers.push(std::mem::replace(&mut self.frame, callee));
        let function = self.frame.function;
        self.values.resize(self.frame.values + function.vars.len(), 0);
        function.slots.values().try_for_each(|slot| self.local(slot.size.into()).map(drop))?;
        let mut taken = 0;
        for param in &function.params {
            let mut bits = if param.abi == AbiType::Env {
                environment
            } else {
                taken += 1;
                self.arguments.get(taken - 1).copied().unwrap_or(0)
            };
            if let Some(size) = self.size_of(Some(param.abi)) {
                let original = std::mem::replace(&mut bits, self.local(size)?);
                self.image.memory.copy(bits, original, size)?;
            }
            self.set(param.var, bits);
        }
        if function.is_variadic {
            self.frame.variadic = self.local(8 * self.arguments.len().saturating_sub(taken) as u64)?;
            let mut words = (self.frame.variadic..).step_by(8).zip(self.arguments.iter().skip(taken));
            words.try_for_each(|(address, &bits)| self.image.memory.store(Scalar::I64, address, bits))?;
        }
        Ok(())
    }

    /// Returns the function's result if its caller is outside.
    #[inline]
    fn terminator(&mut self, terminator: &'a Terminator) -> Result<Option<u64>, Stop> {
        let function = self.frame.function;
        if let Terminator::Return(value) = *terminator {
            return self.leave(value.zip(function.result).map_or(0, |(value, abi)| widened(abi, self.get(value))));
        }
        let tested = terminator
            .operand()
            .map_or(0, |value| kempe_ir::Const::new(function.type_of(value), self.get(value)).signed());
        let jump = terminator
            .jumps()
            .get(terminator.way_taken(tested))
            .ok_or_else(|| Stop::trap("a `trap` instruction was reached"))?;
        let mut arguments = std::mem::take(&mut self.arguments);
        arguments.clear();
        arguments.extend(jump.args.iter().map(|&arg| self.get(arg)));
        function.blocks[jump.block].params.iter().zip(&arguments).for_each(|(&param, &bits)| self.set(param, bits));
        self.arguments = arguments;
        self.frame.block = jump.block;
        self.frame.index = 0;
        Ok(None)
    }

    fn leave(&mut self, mut result: u64) -> Result<Option<u64>, Stop> {
        let Some(&caller) = self.callers.last() else { return Ok(Some(result)) };
        let depth = self.callers.len();
        let called_by = self.frame.caller;
        if let Some(size) = self.size_of(self.frame.function.result).filter(|_| called_by == Caller::Code) {
            self.results.resize_with(self.results.len().max(depth), HashMap::new);
            let storage = self.results[depth - 1].entry((caller.block, caller.index)).or_default();
            if *storage == 0 {
                *storage = self.image.memory.create(size, Kind::Variable)?;
            }
            let returned = std::mem::replace(&mut result, *storage);
            self.image.memory.copy(result, returned, size)?;
        }
        for address in self.objects.drain(self.frame.objects..) {
            self.image.memory.destroy(address);
        }
        if self.results.len() > depth {
            let mut own_results: Vec<u64> = self.results.drain(depth..).flat_map(HashMap::into_values).collect();
            own_results.sort_unstable();
            for address in own_results {
                self.image.memory.destroy(address);
            }
        }
        self.values.truncate(self.frame.values);
        self.callers.pop();
        self.frame = caller;
        let dest = || caller.function.blocks[caller.block].insts[caller.index].dest;
        match called_by {
            Caller::Code => self.complete(dest(), result),
            Caller::Host => {
                let step = self.runner.host.resume(result, &mut self.image, self.output)?;
                self.follow(step, dest())?;
            }
            Caller::Outside => return Ok(Some(result)),
        }
        Ok(None)
    }
}
