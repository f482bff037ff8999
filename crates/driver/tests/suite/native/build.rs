//! Executables made by the command: what they are linked with, and how they end.

use crate::support::*;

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
