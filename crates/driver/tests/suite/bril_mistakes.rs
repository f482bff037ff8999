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
    ]), @r#"
    x = const 5;
        p:2:1: `x` needs a type (write `x: int = …`)
    print x; x = lt a a;
        p:2:10: `x` needs a type (write `x: bool = …`)
    x = call @f a;
        p:2:1: `x` needs a type (write `x: bool = …`)
    int x = const 5;
        p:2:7: expected an argument or `;`, found `=` (write `x: int = …`)
    let x: int = const 5;
        p:2:6: expected an argument or `;`, found `:` (write `x: int = …`, with its type)
    x := const 5;
        p:2:4: expected a type, found `=` (write `x: int = …`, with its type)
    x: i32 = const 5;
        p:2:4: expected a type, found `i32` (use `int`)
    x: thing = const 5;
        p:2:4: expected a type, found `thing` (the types are `int`, `bool`, `float`, `char` and `ptr<…>`)
    x: int[] = alloc a;
        p:2:7: expected `=`, found `[` (write `ptr<int>`)
    x: ptr = alloc a;
        p:2:8: expected `<`, found `=` (a pointer has the type that it points to, as in `ptr<int>`)
    x: int = 5;
        p:2:1: there is no operation `5` (write `const 5`)
    x: int = -5;
        p:2:10: expected an operation, found `-` (write `const -5`)
    x: int = a;
        p:2:1: there is no operation `a` (to copy a variable, write `id a`)
    x: int = const a;
        p:2:16: expected a literal, found `a` (to copy a variable, write `id a`)
    x: int = const 0x10;
        p:2:16: expected a literal, found `0x10` (a number is decimal, with no suffix)
    x: bool = const True;
        p:2:17: expected a literal, found `True` (write `true`)
    x: int = const nullptr;
        p:2:1: `nullptr` needs a destination that is a pointer
    x: int = a + a;
        p:2:12: expected an argument or `;`, found `+` (the operation is a word before its operands, as in `add a b`)
    add a a;
        p:2:1: this gives a result, which needs a destination (write `x: int = …`)
    "#);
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
    ]), @r#"
    x: int = add a 1;
        p:2:1: operands are variables, and `1` is a literal (use `const` to put it in one: `c: int = const 1;`)
    x: int = add a -1;
        p:2:16: operands are variables, and `-1` is a literal (use `const` to put it in one: `c: int = const -1;`)
    x: float = fadd p 1.5;
        p:2:1: operands are variables, and `1.5` is a literal (use `const` to put it in one: `c: float = const 1.5;`)
    x: float = fadd p .5;
        p:2:1: operands are variables, and `.5` is a literal (use `const` to put it in one: `c: float = const .5;`)
    br true .end .end;
        p:2:1: operands are variables, and `true` is a literal (use `const` to put it in one: `c: bool = const true;`)
    print 'a';
        p:2:7: operands are variables, and `'a'` is a literal (use `const` to put it in one: `c: char = const 'a';`)
    print "hi";
        p:2:7: expected an argument or `;`, found `\"` (Bril has no strings; a `char` is one character between single quotes)
    x: int = add a, a;
        p:2:15: expected an argument or `;`, found `,` (operands have only spaces between them)
    print(a);
        p:2:6: expected an argument or `;`, found `(` (operands follow without brackets, as in `call @f a b;` or `print a;`)
    x: float = add p p;
        p:2:1: `p` is float, but must be int (the operation for float is `fadd`)
    x: int = mod a a;
        p:2:1: there is no operation `mod` (the remainder is a - (a / b) * b: use `div`, `mul` and `sub`)
    return;
        p:2:1: there is no operation `return` (Bril calls it `ret`)
    ret a;
        p:2:1: `ret` takes 0 arguments here, but has 1 (to return a value, give `@g` a type, as in `@f: int {`)
    jump .end;
        p:2:1: there is no operation `jump` (Bril calls it `jmp`)
    br a .end .end;
        p:2:1: `a` is int, but must be bool (branch on the result of a comparison, such as `eq` or `lt`)
    br a .end;
        p:2:1: `br` takes 2 labels here, but has 1 (write it as `br condition .then .else;`)
    "#);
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
    ]), @r#"
    x: int = const 1⏎print x;
        p:2:17: expected `;` (each instruction ends with `;`)
    print a⏎x: int = const 1;
        p:2:8: expected `;` (each instruction ends with `;`)
    print a⏎print a;
        p:2:1: `print` is an operation, not a variable (if it starts an instruction, put `;` before it)
    print a
        p:2:8: expected `;` (each instruction ends with `;`)
    jmp end;
        p:2:1: `end` is a label, not a variable (write `.end`)
    x: bool = call f a;
        p:2:1: `f` is a function, not a variable (write `@f`)
    x: bool = f a;
        p:2:1: there is no operation `f` (write `call @f`)
    x: bool = @f a;
        p:2:11: expected an operation, found `@` (write `call @f`)
    top:⏎print a;
        p:3:1: expected a type, found `print` (a label starts with a dot: `.top:`)
    .top⏎print a;
        p:3:1: expected `:`, found `print` (a label ends with a colon: `.top:`)
    .top:;
        p:2:6: expected an instruction, a label or `}`, found `;` (remove it: only an instruction ends with `;`)
    // why
        p:2:1: expected an instruction, a label or `}`, found `/` (a comment starts with `#`)
    @h {
        p:2:1: expected an instruction, a label or `}`, found `@` (end the function before it with `}`)
    "#);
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
    insta::assert_snapshot!(complaints(Format::Bril, &cases, str::to_string), @r#"
    main { }
        p:1:1: expected a function, such as `@main {`, found `main` (a function starts with `@` and its name: `@main`)
    fn main() { }
        p:1:1: expected a function, such as `@main {`, found `fn` (a function starts with `@` and its name: `@main`)
    @f(a) { }
        p:1:5: expected `:`, found `)` (a parameter is a name and then a type, as in `@f(a: int, b: bool)`)
    @f(int a) { }
        p:1:8: expected `:`, found `a` (a parameter is a name and then a type, as in `@f(a: int, b: bool)`)
    @f() -> int { }
        p:1:6: expected `{`, found `-` (the result's type comes after a colon, as in `@f(a: int): int {`)
    @f: void { }
        p:1:5: expected a type, found `void` (a function that returns nothing has no type: leave it out)
    print x;
        p:1:1: expected a function, such as `@main {`, found `print` (instructions and labels go between a function's braces)
    @f { nop }
        p:1:9: expected `;` (each instruction ends with `;`)
    @f { nop;
        p:1:10: expected an instruction, a label or `}`, found the end of the file (end the function with `}`)
    "#);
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
    insta::assert_snapshot!(complaints(Format::BrilJson, &cases, program), @r#"
    {"op": "const", "dest": "x", "value": 1.5}
        p:2:1: `x` needs a type (write `x: float = …`)
    {"op": "const", "dest": "x", "type": "int"}
        p:2:1: `const` needs a `value`: a number, a Boolean or one character
    {"op": "const", "dest": "x", "type": "i64", "value": 1}
        p:2:1: "i64" is not a type (use `int`)
    {"op": "const", "dest": "x", "type": "ptr<int>", "value": 0}
        p:2:1: "ptr<int>" is not a type (in JSON, a pointer is `{"ptr": "int"}`)
    {"op": "print", "args": [1]}
        p:2:1: operands are variables, and `1` is a literal (use `const` to put it in one: `c: int = const 1;`)
    {"op": "print", "args": ["-1"]}
        p:2:1: operands are variables, and `-1` is a literal (use `const` to put it in one: `c: int = const -1;`)
    {"op": "jmp", "args": ["end"]}
        p:2:1: `end` is a label, not a variable (name it in `labels`)
    {"op": "jmp", "labels": [".end"]}
        p:2:1: there is no label `..end` (in JSON, a label has no `.`)
    {"op": "call", "args": ["f"]}
        p:2:1: `f` is a function, not a variable (name it in `funcs`)
    {"op": "call", "funcs": ["@f"]}
        p:2:1: there is no function `@@f` (in JSON, a function's name has no `@`)
    {"op": "return"}
        p:2:1: there is no operation `return` (Bril calls it `ret`)
    "nop"
        p:2:5: invalid type: string "nop", expected an instruction: an object with `op` or `label`
    "#);
}
