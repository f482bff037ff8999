//! `become`.

use crate::{assert_refused, run};
use kempe::{Compiler, Entry, Module, OptLevel, Pseudo, Runner, Source};

/// Two functions that call each other `turns` times, after `keyword`. One has arguments on the stack and the other has
/// none, and their three results are returned in memory.
fn rally(keyword: &str, turns: u32) -> Module {
    let text = format!(
        r#"(int, float, string) few(int n, float sum) {{
            if (n == 0) return n, sum, "done";
            {keyword} many(n, 1, 2, 3, 4, 5, 6, 7, 8, sum);
        }}
        (int, float, string) many(int n, int a, int b, int c, int d, int e, int f, int g, int h, float sum) {{
            int local[2] = {{g, h}};
            {keyword} few(n - a, sum + local[1] - local[0]);
        }}
        int main() {{ (int n, float sum, string word) = few({turns}, 0); print(n, int(sum), word); }}"#
    );
    kempe_toy::compile(&Source::new("p.toy", text)).unwrap()
}

#[test]
fn become_needs_constant_stack_where_return_runs_out() {
    let run_in_64_kib = |keyword, level| {
        let mut compiler = Compiler::new().opt_level(level).target(Pseudo::new(4).unwrap()).verify(true);
        let assembly = compiler.compile(rally(keyword, 20_000)).unwrap().load().unwrap();
        let mut output = Vec::new();
        let outcome = Runner::new().memory_limit(64 << 10).simulate(&[assembly], &Entry::main([""; 0]), &mut output);
        outcome.map(|_| String::from_utf8(output).unwrap())
    };
    for level in [OptLevel::O0, OptLevel::O1, OptLevel::O2] {
        assert_eq!(run_in_64_kib("become", level).unwrap(), "0 20000 done\n");
    }
    let message = run_in_64_kib("return", OptLevel::O0).unwrap_err().to_string();
    assert!(message.contains("out of memory"), "{message}");
}

/// Ordinary calls would need gigabytes.
#[test]
#[cfg_attr(windows, ignore = "compares line endings")]
fn native_code_makes_forty_million_tail_calls() {
    let folder = tempfile::tempdir().unwrap();
    let executable = folder.path().join("rally");
    for level in [OptLevel::O0, OptLevel::O2] {
        let compiled = Compiler::new()
            .opt_level(level)
            .target(kempe::Platform::host().unwrap())
            .compile(rally("become", 20_000_000));
        kempe::link_executable(&[compiled.unwrap()], &[], &executable).unwrap();
        assert_eq!(crate::stdout(&mut std::process::Command::new(&executable)), "0 20000000 done\n");
    }
}

#[test]
fn main_and_void_functions_can_become_others_and_pass_on_arrays_that_are_not_theirs() {
    let text = "int global[1] = {3};
        void show(int a[], int b[]) { print(a[0], b[0]); }
        void pass_on(int a[]) { become show(a, global); print(0); }
        int start(int n) { int local[1] = {n}; pass_on(local); }
        int main() { become start(7); }";
    assert_eq!(run(text).unwrap(), "7 3\n");
}

#[test]
fn impossible_tail_calls_are_refused() {
    assert_refused(&[
        (
            "int f() {}\nfloat g() { become f(); }",
            "p.toy:2:20",
            "`f` returns int, so it cannot replace a function that returns float",
        ),
        ("(int, int) f() {}\nvoid g() { become f(); }", "p.toy:2:19", "`f` returns (int, int)"),
        ("int f(int a[]) {\n  int b[2];\n  become f(b);\n}", "p.toy:3:12", "this array is local"),
        ("int f() { become f() + 1; }", "p.toy:1:18", "expected a call"),
        ("int f() { become f(1); }", "p.toy:1:18", "takes 0 argument(s), not 1"),
        ("float f() { become sin(1); }", "p.toy:1:20", "`sin` is not one of the program's functions"),
    ]);
}
