//! Functions with several results.

use crate::{assert_refused, instructions, run};

#[test]
fn results_go_to_new_and_existing_places_from_left_to_right() {
    let text = r#"
        (int, int, string) three(int n) { return n, n + 1, "x"; }
        (float, int, string) passed_on() { return three(1); }
        (int, float) zeros() {}
        int main() {
            int i, a[3];
            (i, a[i], string s) = three(2);
            print(i, a[2], s);
            (float x, float y, s) = passed_on();
            print(x, y);
            (i, x) = zeros();
            three(0);
            (i) += 4;
            print(i, x);
        }"#;
    assert_eq!(run(text).unwrap(), "2 3 x\n1.000000 2.000000\n4 0.000000\n");
}

#[test]
fn a_new_target_is_not_visible_in_its_own_call() {
    let text = "(int, int) swap(int a, int b) { return b, a; }
        int main() { int a = 1, b = 2; { (int a, int b) = swap(a, b); print(a, b); } print(a, b); }";
    assert_eq!(run(text).unwrap(), "2 1\n1 2\n");
}

#[test]
fn two_results_stay_in_registers_across_a_call() {
    let text =
        "(int, float) walk(int n) { if (n == 0) return 1, 2; (int a, float b) = walk(n - 1); return a ^ 5, b + b; }";
    let code = instructions(text, "walk");
    assert!(code.iter().any(|line| line.starts_with("call")), "{code:#?}");
    assert!(!code.iter().any(|line| line.contains("(%rsp") || line.contains("(%rbp")), "{code:#?}");
}

#[test]
fn misused_results_are_refused() {
    let two = |body: &str| format!("(int, float) two() {{ return 1, 2; }}\nint main() {{ {body} }}");
    assert_refused(&[
        (&two("int x = two();"), "p.toy:2:22", "`two` gives 2 result(s), not 1"),
        (&two("(int a, float b, int c) = two();"), "p.toy:2:40", "`two` gives 2 result(s), not 3"),
        (&two("(int a, int b) = two();"), "p.toy:2:26", "expected int, found float"),
        (&two("(int a, float a) = two();"), "p.toy:2:28", "`a` is declared twice"),
        (&two("(1, float b) = two();"), "p.toy:2:15", "cannot be assigned"),
        (&two("(int a, int b) = 1;"), "p.toy:2:31", "expected a call"),
        (&two("return 1, 2;"), "p.toy:2:14", "returns int, not 2 value(s)"),
        ("(int, float) f() { return 1; }", "p.toy:1:20", "returns (int, float), not 1 value(s)"),
        ("(int, int) f() { return len(\"\"); }", "p.toy:1:25", "`len` gives 1 result(s), not 2"),
        ("void f() { return 1; }", "p.toy:1:12", "returns void"),
        ("void f() { print(f()); }", "p.toy:1:18", "`f` gives 0 result(s), not 1"),
    ]);
}
