//! Calls and returns.
//!
//! Compiled code passes its own arguments. The simulator passes them where the caller is not code, and where a call and
//! its function disagree on which arguments are variadic, which on x86-64 makes no difference. It also moves
//! them to stack of their own when a function that pops them is called by code that does not expect that.

use super::{POISON, Simulator};
use crate::Stop;
use crate::host::{HostFunction, Step};
use crate::link::{Callee, FunctionId};
use crate::memory::Kind;
use crate::pasm::{Code, Function, Place, Register, STACK_POINTER, Signature};
use crate::runner::MAX_CALL_DEPTH;
use kempe_ir::Scalar;

const WORD: i32 = 8;
/// Where a closure's environment travels. No signature lists it.
const ENVIRONMENT: Place = Place::Stack(-WORD);

pub(super) struct Frame {
    /// The call instruction.
    call: usize,
    /// What the stack pointer must be at the return.
    stack_pointer: u64,
    objects: usize,
    caller: Caller,
    /// The bytes of stack that the simulator took to pass the arguments, and that the function does not pop.
    passed_size: u32,
}

#[derive(Clone, Copy)]
pub(super) enum Caller {
    /// The frame's call instruction.
    Code,
    /// The host function that the frame's call instruction called. The result comes back in this register.
    Host(Option<Register>),
    /// The program's start or end.
    Outside,
}

/// Where a function expects each argument: its parameters' places, and then words of the stack for variadic ones.
fn expected_places(signature: &Signature) -> impl Iterator<Item = Place> {
    let ends = signature.arguments.iter().map(|place| place.stack_end());
    let variadic = std::iter::successors(Some(ends.max().unwrap_or(0)), |offset| offset.checked_add(WORD));
    signature.arguments.iter().copied().chain(variadic.map(Place::Stack))
}

/// Whether the two differ, and only as `...` in another place would make them.
fn disagree_on_variadics(call: &Signature, function: &Signature) -> bool {
    let pairs = call.arguments.iter().copied().zip(expected_places(function));
    let mut different = pairs.filter(|(given, expected)| given != expected).peekable();
    different.peek().is_some() && different.all(|pair| !matches!(pair, (Place::Register(_), Place::Register(_))))
}

impl Place {
    /// How much of the stack a call needs for an argument here.
    fn stack_end(self) -> i32 {
        if let Self::Stack(offset) = self { offset.saturating_add(WORD).max(0) } else { 0 }
    }
}

impl<'a> Simulator<'a, '_> {
    fn stack_pointer(&self) -> u64 {
        self.registers[usize::from(STACK_POINTER)]
    }

    fn callee_saved(&self) -> &[u64] {
        &self.registers[self.program.caller_saved..self.program.registers.len()]
    }

    fn signature_at(&self, call: usize) -> &'a Signature {
        &self.program.signatures[self.program.code[call].extra as usize]
    }

    pub(super) fn function(&self, id: FunctionId) -> &'a Function {
        &self.program.functions[self.first_functions[id.unit] + id.index]
    }

    #[inline]
    fn read(&self, place: Place) -> Result<u64, Stop> {
        match place {
            Place::Register(register) => Ok(self.registers[usize::from(register)]),
            Place::Stack(offset) => {
                self.image.memory.load(Scalar::I64, self.stack_pointer().wrapping_add_signed(offset.into()))
            }
        }
    }

    fn write(&mut self, place: Place, bits: u64) -> Result<(), Stop> {
        match place {
            Place::Register(register) => self.registers[usize::from(register)] = bits,
            Place::Stack(offset) => {
                let address = self.stack_pointer().wrapping_add_signed(offset.into());
                self.image.memory.store(Scalar::I64, address, bits).map_err(|_| Stop::stack_overflow())?
            }
        }
        Ok(())
    }

    /// Returns where to go next.
    #[inline]
    pub(super) fn call(&mut self, at: usize, address: u64) -> Result<usize, Stop> {
        match self.image.callee(address)? {
            Callee::Defined(id) => self.start(at, self.function(id)),
            Callee::Host(function) => self.call_host(at, function),
        }
    }

    /// The same for a tail call. The callee's frame takes the place of the caller's.
    pub(super) fn tail_call(&mut self, at: usize, address: u64) -> Result<usize, Stop> {
        let popped = self.signature_at(at).popped;
        let function = match self.image.callee(address)? {
            Callee::Defined(id) if popped == 0 || popped == self.function(id).signature.popped => self.function(id),
            Callee::Host(function) if popped == 0 => return self.call_host(at, function),
            _ => {
                return Err(Stop::trap(format!(
                    "what is tail-called is not a `tail` function that pops {popped} bytes"
                )));
            }
        };
        let ended = self.end_frame(popped)?;
        let start = self.start(at, function)?;
        if let Some((frame, ended)) = self.frames.last_mut().zip(ended) {
            (frame.call, frame.caller) = (ended.call, ended.caller);
            frame.passed_size = frame.passed_size.wrapping_add(ended.passed_size);
        }
        Ok(start)
    }

    #[inline]
    fn start(&mut self, at: usize, function: &Function) -> Result<usize, Stop> {
        let signature = self.signature_at(at);
        if signature.popped != function.signature.popped
            || (signature.layout != function.signature.layout && disagree_on_variadics(signature, &function.signature))
        {
            return self.call_rearranged(at, function);
        }
        self.enter(function, at, Caller::Code, 0)
    }

    #[inline]
    fn call_host(&mut self, at: usize, function: HostFunction) -> Result<usize, Stop> {
        self.gather_arguments(self.signature_at(at))?;
        let step = self.runner.host.call(function, &self.arguments, &mut self.image, self.output)?;
        self.follow(step, at)
    }

    fn gather_arguments(&mut self, signature: &Signature) -> Result<(), Stop> {
        self.arguments.clear();
        for &place in &signature.arguments {
            self.arguments.push(self.read(place)?);
        }
        Ok(())
    }

    #[cold]
    fn call_rearranged(&mut self, at: usize, function: &Function) -> Result<usize, Stop> {
        self.gather_arguments(self.signature_at(at))?;
        let environment = self.read(ENVIRONMENT).map_err(|_| Stop::stack_overflow())?;
        let start = self.pass_and_enter(function, at, Caller::Code)?;
        self.write(ENVIRONMENT, environment).map(|()| start)
    }

    /// Does what the host function called at `at` asks, and returns where to go next.
    #[inline]
    fn follow(&mut self, step: Step, at: usize) -> Result<usize, Stop> {
        match step {
            Step::Return(result) => {
                self.poison(self.signature_at(at).result.map(|register| (register, result)));
                self.is_returning = !matches!(self.program.code[at].code, Code::Call);
                Ok(if self.is_returning {
                    self.program.functions[self.program.function_at(at)].code.end - 1
                } else {
                    at + 1
                })
            }
            Step::Call(id, arguments) => {
                self.arguments.clear();
                self.arguments.extend(arguments);
                self.poison(None);
                let function = self.function(id);
                self.pass_and_enter(function, at, Caller::Host(function.signature.result))
            }
        }
    }

    /// Puts the gathered arguments where `function` expects them, on new stack, and returns where it starts. Its
    /// parameters past them are zero.
    pub(super) fn pass_and_enter(&mut self, function: &Function, call: usize, caller: Caller) -> Result<usize, Stop> {
        let count = self.arguments.len().max(function.signature.arguments.len());
        let places = || expected_places(&function.signature).take(count);
        let size = places().map(Place::stack_end).fold(function.signature.popped, i32::max);
        self.registers[usize::from(STACK_POINTER)] = self.stack_pointer().wrapping_sub(size as u64);
        for (index, place) in places().enumerate() {
            self.write(place, self.arguments.get(index).copied().unwrap_or(0))?;
        }
        self.enter(function, call, caller, (size - function.signature.popped) as u32)
    }

    #[inline]
    fn enter(&mut self, function: &Function, call: usize, caller: Caller, passed_size: u32) -> Result<usize, Stop> {
        if self.frames.len() == MAX_CALL_DEPTH {
            return Err(Stop::stack_overflow());
        }
        let objects = std::mem::replace(&mut self.first_object, self.objects.len());
        let stack_pointer = self.stack_pointer().wrapping_add_signed(function.signature.popped.into());
        self.frames.push(Frame { call, stack_pointer, objects, caller, passed_size });
        self.preserved.extend_from_slice(&self.registers[self.program.caller_saved..self.program.registers.len()]);
        for &size in &function.slot_sizes {
            self.objects.push(self.image.memory.create(size.into(), Kind::Variable)?);
        }
        Ok(function.code.start)
    }

    #[inline]
    fn poison(&mut self, result: Option<(Register, u64)>) {
        self.registers[..self.program.caller_saved].fill(POISON);
        if let Some((register, bits)) = result {
            self.registers[usize::from(register)] = bits;
        }
    }

    /// Checks what the function must preserve, given that `unpopped` bytes are yet to be popped, and frees its memory.
    #[inline]
    fn end_frame(&mut self, unpopped: i32) -> Result<Option<Frame>, Stop> {
        let Some(frame) = self.frames.pop() else { return Ok(None) };
        let start = self.preserved.len() - self.callee_saved().len();
        if self.callee_saved() != &self.preserved[start..]
            || frame.stack_pointer != self.stack_pointer().wrapping_add_signed(unpopped.into())
        {
            let changed =
                self.callee_saved().iter().zip(&self.preserved[start..]).position(|(now, before)| now != before);
            let name = changed.map_or("sp", |index| &self.program.registers[self.program.caller_saved + index].0);
            return Err(Stop::trap(format!("it returns without restoring the callee-saved register `{name}`")));
        }
        self.preserved.truncate(start);
        if self.objects.len() > self.first_object {
            for address in self.objects.drain(self.first_object..) {
                self.image.memory.destroy(address);
            }
        }
        self.first_object = frame.objects;
        Ok(Some(frame))
    }

    /// Returns where to go next, unless the caller is outside. A trap in a host function that was waiting is placed at
    /// its call, through `last`.
    #[inline]
    pub(super) fn leave(&mut self, last: &mut usize) -> Result<Option<usize>, Stop> {
        let Some(frame) = self.end_frame(0)? else { return Ok(None) };
        self.registers[usize::from(STACK_POINTER)] = frame.stack_pointer.wrapping_add(frame.passed_size.into());
        match frame.caller {
            Caller::Code => {
                let result = self.signature_at(frame.call).result;
                self.poison(result.map(|register| (register, self.registers[usize::from(register)])));
                Ok(Some(frame.call + 1))
            }
            Caller::Host(register) => {
                *last = frame.call;
                let step = self.runner.host.resume(self.result_in(register), &mut self.image, self.output)?;
                self.follow(step, frame.call).map(Some)
            }
            Caller::Outside => Ok(None),
        }
    }

    /// What a function with this result register has just returned, or 0.
    pub(super) fn result_in(&self, register: Option<Register>) -> u64 {
        register.map_or(0, |register| self.registers[usize::from(register)])
    }
}
