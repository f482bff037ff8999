//! Programs that must do the same natively, in the JIT, on the simulator and in the interpreter: those with constructors
//! and destructors, and those whose calls disagree with their functions on what is variadic.

use crate::support::*;

/// Runs units of QBE IL, in which `;` ends a line, and returns what all the machines print.
fn run_everywhere(units: &[&str], status: i32) -> String {
    let names: Vec<_> = (0..units.len()).map(|index| format!("{index}.ssa")).collect();
    let folder = names.iter().zip(units).fold(Folder::new(), |folder, (name, text)| {
        folder.with(name, format!("data $format = {{ b \"%ld \", b 0 }}\n{}\n", text.replace(';', "\n")))
    });
    let run = |flags: &str| {
        let words = ["run"].into_iter().chain(names.iter().map(String::as_str)).chain(flags.split(' '));
        let ended = folder.kempe(&words.collect::<Vec<_>>());
        assert_eq!(ended.status, Some(status), "{flags}: {ended:#?}");
        ended.out
    };
    let native = run("--target x86_64");
    for flags in ["-O0", "-O2", "-O2 --regs 3", "-O0 --interpret", "-O2 --interpret", "--jit"] {
        assert_eq!(run(flags), native, "{flags}");
    }
    native
}

fn show(value: impl std::fmt::Display) -> String {
    format!("call $printf(l $format, ..., l {value})")
}

/// For each section, a table of two functions that print their numbers.
fn tables(first: usize, sections: &str) -> String {
    let table = |(number, section)| {
        let [a, b] = [10 * number, 10 * number + 1];
        let functions = [a, b].map(|n| format!("function $f{n}() {{; @s; {}; ret; }};", show(n))).concat();
        format!("{functions} section \"{section}\" \"aw\" data $t{number} = align 8 {{ l $f{a}, l $f{b} }};")
    };
    (first..).zip(sections.split_whitespace()).map(table).collect()
}

#[test]
#[cfg_attr(not(all(target_arch = "x86_64", target_os = "linux")), ignore = "needs an x86-64 Linux host")]
fn constructors_and_destructors_run_in_the_linkers_order() {
    let sections = ".ctors .init_array .init_array.00200 .fini_array .ctors .init_array.00101 .dtors .ctors.65335
        .fini_array.00101 .dtors.65000 .preinit_array .init_array.1000 .init_array .init_arrays";
    let reversed = sections.split_whitespace().rev().collect::<Vec<_>>().join(" ");
    let main = format!("export function w $main() {{; @s; {}; ret 3; }}", show(-1));
    let printed = run_everywhere(&[&(tables(1, sections) + &main), &tables(21, &reversed)], 3);
    assert!(printed.starts_with("110 111 ") && printed.split_whitespace().count() == 53, "{printed}");
}

#[test]
#[cfg_attr(not(all(target_arch = "x86_64", target_os = "linux")), ignore = "needs an x86-64 Linux host")]
fn exit_runs_handlers_and_destructors_while_its_callers_live() {
    let program = format!(
        "data $saved = {{ l 0 }}; {}
        function $handler() {{; @s; %p =l loadl $saved; %v =l loadl %p; {}; ret; }}
        function $early(w %argc) {{; @s; %cell =l alloc8 8; %n =l extsw %argc; storel %n, %cell; storel %cell, $saved
            call $atexit(l $handler); call $exit(w 4); ret; }}
        section \".init_array\" data $first = align 8 {{ l $early }}
        export function w $main() {{; @s; {}; ret 0; }}",
        tables(1, ".fini_array"),
        show("%v"),
        show(-1)
    );
    assert_eq!(run_everywhere(&[&program], 4), "1 11 10 ");
}

#[test]
#[cfg_attr(not(all(target_arch = "x86_64", target_os = "linux")), ignore = "needs an x86-64 Linux host")]
fn a_call_and_its_function_may_disagree_on_what_is_variadic() {
    let functions = "export function l $fixed(env %e, l %a, d %b, l %c, l %d) {; @s; %i =l dtosi %b
            %r =l mul %a, 10; %r =l add %r, %i; %r =l mul %r, 10; %r =l add %r, %c; %r =l mul %r, %d; %r =l add %r, %e
            ret %r; }
        export function l $variadic(l %a, ...) {; @s; %list =l alloc8 24; vastart %list
            %b =d vaarg %list; %c =l vaarg %list; %d =l vaarg %list; %r =l call $fixed(env 0, l %a, d %b, l %c, l %d)
            ret %r; }
        export data $pointers = { l $fixed, l $variadic };";
    let mut calls = String::from("%p =l loadl $pointers; %q =l add $pointers, 8; %q =l loadl %q;");
    for (callee, environment) in [("$fixed", "env 0, "), ("%p", "env 0, "), ("$variadic", ""), ("%q", "")] {
        for dots in 0..=5 {
            let mut arguments = vec!["l 1", "d d_2", "l 3", "l 2"];
            if dots <= arguments.len() {
                arguments.insert(dots, "...");
            }
            calls += &format!("%r =l call {callee}({environment}{}); {};", arguments.join(", "), show("%r"));
        }
    }
    calls += &format!("%r =l call $fixed(env 7, l 1, d d_2, ..., l 3, l 2); {}", show("%r"));
    let main = format!("export function w $main() {{; @s; {calls}; ret 0; }}");
    let expected = "246 ".repeat(24) + "253 ";
    assert_eq!(run_everywhere(&[&format!("{functions}{main}")], 0), expected);
    assert_eq!(run_everywhere(&[functions, &main], 0), expected);
}
