//! The simulator holds code to the calling convention, and both it and the interpreter stop a program that misbehaves.

use crate::support::*;
use kempe::exec::{Assembly, Outcome, RunError};
use kempe::{Entry, OptLevel, Runner, Source};

fn run(functions: &str) -> Result<Outcome, RunError> {
    let text =
        format!("registers int caller_saved r0 r1\nregisters int callee_saved r2\n{}", functions.replace(';', "\n"));
    let assembly = Assembly::parse(&Source::new("test.pasm", text))?;
    Runner::new().simulate(&[assembly], &Entry::function("f", [0i64; 0]), &mut Vec::new())
}

#[test]
fn a_call_destroys_caller_saved_registers() {
    let program = "function $g() {; return; }; function $f() -> r0 {; const.i64 r0, 7; call $g(); return; }";
    assert_ne!(run(program).unwrap().value, 7);
    assert_eq!(run(&program.replace("call $g();", "")).unwrap().value, 7);
}

#[test]
fn a_function_must_restore_what_it_saves() {
    for (change, name) in [("const.i64 r2, 1", "r2"), ("sub.i64 sp, sp, 16", "`sp`")] {
        let message = run(&format!("function $f() {{; {change}; return; }}")).unwrap_err().to_string();
        assert!(message.starts_with("test.pasm:5:2: trap") && message.contains(name), "{message}");
    }
}

#[test]
fn each_kind_of_overhead_is_counted() {
    let outcome = run("function $f() -> r0 {; sub.i64 sp, sp, 16; save [sp], r2; const.i64 r2, 3; spill [sp+8], r2;
        @again:; reload r0, [sp+8]; remat.i64 r1, 1; sub.i64 r2, r2, r1; move r1, r2; move r0, r1; bne.i64 r0, 0, @again;
        restore r2, [sp]; add.i64 sp, sp, 16; return; }");
    let counts: Vec<_> = outcome.unwrap().executed.named().map(|(name, count)| format!("{name} {count}")).collect();
    assert_eq!(counts.join(", "), "instructions 25, spills 1, reloads 3, saves 1, restores 1, moves 6, remats 3");
}

#[test]
fn faults_trap_in_the_interpreter_and_the_simulator() {
    let faults = [
        ("%q: i32 = div 1, %zero", "division by zero"),
        ("trap; @after:", "trap"),
        ("store.i64 [$cell+1], 1", "out of bounds"),
        ("store.i8 [$text], 1", "a write to a constant"),
        ("%v: i64 = load.i8 [0]; call $putchar(%v)", "null"),
        ("%p: i64 = call $malloc(8); call $free(%p); store.i8 [%p], 1", "freed"),
        ("%p: i64 = call $malloc(8); call $free(%p); call $free(%p)", "free"),
        ("call $memset($cell, 0, 9)", "out of bounds"),
        ("%p: i64 = call $memchr($cell, 1, 9)", "out of bounds"),
        ("call $strlen($text)", "out of bounds"),
        ("call $qsort($cell, 3, 4, $strcmp)", "out of bounds"),
        ("call $qsort($cell, 2, 4, $cell)", "not a function"),
        ("call $fputc(65, $stdout)", "the value loaded from"),
        ("%p: i64 = copy $cell; call %p()", "function"),
        ("call $f(0:i32)", "stack overflow"),
        ("jump @e; @after:", "fuel"),
        ("%p: i64 = call $malloc(1000000); store.i8 [%p], 1; jump @e; @after:", "memory"),
    ];
    for (code, message) in faults {
        let text = format!(
            "data $cell {{ zeros 8 }}; constant $text {{ \"a\" }}; function $f(%zero: i32) {{; @e:; {code}; return; }}"
        );
        let (module, entry) = (kir(&text.replace(';', "\n")), Entry::function("f", [0]));
        let assembly = checked(OptLevel::O0).compile(module.clone()).unwrap().load().unwrap();
        let mut runner = Runner::new().fuel(10_000_000).memory_limit(100 << 20);
        for result in [
            runner.interpret(&[module], &entry, &mut Vec::new()),
            runner.simulate(&[assembly], &entry, &mut Vec::new()),
        ] {
            let Err(RunError::Trap(error)) = result else { panic!("{code} gave {result:?}") };
            assert_contains(error.message(), message);
        }
    }
}

#[test]
fn a_program_reaches_only_the_host_functions() {
    for name in ["system", "fopen", "getenv"] {
        let module = kir(&format!("export function $main() {{\n@e:\ncall ${name}(0)\nreturn\n}}"));
        let compiled = checked(OptLevel::O2).compile(module.clone()).unwrap();
        for result in [interpret(&module, &no_arguments()), simulate(&compiled, &no_arguments())] {
            assert_contains(&result.unwrap_err().to_string(), &format!("`{name}`"));
        }
    }
}

#[test]
fn printf_formats_as_c_does() {
    let module = kir(r#"constant $word { "word\0" }
        constant $format { "%5d|%-5d|%05d|%+ld|%#x|%hhu|%c|%.2s|%*s|%%|%8.3f|%e|%g|%g\0" }
        export function $main() {
        @e:
          call $printf($format, ..., 42, 42, -42, 7, 255, 257, 65, $word, 6, $word, 3.14159, 1500.0, 0.0001, 1e20)
          return
        }"#);
    let expected = "   42|42   |-0042|+7|0xff|1|A|wo|  word|%|   3.142|1.500000e+03|0.0001|1e+20";
    assert_eq!(interpret(&module, &no_arguments()).unwrap(), expected);
}

#[test]
fn units_keep_their_private_symbols() {
    let unit = |name: &str, letter: char, rest: &str| {
        format!(
            "constant $own {{ \"{letter}\\0\" }}\nexport function ${name}() {{\n@e:\ncall $puts($own)\n{rest}\nreturn\n}}"
        )
    };
    let folder = Folder::new().with("a.kir", unit("main", 'a', "call $other()")).with("b.kir", unit("other", 'b', ""));
    assert_eq!(folder.kempe(&["run", "a.kir", "b.kir"]).success(), "a\nb\n");
    assert_eq!(folder.kempe(&["run", "a.kir", "b.kir", "--interpret"]).success(), "a\nb\n");
    folder.kempe(&["run", "a.kir", "b.kir", "b.kir"]).assert_fails(1, "`other`");
}
