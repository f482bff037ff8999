//! Files as people save and mistype them, and files that ask for too much.

use crate::support::*;
use kempe::exec::Assembly;
use kempe::{Format, OptLevel, Source};

/// What a reader makes of a file, as text that can be compared.
fn digest(name: &str, bytes: impl Into<Vec<u8>>) -> Result<String, kempe::Error> {
    let source = Source::new(name, bytes);
    Ok(match Format::of_path(name) {
        Some(format) => format.read(&source)?.to_string(),
        None if name.ends_with("pasm") => format!("{:?}", Assembly::parse(&source)?.counts()),
        None => format!("{:?}", kempe::import::read_dimacs(&source)?),
    })
}

#[test]
fn the_way_that_a_file_was_saved_makes_no_difference() {
    let names = ["ir/calls.kir", "import/primes.bril", "import/square.json", "import/vowels.ssa", "graphs/wheel.col"];
    let assembly = checked(OptLevel::O0).compile(load("ir/calls.kir")).unwrap().text;
    for (name, text) in names.map(|name| (name, text_of(fixture(name)))).into_iter().chain([("p.pasm", assembly)]) {
        let utf16 =
            |mark: &str, order: fn(u16) -> [u8; 2]| (mark.to_string() + &text).encode_utf16().flat_map(order).collect();
        let comment: &[u8] = match name.rsplit('.').next() {
            Some("json") => b"",
            Some("col") => b"c caf\xe9\n",
            _ => b"# caf\xe9\n",
        };
        let variants: [Vec<u8>; 10] = [
            format!("\u{feff}{text}").into(),
            utf16("\u{feff}", u16::to_le_bytes),
            utf16("\u{feff}", u16::to_be_bytes),
            utf16("", u16::to_le_bytes),
            text.replace('\n', "\r\n").into(),
            text.replace('\n', "\r").into(),
            text.trim_end().into(),
            format!("\n\n{}", text.replace('\n', " \t\n\n")).into(),
            text.replace("\n  ", "\n\t").replace(" = ", "\t=\t").into(),
            [comment, text.as_bytes()].concat(),
        ];
        for (index, variant) in variants.into_iter().enumerate() {
            assert_eq!(digest(name, variant), Ok(digest(name, text.as_str()).unwrap()), "{name}, variant {index}");
        }
    }
}

#[test]
fn paths_may_have_spaces_and_capitals() {
    let folder = Folder::new().with("My Program.KIR", text_of(fixture("ir/gcd.kir")));
    assert_eq!(folder.kempe(&["run", "My Program.KIR"]).success(), text_of(fixture("ir/gcd.out")));
}

fn complaints(cases: &[(&str, &str)]) -> String {
    let complaint = |&(name, text): &(&str, &str)| format!("{}\n", digest(name, text).expect_err(text));
    cases.iter().map(complaint).collect()
}

#[test]
fn ambiguous_typing_is_named() {
    let messages = complaints(&[
        ("a.kir", "constant $s { “hi” }"),
        ("b.kir", "function $f() -> f64 {\n@e:\n  return 1,5\n}"),
        ("c.kir", "function $f() -> i64 {\n@e:\n  return −1\n}"),
        ("d.bril", "@main { x: float = const 1,5; }"),
        ("e.bril", "@main { x: char = const ‘a’; }"),
        ("f.ssa", "data $s = { b “hi” }"),
        ("g.ssa", "function d $f() {\n@s\n ret d_1,5\n}"),
        ("h.json", "{“functions”: []}"),
        ("i.col", "p edge 1,000 0"),
    ]);
    insta::assert_snapshot!(messages, @r"
    a.kir:1:15: expected a string, a symbol, `zeros` or a type, found `“` (this is a curly quote; use a straight one)
    b.kir:3:11: expected the end of the line, found `,` (write numbers with a decimal point and no comma)
    c.kir:3:10: expected a number, found `−` (this is a typographic dash; use `-`)
    d.bril:1:27: expected `;`, found `,` (write numbers with a decimal point and no comma)
    e.bril:1:25: expected a literal, found `‘` (this is a curly quote; use a straight one)
    f.ssa:1:15: expected a number, found `“` (this is a curly quote; use a straight one)
    g.ssa:3:9: expected the end of the line, found `,` (write numbers with a decimal point and no comma)
    h.json:1:2: key must be a string (this is a curly quote; use a straight one)
    i.col:1:9: expected a number, found `,` (write numbers with a decimal point and no comma)
    ");
}

#[test]
fn a_misspelling_gets_a_suggestion() {
    let messages = complaints(&[
        ("a.kir", "function $f() {\n@e:\n  %x: i64 = mull 1, 2\n  return\n}"),
        ("b.kir", "function $f() {\n@loop:\n  jump @lop\n}"),
        ("c.kir", "function $f(%count: i64) -> i64 {\n@e:\n  return %cuont\n}"),
        ("d.bril", "@main { x: int = const 1; pritn x; }"),
        ("e.bril", "@main { .loop: jmp .lop; }"),
        ("f.ssa", "function $f() {\n@s\n %x =w cpy 1\n ret\n}"),
        ("g.ssa", "function $f() {\n@start\n@loop\n jmp @lop\n}"),
        ("h.pasm", "function $f() {\n  retrun\n}"),
        ("i.json", r#"{"functions": [{"name": "main", "instrs": [{"op": "pritn"}]}]}"#),
    ]);
    insta::assert_snapshot!(messages, @r"
    a.kir:3:13: expected an operation, found `mull` (did you mean `mul`?)
    b.kir:3:8: no block has the label `@lop` (did you mean `loop`?)
    c.kir:3:10: nothing assigns the variable `%cuont` (did you mean `count`?)
    d.bril:1:27: there is no operation `pritn` (did you mean `print`?)
    e.bril:1:16: there is no label `.lop` (did you mean `loop`?)
    f.ssa:3:8: expected an instruction that gives a result, found `cpy` (did you mean `copy`?)
    g.ssa:4:6: there is no label `@lop` (did you mean `loop`?)
    h.pasm:2:3: expected an instruction, found `retrun` (did you mean `return`?)
    i.json:1:44: there is no operation `pritn` (did you mean `print`?)
    ");
}

#[test]
fn the_verifier_points_at_the_source() {
    let messages = complaints(&[
        ("a.kir", "function $f(%x: f64) {\n@e:\n  %x = and %x, %x\n  return\n}"),
        ("b.kir", "function $f() -> i64 {\n@e:\n  return\n}"),
        ("c.kir", "function $f() {\n@e:\n  jump @n\n@n(%x: i64):\n  return\n}"),
        ("d.kir", "function $f() {\n@e:\n  switch 1, 2: @e, 2: @e, else @e\n}"),
        ("e.kir", "data $f { zeros 1 }\nfunction $f() {\n@e:\n  return\n}"),
        ("f.kir", "version 2"),
        ("g.bril", "@main {\n  b: bool = const true;\n  x: int = add b b;\n}"),
        ("h.col", "p edge 2 1\ne 1 3"),
    ]);
    insta::assert_snapshot!(messages, @r"
    a.kir:3:3: in function `f`, block `e`, instruction 1: `and` is not defined on f64
    b.kir:3:3: in function `f`, block `e`, instruction 1: the function must return i64
    c.kir:3:3: in function `f`, block `e`, instruction 1: the jump gives 0 argument(s) to a block that takes 1
    d.kir:3:3: in function `f`, block `e`, instruction 1: the case 2 appears twice
    e.kir:1:1: `f` is defined twice
    f.kir:1:1: this is format version 2, and kempe reads up to 1
    g.bril:3:3: `b` is bool, but must be int
    h.col:2:5: nodes are numbered from 1 to 2
    ");
}

#[test]
fn input_past_the_limits_is_refused() {
    let deep = |open: &str, middle: &str, close: &str| open.repeat(100_000) + middle + &close.repeat(100_000);
    let doubling: String = (0..100).map(|level| format!("type :t{} = {{ :t{level} 2 }}\n", level + 1)).collect();
    let pointer = deep("{\"ptr\":", "\"int\"", "}");
    let messages = complaints(&[
        ("a.kir", "data $big { zeros 1000000000000 }"),
        ("b.kir", "function $f() {\n  slot &s size 4000000000 align 8\n@e:\n  return\n}"),
        ("c.ssa", "data $big = { z 1000000000000 }"),
        ("d.ssa", &format!("type :t0 = {{ l }}\n{doubling}")),
        ("e.pasm", "data $big { zeros 1000000000000 }"),
        ("f.col", "p edge 10000000000 0"),
        ("g.bril", &format!("@main(p: {}) {{ }}", deep("ptr<", "int", ">"))),
        ("h.json", &format!(r#"{{"functions": [{{"name": "f", "type": {pointer}, "instrs": []}}]}}"#)),
    ]);
    insta::assert_snapshot!(messages, @r"
    a.kir:1:1: in `big`: 1000000000000 bytes is over the limit of 1073741824
    b.kir:1:1: in function `f`: 4000000000 bytes is over the limit of 1073741824
    c.ssa:1:6: in `big`: 1000000000000 bytes is over the limit of 1073741824
    d.ssa:29:6: a type may take at most 1073741824 bytes, and nest at most 200 deep
    e.pasm:1:1: 1000000000000 bytes is over the limit of 1073741824
    f.col:1:1: 10000000000 nodes is over the limit of 4194304
    g.bril:1:400010: a type may nest at most 200 deep
    h.json:1:920: recursion limit exceeded
    ");
}

#[test]
fn a_long_chain_of_types_is_refused() {
    let types: String = (0..100_000).map(|level| format!("type :t{} = {{ :t{level} }}\n", level + 1)).collect();
    let folder = Folder::new().with("deep.ssa", format!("type :t0 = {{ l }}\n{types}"));
    folder.kempe(&["compile", "deep.ssa"]).assert_fails(1, "nest");
}

#[test]
fn a_long_chain_of_calls_takes_no_stack() {
    let link = |n| format!("export function $f{n}() {{\n@e:\ncall $f{}()\nreturn\n}}\n", n + 1);
    let compiled = checked(OptLevel::O2).compile(kir(&(0..20_000).map(link).collect::<String>())).unwrap();
    assert_eq!(compiled.functions.len(), 20_000);
}

#[test]
fn a_mistake_after_a_debug_location_is_placed_in_the_file_that_holds_it() {
    let il = "dbgfile \"p.c\"\nfunction d $f(w %x) {\n@start\n  dbgloc 90, 1\n  %y =d extsh %x\n  ret %y\n}\n";
    let ir = "file 1 \"p.c\"\nfunction $f(%x: i32) -> f64 {\n@start:\n  return %x !1:90:1\n}\n";
    let folder = Folder::new().with("p.ssa", il).with("p.kir", ir);
    for command in ["check", "compile"] {
        folder.kempe(&[command, "p.ssa"]).assert_fails(1, "p.ssa:5:3");
        folder.kempe(&[command, "p.kir"]).assert_fails(1, "p.kir:4:3");
    }
}
