//! Compiles random programs in many ways, and compares each result with the interpreter's on the code as written.
//!
//! `KEMPE_CASES` sets how many programs to try, and `KEMPE_FIRST` the number of the first. A failure is shrunk and
//! printed as `.kir`.

mod atomics;
mod behaviour;
mod buffers;
mod calls;
mod drills;
mod expressions;
#[path = "../suite/first_target.rs"]
mod first_target;
mod generate;
mod layouts;
mod native;
mod odds;
mod overflows;
mod reach;
mod records;
mod relays;
mod setup;
mod shrink;
mod signatures;
mod statements;
mod walks;

use behaviour::{FUEL, interpret};
use fastrand::Rng;
use generate::Dialect;
use kempe::{Cpu, Module, OptLevel, Pipeline, Source};
use setup::{Machine, Setup};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

const SIMULATED_CASES: u64 = 300;
const LINKED_CASES: u64 = 60;
const JIT_CASES: u64 = 400;
const LEVELS: [OptLevel; 3] = [OptLevel::O0, OptLevel::O1, OptLevel::O2];

/// The program with this number, and the generator that made it.
fn program(number: u64) -> (Module, Rng) {
    let mut rng = Rng::with_seed(number);
    let source = Source::new("random.kir", generate::program(&mut rng, number));
    (kempe::ir::parse(&source).unwrap_or_else(|error| panic!("program {number}: {}", error.render(&[source]))), rng)
}

fn random_pipeline(rng: &mut Rng) -> Pipeline {
    let names: Vec<_> = Pipeline::builtins().map(|(name, _)| name).collect();
    Pipeline::from_names((0..rng.usize(1..16)).map(|_| names[rng.usize(..names.len())]).collect::<Vec<_>>()).unwrap()
}

fn check_programs(default_count: u64, setups: impl Fn(&mut Rng, u64) -> Vec<Setup>) {
    let setting = |name, default| std::env::var(name).map_or(default, |text| text.parse().unwrap());
    let (first, count) = (setting("KEMPE_FIRST", 0), setting("KEMPE_CASES", default_count));
    let mut checked = 0;
    for number in first..first + count {
        let (module, mut rng) = program(number);
        assert!(module.functions.iter().all(shrink::assigns_before_reading), "program {number} is faulty");
        let expected = match interpret(module.clone(), FUEL) {
            Err(message) if message.contains("the fuel ran out") => continue,
            other => other.unwrap_or_else(|message| panic!("program {number} is faulty: {message}")),
        };
        checked += 1;
        for setup in setups(&mut rng, number) {
            if let Some(disagreement) = setup.disagreement(&module, &expected) {
                // Shrinking can take minutes.
                eprintln!("program {number} fails with {setup:?}\n{disagreement}");
                panic!("program {number} fails with {}", setup.shrink(module));
            }
        }
    }
    assert!(checked >= count * 9 / 10, "only {checked} of {count} programs ended in time");
    println!("checked {checked} programs");
}

#[test]
fn simulated_programs_do_what_the_interpreter_does() {
    check_programs(SIMULATED_CASES, |rng, number| {
        let [o0, o1, o2] = LEVELS.map(Pipeline::new);
        let machine = |rng: &mut Rng| match rng.u8(..8) {
            0 | 1 => Machine::Interpreter,
            2..7 if !Dialect::of(number).is_full() => Machine::FirstTarget,
            2..5 => Machine::Pseudo(rng.usize(3..=5)),
            _ => Machine::Pseudo(rng.usize(3..=16)),
        };
        let setups = [o0, o1, o2, random_pipeline(rng)].into_iter().map(|pipeline| {
            let machine = machine(rng);
            Setup::new(rng, &pipeline, machine)
        });
        setups.collect()
    });
}

fn native_setup(rng: &mut Rng, number: u64, machine: fn(Cpu) -> Machine) -> Vec<Setup> {
    let pipeline = match rng.usize(..6) {
        0 => random_pipeline(rng),
        level => Pipeline::new(LEVELS[(level - 1).min(2)]),
    };
    vec![Setup::new(rng, &pipeline, machine(if number.is_multiple_of(2) { Cpu::Baseline } else { Cpu::Native }))]
}

#[test]
#[cfg_attr(not(all(target_arch = "x86_64", target_os = "linux")), ignore = "runs x86-64 Linux programs")]
fn linked_programs_do_what_the_interpreter_does() {
    check_programs(LINKED_CASES, |rng, number| {
        native_setup(rng, number, if number % 4 < 2 { Machine::Assembly } else { Machine::Object })
    });
}

#[test]
#[cfg_attr(not(all(target_arch = "x86_64", target_os = "linux", target_env = "gnu")), ignore = "needs the JIT")]
fn jit_programs_do_what_the_interpreter_does() {
    // Some programs need more than a test's usual stack, as a main thread has.
    const STACK: usize = 16 << 20;
    // The compiled code never checks how long it has run.
    const PATIENCE: Duration = Duration::from_secs(600);
    let (started, numbers) = mpsc::channel();
    let check = move || {
        check_programs(JIT_CASES, |rng, number| {
            started.send(number).unwrap();
            native_setup(rng, number, Machine::Jit)
        })
    };
    let worker = std::thread::Builder::new().stack_size(STACK).spawn(check).unwrap();
    let mut last = 0;
    loop {
        match numbers.recv_timeout(PATIENCE) {
            Ok(number) => last = number,
            Err(RecvTimeoutError::Timeout) => panic!("program {last} does not end"),
            Err(RecvTimeoutError::Disconnected) => break worker.join().unwrap(),
        }
    }
}

/// What is left depends on the path to the two lines, so the bound is on several programs together.
#[test]
fn shrinking_keeps_only_what_matters() {
    let prints_twice =
        |module: &Module| interpret(module.clone(), FUEL).is_ok_and(|run| run.printed.lines().count() >= 2);
    let modules = (0..).map(|number| program(number).0);
    let (mut before, mut after) = (0, 0);
    for module in
        modules.filter(|module| (300..500).contains(&shrink::removable(module)) && prints_twice(module)).take(4)
    {
        before += shrink::removable(&module);
        let small = shrink::shrink(module, prints_twice);
        assert!(prints_twice(&small), "{small}");
        after += shrink::removable(&small);
    }
    assert!(after < before / 20, "{after} of {before} instructions are left");
}
