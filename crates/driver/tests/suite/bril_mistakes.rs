//! The slips that a beginner makes in Bril. Each error must name the fix.

use kempe::{Format, Source};

fn complaints(format: Format, cases: &[&str], program: impl Fn(&str) -> String) -> String {
    let complaint = |case: &&str| {
        let error = format.read(&Source::new("p", program(case))).map(drop).expect_err(case);
        format!("{}\n    {error}\n", case.replace('\n', "⏎"))
    };
    cases.iter().map(complaint).collect()
}

/// Each case starts on line 2, where `a`, `p`, `.end` and `@f` are known.
fn in_a_body(cases: &[&str]) -> String {
    let program = |case: &str| format!("@g(a: int, p: float) {{\n{case}\n.end:\n}}\n@f(n: int): bool {{ }}");
    complaints(Format::Bril, cases, program)
}

#[test]
fn in_assignments() {
    insta::assert_snapshot!(in_a_body(&[
        "x = const 5;",
        "print x; x = lt a a;",
        "x = call @f a;",
        "int x = const 5;",
        "let x: int = const 5;",
        "x := const 5;",
        "x: i32 = const 5;",
        "x: thing = const 5;",
        "x: int[] = alloc a;",
        "x: ptr = alloc a;",
        "x: int = 5;",
        "x: int = -5;",
        "x: int = a;",
        "x: int = const a;",
        "x: int = const 0x10;",
        "x: bool = const True;",
        "x: int = const nullptr;",
        "x: int = a + a;",
        "add a a;",
    ]), @"");
}

#[test]
fn in_operations_and_operands() {
    insta::assert_snapshot!(in_a_body(&[
        "x: int = add a 1;",
        "x: int = add a -1;",
        "x: float = fadd p 1.5;",
        "x: float = fadd p .5;",
        "br true .end .end;",
        "print 'a';",
        "print \"hi\";",
        "x: int = add a, a;",
        "print(a);",
        "x: float = add p p;",
        "x: int = mod a a;",
        "return;",
        "ret a;",
        "jump .end;",
        "br a .end .end;",
        "br a .end;",
    ]), @"");
}

#[test]
fn in_punctuation() {
    insta::assert_snapshot!(in_a_body(&[
        "x: int = const 1\nprint x;",
        "print a\nx: int = const 1;",
        "print a\nprint a;",
        "print a",
        "jmp end;",
        "x: bool = call f a;",
        "x: bool = f a;",
        "x: bool = @f a;",
        "top:\nprint a;",
        ".top\nprint a;",
        ".top:;",
        "// why",
        "@h {",
    ]), @"");
}

#[test]
fn in_signatures() {
    let cases = [
        "main { }",
        "fn main() { }",
        "@f(a) { }",
        "@f(int a) { }",
        "@f() -> int { }",
        "@f: void { }",
        "print x;",
        "@f { nop }",
        "@f { nop;",
    ];
    insta::assert_snapshot!(complaints(Format::Bril, &cases, str::to_string), @"");
}

#[test]
fn in_json() {
    let cases = [
        r#"{"op": "const", "dest": "x", "value": 1.5}"#,
        r#"{"op": "const", "dest": "x", "type": "int"}"#,
        r#"{"op": "const", "dest": "x", "type": "i64", "value": 1}"#,
        r#"{"op": "const", "dest": "x", "type": "ptr<int>", "value": 0}"#,
        r#"{"op": "print", "args": [1]}"#,
        r#"{"op": "print", "args": ["-1"]}"#,
        r#"{"op": "jmp", "args": ["end"]}"#,
        r#"{"op": "jmp", "labels": [".end"]}"#,
        r#"{"op": "call", "args": ["f"]}"#,
        r#"{"op": "call", "funcs": ["@f"]}"#,
        r#"{"op": "return"}"#,
        r#""nop""#,
    ];
    let program = |case: &str| {
        format!("{{\"functions\": [{{\"name\": \"f\", \"instrs\": [\n{case}, {{\"label\": \"end\"}}]}}]}}")
    };
    insta::assert_snapshot!(complaints(Format::BrilJson, &cases, program), @"");
}
