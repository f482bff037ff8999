//! Each example in `fixtures/passes` does what its header claims, behaves as it did before its passes, and matches the
//! snapshots beside it.

mod example;

use crate::support::*;
use example::{Claim, Example, files};
use kempe::exec::RunError;
use kempe::ir::Printer;
use kempe::{Compiler, Module, Pipeline, Runner, Snapshot, Stage, X86_64};
use std::collections::HashMap;
use std::panic::catch_unwind;
use std::path::Path;

const FUEL: u64 = 1_000_000;

/// What a program prints, and its exit status or the message of its trap.
#[derive(Debug, PartialEq)]
struct Behaviour {
    output: String,
    ending: Result<u8, String>,
}

impl Behaviour {
    fn of(module: &Module) -> Self {
        let mut output = Vec::new();
        let ending =
            match Runner::new().fuel(FUEL).interpret(std::slice::from_ref(module), &no_arguments(), &mut output) {
                Ok(outcome) => Ok(outcome.status()),
                Err(RunError::Trap(trap)) => Err(trap.message().into()),
                Err(other) => panic!("{other}"),
            };
        Self { output: String::from_utf8(output).unwrap(), ending }
    }

    fn as_comments(&self) -> String {
        let printed: String = self.output.lines().map(|line| format!("# prints: {line}\n")).collect();
        match &self.ending {
            Ok(0) => printed,
            Ok(status) => format!("{printed}# status: {status}\n"),
            Err(trap) => format!("{printed}# {trap}\n"),
        }
    }
}

fn compiler(example: &Example) -> Compiler {
    let compiler = Compiler::new().pipeline(example.pipeline.clone()).verify(true);
    if example.shows_x86_64 { compiler.target(X86_64::default()) } else { compiler }
}

/// What the folder's pass does to the functions under test. A conversion to the form that it needs does not count.
fn effect(example: &Example) -> Claim {
    // The last pass is shown with its variables renumbered, so another must follow the one under test.
    let follower = if example.folder == "trim" { "dce" } else { "trim" };
    let pipeline = Pipeline::from_names(example.pipeline.names().chain([follower])).unwrap();
    let (mut latest, mut effect) = (HashMap::new(), Claim::Unchanged);
    let observe = |seen: Snapshot| {
        let has_changed = latest.insert(seen.name().to_owned(), seen.to_string()) != Some(seen.to_string());
        if has_changed && seen.stage == Stage::Pass(&example.folder) && example.shows(seen.name()) {
            effect = Claim::Changed;
        }
    };
    compiler(example).pipeline(pipeline).compile_observed(example.module.clone(), observe).unwrap();
    effect
}

fn check_ir(example: &Example, name: &str, expected: &Behaviour) {
    let mut module = example.module.clone();
    compiler(example).optimize(&mut module).unwrap();
    assert_eq!(&Behaviour::of(&module), expected, "the passes changed what it does");
    let declarations = &module.declarations;
    let shown = module.functions.iter().filter(|function| example.shows(declarations.name(function.symbol)));
    let text: String = shown.map(|function| format!("{}\n", Printer::new(declarations, function))).collect();
    insta::assert_snapshot!(format!("{name}.kir"), text + &expected.as_comments());
}

fn check_x86_64(example: &Example, name: &str, expected: &Behaviour) {
    let compiled = compiler(example).compile(example.module.clone()).unwrap();
    let shown = compiled.functions.iter().filter(|function| example.shows(&function.name));
    let text: String = shown.map(|function| &compiled.text[function.text.clone()]).collect();
    if cfg!(all(target_arch = "x86_64", target_os = "linux")) {
        let folder = Folder::new();
        kempe::link_executable(&[compiled], &[], &folder.path("program")).unwrap();
        let ended = finish(&mut folder.command(folder.path("program"), &[]), "");
        // A trap is a signal, which loses the output that was still buffered.
        match expected.ending {
            Ok(status) => assert_eq!((ended.status, &ended.out), (Some(status.into()), &expected.output)),
            Err(_) => assert!(ended.status.is_none() && expected.output.starts_with(&ended.out), "{ended:?}"),
        }
    }
    insta::assert_snapshot!(format!("{name}.x86_64.s"), text);
}

fn check(path: &Path) {
    let (example, name) = (Example::read(path), path.file_stem().unwrap().to_str().unwrap());
    let expected = Behaviour::of(&example.module);
    assert!(!expected.as_comments().is_empty(), "`main` must print, trap or return something other than 0");
    assert!(!expected.ending.as_ref().is_err_and(|trap| trap.contains("fuel")), "it runs for too long");
    if let Some(claim) = example.claim {
        assert_eq!(effect(&example), claim, "`{}` does not do what the header expects", example.folder);
    }
    let _bound = snapshots_in(path.parent().unwrap());
    check_ir(&example, name, &expected);
    if example.shows_x86_64 {
        check_x86_64(&example, name, &expected);
    }
}

#[test]
fn every_example_holds() {
    let fails =
        |path: &Path| catch_unwind(|| check(path)).inspect_err(|_| eprintln!("in {}\n", path.display())).is_err();
    let failures: Vec<_> = files("kir").into_iter().filter(|path| fails(path)).collect();
    assert!(failures.is_empty(), "{failures:#?}");
}

#[test]
fn every_pass_has_an_example_that_it_changes_and_one_that_it_must_not() {
    let examples: Vec<_> = files("kir").iter().map(|path| Example::read(path)).collect();
    let wanted = Pipeline::builtins().flat_map(|(pass, _)| [(pass, Claim::Changed), (pass, Claim::Unchanged)]);
    let is_shown = |pass, claim| examples.iter().any(|example| example.folder == pass && example.claim == Some(claim));
    let missing: Vec<_> = wanted.filter(|&(pass, claim)| !is_shown(pass, claim)).collect();
    assert!(missing.is_empty(), "fixtures/passes lacks {missing:?}");
}

#[test]
fn no_snapshot_outlives_its_example() {
    for snapshot in files("snap") {
        let (name, kind) = snapshot.file_name().unwrap().to_str().unwrap().split_once('.').unwrap();
        let source = snapshot.with_file_name(format!("{name}.kir"));
        let is_wanted = source.exists() && (kind == "kir.snap" || Example::read(&source).shows_x86_64);
        assert!(is_wanted, "{} belongs to no example", snapshot.display());
    }
}

#[test]
fn a_mistake_in_a_header_is_refused() {
    for (folder, header, problem) in [
        ("dce", "# passes: dce\n# expect: changed", "says what it shows"),
        ("dce", "# Text.\n# expect: changed", "needs `passes` or `level`"),
        ("dce", "# Text.\n# passes: dce\n# level: 2", "twice"),
        ("dce", "# Text.\n# passes: dce\n# expects: changed", "means nothing"),
        ("dce", "# Text.\n# passes: dce", "`expect` belongs"),
        ("dec", "# Text.\n# passes: dce\n# expect: changed", "`expect` belongs"),
        ("dce", "# Text.\n# passes: gvn\n# expect: unchanged", "exactly once"),
    ] {
        assert_contains(&Example::parse(folder, header).err().unwrap(), problem);
    }
}

#[test]
fn a_pass_gets_no_credit_for_the_conversion_or_the_passes_around_it() {
    let text = text_of(fixture("passes/ssa/join-gets-only-live-parameters.kir"));
    for passes in ["passes: dse", "passes: ssa, dse, lvn"] {
        assert_eq!(effect(&Example::parse("dse", &text.replace("passes: ssa", passes)).unwrap()), Claim::Unchanged);
    }
}
