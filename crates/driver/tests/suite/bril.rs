//! Bril's own rules for arguments, printing and errors.

use crate::support::*;
use kempe::{Entry, Format, Source};

fn print(ty: &str, argument: &str) -> String {
    let module = read(Format::Bril, &format!("@main(x: {ty}) {{ print x; }}"));
    interpret(&module, &Entry::main([argument])).unwrap()
}

#[test]
fn arguments_are_parsed_and_printed_by_type() {
    let cases = [
        ("int", "-9223372036854775808", "-9223372036854775808"),
        ("int", "9223372036854775807", "9223372036854775807"),
        ("int", "+00000000000000000000012", "12"),
        ("int", "010", "10"),
        ("int", "0x10", "16"),
        ("int", "-0XfF", "-255"),
        ("int", "0x7fffffffffffffff", "9223372036854775807"),
        ("int", "1e3", "1000"),
        ("int", "-2.5E1", "-25"),
        ("float", "1e3", "1000.00000000000000000"),
        ("float", "-Infinity", "-Infinity"),
        ("bool", "true", "true"),
        ("char", "é", "é"),
        ("float", "-0", "-0.00000000000000000"),
        ("float", "0.1", "0.10000000000000001"),
        ("float", "1e10", "1.00000000000000000e+10"),
        ("float", "1e-11", "9.99999999999999939e-12"),
    ];
    cases.into_iter().for_each(|(ty, argument, printed)| assert_eq!(print(ty, argument), format!("{printed}\n")));
}

#[test]
fn floats_that_are_not_numbers_have_names() {
    let text =
        "@main { z: float = const 0; m: float = const -1; n: float = fdiv z z; i: float = fdiv m z; print n i; }";
    assert_eq!(interpret(&read(Format::Bril, text), &no_arguments()).unwrap(), "NaN -Infinity\n");
}

#[test]
fn wrong_arguments_fail_with_a_message() {
    let folder = Folder::new().with("p.bril", "@main(x: int) { print x; }");
    for arguments in [&[][..], &["1", "2"], &["1.5"], &["true"]] {
        let ended = folder.kempe(&[&["run", "p.bril", "--"], arguments].concat());
        assert!(ended.status != Some(0) && ended.out.is_empty() && !ended.errors.is_empty(), "{ended:?}");
    }
}

#[test]
fn an_argument_that_does_not_fit_is_named() {
    let integers = "9223372036854775808 -9223372036854775809 99999999999999999999 0x8000000000000000 1e19 1e-1";
    let others = " - 0x 0x1g 0x@ 1: 12abc Infinity NaN";
    let cases = [("int", integers), ("int", others), ("float", "1e999 -1e999 1x "), ("bool", "1"), ("char", "ab")];
    for (ty, arguments) in cases {
        let folder = Folder::new().with("p.bril", format!("@main(x: {ty}) {{ print x; }}"));
        for argument in arguments.split(' ') {
            folder.kempe(&["run", "p.bril", "--", argument]).assert_fails(2, &format!("`{argument}` is not"));
        }
    }
}

#[test]
fn unsupported_extensions_are_named() {
    let cases = [
        ("@main { speculate; }", "speculat"),
        ("@main { x: any = const 1; }", "dynamic"),
        ("from \"lib.bril\" import @f;\n@main { }", "import"),
    ];
    for (text, extension) in cases {
        assert_contains(Format::Bril.read(&Source::new("p.bril", text)).unwrap_err().message(), extension);
    }
}

#[test]
fn a_function_may_have_the_name_of_one_in_the_c_library() {
    let text = "@printf(x: int): int { ret x; } @malloc { } @main { a: int = const 2; b: int = call @printf a;
        call @malloc; p: ptr<int> = alloc a; free p; print b; }";
    assert_eq!(interpret(&read(Format::Bril, text), &no_arguments()).unwrap(), "2\n");
}

#[test]
fn a_pointer_may_be_null() {
    let text = "@main { one: int = const 1; p: ptr<ptr<int>> = alloc one; n: ptr<int> = const nullptr;
        store p n; free p; print one; x: int = load n; print x; }";
    let json = |value: &str| {
        let null = format!(r#"{{"op": "const", "dest": "n", "type": {{"ptr": "int"}}, "value": {value}}}"#);
        let load = r#"{"op": "load", "dest": "x", "type": "int", "args": ["n"]}"#;
        format!(r#"{{"functions": [{{"name": "main", "instrs": [{null}, {load}]}}]}}"#)
    };
    let folder = Folder::new().with("p.bril", text).with("0.json", json("0")).with("null.json", json("null"));
    for (name, printed) in [("p.bril", "1\n"), ("0.json", ""), ("null.json", "")] {
        let ended = folder.kempe(&["run", name, "-O0"]);
        ended.assert_fails(70, "trap");
        assert_eq!(ended.out, printed);
    }
    folder.with("8.json", json("8")).kempe(&["check", "8.json"]).assert_fails(1, "ptr<int>");
}

#[test]
fn json_may_have_null_fields_escapes_and_any_spelling_of_a_number() {
    let json = r#"{"imports": null, "functions": [
        {"name": "f", "args": null, "type": null, "instrs": null, "pos": null, "pos_end": null, "src": null},
        {"name": "m\u0061in", "instrs": [
            {"label": "top", "op": null, "dest": null, "type": null, "args": null},
            {"op": "const", "label": null, "dest": "\u00e9", "type": "int", "value": 1e3, "args": null, "funcs": null},
            {"op": "call", "dest": null, "type": null, "value": null, "funcs": ["f"], "args": null, "labels": null},
            {"op": "print", "args": ["é"]}]}]}"#;
    assert_eq!(interpret(&read(Format::BrilJson, json), &no_arguments()).unwrap(), "1000\n");
}

#[test]
fn errors_and_traps_are_placed_where_the_json_says() {
    let program = |fields: &str, instructions: &str| {
        format!("{{\"functions\": [{{\"name\": \"main\", {fields} \"instrs\": [\n{instructions}]}}]}}")
    };
    let cases = [
        ("", r#"{"op": "oops", "pos": {"row": 7, "col": 3}, "src": "a.ts"}"#, "a.ts:7:3"),
        (r#""src": "b.ts","#, r#"{"op": "oops", "pos": {"row": 7, "col": 3}}"#, "b.ts:7:3"),
        ("", r#"{"op": "oops", "pos_end": {"row": 7, "col": 9}}"#, "source of p.json:7:9"),
        ("", r#"{"label": "a"}, {"label": "a", "pos": {"row": 5, "col": 1}, "src": "a.ts"}"#, "a.ts:5:1"),
        (r#""type": "i32", "pos": {"row": 4, "col": 2}, "src": "a.ts","#, "", "a.ts:4:2"),
        ("", r#"{"op": "oops", "pos": {"row": -1}, "pos_end": "here", "src": 5}"#, "p.json:2:1"),
    ];
    for (fields, instructions, place) in cases {
        let error = Format::BrilJson.read(&Source::new("p.json", program(fields, instructions))).unwrap_err();
        assert_eq!(error.location().unwrap().to_string(), place);
    }
    let divides = r#"{"op": "const", "dest": "z", "type": "int", "value": 0},
        {"op": "div", "dest": "z", "type": "int", "args": ["z", "z"], "pos": {"row": 9, "col": 5}, "src": "a.ts"}"#;
    let trap = interpret(&read(Format::BrilJson, &program("", divides)), &no_arguments()).unwrap_err();
    assert_contains(&trap.to_string(), "a.ts:9:5");
}

#[test]
fn a_bad_character_code_traps_on_its_own_line() {
    let module = read(Format::Bril, "@main(n: int) {\n  c: char = int2char n;\n  print c;\n}");
    assert_eq!(interpret(&module, &Entry::main(["0xe9"])).unwrap(), "é\n");
    for code in ["-1", "0xd800", "0x110000"] {
        assert_contains(&interpret(&module, &Entry::main([code])).unwrap_err().to_string(), "test:2:3");
    }
}
