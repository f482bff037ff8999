//! Every operation on edge values, in each form that selection tells apart, against the interpreter.

use super::programs::run_with_c;
use crate::support::*;
use kempe::ir::{BinaryOp, Condition, UnaryOp};
use kempe::{OptLevel, Type};

fn edges(ty: Type) -> &'static [&'static str] {
    match ty {
        Type::I32 => &["0", "1", "-1", "3", "33", "255", "2147483647", "-2147483648"],
        Type::I64 => &["0", "1", "-1", "3", "65", "2147483648", "9223372036854775807", "-9223372036854775808"],
        Type::F32 | Type::F64 => &["0.0", "-0.0", "1.5", "-2.5", "3e9", "1e19", "inf", "nan.7ff8000000000000"],
    }
}

/// Prints the bits of a result, unless it is a NaN.
fn show(ty: Type, operation: &str) -> String {
    let bits = match ty {
        Type::I32 => "extend.u32 %i32",
        Type::I64 => "copy %i64",
        Type::F32 => "call $bits_of_single(%f32)",
        Type::F64 => "call $bits_of_double(%f64)",
    };
    format!("%{ty}: {ty} = {operation}\n%bits: i64 = {bits}\ncall $printf($format, ..., %bits)\n")
}

fn cases(ty: Type) -> Vec<(Type, String)> {
    let values = || edges(ty).iter().enumerate().map(|(at, literal)| (format!("%v{at}"), *literal));
    let mut cases = Vec::new();
    for (left, left_literal) in values() {
        for (&op, &to) in UnaryOp::ALL.iter().flat_map(|op| Type::ALL.iter().map(move |to| (op, to))) {
            cases.extend(op.accepts(ty, to).then(|| (to, format!("{op} {left}"))));
        }
        for (right, literal) in values() {
            for operands in
                [format!("{left}, {right}"), format!("{left}, {literal}"), format!("{left_literal}, {right}")]
            {
                let operators =
                    BinaryOp::ALL.iter().filter(|op| op.accepts(ty) && !(op.is_division() && literal == "0"));
                cases.extend(operators.map(|op| (ty, format!("{op} {operands}"))));
                let conditions = Condition::ALL.iter().filter(|condition| condition.accepts(ty));
                cases.extend(conditions.map(|condition| (Type::I32, format!("{condition} {operands}"))));
            }
        }
    }
    cases
}

#[test]
fn each_operation_gives_what_the_interpreter_gives() {
    for &ty in Type::ALL {
        let cases = cases(ty);
        let loads =
            (0..edges(ty).len()).map(|at| format!("%v{at}: {ty} = load.{ty} [$edges+{}]\n", at as u32 * ty.bits() / 8));
        let code: String = loads.chain(cases.iter().map(|(to, operation)| show(*to, operation))).collect();
        let module = kir(&format!(
            "data $edges {{ {ty} {} }}
            constant $format {{ \"%lx\\n\\0\" }}
            function $bits_of_double(%x: f64) -> i64 {{
            @e:
              %is_nan: i32 = unordered %x, %x
              %bits: i64 = bitcast %x
              %bits = select %is_nan, -1, %bits
              return %bits
            }}
            function $bits_of_single(%x: f32) -> i64 {{
            @e:
              %wide: f64 = ftof %x
              %bits: i64 = call $bits_of_double(%wide)
              return %bits
            }}
            export function $main() -> i32 {{\n@e:\n{code}return 0\n}}",
            edges(ty).join(" ")
        ));
        let expected = interpret(&module, &no_arguments()).unwrap();
        let printed = run_with_c(checked(OptLevel::O0), module, "", &[]).success();
        assert_eq!(printed.lines().count(), cases.len());
        for ((got, wanted), (to, operation)) in printed.lines().zip(expected.lines()).zip(&cases) {
            assert_eq!(got, wanted, "{to} = {operation}, on {ty} {:?}", edges(ty));
        }
    }
}
