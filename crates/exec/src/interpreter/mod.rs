//! Runs IR as it stands. It is the oracle for every later stage, so it stays simple.

mod calls;

use crate::entry::Prototype;
use crate::host::{State, VA_LIST_NEXT};
use crate::lifecycle::{self, Machine};
use crate::link::{self, Callee, FunctionId, Image};
use crate::memory::Kind;
use crate::profile::Profile;
use crate::{Entry, Outcome, RunError, Runner, Stop};
use calls::widened;
use cranelift_entity::EntityRef;
use hashbrown::HashMap;
use kempe_ir::{
    Address, AtomicOp, Block, Function, Inst, Module, Op, Operand, Position, Scalar, Terminator, Var, eval,
};
use std::io::Write;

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

    /// The instruction that it has come to, unless that is the terminator.
    #[inline]
    fn inst(&self) -> Option<&'a Inst> {
        self.function.blocks[self.block].insts.get(self.index)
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
    /// What a host function has given to the frame's tail call, which is now to be returned.
    tail_result: Option<u64>,
    /// The position of the latest jump, which stands for that of a shared trap.
    came_from: Position,
    executed: u64,
    profile: Option<&'a mut Profile>,
}

pub(crate) fn run(
    runner: &mut Runner,
    modules: &[Module],
    entry: &Entry,
    output: &mut dyn Write,
    profile: Option<&mut Profile>,
) -> Result<Outcome, RunError> {
    let units: Vec<link::Unit> = modules.iter().map(describe).collect();
    let (image, start) = link::link(&units, &runner.host, runner.memory_limit, &entry.name)?;
    // This frame never runs. It places a trap that comes from outside any function.
    let frame = Frame::new(modules, start.function, Caller::Outside);
    units[frame.unit].check_entry(entry, start.function.index, &Prototype::of(frame.function))?;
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
        tail_result: None,
        came_from: Position::default(),
        executed: 0,
        profile,
    };
    let mut outcome = lifecycle::run(&mut machine, &start, entry).map(Outcome::of_value).or_else(|stop| {
        let Frame { unit, function, block, .. } = machine.frame;
        let declarations = &modules[unit].declarations;
        let position = match (machine.frame.inst(), &function.blocks[block]) {
            (Some(inst), _) => inst.position,
            (None, block) if block.terminator.is_trap() && block.position.file().is_none() => machine.came_from,
            (None, block) => block.position,
        };
        stop.conclude(declarations.name(function.symbol), |message| declarations.error(position, message))
    })?;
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
            Op::Overflows(op, a, b) => eval::overflows(op, function.type_of(a), self.get(a), self.get(b)).into(),
            Op::Load(scalar, from) | Op::VolatileLoad(scalar, from) => self.image.memory.load(scalar, address(from))?,
            Op::Store(scalar, to, value) | Op::VolatileStore(scalar, to, value) => {
                self.image.memory.store(scalar, address(to), self.get(value)).map(|()| 0)?
            }
            Op::AtomicLoad(ty, from) => self.image.memory.atomically(ty, address(from), |_| None)?,
            Op::AtomicStore(ty, to, value) => {
                self.image.memory.update(AtomicOp::Swap, ty, address(to), self.get(value))?
            }
            Op::AtomicUpdate(op, ty, to, value) => self.image.memory.update(op, ty, address(to), self.get(value))?,
            Op::AtomicCas(ty, to, ref values) => {
                self.image.memory.compare_and_swap(ty, address(to), self.get(values[0]), self.get(values[1]))?
            }
            Op::CopyMemory { to, from, size } => {
                self.image.memory.copy(self.get(to), self.get(from), size.into()).map(|()| 0)?
            }
            Op::Alloca(size) => self.local(self.get(size))?,
            Op::Fence | Op::BeginSlot(_) | Op::EndSlot(_) => 0,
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
            Op::Call(ref call) => return self.call(call),
            _ => return Err(Stop::trap(format!("the interpreter does not know `{}`", inst.op.name()))),
        };
        self.complete(inst.dest, result);
        Ok(())
    }

    /// Returns the function's result if its caller is outside.
    #[inline]
    fn terminator(&mut self, terminator: &'a Terminator) -> Result<Option<u64>, Stop> {
        let function = self.frame.function;
        match terminator {
            Terminator::Jump(_) | Terminator::Branch(..) | Terminator::Switch { .. } => {}
            Terminator::Return(value) => {
                return self.leave(value.zip(function.result).map_or(0, |(value, abi)| widened(abi, self.get(value))));
            }
            Terminator::TailCall(_) if let Some(result) = self.tail_result.take() => {
                return self.leave(function.result.map_or(0, |abi| widened(abi, result)));
            }
            Terminator::TailCall(call) => return self.call(call).map(|()| None),
            Terminator::Trap => return Err(Stop::reached_trap(None)),
            Terminator::TrapBecause(reason) => return Err(Stop::reached_trap(Some(reason))),
            _ => return Err(Stop::trap("the interpreter does not know how this block ends")),
        }
        let tested = terminator
            .operand()
            .map_or(0, |value| kempe_ir::Const::new(function.type_of(value), self.get(value)).signed());
        let way = terminator.way_taken(tested);
        if let Some(profile) = &mut self.profile {
            profile.count(self.frame.unit, function, self.frame.block, way);
        }
        self.came_from = function.blocks[self.frame.block].position;
        let jump = &terminator.jumps()[way];
        let mut arguments = std::mem::take(&mut self.arguments);
        arguments.clear();
        arguments.extend(jump.args.iter().map(|&arg| self.get(arg)));
        function.blocks[jump.block].params.iter().zip(&arguments).for_each(|(&param, &bits)| self.set(param, bits));
        self.arguments = arguments;
        self.frame.block = jump.block;
        self.frame.index = 0;
        Ok(None)
    }
}
