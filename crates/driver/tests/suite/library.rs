//! What an embedder relies on: the same output every time, threads, observers, and errors from its own plug-ins.

use crate::support::*;
use kempe::ir::{Function, Terminator};
use kempe::opt::{Context, Pass};
use kempe::regalloc::{self, Allocation, Allocator, Irc, MachineCode, RegisterClass, RegisterFile};
use kempe::{Compiled, Compiler, Error, Module, OptLevel, Pipeline, Stage, X86_64};

const _: () = {
    const fn is_shareable<T: Send + Sync>() {}
    is_shareable::<(Module, Compiled, Error, Pipeline, kempe::exec::Assembly, kempe::exec::Outcome, Allocation)>();
};

#[test]
fn threads_and_reuse_do_not_change_the_output() {
    let queens = text_of(fixture("toy/queens.kir"));
    let (data, functions) = queens.split_at(queens.find("function").unwrap());
    let renamed =
        |copy| functions.replace("$place", &format!("$place{copy}")).replace("$main", &format!("$main{copy}"));
    let module = kir(&(data.to_string() + &(0..300).map(renamed).collect::<String>()));
    for compiler in [Compiler::new(), Compiler::new().target(X86_64::default())] {
        let expected = compiler.clone().compile(module.clone()).unwrap().text;
        let mut reused = compiler.jobs(4);
        reused.compile(load("toy/sha256.kir")).unwrap();
        assert!(reused.compile(module.clone()).unwrap().text == expected);
    }
}

#[test]
fn a_change_in_one_function_leaves_the_others_as_they_were() {
    let text = text_of(fixture("toy/nbody.kir"));
    let newcomer =
        "export function $new() -> f64 {\n@e:\n%x: f64 = call $g(1.5, $other)\nbranch 1, @e, @x\n@x:\nreturn %x\n}\n";
    let changed = text.replacen("function", &format!("{newcomer}function"), 1);
    for mut compiler in [Compiler::new(), Compiler::new().target(X86_64::default())] {
        let [before, after] = [&text, &changed].map(|text| compiler.compile(kir(text)).unwrap());
        assert_eq!(after.functions.len(), before.functions.len() + 1);
        before.functions.iter().for_each(|function| assert_contains(&after.text, &before.text[function.text.clone()]));
    }
}

#[test]
fn an_observer_sees_every_stage_and_changes_nothing() {
    let mut compiler = Compiler::new().pipeline(Pipeline::from_names(["lvn", "gvn"]).unwrap());
    let (mut stages, mut assembly) = (Vec::new(), String::new());
    let observed = compiler.compile_observed(load("ir/gcd.kir"), |snapshot| {
        stages.extend((snapshot.name() == "gcd").then(|| snapshot.stage.name().to_string()));
        assembly.extend((snapshot.stage == Stage::Assembly).then(|| snapshot.to_string()));
    });
    assert_eq!(stages, ["input", "lvn", "ssa", "gvn", "assembly"]);
    let plain = compiler.compile(load("ir/gcd.kir")).unwrap().text;
    assert!(observed.unwrap().text == plain && assembly.contains("rem.i64") && plain.ends_with(&assembly));
}

#[test]
fn a_pass_that_breaks_a_function_is_named() {
    struct Careless;
    impl Pass for Careless {
        fn name(&self) -> &str {
            "careless"
        }

        fn run(&self, function: &mut Function, _: &mut Context) -> Result<(), Error> {
            function.blocks.values_mut().for_each(|block| block.terminator = Terminator::Return(None));
            Ok(())
        }
    }
    let error = checked(OptLevel::O0).pipeline(Pipeline::default().with(Careless)).compile(load("ir/gcd.kir"));
    assert_contains(error.unwrap_err().message(), "the pass `careless` failed on `gcd`");
}

#[test]
fn the_checker_stops_an_allocator_that_ignores_the_register_file() {
    struct Greedy;
    impl Allocator for Greedy {
        fn allocate(&mut self, code: &dyn MachineCode, _: &RegisterFile) -> Result<Allocation, regalloc::Error> {
            let class = |name: &str| RegisterClass::new(name, (0..64).map(|index| format!("{name}{index}")));
            Irc::default().allocate(code, &RegisterFile::new([class("r"), class("f")]))
        }
    }
    let error = on_pseudo(OptLevel::O1, 4).allocator(|| Greedy).compile(load("toy/chacha.kir")).unwrap_err();
    assert_contains(error.message(), "`block`");
}

#[test]
fn variables_that_are_never_live_together_share_a_register() {
    for mut compiler in [on_pseudo(OptLevel::O0, 16), on_pseudo(OptLevel::O0, 16).allocator(Irc::default)] {
        let text = compiler.compile(load("ir/liveness.kir")).unwrap().text;
        assert_contains(&text, "add.i64 r1, r1, 1\n  add.i64 r0, r0, r1\n  mul.i64 r1, r1, 2\n");
    }
}

#[test]
fn spills_and_reloads_name_their_variable() {
    let text = on_pseudo(OptLevel::O1, 3).compile(load("toy/queens.kir")).unwrap().text;
    for kind in ["spill", "reload"] {
        let lines: Vec<_> = text.lines().filter(|line| line.trim().starts_with(kind)).collect();
        assert!(lines.iter().all(|line| line.contains("# %")) && lines.iter().any(|line| line.contains("# %count")));
    }
}
