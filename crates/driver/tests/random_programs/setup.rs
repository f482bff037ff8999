//! One way to compile and run a program.

use crate::behaviour::{Behaviour, Ending, FUEL, interpret, observe, runner};
use crate::first_target::FirstTarget;
use crate::{native, shrink};
use fastrand::Rng;
use kempe::regalloc::{Irc, Split};
use kempe::{Compiled, Compiler, Cpu, Entry, Error, Module, Pipeline, Pseudo, Source, X86_64};
use std::panic::{AssertUnwindSafe, catch_unwind};

#[derive(Clone, Copy, Debug)]
pub enum Machine {
    Interpreter,
    Pseudo(usize),
    /// It selects no optional operation, so all are expanded.
    FirstTarget,
    Assembly(Cpu),
    Object(Cpu),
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

    fn run(&self, mut module: Module) -> Result<Behaviour, String> {
        let compiler = Compiler::new().verify(self.verifies).pipeline(Pipeline::from_names(&self.passes).unwrap());
        let mut compiler =
            if self.uses_irc { compiler.allocator(Irc::default) } else { compiler.allocator(Split::default) };
        let describe = |error: Error| error.to_string();
        if self.measures_odds {
            let units = std::slice::from_mut(&mut module);
            runner(FUEL).profile(units, &Entry::main([""; 0]), &mut Vec::new()).map_err(|error| error.to_string())?;
        }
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
            Machine::Assembly(cpu) => native::from_assembly(compiler.target(X86_64::new(cpu)), module),
            Machine::Object(cpu) => native::from_object(compiler.target(X86_64::new(cpu)), module),
            Machine::Jit(cpu) => native::in_jit(compiler.target(X86_64::new(cpu)), module),
        }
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
