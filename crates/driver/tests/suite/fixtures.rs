//! Each fixture's code is kept as snapshots, and the code in each snapshot is run.

use crate::support::*;
use kempe::bench::Program;
use kempe::regalloc::Irc;
use kempe::{Entry, OptLevel, Pipeline, Platform, X86_64};

pub fn programs() -> Vec<(Program, Entry, String)> {
    let find = |folder| Program::find(fixture(folder), |path, why| panic!("{}: {why}", path.display())).unwrap();
    let programs = ["ir", "import", "toy"].map(find).concat();
    assert!(programs.len() >= 20);
    let with_details = |program: Program| {
        let (entry, expected) = (Entry::main(&program.arguments), program.expected.clone().unwrap());
        (program, entry, String::from_utf8(expected).unwrap())
    };
    programs.into_iter().map(with_details).collect()
}

#[test]
fn optimised_code_matches_its_snapshot_and_prints_what_it_should() {
    let _bound = snapshots_in(fixture("snapshots"));
    for (program, entry, expected) in programs() {
        let (name, module) = (&program.name, &program.units[0]);
        assert_eq!(interpret(module, &entry).unwrap(), expected, "{name}");
        let mut optimised = module.clone();
        checked(OptLevel::O2).optimize(&mut optimised).unwrap();
        let text = optimised.to_string();
        assert_eq!(interpret(&kir(&text), &entry).unwrap(), expected, "{name}");
        insta::assert_snapshot!(format!("{name}.kir"), text);
        for registers in [4, 16] {
            let compiled = on_pseudo(OptLevel::O2, registers).compile(module.clone()).unwrap();
            assert_eq!(simulate(&compiled, &entry).unwrap(), expected, "{name} with {registers} registers");
            insta::assert_snapshot!(format!("{name}.{registers}.pasm"), compiled.text);
        }
    }
}

/// `native::programs` runs this code.
#[test]
fn x86_64_code_matches_its_snapshot() {
    let _bound = snapshots_in(fixture("snapshots"));
    for (program, ..) in programs() {
        let compiled = checked(OptLevel::O2).target(X86_64::default()).compile(program.units[0].clone()).unwrap();
        insta::assert_snapshot!(format!("{}.x86_64.s", program.name), compiled.text);
    }
}

/// Between them they have calls and variadics, block parameters, floats, a switch, and loops over arrays.
const SHOWN_ON_EVERY_PLATFORM: [&str; 6] = ["calls", "parameters", "grammar", "queens", "nbody", "bytecode"];

/// `native::programs` runs this code too.
#[test]
fn the_other_platforms_code_matches_its_snapshots() {
    let (_bound, programs) = (snapshots_in(fixture("snapshots")), programs());
    for name in SHOWN_ON_EVERY_PLATFORM {
        let (program, ..) = programs.iter().find(|(program, ..)| program.name == name).unwrap();
        for &platform in Platform::ALL.iter().filter(|&&platform| platform != Platform::X86_64) {
            let compiled = checked(OptLevel::O2).target(platform).compile(program.units[0].clone()).unwrap();
            insta::assert_snapshot!(format!("{name}.{platform}.s"), compiled.text);
        }
    }
}

#[test]
fn every_level_and_allocator_works_with_the_fewest_and_the_most_registers() {
    for (program, entry, expected) in programs() {
        for (level, registers) in LEVELS.into_iter().flat_map(|level| [(level, 3), (level, 64)]) {
            for mut compiler in [on_pseudo(level, registers), on_pseudo(level, registers).allocator(Irc::default)] {
                let compiled = compiler.compile(program.units[0].clone()).unwrap();
                assert_eq!(simulate(&compiled, &entry).unwrap(), expected, "{} {level:?} {registers}", program.name);
                assert_eq!(compiled.counts(), compiled.load().unwrap().counts());
            }
        }
    }
}

#[test]
fn each_pass_alone_keeps_the_output() {
    for (program, entry, expected) in programs() {
        // Many passes find nothing to do, and the same code need run only once.
        let mut seen = std::collections::HashSet::new();
        for (pass, _) in Pipeline::builtins() {
            let module = after(pass, program.units[0].clone());
            if seen.insert(module.to_string()) {
                assert_eq!(interpret(&module, &entry).unwrap(), expected, "{} after {pass}", program.name);
            }
        }
    }
}

#[test]
fn the_text_form_prints_back_to_itself() {
    for (program, ..) in programs() {
        for module in [program.units[0].clone(), after("ssa", program.units[0].clone())] {
            let text = module.to_string();
            assert_eq!(kir(&text).to_string(), text);
        }
    }
}

#[test]
fn data_built_in_pieces_prints_back_to_itself() {
    use kempe::ir::DataItem::{Bytes, Zeros};
    let mut module = kempe::Module::new();
    module.add_data("pieces", vec![Bytes(b"ab".into()), Bytes(b"c".into()), Zeros(2), Bytes(b"d".into())]);
    let text = module.to_string();
    assert_contains(&text, r#"{ "abc", zeros 2, "d" }"#);
    assert_eq!(kir(&text).to_string(), text);
}

/// A spiller that is right but careless passes every other test, and rewriting the snapshots would hide it.
#[test]
fn split_has_less_overhead_than_irc() {
    use kempe::bench::{Benchmark, Machine};
    let machines = [4, 8, 16].map(Machine::Pseudo);
    let benchmark = Benchmark::new(machines).allocator("split", kempe::regalloc::Split::default);
    let programs: Vec<_> = programs().into_iter().map(|(program, ..)| program).collect();
    let results = benchmark.allocator("irc", Irc::default).run(&programs, |_| {}).unwrap();
    for machine in machines {
        let [split, irc] = ["split", "irc"].map(|name| results.mean_overhead(name, machine).unwrap());
        assert!(split < irc, "on {machine}: {split} against {irc}");
    }
}
