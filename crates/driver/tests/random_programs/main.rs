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
#[allow(dead_code, reason = "the suite uses the rest")]
#[path = "../suite/folder.rs"]
mod folder;
mod generate;
mod layouts;
mod linked;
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
#[allow(dead_code, reason = "the suite uses the rest")]
#[path = "../suite/tools/mod.rs"]
mod tools;
mod walks;

use behaviour::{Behaviour, FUEL, interpret};
use fastrand::Rng;
use generate::Dialect;
use kempe::{Cpu, Module, OptLevel, Pipeline, Source};
use setup::{Machine, Setup};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::rc::Rc;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;
use tools::{Tools, test_on};

const SIMULATED_CASES: u64 = 300;
const LINKED_CASES: u64 = 60;
const LINKED_TOGETHER: usize = 30;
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

/// A program, one way to run it, and what it must do.
struct Case {
    number: u64,
    module: Module,
    expected: Rc<Behaviour>,
    setup: Setup,
}

/// Gives `check` each program with each of its `setups`.
fn for_programs(default_count: u64, setups: impl Fn(&mut Rng, u64) -> Vec<Setup>, mut check: impl FnMut(Case)) {
    let setting = |name, default| std::env::var(name).map_or(default, |text| text.parse().unwrap());
    let (first, count) = (setting("KEMPE_FIRST", 0), setting("KEMPE_CASES", default_count));
    let mut checked = 0;
    for number in first..first + count {
        let (module, mut rng) = program(number);
        assert!(module.functions.iter().all(shrink::assigns_before_reading), "program {number} is faulty");
        let expected = match interpret(module.clone(), FUEL) {
            Err(message) if message.contains("the fuel ran out") => continue,
            other => Rc::new(other.unwrap_or_else(|message| panic!("program {number} is faulty: {message}"))),
        };
        let setups = setups(&mut rng, number);
        if setups.iter().all(|setup| setup.accepts(&module)) {
            checked += 1;
            for setup in setups {
                check(Case { number, module: module.clone(), expected: expected.clone(), setup });
            }
        }
    }
    assert!(checked >= count * 9 / 10, "only {checked} of {count} programs suited the target and ended in time");
    println!("checked {checked} programs");
}

fn check_alone(Case { number, module, expected, setup }: Case) {
    if let Some(disagreement) = setup.disagreement(&module, &expected) {
        // Shrinking can take minutes.
        eprintln!("program {number} fails with {setup:?}\n{disagreement}");
        panic!("program {number} fails with {}", setup.shrink(module));
    }
}

fn check_programs(default_count: u64, setups: impl Fn(&mut Rng, u64) -> Vec<Setup>) {
    for_programs(default_count, setups, check_alone);
}

/// Runs the cases as one executable. After a failure they run alone, to find the one to shrink.
fn check_together(tools: &Tools, cases: Vec<Case>) {
    let compile = |(place, case): (usize, &Case)| case.setup.unit(case.module.clone(), place);
    let run =
        || Ok::<_, String>(linked::run(tools, &cases.iter().enumerate().map(compile).collect::<Result<Vec<_>, _>>()?));
    let agrees = |(actual, case): (&Result<Behaviour, _>, &Case)| {
        actual.as_ref().is_ok_and(|actual| actual.agrees_with(&case.expected))
    };
    match catch_unwind(AssertUnwindSafe(run)) {
        Ok(Ok(behaviours)) if behaviours.iter().zip(&cases).all(agrees) => {}
        outcome => {
            for case in cases {
                check_alone(case);
            }
            panic!("the programs fail only together: {outcome:?}");
        }
    }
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

fn native_setup(rng: &mut Rng, number: u64, machine: impl Fn(Cpu) -> Machine) -> Vec<Setup> {
    let pipeline = match rng.usize(..6) {
        0 => random_pipeline(rng),
        level => Pipeline::new(LEVELS[(level - 1).min(2)]),
    };
    vec![Setup::new(rng, &pipeline, machine(if number.is_multiple_of(2) { Cpu::Baseline } else { Cpu::Native }))]
}

test_on! {
    all: linked_programs_do_what_the_interpreter_does;
}

fn linked_programs_do_what_the_interpreter_does(tools: &Tools) {
    let setups = |rng: &mut Rng, number| {
        // The processor alternates with the number, so the forms skip a turn now and then.
        if u64::is_multiple_of(number, 2) {
            tools.forms();
        }
        let setup = |form| native_setup(&mut rng.clone(), number, |cpu| Machine::Linked(tools.platform, cpu, form));
        tools.forms().into_iter().flat_map(setup).collect()
    };
    let mut batch = Vec::new();
    for_programs(LINKED_CASES, setups, |case| {
        batch.push(case);
        if batch.len() == LINKED_TOGETHER {
            check_together(tools, std::mem::take(&mut batch));
        }
    });
    check_together(tools, batch);
}

#[test]
#[cfg_attr(
    not(any(
        all(any(target_arch = "x86_64", target_arch = "aarch64"), target_os = "linux", target_env = "gnu"),
        all(target_arch = "aarch64", target_os = "macos"),
        all(target_arch = "x86_64", windows)
    )),
    ignore = "needs the JIT"
)]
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
