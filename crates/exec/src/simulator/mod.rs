//! Runs pseudo-assembly from its text alone, and holds it to the calling convention.
//!
//! After each call, caller-saved registers hold poison. At each return, the stack pointer and the callee-saved
//! registers must be as they were on entry.

mod calls;
mod program;
mod session;

pub use session::Session;

use crate::host::State;
use crate::lifecycle::{self, Machine};
use crate::link::{self, Callee, FunctionId, Image};
use crate::memory::Kind;
use crate::pasm::{self, Code, Instruction, SLOT, STACK_POINTER, ZERO};
use crate::{Assembly, Entry, Memory, Outcome, RunError, Runner, Stop};
use calls::{Caller, Frame};
use kempe_ir::{AtomicOp, BinaryOp, Const, Scalar, Type, eval};
use program::{Program, Site};
use std::io::Write;

const STACK_SIZE: u64 = 64 << 20;
/// No address, and unlikely to be a right answer.
const POISON: u64 = 0xdead_beef_dead_beef;

#[derive(Clone, Copy)]
struct Stack {
    bottom: u64,
    top: u64,
}

impl Stack {
    fn create(memory: &mut Memory, memory_limit: u64) -> Result<Self, Stop> {
        let size = STACK_SIZE.min(memory_limit / 4);
        memory.create(size, Kind::Variable).map(|bottom| Self { bottom, top: bottom + size })
    }
}

struct Simulator<'a, 'h> {
    runner: &'a mut Runner<'h>,
    output: &'a mut dyn Write,
    program: &'a Assembly,
    /// Each unit's first function in the program.
    first_functions: &'a [usize],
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
    /// How often each instruction has run.
    counts: Vec<u64>,
    fuel: u64,
    /// The instruction that ran last, and the latest branch or switch.
    at: usize,
    came_from: usize,
    /// Whether a host function has returned to a tail call, so that reaching the function's end is its return.
    is_returning: bool,
}

pub(crate) fn run(
    runner: &mut Runner,
    units: &[Assembly],
    entry: &Entry,
    output: &mut dyn Write,
) -> Result<Outcome, RunError> {
    let mut program = Program::default();
    let described = program.admit(units)?;
    let (image, start) = link::link(&described, &runner.host, runner.memory_limit, &entry.name)?;
    let FunctionId { unit, index } = start.function;
    described[unit].check_entry(entry, index, &units[unit].prototype(index))?;
    program.extend(units, &image.addresses);
    let counts = vec![0; program.all.code.len()];
    let mut machine = Simulator::new(runner, output, &program, image, counts, program.start_of(start.function));
    let ended = Stack::create(&mut machine.image.memory, machine.runner.memory_limit).and_then(|stack| {
        machine.prepare(stack);
        lifecycle::run(&mut machine, &start, entry)
    });
    let outcome = ended.map(Outcome::of_value).or_else(|stop| program.conclude(units, stop, machine.site()))?;
    let counts = machine.counts;
    let mut rest = counts.iter();
    let by_line = |unit: &Assembly| {
        let mut lines = vec![0; unit.lines.last().map_or(0, |&last| last as usize + 1)];
        for (&line, &count) in unit.lines.iter().zip(&mut rest) {
            lines[line as usize] = count;
        }
        lines
    };
    Ok(Outcome {
        line_counts: units.iter().map(by_line).collect(),
        executed: pasm::count(program.all.code.iter().zip(counts)),
        ..outcome
    })
}

impl Machine for Simulator<'_, '_> {
    fn image(&mut self) -> &mut Image {
        &mut self.image
    }

    fn library(&mut self) -> &mut State {
        &mut self.runner.host.state
    }

    fn run_function(&mut self, address: u64, arguments: &[u64]) -> Result<u64, Stop> {
        let function = match self.image.callee(address)? {
            Callee::Defined(id) => self.function(id),
            Callee::Host(function) => {
                return self.runner.host.invoke(function, arguments, &mut self.image.memory, self.output);
            }
        };
        self.arguments = arguments.into();
        self.at = function.code.start;
        self.pass_and_enter(function, self.at, Caller::Outside)?;
        // As locals, these stay in the host's registers.
        let (mut at, mut fuel, mut counts) = (self.at, self.fuel, std::mem::take(&mut self.counts));
        let ended = self.execute(&mut at, &mut fuel, &mut counts);
        (self.at, self.fuel, self.counts) = (at, fuel, counts);
        ended.map(|()| self.result_in(function.signature.result))
    }
}

impl<'a, 'h> Simulator<'a, 'h> {
    /// It owns the image while it runs, so that an access to memory follows one pointer fewer. A trap from outside any
    /// function is placed `at` that instruction.
    fn new(
        runner: &'a mut Runner<'h>,
        output: &'a mut dyn Write,
        program: &'a Program,
        image: Image,
        counts: Vec<u64>,
        at: usize,
    ) -> Self {
        let (frames, preserved, objects, arguments) = Default::default();
        Self {
            fuel: runner.fuel,
            runner,
            output,
            program: &program.all,
            first_functions: &program.first_functions,
            image,
            stack: 0,
            registers: [POISON; 256],
            frames,
            preserved,
            objects,
            first_object: 0,
            arguments,
            counts,
            at,
            came_from: at,
            is_returning: false,
        }
    }

    fn prepare(&mut self, stack: Stack) {
        self.stack = stack.bottom;
        for (number, register) in (0..).zip(&mut self.registers) {
            *register += number;
        }
        self.registers[usize::from(ZERO)] = 0;
        self.registers[usize::from(STACK_POINTER)] = stack.top;
    }

    fn site(&self) -> Site {
        Site { at: self.at, came_from: self.came_from }
    }

    #[inline(always)]
    fn execute(&mut self, last: &mut usize, fuel: &mut u64, counts: &mut [u64]) -> Result<(), Stop> {
        let code = &self.program.code[..];
        let mut next = *last;
        let counts = &mut counts[..code.len()];
        loop {
            let (at, instruction) = (next, &code[next]);
            (*last, next) = (at, at + 1);
            *fuel = fuel.checked_sub(1).ok_or_else(Stop::out_of_fuel)?;
            counts[at] += 1;
            let left = match instruction.left {
                SLOT => self.objects[self.first_object + instruction.extra as usize],
                register => self.registers[usize::from(register)],
            };
            let register = self.registers[usize::from(instruction.right)];
            let address = left.wrapping_add(instruction.immediate);
            let right = register.wrapping_add(instruction.immediate);
            let stored = || register.wrapping_add_signed(instruction.constant.into());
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
                Code::Overflows(op, ty) => eval::overflows(op, ty, left, right).into(),
                Code::Select(ty) => {
                    if self.registers[instruction.extra as u8 as usize] & ty.mask() != 0 {
                        left
                    } else {
                        register
                    }
                }
                Code::Load64 => self.image.memory.load(Scalar::I64, address)?,
                Code::Load(scalar) => self.image.memory.load(scalar, address)?,
                Code::AtomicLoad(ty) => self.image.memory.atomically(ty, address, |_| None)?,
                Code::AtomicUpdate(op, ty) => self.image.memory.update(op, ty, address, stored())?,
                Code::AtomicCas(ty) => self.image.memory.compare_and_swap(
                    ty,
                    address,
                    register,
                    self.registers[instruction.constant as u8 as usize],
                )?,
                Code::Alloca => *self.objects.push_mut(self.image.memory.create(right, Kind::Variable)?),
                other => {
                    let mut jump_if = |is_taken: bool| {
                        self.came_from = at;
                        next = if is_taken { instruction.extra as usize } else { next };
                    };
                    match other {
                        Code::Store64 => self
                            .image
                            .memory
                            .store(Scalar::I64, address, stored())
                            .map_err(|stop| self.explain(stop, instruction, address))?,
                        Code::Store(scalar) => self.image.memory.store(scalar, address, stored())?,
                        Code::CopyMemory => self.image.memory.copy(left, register, instruction.extra.into())?,
                        Code::AtomicStore(ty) => _ = self.image.memory.update(AtomicOp::Swap, ty, address, stored())?,
                        Code::Fence => {}
                        Code::Jump => next = instruction.extra as usize,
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
                            self.came_from = at;
                        }
                        Code::Call => next = self.call(at, address)?,
                        Code::TailCall => next = self.tail_call(at, address)?,
                        Code::TailCallThrough => {
                            next = self.tail_call(at, self.image.memory.load(Scalar::I64, address)?)?
                        }
                        Code::Trap => return Err(Stop::reached_trap(None)),
                        Code::TrapBecause => {
                            return Err(Stop::reached_trap(Some(
                                &self.program.trap_reasons[instruction.extra as usize],
                            )));
                        }
                        Code::End if !std::mem::take(&mut self.is_returning) => {
                            return Err(Stop::trap("control ran off the end of the function"));
                        }
                        Code::Return | Code::End => match self.leave(last)? {
                            Some(after) => next = after,
                            None => return Ok(()),
                        },
                        _ => unreachable!("it has a result"),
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
}
