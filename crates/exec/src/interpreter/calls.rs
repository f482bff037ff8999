//! Calls, tail calls and returns.

use super::{Caller, Frame, Interpreter};
use crate::Stop;
use crate::host::Step;
use crate::link::{Callee, FunctionId};
use crate::memory::Kind;
use crate::runner::MAX_CALL_DEPTH;
use hashbrown::HashMap;
use kempe_ir::{AbiType, Call, Scalar};

/// The most variables in all active calls: 256 MiB of them.
const MAX_VALUES: usize = 1 << 25;

pub(super) fn widened(abi: AbiType, bits: u64) -> u64 {
    if let AbiType::Narrow(scalar) = abi { scalar.extend(bits) } else { bits }
}

impl Interpreter<'_, '_> {
    fn size_of(&self, abi: Option<AbiType>) -> Option<u64> {
        let Some(AbiType::Aggregate(aggregate)) = abi else { return None };
        Some(self.modules[self.frame.unit].declarations.aggregates[aggregate].size.into())
    }

    /// Makes the call that the frame has come to, which may be its terminator.
    pub(super) fn call(&mut self, call: &Call) -> Result<(), Stop> {
        let mut environment = 0;
        self.arguments.clear();
        for arg in &call.args {
            let bits = widened(arg.abi, self.get(arg.value));
            if arg.abi == AbiType::Env { environment = bits } else { self.arguments.push(bits) }
        }
        match self.image.callee(self.get(call.callee))? {
            Callee::Host(function) => {
                let step = self.runner.host.call(function, &self.arguments, &mut self.image, self.output)?;
                self.follow(step)
            }
            Callee::Defined(id) if self.frame.inst().is_some() => self.enter(id, Caller::Code, environment),
            Callee::Defined(id) => self.replace_frame(call, id, environment),
        }
    }

    fn replace_frame(&mut self, call: &Call, callee: FunctionId, environment: u64) -> Result<(), Stop> {
        // An aggregate may be in the frame, and must last until the callee has its own copy.
        let mut rescued = Vec::new();
        for (index, arg) in call.args.iter().filter(|arg| arg.abi != AbiType::Env).enumerate() {
            if let Some(size) = self.size_of(Some(arg.abi)) {
                let copy = *rescued.push_mut(self.image.memory.create(size, Kind::Variable)?);
                self.image.memory.copy(copy, std::mem::replace(&mut self.arguments[index], copy), size)?;
            }
        }
        let called_by = self.end_frame();
        self.enter(callee, called_by, environment)?;
        for copy in rescued {
            self.image.memory.destroy(copy);
        }
        Ok(())
    }

    /// Does what the host function that the frame has called asks.
    fn follow(&mut self, step: Step) -> Result<(), Stop> {
        match step {
            Step::Return(result) => self.receive(result),
            Step::Call(id, arguments) => {
                self.arguments.clear();
                self.arguments.extend(arguments);
                self.enter(id, Caller::Host, 0)?;
            }
        }
        Ok(())
    }

    /// Gives the frame the result of its call.
    fn receive(&mut self, result: u64) {
        match self.frame.inst() {
            Some(inst) => self.complete(inst.dest, result),
            None => self.tail_result = Some(result),
        }
    }

    /// Starts a call with the gathered arguments.
    pub(super) fn enter(&mut self, id: FunctionId, caller: Caller, environment: u64) -> Result<(), Stop> {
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

    /// Returns the result if the caller is outside.
    pub(super) fn leave(&mut self, mut result: u64) -> Result<Option<u64>, Stop> {
        let Some(&caller) = self.callers.last() else { return Ok(Some(result)) };
        if let Some(size) = self.size_of(self.frame.function.result).filter(|_| self.frame.caller == Caller::Code) {
            let depth = self.callers.len();
            self.results.resize_with(self.results.len().max(depth), HashMap::new);
            let storage = self.results[depth - 1].entry((caller.block, caller.index)).or_default();
            if *storage == 0 {
                *storage = self.image.memory.create(size, Kind::Variable)?;
            }
            let returned = std::mem::replace(&mut result, *storage);
            self.image.memory.copy(result, returned, size)?;
        }
        match self.end_frame() {
            Caller::Code => self.receive(result),
            Caller::Host => {
                let step = self.runner.host.resume(result, &mut self.image, self.output)?;
                self.follow(step)?;
            }
            Caller::Outside => return Ok(Some(result)),
        }
        Ok(None)
    }

    /// Frees all that the frame owns, and goes back to the one below. Returns what called it.
    fn end_frame(&mut self) -> Caller {
        let depth = self.callers.len();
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
        let called_by = self.frame.caller;
        self.frame = self.callers.pop().unwrap_or(self.frame);
        called_by
    }
}
