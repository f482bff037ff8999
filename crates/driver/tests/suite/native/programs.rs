//! Executables: their output, their stack frames, and names that an assembler or `cc` could misread.

use crate::support::*;
use kempe::regalloc::Irc;
use kempe::{Compiler, Cpu, Module, OptLevel, X86_64};

/// Builds `module` with the C code `driver`, and runs it.
pub fn run_with_c(compiler: Compiler, module: Module, driver: &str, arguments: &[&str]) -> Ended {
    run_on(Cpu::Baseline, compiler, module, driver, arguments)
}

pub fn run_on(cpu: Cpu, compiler: Compiler, module: Module, driver: &str, arguments: &[&str]) -> Ended {
    let folder = Folder::new().with("driver.c", driver);
    let c_files = Vec::from_iter((!driver.is_empty()).then(|| folder.path("driver.c")));
    let compiled = compiler.target(X86_64::new(cpu)).compile(module).unwrap();
    kempe::link_executable(&[compiled], &c_files, &folder.path("program")).unwrap();
    finish(&mut folder.command(folder.path("program"), arguments), "")
}

#[test]
fn every_fixture_prints_what_it_should() {
    for (program, _, expected) in crate::fixtures::programs() {
        let arguments: Vec<_> = program.arguments.iter().map(String::as_str).collect();
        for compiler in [checked(OptLevel::O2), checked(OptLevel::O0).allocator(Irc::default)] {
            let ended = run_with_c(compiler, program.units[0].clone(), "", &arguments);
            assert_eq!(ended.success(), expected, "{}", program.name);
        }
    }
}

#[test]
fn names_and_strings_stay_data() {
    let names =
        ["rax", "%rax", ".L1", "1", ".text", "a b", "a\\\"b", "a\\\\b", "a\\n.abort", "a;b#c", "a@plt", "é", "a,b"];
    let (mut definitions, mut calls) = (String::new(), String::new());
    for name in names {
        definitions += &format!(
            "constant $\"{name}.text\" {{ \"{name}\\0\" }}
            function $\"{name}\"() {{\n@\"{name}\":\ncall $puts($\"{name}.text\") !1:1:1\nreturn\n}}\n"
        );
        calls += &format!("call $\"{name}\"()\n");
    }
    let module = kir(&format!(
        "file 1 \"a\\\"\\n.abort\"\n{definitions}export function $main() -> i32 {{\n@e:\n{calls}return 0\n}}"
    ));
    let expected = interpret(&module, &no_arguments()).unwrap();
    assert_contains(&expected, "a\n.abort\n");
    let compiled = checked(OptLevel::O0).compile(module.clone()).unwrap();
    assert_eq!(simulate(&compiled, &no_arguments()).unwrap(), expected);
    assert_eq!(run_with_c(checked(OptLevel::O0), module, "", &[]).success(), expected);
}

#[test]
fn a_file_name_is_never_an_option() {
    let folder = Folder::new().with("-o", text_of(fixture("ir/gcd.kir")));
    folder.kempe(&["build", "--from", "kir", "--output=-v", "--", "-o"]).success();
    assert_eq!(finish(&mut folder.command(folder.path("-v"), &[]), "").success(), text_of(fixture("ir/gcd.out")));
    let folder = folder.with("@x.c", "int unused;").with("x.c", "--nonsense");
    folder.kempe(&["run", "--target", "x86_64", &fixture("ir/gcd.kir"), "@x.c"]).success();
    assert_eq!(folder.names(), ["-o", "-v", "@x.c", "x.c"]);
}

#[test]
fn a_missing_or_failing_cc_is_explained() {
    let folder = Folder::new().with("out", "precious");
    let mut command = folder.command(KEMPE, &["build", &fixture("ir/gcd.kir"), "-o", "out"]);
    finish(command.env("CC", "no-such-compiler"), "").assert_fails(1, "cannot run `no-such-compiler`");
    let folder = folder.with("p.kir", "export function $main() {\n@e:\ncall $nowhere()\nreturn\n}");
    folder.kempe(&["build", "p.kir", "-o", "out"]).assert_fails(1, "nowhere");
    assert_eq!((folder.names(), text_of(folder.path("out"))), (vec!["out".into(), "p.kir".into()], "precious".into()));
}

#[test]
fn the_unwinder_gets_through_every_kind_of_frame() {
    let module = kir("export function $outer(%n: i64) -> i64 {
        @e:
          %p: i64 = alloca %n
          %r: i64 = call $middle(%p)
          %r = add %r, %n
          return %r
        }
        function $middle(%p: i64) -> i64 {
          slot &big size 100000 align 64
        @e:
          branch %p, @calls, @quick
        @quick:
          return 0
        @calls:
          %r: i64 = call $depth(&big)
          store.i8 [%p], 1
          return %r
        }");
    let driver = "#include <execinfo.h>\nlong outer(long);
        long depth(void *p) { void *frames[32]; return backtrace(frames, 32); }
        int main(void) { return outer(32) - 32 - depth(0); }";
    for level in [OptLevel::O0, OptLevel::O1] {
        assert_eq!(run_with_c(checked(level), module.clone(), driver, &[]).status, Some(2));
    }
}

#[test]
fn a_large_frame_cannot_step_over_the_guard_page() {
    // The thread's stack lies above its guard page, and writable memory below that.
    let driver = "#include <pthread.h>\n#include <sys/mman.h>\nvoid *deep(void *);
        int main(void) {
            char *all = mmap(0, 2 << 20, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
            pthread_attr_t attributes; pthread_t thread;
            mprotect(all + (1 << 20) - 4096, 4096, PROT_NONE);
            pthread_attr_init(&attributes); pthread_attr_setstack(&attributes, all + (1 << 20), 1 << 20);
            pthread_create(&thread, &attributes, deep, 0);
            return pthread_join(thread, 0);
        }";
    for (size, status) in [(500_000, Some(0)), (1_500_000, None)] {
        for frame in
            [format!("slot &s size {size} align 8\n@e:\n%p: i64 = copy &s"), format!("@e:\n%p: i64 = alloca {size}")]
        {
            let module = kir(&format!("export function $deep() {{\n{frame}\ncall $memset(%p, 0, 1)\nreturn\n}}"));
            assert_eq!(run_with_c(checked(OptLevel::O0), module, driver, &[]).status, status, "{frame}");
        }
    }
}

#[test]
fn a_signal_handler_leaves_a_leaf_s_frame_alone() {
    // The function fills its slot, waits for the handler to have run on the same stack, and reads the slot back.
    let driver = "#include <signal.h>\n#include <unistd.h>\nint wait_for(volatile int *, int); volatile int signals;
        static void count(int _) { signals++; }
        int main(void) { signal(SIGALRM, count); ualarm(1000, 1000); return wait_for(&signals, 0); }";
    for size in [64, 120, 400] {
        let module = kir(&format!(
            "export function $wait_for(%signals: i64, %r: i32) -> i32 {{
              slot &s size {size} align 8
            @e:
              %at: i64 = copy {size}
              jump @fill
            @fill:
              %at = sub %at, 4
              %p: i64 = add &s, %at
              store.i32 [%p], 0
              store.i32 [%signals], 0
              branch %at, @fill, @wait
            @wait:
              %count: i32 = load.i32 [%signals]
              branch %count, @read, @wait
            @read:
              %p = add &s, %at
              %word: i32 = load.i32 [%p]
              %r = select %word, 1, %r
              %at = add %at, 4
              %more: i32 = lt %at, {size}
              branch %more, @read, @done
            @done:
              return %r
            }}"
        ));
        assert_eq!(run_with_c(checked(OptLevel::O0), module, driver, &[]).status, Some(0));
    }
}

#[test]
fn a_slot_holds_its_latest_value_after_longjmp() {
    let module = kir("data $buffer align 16 { zeros 512 }
        export function $main() -> i32 {
          slot &state size 4 align 4
        @e:
          store.i32 [&state], 1
          %again: i32 = call $_setjmp($buffer)
          branch %again, @back, @first
        @first:
          store.i32 [&state], 2
          call $longjmp($buffer, 1:i32)
          store.i32 [&state], 3
          jump @back
        @back:
          %state: i32 = load.i32 [&state]
          return %state
        }");
    for level in [OptLevel::O0, OptLevel::O1, OptLevel::O2] {
        assert_eq!(run_with_c(checked(level), module.clone(), "", &[]).status, Some(2), "{level:?}");
    }
}

#[test]
fn thread_locals_are_shared_with_c_and_private_to_each_thread() {
    let module = kir("export thread data $ours align 4 { i32 7 }\nthread extern $theirs
        export function $bump() {\n@e:\n%a: i32 = load.i32 [$ours]\n%b: i32 = load.i32 [$theirs]\n%a = add %a, %b
        store.i32 [$ours], %a\nreturn\n}");
    let driver = "#include <pthread.h>\nextern __thread int ours; __thread int theirs = 10; void *bump(void *);
        int main(void) { pthread_t t; pthread_create(&t, 0, bump, 0); pthread_join(t, 0); bump(0); return ours; }";
    assert_eq!(run_with_c(checked(OptLevel::O2), module, driver, &[]).status, Some(17));
}

#[test]
fn source_lines_reach_the_assembly() {
    let text = checked(OptLevel::O0).target(X86_64::default()).compile(load("import/grammar.ssa")).unwrap().text;
    assert_contains(&text, "\"grammar.c\"");
    assert!(text.lines().any(|line| line.trim().starts_with(".loc ") && line.ends_with(" 10 3")), "{text}");
}
