//! One way to compile and run a program.

use crate::behaviour::{Behaviour, Ending, FUEL, interpret, observe, runner};
use crate::first_target::FirstTarget;
use crate::tools::{Form, Tools, Unit};
use crate::{linked, native, shrink};
use fastrand::Rng;
use kempe::regalloc::{Irc, Split};
use kempe::{Compiled, Compiler, Cpu, Entry, Error, Module, Pipeline, Platform, Pseudo, Source};
use std::panic::{AssertUnwindSafe, catch_unwind};

#[derive(Clone, Copy, Debug)]
pub enum Machine {
    Interpreter,
    Pseudo(usize),
    /// It selects no optional operation, so all are expanded.
    FirstTarget,
    Linked(Platform, Cpu, Form),
    Jit(Cpu),
}

#[derive(Clone, Debug)]
pub struct Setup {
    passes: Vec<String>,
    machine: Machine,
    uses_irc: bool,
    measures_odds: bool,
    verifies: bool,
}

impl Setup {
    pub fn new(rng: &mut Rng, pipeline: &Pipeline, machine: Machine) -> Self {
        let passes = pipeline.names().map(String::from).collect();
        let (uses_irc, measures_odds) = (rng.u8(..3) == 0, rng.u8(..5) == 0);
        // Checking each step takes a quarter of the time, and the JIT is there to run many programs.
        let verifies = !matches!(machine, Machine::Jit(_)) || rng.u8(..8) == 0;
        Self { passes, machine, uses_irc, measures_odds, verifies }
    }

    /// The compiler, without its target. It gives `module` its odds, if those are measured.
    fn prepare(&self, module: &mut Module) -> Result<Compiler, String> {
        let compiler = Compiler::new().verify(self.verifies).pipeline(Pipeline::from_names(&self.passes).unwrap());
        if self.measures_odds {
            let units = std::slice::from_mut(module);
            runner(FUEL).profile(units, &Entry::main([""; 0]), &mut Vec::new()).map_err(|error| error.to_string())?;
        }
        Ok(if self.uses_irc { compiler.allocator(Irc::default) } else { compiler.allocator(Split::default) })
    }

    /// Compiles `module` to be the unit at `place` in an executable.
    pub fn unit(&self, mut module: Module, place: usize) -> Result<Unit, String> {
        let Machine::Linked(platform, cpu, form) = self.machine else { panic!("{self:?} links nothing") };
        let (compiler, tools) = (self.prepare(&mut module)?, Tools::of(platform).with_cpu(cpu));
        tools.compile(compiler, linked::numbered(&module, place), form).map_err(|error| error.to_string())
    }

    fn run(&self, mut module: Module) -> Result<Behaviour, String> {
        if let Machine::Linked(platform, ..) = self.machine {
            return linked::run(&Tools::of(platform), &[self.unit(module, 0)?]).remove(0);
        }
        let mut compiler = self.prepare(&mut module)?;
        let describe = |error: Error| error.to_string();
        let simulate = |compiled: Result<Compiled, Error>| {
            let assembly = compiled.and_then(|compiled| compiled.load()).map_err(describe)?;
            observe(|entry, out| runner(100 * FUEL).simulate(&[assembly], entry, out))
        };
        match self.machine {
            Machine::Interpreter => {
                compiler.optimize(&mut module).map_err(describe)?;
                // Going through the text tests the printer and the parser on all that the passes make.
                let module = kempe::ir::parse(&Source::new("printed.kir", module.to_string())).map_err(describe)?;
                interpret(module, 100 * FUEL)
            }
            Machine::Pseudo(registers) => simulate(compiler.target(Pseudo::new(registers).unwrap()).compile(module)),
            Machine::FirstTarget => {
                let mut behaviour = simulate(compiler.target(FirstTarget::default()).compile(module))?;
                // It prints no reasons.
                if let Ending::Trap(reason) = &mut behaviour.ending {
                    *reason = None;
                }
                Ok(behaviour)
            }
            Machine::Linked(..) => unreachable!(),
            Machine::Jit(cpu) => native::in_jit(compiler.target(Platform::host().unwrap().backend(cpu)), module),
        }
    }

    /// Whether the target can make all the tail calls. The generator is sure of that only for the first targets: Apple packs
    /// arguments on the stack, and RISC-V passes floats in integer registers.
    pub fn accepts(&self, module: &Module) -> bool {
        let platform = match self.machine {
            Machine::Linked(platform, ..) => Some(platform),
            Machine::Jit(_) => Platform::host(),
            Machine::Interpreter | Machine::Pseudo(_) | Machine::FirstTarget => None,
        };
        let later = platform.filter(|&platform| platform != Platform::X86_64);
        later.is_none_or(|platform| platform.backend(Cpu::Baseline).check_tail_calls(module).is_ok())
    }

    pub fn disagreement(&self, module: &Module, expected: &Behaviour) -> Option<String> {
        let actual = catch_unwind(AssertUnwindSafe(|| self.run(module.clone()))).unwrap_or(Err("a panic".into()));
        match actual {
            Ok(actual) if actual.agrees_with(expected) => None,
            Ok(actual) => Some(format!("expected {expected:?}\n but got {actual:?}")),
            Err(message) => Some(message),
        }
    }

    /// The fewest passes and the least code that still fail.
    pub fn shrink(mut self, module: Module) -> String {
        let fails = |setup: &Self, module: &Module| setup.disagreement(module, &interpret(module.clone(), FUEL).ok()?);
        let module = shrink::shrink(module, |module| fails(&self, module).is_some());
        for index in (0..self.passes.len()).rev() {
            let mut shorter = self.clone();
            shorter.passes.remove(index);
            if fails(&shorter, &module).is_some() {
                self = shorter;
            }
        }
        format!("{self:?}\n{}\n{module}", fails(&self, &module).unwrap_or_default())
    }
}
