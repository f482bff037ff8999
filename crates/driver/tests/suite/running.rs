//! What surrounds a run on the simulator or in the interpreter: its entry, its streams, and what it says when it fails.

use crate::support::*;
use kempe::exec::{Assembly, Outcome, RunError};
use kempe::ir::Const;
use kempe::{Compiler, Entry, OptLevel, Runner, Source, X86_64};
use std::io::{Read, Write};

const MACHINES: [&[&str]; 3] = [&["-O0"], &["-O2"], &["--interpret"]];

/// Interprets and simulates `text`, in which `;` ends a line.
fn on_both(text: &str, entry: &Entry) -> [Result<Outcome, RunError>; 2] {
    let module = kir(&text.replace(';', "\n"));
    let assembly = checked(OptLevel::O0).compile(module.clone()).unwrap().load().unwrap();
    let mut runner = Runner::new().memory_limit(256 << 20);
    [runner.interpret(&[module], entry, &mut Vec::new()), runner.simulate(&[assembly], entry, &mut Vec::new())]
}

fn assert_both_fail(text: &str, entry: &Entry, message: &str) {
    for result in on_both(text, entry) {
        assert_contains(&result.unwrap_err().to_string(), message);
    }
}

fn assert_both_give(text: &str, entry: &Entry, value: u64) {
    assert_eq!(on_both(text, entry).map(|result| result.unwrap().value), [value; 2]);
}

#[test]
fn an_entry_must_suit_its_function() {
    let text =
        "function $f(%a: i32, %b: f64, %c: i64) -> i64 {; @e:; %r: i64 = extend.i32 %a; %r = add %r, %c; return %r; }";
    let entry = |values: &[Const]| Entry::function("f", values.iter().copied());
    let (int, double) = (Const::from(1), Const::from(1.5));
    assert_both_fail(
        text,
        &entry(&[int, double, int, int]),
        "test:1:1: `f` takes 3 argument(s), but the entry gives 4",
    );
    assert_both_fail(text, &entry(&[int, int]), "takes f64 as argument 2, but the entry gives the i32 1");
    assert_both_fail(text, &entry(&[int, 1.5f32.into()]), "takes f64 as argument 2, but the entry gives the f32 1.5");
    assert_both_fail(text, &entry(&[double]), "takes i32 as argument 1");
    assert_both_fail(text, &entry(&[(1i64 << 40).into()]), "takes i32 as argument 1");
    assert_both_fail(&text.replace("$f", "$main"), &Entry::main(["1.5"]), "`argc` and `argv`");
    assert_both_give(text, &entry(&[7i64.into(), 0.into(), (-2).into()]), 5);
    assert_both_give(text, &entry(&[int]), 1);

    let from_text = checked(OptLevel::O0).compile(kir(&text.replace(';', "\n"))).unwrap().text;
    let assembly = [Assembly::parse(&Source::new("f.pasm", from_text)).unwrap()];
    let refusal = Runner::new().simulate(&assembly, &entry(&[int, int]), &mut Vec::new()).unwrap_err();
    assert_contains(&refusal.to_string(), "takes a float as argument 2");

    let variadic =
        "function $f(...) -> i64 {; slot &l size 24 align 8; @e:; vastart &l; %r: i64 = vaarg &l; return %r; }";
    assert_both_give(variadic, &entry(&[8.into()]), 8);
}

#[test]
fn a_trap_names_the_source() {
    let text =
        "export function $main(%n: i32) -> i32 {; @e:; %zero: i32 = sub %n, 1; %q: i32 = div 7, %zero; return %q; }";
    assert_both_fail(text, &no_arguments(), "test:4:2: trap in function `main`: division by zero");
    assert_both_fail(
        &text.replace("div 7,", "call $nowhere(").replace("; return", "); return"),
        &no_arguments(),
        "test:4:2",
    );
    let folder =
        Folder::new().with("a.kir", "function $unused() {\n@e:\nreturn\n}").with("b.kir", text.replace(';', "\n"));
    for flags in MACHINES {
        let ended = folder.kempe(&[&["run", "a.kir", "b.kir"], flags].concat());
        ended.assert_fails(70, "b.kir:4:2");
        assert_contains(&ended.errors, "%q: i32 = div 7, %zero");
    }

    let mut edited = Compiler::new().compile(kir(&text.replace(';', "\n"))).unwrap();
    edited.text = edited.text.replace("  return", "  trap\n  return");
    assert_contains(&simulate(&edited, &no_arguments()).unwrap_err().to_string(), "<assembly>:");
}

#[test]
fn native_code_is_refused_as_that() {
    for module in [kir(""), kir("data $d { zeros 8 }"), load("ir/gcd.kir")] {
        let compiled = Compiler::new().target(X86_64::default()).compile(module).unwrap();
        assert_contains(compiled.load().unwrap_err().message(), "this is native assembly");
    }
    Folder::new().with("a.s", "").kempe(&["run", "a.s"]).assert_fails(2, "do not run native code");
}

#[test]
fn a_programs_arguments_go_after_two_dashes() {
    let folder = Folder::new().with("d.bril", "@main(n: int) { print n; }");
    for word in ["5", "-5", "true", "1.5", "-1.5", "1e3", "data.txt"] {
        folder.kempe(&["run", "d.bril", word, "7"]).assert_fails(2, &format!("`kempe run d.bril -- {word} 7`"));
    }
    folder.kempe(&["run", "d.bril", "missing.kir"]).assert_fails(1, "cannot read `missing.kir`");
}

#[test]
fn a_section_that_cannot_be_run_is_refused_by_name() {
    for (section, items) in [(".init", "$main"), (".init_array.late", "$main"), (".ctors", "i32 1")] {
        let text = format!("section \"{section}\" data $t {{ {items} }}; export function $main() {{; @e:; return; }}");
        assert_both_fail(&text, &no_arguments(), &format!("test:1:1: `t` is in the section `{section}`"));
    }
}

#[test]
fn a_program_goes_on_after_malloc_fails() {
    let text = "function $report() -> i64 {; slot &s size 64 align 8; @e:; store.i64 [&s], 5; %r: i64 = load.i64 [&s]
            return %r; }
        function $f() -> i64 {; @e:; %size: i64 = copy 1073741824; jump @more
            @more:; %p: i64 = call $malloc(%size); branch %p, @more, @smaller
            @smaller:; %size = shr %size, 1; branch %size, @more, @done; @done:; %r: i64 = call $report(); return %r; }";
    assert_both_give(text, &Entry::function("f", [0; 0]), 5);
}

#[test]
fn sorts_nest_without_the_hosts_stack() {
    let text = r#"data $pair { "b\0a\0" }; data $depth { i64 100000 }
        function $compare(%a: i64, %b: i64) -> i32 {; @e:; %n: i64 = load.i64 [$depth]; %n = sub %n, 1
            store.i64 [$depth], %n; branch %n, @deeper, @done
            @deeper:; call $qsort($pair, 2, 2, $compare); jump @done; @done:; return 0; }
        function $f() -> i64 {; @e:; call $qsort($pair, 2, 2, $compare); call $qsort($pair, 2, 2, $strcmp)
            %r: i64 = load.u8 [$pair]; return %r; }"#;
    assert_both_give(text, &Entry::function("f", [0; 0]), b'a'.into());
}

#[test]
fn the_command_prompts_before_it_reads_and_keeps_errors_on_a_trap() {
    let text = r#"constant $prompt { "n? \0" }; constant $format { "%d\0" }; data $n { zeros 4 }
        export function $main() {; @e:; call $printf($prompt, ...); call $scanf($format, ..., $n)
        %file: i64 = load.i64 [$stderr]; %v: i32 = load.i32 [$n]; call $fprintf(%file, $format, ..., %v); trap; }"#;
    let folder = Folder::new().with("ask.kir", text.replace(';', "\n"));
    for flags in MACHINES {
        let mut child = folder.command(KEMPE, &[&["run", "ask.kir"], flags].concat()).spawn().unwrap();
        let mut prompt = [0; 3];
        child.stdout.as_mut().unwrap().read_exact(&mut prompt).unwrap();
        assert_eq!(&prompt, b"n? ");
        child.stdin.as_mut().unwrap().write_all(b"42\n").unwrap();
        let ended = child.wait_with_output().unwrap();
        assert_contains(&String::from_utf8(ended.stderr).unwrap(), "42error: trap");
    }
}
