//! Executables made by the command: what they are linked with, and how they end.

use crate::support::*;
use std::os::unix::process::ExitStatusExt;

fn run(folder: &Folder, program: &str, arguments: &[&str]) -> Ended {
    finish(&mut folder.command(program, arguments), "")
}

#[test]
fn objects_archives_and_libraries_link_in_any_order() {
    let folder = Folder::new()
        .with("main.txt", "export function $main() -> i32 {\n@e:\n  %x: i32 = call $from_c()\n  return %x\n}")
        .with("glue.c", "int object(void); int from_c(void) { return object() + 1; }")
        .with("object.c", "int first(void); int object(void) { return first() + 2; }")
        .with("first.c", "int second(void); int first(void) { return second() + 4; }")
        .with("second.c", "int third(void); int second(void) { return third() + 8; }")
        .with("third.c", "int third(void) { return 16; }");
    run(&folder, "cc", &["-c", "object.c", "first.c", "second.c", "third.c"]).success();
    // Each archive needs the other.
    run(&folder, "ar", &["rc", "odd.a", "first.o", "third.o"]).success();
    run(&folder, "ar", &["rc", "libeven.a", "second.o"]).success();
    let build = |more: &[&str]| {
        folder.kempe(&[&["build", "odd.a", "object.o", "main.txt", "glue.c", "--from", "kir"], more].concat())
    };
    build(&["-leven", "-L", ".", "-l", "m", "--target", "x86_64", "-o", "program"]).success();
    build(&["-lmissing", "-o", "program"]).assert_fails(1, "-lmissing");
    build(&["missing.o", "-o", "program"]).assert_fails(1, "cannot read `missing.o`");
    build(&["-leven", "-L.", "-o", "libeven.a"]).assert_fails(2, "would replace the input");
    assert_eq!(run(&folder, "./program", &[]).status, Some(31));
}

/// A program that runs `setup`, prints a line and then runs `ending`.
pub fn printing(setup: &str, ending: &str) -> String {
    format!(
        "constant $text {{ \"before\\0\" }}
        function $leave(%signal: i32) {{\n@e:\n call $_exit(42:i32)\n trap\n}}
        function $recurse() {{\n@e:\n call $recurse()\n return\n}}
        export function $main(%argc: i32) -> i32 {{\n@e:\n {setup}\n call $puts($text)\n {ending}\n}}"
    )
}

#[test]
fn a_native_run_keeps_what_was_printed_before_a_trap() {
    let endings = [
        (4, "trap"),
        (6, "call $abort()\n return 0"),
        (8, "%zero: i32 = sub %argc, 1\n %x: i32 = div 7, %zero\n return %x"),
        (11, "%p: i64 = extend.u32 %argc\n %x: i32 = load.i32 [%p]\n return %x"),
        (11, "call $recurse()\n return 0"),
        (11, "call $raise(11:i32)\n return 0"),
    ];
    for (signal, ending) in endings {
        let folder = Folder::new().with("p.kir", printing("", ending));
        let ended = folder.kempe(&["run", "p.kir", "-O0", "--target", "x86_64"]);
        assert_eq!((ended.status, ended.out.as_str()), (Some(128 + signal), "before\n"), "{ending}");
    }
}

#[test]
fn a_program_s_own_handler_comes_first() {
    let folder = Folder::new().with("p.kir", printing("call $signal(4:i32, $leave)", "trap"));
    assert_eq!(folder.kempe(&["run", "p.kir", "--target", "x86_64"]).status, Some(42));
}

#[test]
fn only_an_executable_made_from_bril_flushes_when_it_traps() {
    let bril = "@main(n: int) { print n; q: int = div n n; print q; }";
    let folder = Folder::new().with("p.bril", bril).with("p.kir", printing("", "trap"));
    for (name, signal, printed) in [("p.bril", 8, "0\n"), ("p.kir", 4, "")] {
        folder.kempe(&["build", name, "-o", "program"]).success();
        let ended = folder.command("./program", &["0"]).output().unwrap();
        assert_eq!((ended.status.signal(), &ended.stdout[..]), (Some(signal), printed.as_bytes()));
    }
}
