//! `checked` functions.

use crate::{assert_refused, instructions, run};
use kempe::{Compiler, Entry, OptLevel, Runner, Source};

const MOST: &str = "0x7fffffffffffffff";
const LEAST: &str = "0x8000000000000000";

/// A program that runs `body`, which is its third line, with these values of `x` and `y`.
fn program(body: &str, x: &str, y: &str) -> String {
    format!(
        "int global[3];\nchecked void f(int x, int y, int given[], string s) {{ int local[4];\n{body}\n}}
        int main() {{ int five[5]; f({x}, {y}, five, \"ab\"); }}"
    )
}

#[test]
fn each_trap_has_its_reason_and_place_at_every_level() {
    let cases = [
        ("print(x + y);", MOST, "1", 9, "addition overflows"),
        ("x++;", MOST, "0", 2, "addition overflows"),
        ("print(x - y);", LEAST, "1", 9, "subtraction overflows"),
        ("x *= y;", "0x100000000", "0x80000000", 3, "multiplication overflows"),
        ("print(x / y);", LEAST, "-1", 9, "division overflows"),
        ("print(-x);", LEAST, "0", 7, "negation overflows"),
        ("print(global[x]);", "3", "0", 7, "index out of range"),
        ("local[x] = 1;", "-1", "0", 1, "index out of range"),
        ("print(given[y]);", "0", "5", 7, "index out of range"),
        // These two share a trap at `-O2`, and the optimiser cannot tell which will fail.
        ("print(local[x], given[y]);", "int(sin(0)) + 3", "int(sin(0)) + 5", 17, "index out of range"),
        ("print(s[x]);", "3", "0", 7, "index out of range"),
    ];
    for (body, x, y, column, reason) in cases {
        let module = kempe_toy::compile(&Source::new("p.toy", program(body, x, y))).unwrap();
        for level in [OptLevel::O0, OptLevel::O1, OptLevel::O2] {
            let assembly =
                Compiler::new().opt_level(level).verify(true).compile(module.clone()).unwrap().load().unwrap();
            let trap = Runner::new().simulate(&[assembly], &Entry::main([""; 0]), &mut Vec::new()).unwrap_err();
            let message = trap.to_string();
            assert!(
                message.contains(reason) && message.contains(&format!("p.toy:3:{column}")),
                "{body} {level:?}: {message}"
            );
        }
    }
}

#[test]
#[cfg_attr(windows, ignore = "compares line endings")]
fn a_native_executable_stops_at_a_trap_and_keeps_what_it_printed() {
    let folder = tempfile::tempdir().unwrap();
    let [source, executable] = ["p.toy", "p"].map(|name| folder.path().join(name));
    std::fs::write(&source, "checked int main() { for (int n = 1; ; n *= 1000000000) print(n); }").unwrap();
    crate::stdout(crate::toy().arg("build").arg(source).arg(&executable));
    let output = std::process::Command::new(executable).current_dir(&folder).output().unwrap();
    assert!(!output.status.success());
    assert_eq!(output.stdout, b"1\n1000000000\n1000000000000000000\n");
}

#[test]
fn values_at_the_limits_pass() {
    let body = "print(x - 1 + 1 == x, y + x, -x - 1 == y, y / 1 == y, x / -1 == -x, y % -1, x << 1, x * 2.0 > 0);
        print(global[2], local[3], given[4], s[2], len(global), len(local), len(given));";
    assert_eq!(run(&program(body, MOST, LEAST)).unwrap(), "1 -1 1 1 1 0 -2 1\n0 0 0 0 3 4 5\n");
}

#[test]
fn an_unchecked_function_wraps_even_when_a_checked_one_calls_it() {
    let text = format!("int twice(int x) {{ return x + x; }} checked int main() {{ print(twice({MOST})); }}");
    assert_eq!(run(&text).unwrap(), "-2\n");
}

#[test]
fn a_length_follows_its_array_through_calls_and_tail_calls() {
    let text = "checked int last(int a[], float b[]) { return len(a) * 10 + len(b) + first(a); }
        int first(int a[]) { return a[0]; }
        checked int swap(float b[], int a[]) { become last(a, b); }
        int main() { int a[2] = {100}; float b[3]; print(swap(b, a)); }";
    assert_eq!(run(text).unwrap(), "123\n");
}

#[test]
fn a_bounds_check_costs_two_instructions_and_an_overflow_check_one() {
    let cost = |function: &str| {
        let [plain, checked] = ["", "checked"].map(|prefix| instructions(&format!("{prefix} {function}"), "f"));
        checked.iter().filter(|line| !line.starts_with("ud2")).count() - plain.len()
    };
    assert_eq!(cost("int f(int i, int a[]) { return a[i]; }"), 2);
    assert_eq!(cost("int f(int x, int y) { return (x + y) ^ y; }"), 1);
}

#[test]
fn an_array_of_unknown_length_is_refused_where_one_is_needed() {
    assert_refused(&[
        ("checked void f(int a[]) {}\nvoid g(int a[]) { f(a); }", "p.toy:2:21", "length of this array is not known"),
        ("int g(int a[]) { return len(a); }", "p.toy:1:29", "length of this array is not known"),
        ("checked int x;", "p.toy:1:14", "expected `(`"),
    ]);
}
