//! Compiles random programs in many ways, and compares each result with the interpreter's on the code as written.
//!
//! `KEMPE_CASES` sets how many programs to try, and `KEMPE_FIRST` the number of the first. A failure is shrunk and
//! printed as `.kir`.

mod buffers;
mod expressions;
mod generate;
mod shrink;
mod statements;
mod walks;

use fastrand::Rng;
use kempe::exec::{Outcome, RunError};
use kempe::ir::Function;
use kempe::regalloc::{Irc, Split};
use kempe::{Compiler, Entry, Module, OptLevel, Pipeline, Pseudo, Runner, Source, X86_64};
use std::panic::{AssertUnwindSafe, catch_unwind};

/// A program that runs longer than this as written is skipped.
const FUEL: u64 = 100_000;
const LEVELS: [OptLevel; 3] = [OptLevel::O0, OptLevel::O1, OptLevel::O2];

#[derive(Debug, PartialEq)]
struct Behaviour {
    printed: String,
    /// `None` after a trap.
    status: Option<u8>,
}

#[derive(Clone, Copy, Debug)]
enum Machine {
    Interpreter,
    Pseudo(usize),
    Native,
}

#[derive(Clone, Debug)]
struct Setup {
    passes: Vec<String>,
    machine: Machine,
    uses_irc: bool,
}

/// What running gives, or the message of a fault that no generated program has.
fn observe(run: impl FnOnce(&Entry, &mut Vec<u8>) -> Result<Outcome, RunError>) -> Result<Behaviour, String> {
    let mut printed = Vec::new();
    let status = match run(&Entry::main([""; 0]), &mut printed) {
        Ok(outcome) => Some(outcome.status()),
        Err(RunError::Trap(error)) if error.message().contains("division by zero") => None,
        Err(error) => return Err(error.to_string()),
    };
    Ok(Behaviour { printed: String::from_utf8_lossy(&printed).into(), status })
}

fn oracle(module: &Module) -> Result<Behaviour, String> {
    observe(|entry, out| Runner::new().fuel(FUEL).interpret(std::slice::from_ref(module), entry, out))
}

impl Setup {
    fn new(rng: &mut Rng, pipeline: &Pipeline, machine: Machine) -> Self {
        Self { passes: pipeline.names().map(String::from).collect(), machine, uses_irc: rng.u8(..3) == 0 }
    }

    fn run(&self, mut module: Module) -> Result<Behaviour, String> {
        let compiler = Compiler::new().verify(true).pipeline(Pipeline::from_names(&self.passes).unwrap());
        let mut compiler =
            if self.uses_irc { compiler.allocator(Irc::default) } else { compiler.allocator(Split::default) };
        let mut runner = Runner::new().fuel(100 * FUEL);
        let describe = |error: kempe::Error| error.to_string();
        match self.machine {
            Machine::Interpreter => {
                compiler.optimize(&mut module).map_err(describe)?;
                // Going through the text tests the printer and the parser on all that the passes make.
                let module = kempe::ir::parse(&Source::new("printed.kir", module.to_string())).map_err(describe)?;
                observe(|entry, out| runner.interpret(&[module], entry, out))
            }
            Machine::Pseudo(registers) => {
                let compiled = compiler.target(Pseudo::new(registers).unwrap()).compile(module).map_err(describe)?;
                let assembly = compiled.load().map_err(describe)?;
                observe(|entry, out| runner.simulate(&[assembly], entry, out))
            }
            Machine::Native => {
                let compiled = compiler.target(X86_64::default()).compile(module).map_err(describe)?;
                let folder = tempfile::tempdir().unwrap();
                let program = folder.path().join("program");
                kempe::link_executable(&[compiled], &[], &program).map_err(describe)?;
                let output = std::process::Command::new("timeout").arg("20").arg(program).output().unwrap();
                let status = output.status.code().map(|code| code as u8);
                Ok(Behaviour { printed: String::from_utf8_lossy(&output.stdout).into(), status })
            }
        }
    }

    fn disagreement(&self, module: &Module, expected: &Behaviour) -> Option<String> {
        let actual = catch_unwind(AssertUnwindSafe(|| self.run(module.clone()))).unwrap_or(Err("a panic".into()));
        match actual {
            Ok(actual) if actual == *expected => None,
            Ok(actual) => Some(format!("expected {expected:?}\n but got {actual:?}")),
            Err(message) => Some(message),
        }
    }

    /// The fewest passes and the least code that still fail.
    fn shrink(mut self, module: Module) -> String {
        let fails = |setup: &Self, module: &Module| setup.disagreement(module, &oracle(module).ok()?);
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

fn random_pipeline(rng: &mut Rng) -> Pipeline {
    let names: Vec<_> = Pipeline::builtins().map(|(name, _)| name).collect();
    Pipeline::from_names((0..rng.usize(1..16)).map(|_| names[rng.usize(..names.len())]).collect::<Vec<_>>()).unwrap()
}

fn check_programs(default_count: u64, setups: impl Fn(&mut Rng) -> Vec<Setup>) {
    let setting = |name, default| std::env::var(name).map_or(default, |text| text.parse().unwrap());
    let (first, count) = (setting("KEMPE_FIRST", 0), setting("KEMPE_CASES", default_count));
    let mut checked = 0;
    for number in first..first + count {
        let mut rng = Rng::with_seed(number);
        let source = Source::new("random.kir", generate::program(&mut rng));
        let module = kempe::ir::parse(&source).unwrap_or_else(|error| panic!("{}", error.render(&[source])));
        assert!(module.functions.iter().all(shrink::assigns_before_reading), "program {number} is faulty");
        let expected = match oracle(&module) {
            Err(message) if message.contains("fuel") => continue,
            other => other.unwrap_or_else(|message| panic!("program {number} is faulty: {message}")),
        };
        checked += 1;
        for setup in setups(&mut rng) {
            if setup.disagreement(&module, &expected).is_some() {
                panic!("program {number} fails with {}", setup.shrink(module));
            }
        }
    }
    assert!(checked >= count * 9 / 10, "only {checked} of {count} programs ended in time");
    println!("checked {checked} programs");
}

#[test]
fn simulated_programs_do_what_the_interpreter_does() {
    check_programs(400, |rng| {
        let [o0, o1, o2] = LEVELS.map(Pipeline::new);
        let machine = |rng: &mut Rng| match rng.u8(..8) {
            0 => Machine::Interpreter,
            1..4 => Machine::Pseudo(rng.usize(3..=5)),
            _ => Machine::Pseudo(rng.usize(3..=16)),
        };
        let setups = [o0, o1, o2, random_pipeline(rng)].into_iter().map(|pipeline| {
            let machine = machine(rng);
            Setup::new(rng, &pipeline, machine)
        });
        setups.collect()
    });
}

#[test]
#[cfg_attr(not(all(target_arch = "x86_64", target_os = "linux")), ignore = "runs x86-64 Linux programs")]
fn native_programs_do_what_the_interpreter_does() {
    check_programs(150, |rng| {
        let pipeline = match rng.usize(..6) {
            0 => random_pipeline(rng),
            level => Pipeline::new(LEVELS[(level - 1).min(2)]),
        };
        vec![Setup::new(rng, &pipeline, Machine::Native)]
    });
}

#[test]
fn shrinking_keeps_only_what_matters() {
    let parse = |number| kempe::ir::parse(&Source::new("", generate::program(&mut Rng::with_seed(number)))).unwrap();
    let prints_twice = |module: &Module| oracle(module).is_ok_and(|run| run.printed.lines().count() >= 2);
    let size = |module: &Module| {
        let is_fixed = |function: &Function| module.declarations.name(function.symbol).starts_with(buffers::PREFIX);
        module.functions.iter().filter(|function| !is_fixed(function)).map(Function::size).sum::<usize>()
    };
    let module = (0..).map(parse).find(|module| (300..500).contains(&size(module)) && prints_twice(module)).unwrap();
    let small = shrink::shrink(module, prints_twice);
    assert!(prints_twice(&small) && size(&small) < 30, "{small}");
}
