//! Runs pseudo-assembly from its text alone, and holds it to the calling convention.
//!
//! After each call, caller-saved registers hold poison. At each return, the stack pointer and the callee-saved
//! registers must be as they were on entry.

use crate::link::{self, Callee, Image};
use crate::memory::Kind;
use crate::pasm::{self, Code, Function, Instruction, Place, SLOT, STACK_POINTER, ZERO};
use crate::runner::MAX_CALL_DEPTH;
use crate::{Assembly, Entry, Outcome, RunError, Runner, Stop};
use kempe_ir::{BinaryOp, Const, Error, Scalar, Type, eval};
use std::io::Write;

const STACK_SIZE: u64 = 64 << 20;
/// No address, and unlikely to be a right answer.
const POISON: u64 = 0xdead_beef_dead_beef;

struct Frame {
    /// The call instruction.
    call: usize,
    stack_pointer: u64,
    objects: usize,
}

struct Simulator<'a, 'h> {
    runner: &'a mut Runner<'h>,
    output: &'a mut dyn Write,
    program: &'a Assembly,
    /// Each unit's first function in the program.
    first_functions: Vec<usize>,
    image: Image,
    stack: u64,
    registers: [u64; 256],
    frames: Vec<Frame>,
    /// The callee-saved registers as each active call found them.
    preserved: Vec<u64>,
    /// Stack slots and `alloca`s, and where the current function's start.
    objects: Vec<u64>,
    first_object: usize,
    arguments: Vec<u64>,
}

pub(crate) fn run(
    runner: &mut Runner,
    units: &[Assembly],
    entry: &Entry,
    output: &mut dyn Write,
) -> Result<Outcome, RunError> {
    if units.iter().any(|unit| (&unit.registers, unit.caller_saved) != (&units[0].registers, units[0].caller_saved)) {
        return Err(Error::new("the units declare different registers").into());
    }
    let described: Vec<link::Unit> = units.iter().map(describe).collect();
    let image = link::link(&described, &runner.host, runner.memory_limit, &entry.name)?;
    let (program, first_functions) = concatenate(units, &image);
    let function = &program.functions[first_functions[image.entry.0] + image.entry.1];
    let (frames, preserved, objects, arguments) = Default::default();
    let mut machine = Simulator {
        runner,
        output,
        program: &program,
        first_functions,
        image,
        stack: 0,
        registers: [POISON; 256],
        frames,
        preserved,
        objects,
        first_object: 0,
        arguments,
    };
    let mut counts = vec![0; program.code.len()];
    let mut at = function.code.start;
    let value = machine
        .start(function, entry)
        .and_then(|()| machine.execute(&mut at, &mut counts))
        .map(|()| function.signature.result.map_or(0, |register| machine.registers[usize::from(register)]));
    let value = value.or_else(|stop| {
        let number = program.functions.partition_point(|function| function.code.end <= at);
        let declarations = &units[machine.first_functions.partition_point(|&first| first <= number) - 1].declarations;
        stop.conclude(declarations.name(program.functions[number].symbol), |message| {
            declarations.error(program.positions[at], message)
        })
    })?;
    let mut rest = counts.iter();
    let by_line = |unit: &Assembly| {
        let mut lines = vec![0; unit.positions.last().map_or(0, |last| last.line() as usize + 1)];
        unit.positions.iter().zip(&mut rest).for_each(|(position, &count)| lines[position.line() as usize] = count);
        lines
    };
    Ok(Outcome {
        value,
        line_counts: units.iter().map(by_line).collect(),
        executed: pasm::count(program.code.iter().zip(counts)),
        ..Outcome::default()
    })
}

fn describe(unit: &Assembly) -> link::Unit<'_> {
    let references = unit.relocations.iter().map(|&(at, symbol)| (symbol, unit.positions[at])).collect();
    link::Unit {
        declarations: &unit.declarations,
        data: &unit.data,
        functions: unit.functions.iter().map(|function| function.symbol).collect(),
        references,
    }
}

/// All units' code in one, with symbols resolved.
fn concatenate(units: &[Assembly], image: &Image) -> (Assembly, Vec<usize>) {
    let mut all = Assembly::default();
    let mut first_functions = Vec::new();
    for (unit, addresses) in units.iter().zip(&image.addresses) {
        let start = all.code.len();
        let first_table = all.tables.len();
        let first_signature = all.signatures.len();
        first_functions.push(all.functions.len());
        all.functions.extend(unit.functions.iter().map(|function| Function {
            code: start + function.code.start..start + function.code.end,
            ..function.clone()
        }));
        all.code.extend(unit.code.iter().map(|&instruction| match instruction.code {
            Code::Switch(_) => Instruction { extra: instruction.extra + first_table as u32, ..instruction },
            Code::Call => Instruction { extra: instruction.extra + first_signature as u32, ..instruction },
            _ => instruction,
        }));
        for &(at, symbol) in &unit.relocations {
            all.code[start + at].immediate = all.code[start + at].immediate.wrapping_add(addresses[symbol]);
        }
        all.positions.extend(&unit.positions);
        all.tables.extend_from_slice(&unit.tables);
        all.signatures.extend_from_slice(&unit.signatures);
        all.retarget(start, first_table, |target| target + start as u32);
        all.registers = unit.registers.clone();
        all.caller_saved = unit.caller_saved;
    }
    (all, first_functions)
}

impl Simulator<'_, '_> {
    fn start(&mut self, function: &Function, entry: &Entry) -> Result<(), Stop> {
        let size = STACK_SIZE.min(self.runner.memory_limit / 4);
        self.stack = self.image.memory.create(size, Kind::Variable)?;
        let top = self.stack + size.saturating_sub(8 * function.signature.arguments.len() as u64);
        (0..).zip(&mut self.registers).for_each(|(number, register)| *register += number);
        self.registers[usize::from(ZERO)] = 0;
        self.registers[usize::from(STACK_POINTER)] = top;
        let arguments = entry.arguments(&mut self.image.memory)?.into_iter().chain(std::iter::repeat(0));
        for (&place, bits) in function.signature.arguments.iter().zip(arguments) {
            match place {
                Place::Register(register) => self.registers[usize::from(register)] = bits,
                Place::Stack(offset) => {
                    self.image.memory.store(Scalar::I64, top.wrapping_add_signed(offset.into()), bits)?
                }
            }
        }
        self.enter(function, function.code.start)
    }

    fn execute(&mut self, last: &mut usize, counts: &mut [u64]) -> Result<(), Stop> {
        let code = &self.program.code[..];
        let mut next = *last;
        let mut fuel = self.runner.fuel;
        let counts = &mut counts[..code.len()];
        loop {
            let (at, instruction) = (next, &code[next]);
            (*last, next) = (at, at + 1);
            fuel = fuel.checked_sub(1).ok_or_else(Stop::out_of_fuel)?;
            counts[at] += 1;
            let left = match instruction.left {
                SLOT => self.objects[self.first_object + instruction.extra as usize],
                register => self.registers[usize::from(register)],
            };
            let register = self.registers[usize::from(instruction.right)];
            let address = left.wrapping_add(instruction.immediate);
            let right = register.wrapping_add(instruction.immediate);
            let binary = |op, ty| eval::binary(op, ty, left, right).ok_or_else(Stop::division_by_zero);
            let result = match instruction.code {
                Code::Move => address,
                Code::Add64 => binary(BinaryOp::Add, Type::I64)?,
                Code::Add32 => binary(BinaryOp::Add, Type::I32)?,
                Code::Binary64(op) => binary(op, Type::I64)?,
                Code::Binary32(op) => binary(op, Type::I32)?,
                Code::Binary(op, ty) => binary(op, ty)?,
                Code::Unary(op, from, to) => eval::unary(op, from, to, left),
                Code::Compare(condition, ty) => eval::compare(condition, ty, left, right).into(),
                Code::Select(ty) => {
                    if self.registers[instruction.extra as u8 as usize] & ty.mask() != 0 {
                        left
                    } else {
                        register
                    }
                }
                Code::Load64 => self.image.memory.load(Scalar::I64, address)?,
                Code::Load(scalar) => self.image.memory.load(scalar, address)?,
                Code::Alloca => *self.objects.push_mut(self.image.memory.create(right, Kind::Variable)?),
                other => {
                    let stored = register.wrapping_add_signed(instruction.constant.into());
                    let mut jump_if = |is_taken: bool| next = if is_taken { instruction.extra as usize } else { next };
                    match other {
                        Code::Store64 => self
                            .image
                            .memory
                            .store(Scalar::I64, address, stored)
                            .map_err(|stop| self.explain(stop, instruction, address))?,
                        Code::Store(scalar) => self.image.memory.store(scalar, address, stored)?,
                        Code::CopyMemory => self.image.memory.copy(left, register, instruction.extra.into())?,
                        Code::Jump => jump_if(true),
                        Code::Branch64(condition) => jump_if(eval::compare(condition, Type::I64, left, right)),
                        Code::Branch32(condition) => jump_if(eval::compare(condition, Type::I32, left, right)),
                        Code::Branch(condition, ty, wanted) => {
                            jump_if(eval::compare(condition, ty, left, right) == wanted)
                        }
                        Code::Switch(ty) => {
                            let table = &self.program.tables[instruction.extra as usize];
                            let found =
                                table.cases.binary_search_by_key(&Const::new(ty, left).signed(), |&(case, _)| case);
                            next = found.map_or(table.default, |index| table.cases[index].1) as usize;
                        }
                        Code::Call => next = self.call(at, address)?,
                        Code::Return if let Some(after) = self.leave()? => next = after,
                        Code::Return => return Ok(()),
                        Code::Trap => return Err(Stop::trap("a `trap` instruction was reached")),
                        _ => return Err(Stop::trap("control ran off the end of the function")),
                    }
                    continue;
                }
            };
            self.registers[usize::from(instruction.dest)] = result;
        }
    }

    #[cold]
    fn explain(&self, stop: Stop, instruction: &Instruction, address: u64) -> Stop {
        if instruction.left == STACK_POINTER && address < self.stack { Stop::stack_overflow() } else { stop }
    }

    fn callee_saved(&self) -> &[u64] {
        &self.registers[self.program.caller_saved..self.program.registers.len()]
    }

    fn enter(&mut self, function: &Function, call: usize) -> Result<(), Stop> {
        if self.frames.len() == MAX_CALL_DEPTH {
            return Err(Stop::stack_overflow());
        }
        let objects = std::mem::replace(&mut self.first_object, self.objects.len());
        self.frames.push(Frame { call, stack_pointer: self.registers[usize::from(STACK_POINTER)], objects });
        self.preserved.extend_from_slice(&self.registers[self.program.caller_saved..self.program.registers.len()]);
        function.slot_sizes.iter().try_for_each(|&size| {
            self.image.memory.create(size.into(), Kind::Variable).map(|address| self.objects.push(address))
        })
    }

    /// Returns where to go next.
    fn call(&mut self, at: usize, address: u64) -> Result<usize, Stop> {
        let index = match self.image.callees[self.image.memory.function(address)?] {
            Callee::Host(index) => index,
            Callee::Defined { unit, index } => {
                let function = &self.program.functions[self.first_functions[unit] + index];
                return self.enter(function, at).map(|()| function.code.start);
            }
        };
        let signature = &self.program.signatures[self.program.code[at].extra as usize];
        self.arguments.clear();
        for &place in &signature.arguments {
            self.arguments.push(match place {
                Place::Register(register) => self.registers[usize::from(register)],
                Place::Stack(offset) => self
                    .image
                    .memory
                    .load(Scalar::I64, self.registers[usize::from(STACK_POINTER)].wrapping_add_signed(offset.into()))?,
            });
        }
        let result = self.runner.host.call(index, &self.arguments, &mut self.image.memory, self.output)?;
        self.poison(signature.result.map(|register| (register, result)));
        Ok(at + 1)
    }

    fn poison(&mut self, result: Option<(pasm::Register, u64)>) {
        self.registers[..self.program.caller_saved].fill(POISON);
        if let Some((register, bits)) = result {
            self.registers[usize::from(register)] = bits;
        }
    }

    /// Returns where to go next, unless the program has ended.
    fn leave(&mut self) -> Result<Option<usize>, Stop> {
        let Some(frame) = self.frames.pop() else { return Ok(None) };
        let start = self.preserved.len() - self.callee_saved().len();
        if self.callee_saved() != &self.preserved[start..]
            || frame.stack_pointer != self.registers[usize::from(STACK_POINTER)]
        {
            let changed =
                self.callee_saved().iter().zip(&self.preserved[start..]).position(|(now, before)| now != before);
            let name = changed.map_or("sp", |index| &self.program.registers[self.program.caller_saved + index].0);
            return Err(Stop::trap(format!("it returns without restoring the callee-saved register `{name}`")));
        }
        self.preserved.truncate(start);
        self.objects.drain(self.first_object..).for_each(|address| self.image.memory.destroy(address));
        self.first_object = frame.objects;
        if self.frames.is_empty() {
            return Ok(None);
        }
        let result = self.program.signatures[self.program.code[frame.call].extra as usize].result;
        self.poison(result.map(|register| (register, self.registers[usize::from(register)])));
        Ok(Some(frame.call + 1))
    }
}
