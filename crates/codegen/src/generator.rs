//! The pipeline from one IR function to its assembly, for any target.

use crate::binary::Fragment;
use crate::finish::Finisher;
use crate::machine::Machine;
use crate::select::SelectionMemory;
use crate::target::{fail_in, name_of};
use crate::{Counts, Output, Platform, Target, Trace, Unit, aggregates, checked, expand, legalize, tail};
use kempe_dataflow::{Flow, Frequencies, Renaming, release_if_large};
use kempe_ir::{Data, Declarations, Error, Function, Module, Terminator, odds, ssa};
use kempe_regalloc::Allocator;
use std::sync::Arc;
use std::time::{Duration, Instant};

/// Offsets in a frame, with the displacement of an access added, must fit in 32 bits.
const LARGEST_FRAME: u64 = (1 << 31) - (1 << 25);

/// Any [`Target`], behind one type. Cloning it is cheap.
#[derive(Clone)]
pub struct Backend(Arc<dyn AnyTarget>);

/// Generates code one function at a time, reusing its memory.
pub struct Generator(Box<dyn Generate>);

/// Choices for one function.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Settings {
    /// The function is known to be as [`ssa::construct`] leaves it.
    pub is_ssa: bool,
    /// Run the checker on the allocation.
    pub verify: bool,
    /// Record a [`Trace`].
    pub trace: bool,
    /// Make machine code in place of text. Not part of the stable interface.
    #[doc(hidden)]
    pub encodes: bool,
}

/// One function's assembly, and what it cost.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct FunctionCode {
    /// The assembly.
    pub text: String,
    /// Its instructions.
    pub counts: Counts,
    /// The bytes of stack that it takes.
    pub frame_size: u64,
    /// How long instruction selection took.
    pub selection_time: Duration,
    /// How long the allocator took.
    pub allocation_time: Duration,
    /// How long frames, layout and printing took.
    pub printing_time: Duration,
    /// How it came about, if that was asked for.
    pub trace: Option<Trace>,
    /// For the pseudo machine, where each instruction came from. Not part of the stable interface.
    #[doc(hidden)]
    pub positions: Vec<kempe_ir::Position>,
    /// The machine code, if that was asked for and the target has any. Not part of the stable interface.
    #[doc(hidden)]
    pub fragment: Option<Fragment>,
}

impl<T: Target> From<T> for Backend {
    fn from(target: T) -> Self {
        Self(Arc::new(target))
    }
}

impl Backend {
    /// A generator for this target.
    pub fn generator(&self) -> Generator {
        self.0.clone().generator()
    }

    /// How many integer registers can hold values.
    pub fn integer_register_count(&self) -> usize {
        self.0.integer_register_count()
    }

    /// Fails at the first tail call of a verified module that the target cannot make. Asked before optimisation, this gives
    /// the same answer at every level. Not part of the stable interface.
    #[doc(hidden)]
    pub fn check_tail_calls(&self, module: &Module) -> Result<(), Error> {
        module.functions.iter().try_for_each(|function| self.0.check_tail_calls(&module.declarations, function))
    }

    /// The bytes that `vastart` and `vaarg` need: [the platform's](Platform::va_list_size), and for any other target 24.
    pub fn va_list_size(&self) -> u32 {
        self.platform().unwrap_or(Platform::X86_64).va_list_size()
    }

    /// Checks a verified module's [tail calls](Self::check_tail_calls), and that its lists of variadic arguments have room.
    /// Not part of the stable interface.
    #[doc(hidden)]
    pub fn check(&self, module: &Module) -> Result<(), Error> {
        self.check_tail_calls(module)?;
        match self.platform() {
            // The first release's targets took a list of any size.
            Ok(Platform::X86_64) | Err(_) => Ok(()),
            Ok(platform) => crate::va_lists::check(platform, module),
        }
    }

    /// The platform that the target makes machine code for, or an error if it makes only text. Not part of the stable
    /// interface.
    #[doc(hidden)]
    pub fn platform(&self) -> Result<Platform, Error> {
        self.0.platform()
    }

    /// The assembly that comes before a unit's functions: its header and its data.
    pub fn begin_unit(&self, unit: &Unit, data: &[Data]) -> String {
        let mut text = String::new();
        self.0.begin(unit, data, &mut text);
        text
    }
}

impl Generator {
    /// Compiles a function that passes the verifier. With a trace it is left in SSA form, as the selector saw it.
    /// Without one its code is freed, to make room for the allocator.
    pub fn function(
        &mut self,
        unit: &Unit,
        function: &mut Function,
        allocator: &mut dyn Allocator,
        settings: Settings,
    ) -> Result<FunctionCode, Error> {
        self.0.generate(unit, function, allocator, settings)
    }
}

trait AnyTarget: Send + Sync {
    fn generator(self: Arc<Self>) -> Generator;
    fn integer_register_count(&self) -> usize;
    fn platform(&self) -> Result<Platform, Error>;
    fn check_tail_calls(&self, declarations: &Declarations, function: &Function) -> Result<(), Error>;
    fn begin(&self, unit: &Unit, data: &[Data], out: &mut String);
}

trait Generate: Send + Sync {
    fn generate(
        &mut self,
        unit: &Unit,
        function: &mut Function,
        allocator: &mut dyn Allocator,
        settings: Settings,
    ) -> Result<FunctionCode, Error>;
}

impl<T: Target> AnyTarget for T {
    fn generator(self: Arc<Self>) -> Generator {
        let (flow, renaming, frequencies, selection, machine, finisher) = Default::default();
        Generator(Box::new(Pipeline { target: self, flow, renaming, frequencies, selection, machine, finisher }))
    }

    fn integer_register_count(&self) -> usize {
        self.registers(false)[crate::INT].allocatable().len()
    }

    fn check_tail_calls(&self, declarations: &Declarations, function: &Function) -> Result<(), Error> {
        tail::check(self, declarations, function)
    }

    fn platform(&self) -> Result<Platform, Error> {
        let only_text =
            || Error::new(format!("the target `{}` makes only assembly, and no machine code", name_of::<T>()));
        Target::platform(self).ok_or_else(only_text)
    }

    fn begin(&self, unit: &Unit, data: &[Data], out: &mut String) {
        self.begin_unit(unit, data, out);
    }
}

struct Pipeline<T: Target> {
    target: Arc<T>,
    flow: Flow,
    renaming: Renaming,
    frequencies: Frequencies,
    selection: SelectionMemory,
    machine: Machine<T::Op>,
    finisher: Finisher,
}

impl<T: Target> Pipeline<T> {
    /// Brings a function in SSA form down to what selection takes.
    fn lower(&mut self, unit: &Unit, function: &mut Function) -> Result<(), Error> {
        let (target, declarations) = (&*self.target, unit.declarations());
        function.remove_lifetime_marks();
        tail::check(target, declarations, function)?;
        if !target.has_tail_calls() && function.tail_calls().next().is_some() {
            function.loop_own_tail_calls();
        }
        let pieces =
            aggregates::take_apart(target.convention(), declarations, function, &mut self.flow, &mut self.renaming);
        expand::function(target, declarations, function)?;
        if target.has_checked_arithmetic() {
            checked::pair(function, &mut self.flow);
        }
        legalize::function(function);
        target.prepare(unit, function, &pieces);
        Ok(())
    }
}

impl<T: Target> Generate for Pipeline<T> {
    fn generate(
        &mut self,
        unit: &Unit,
        function: &mut Function,
        allocator: &mut dyn Allocator,
        settings: Settings,
    ) -> Result<FunctionCode, Error> {
        let started = Instant::now();
        let size = function.size();
        if !settings.is_ssa {
            ssa::construct(function, &mut self.flow, &mut self.renaming);
        }
        self.lower(unit, function)?;
        release_if_large(&mut self.renaming, size);
        let Self { target, flow, frequencies, selection, machine, finisher, .. } = self;
        flow.update(function);
        odds::estimate(unit.declarations(), function, flow, frequencies);
        selection.select(&**target, unit, function, flow, frequencies, machine)?;
        release_if_large(selection, size);
        if !settings.trace {
            for block in function.blocks.values_mut() {
                block.insts = Vec::new();
                block.params = Vec::new();
                block.terminator = Terminator::Trap;
            }
        }

        let selected = Instant::now();
        let registers = target.registers(machine.has_dynamic_frame);
        let located = |error: kempe_regalloc::Error, stage: &str| {
            let known = error.inst().filter(|inst| (inst.as_u32() as usize) < machine.order.len());
            let position = known.map_or(function.position, |inst| machine[inst].position);
            fail_in(unit.declarations(), function, position, &format!("{stage}: {error}"))
        };
        let allocated = match settings.trace {
            true => allocator.explain(&machine.listing, registers),
            false => allocator.allocate(&machine.listing, registers).map(|allocation| (allocation, Default::default())),
        };
        let (allocation, mut graph) = allocated.map_err(|error| located(error, "cannot allocate registers"))?;
        let allocation_time = selected.elapsed();
        if settings.verify {
            kempe_regalloc::check(&machine.listing, registers, &allocation)
                .map_err(|error| located(error, "the allocation is wrong"))?;
        }

        let checked = Instant::now();
        let finished = finisher.finish(&**target, unit, function, machine, &allocation, (flow, frequencies));
        if finished.frame().total_size() + u64::from(machine.incoming_size.max(machine.signature.popped))
            > LARGEST_FRAME
        {
            let problem = format!("its frame and arguments take more than {LARGEST_FRAME} bytes");
            return Err(fail_in(unit.declarations(), function, function.position, &problem));
        }
        let mut out = Output::new(settings.trace);
        let fragment = if settings.encodes { target.encode_function(&finished, &mut out) } else { None };
        if fragment.is_none() {
            out.text.reserve(200 + 24 * machine.order.len());
            target.print_function(&finished, &mut out);
        }
        graph.nodes.iter_mut().for_each(|node| node.var = finished.original(node.var));
        let trace =
            out.spans.take().map(|spans| Trace { lines: finished.trace(spans), graph, registers: registers.clone() });
        Ok(FunctionCode {
            counts: Counts { instructions: out.instructions, ..finished.counts() },
            text: out.text,
            positions: out.positions,
            fragment,
            frame_size: finished.frame().total_size(),
            selection_time: selected - started,
            allocation_time,
            printing_time: checked.elapsed(),
            trace,
        })
    }
}
