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
