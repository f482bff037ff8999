//! What to write in Bril for the words that people bring from other languages.

use super::operations;
use super::tree::PRIMITIVES;
use kempe_ir::Error;

pub const NO_STRINGS: &str = "Bril has no strings; a `char` is one character between single quotes";

/// Other names for operations, with Bril's own.
const OPERATION_NAMES: [(&str, &str); 17] = [
    ("return", "ret"),
    ("jump goto j", "jmp"),
    ("branch if jnz jz cbr brif", "br"),
    ("mov move copy assign", "id"),
    ("constant li let", "const"),
    ("println printf puts write echo out", "print"),
    ("malloc new alloca", "alloc"),
    ("delete dealloc", "free"),
    ("gep getelementptr index", "ptradd"),
    ("plus addi iadd", "add"),
    ("minus subtract isub", "sub"),
    ("times mult multiply imul", "mul"),
    ("divide sdiv idiv", "div"),
    ("equal equals", "eq"),
    ("leq lte sle", "le"),
    ("geq gte sge", "ge"),
    ("noop pass skip", "nop"),
];

/// Operations that Bril lacks, with what does their work.
const MISSING_OPERATIONS: [(&str, &str); 6] = [
    ("ne neq", "use `eq`, and then `not`"),
    ("fne fneq", "use `feq`, and then `not`"),
    ("mod rem srem", "the remainder is a - (a / b) * b: use `div`, `mul` and `sub`"),
    ("neg fneg", "subtract from a variable that holds 0"),
    ("inc dec", "use `add` or `sub` with a variable that holds 1"),
    ("while for else", "control flow is made of labels, `br` and `jmp`"),
];

const TYPE_NAMES: [(&str, &str); 4] = [
    ("i8 i16 i32 i64 u8 u16 u32 u64 usize int32 int64 uint long short integer number bigint", "int"),
    ("f32 f64 float32 float64 double real", "float"),
    ("i1 boolean", "bool"),
    ("character rune", "char"),
];

fn find(table: &[(&str, &'static str)], word: &str) -> Option<&'static str> {
    let is_listed = |words: &str| words.split(' ').any(|listed| listed.eq_ignore_ascii_case(word));
    table.iter().find(|(words, _)| is_listed(words)).map(|&(_, advice)| advice)
}

pub fn is_operation(word: &str) -> bool {
    operations::names().any(|name| name == word)
}

/// Whether `word` is a type here or in another language.
pub fn is_type(word: &str) -> bool {
    word == "ptr" || PRIMITIVES.contains(&word) || find(&TYPE_NAMES, word).is_some()
}

pub fn is_literal(word: &str) -> bool {
    let digits = word.trim_start_matches(['-', '+', '.']);
    matches!(word, "true" | "false" | "nullptr") || digits.starts_with(|c: char| c.is_ascii_digit() || c == '\'')
}

/// For a literal that stands where a variable must.
pub fn literal_operand(literal: &str, error: impl FnOnce(String) -> Error) -> Error {
    let ty = match literal {
        "true" | "false" => "bool",
        "nullptr" => "ptr<int>",
        _ if literal.starts_with('\'') => "char",
        _ if literal.contains(['.', 'e']) => "float",
        _ => "int",
    };
    error(format!("operands are variables, and `{literal}` is a literal"))
        .with_help(format!("use `const` to put it in one: `c: {ty} = const {literal};`"))
}

pub fn on_operation(error: Error, word: &str) -> Error {
    match (find(&OPERATION_NAMES, word), find(&MISSING_OPERATIONS, word)) {
        (Some(name), _) => error.with_help(format!("Bril calls it `{name}`")),
        (_, Some(advice)) => error.with_help(advice),
        _ => error.suggest(word, operations::names()),
    }
}

pub fn on_type(error: Error, word: &str) -> Error {
    match word {
        _ if let Some(name) = find(&TYPE_NAMES, word) => error.with_help(format!("use `{name}`")),
        "void" | "unit" | "None" => error.with_help("a function that returns nothing has no type: leave it out"),
        "str" | "string" | "String" => error.with_help(NO_STRINGS),
        _ => error.with_help("the types are `int`, `bool`, `float`, `char` and `ptr<…>`").suggest(word, PRIMITIVES),
    }
}
