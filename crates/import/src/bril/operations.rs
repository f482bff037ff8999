//! Bril's operations, and the operands that each takes.

use super::tree::{BOOL, BrilType, CHAR, FLOAT, INT};
use kempe_ir::{BinaryOp, Condition};

const OTHER_OPERATIONS: &str = "const id not jmp br call ret print nop alloc free store load ptradd set get undef \
                                char2int int2char float2bits bits2float";

#[derive(Clone, Copy)]
pub enum Operator {
    Binary(BinaryOp),
    Compare(Condition),
}

/// The operations on two values of one type.
const OPERATORS: [(&str, BrilType, Operator); 25] = {
    use {BinaryOp::*, Condition::*, Operator::*};
    [
        ("add", INT, Binary(Add)),
        ("sub", INT, Binary(Sub)),
        ("mul", INT, Binary(Mul)),
        ("div", INT, Binary(Div)),
        ("eq", INT, Compare(Eq)),
        ("lt", INT, Compare(Lt)),
        ("gt", INT, Compare(Gt)),
        ("le", INT, Compare(Le)),
        ("ge", INT, Compare(Ge)),
        ("and", BOOL, Binary(And)),
        ("or", BOOL, Binary(Or)),
        ("fadd", FLOAT, Binary(Add)),
        ("fsub", FLOAT, Binary(Sub)),
        ("fmul", FLOAT, Binary(Mul)),
        ("fdiv", FLOAT, Binary(Div)),
        ("feq", FLOAT, Compare(Eq)),
        ("flt", FLOAT, Compare(Lt)),
        ("fgt", FLOAT, Compare(Gt)),
        ("fle", FLOAT, Compare(Le)),
        ("fge", FLOAT, Compare(Ge)),
        ("ceq", CHAR, Compare(Eq)),
        ("clt", CHAR, Compare(Lt)),
        ("cgt", CHAR, Compare(Gt)),
        ("cle", CHAR, Compare(Le)),
        ("cge", CHAR, Compare(Ge)),
    ]
};

pub fn names() -> impl Iterator<Item = &'static str> {
    OTHER_OPERATIONS.split(' ').chain(OPERATORS.iter().map(|&(name, ..)| name))
}

/// The type of an operator's operands, and what it does.
pub fn operator(name: &str) -> Option<(BrilType, Operator)> {
    OPERATORS.iter().find(|&&(known, ..)| known == name).map(|&(_, ty, operator)| (ty, operator))
}

/// How many variables, functions and labels the operation `name` takes, if there is one. `given` is how many
/// variables it has, and `returns` says whether its function has a result.
pub fn shape(name: &str, given: usize, returns: bool) -> Option<[usize; 3]> {
    Some(match name {
        "const" | "nop" | "get" | "undef" => [0, 0, 0],
        "id" | "not" | "alloc" | "free" | "load" | "char2int" | "int2char" | "float2bits" | "bits2float" => [1, 0, 0],
        "jmp" => [0, 0, 1],
        "br" => [1, 0, 2],
        "call" => [given, 1, 0],
        "print" => [given, 0, 0],
        "ret" => [returns.into(), 0, 0],
        "store" | "ptradd" | "set" => [2, 0, 0],
        _ => operator(name).map(|_| [2, 0, 0])?,
    })
}
