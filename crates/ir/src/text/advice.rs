//! What to tell someone who has written another language's spelling in `.kir`.

use super::scanner::Scanner;
use crate::{AtomicOp, BinaryOp, Condition, Error, Overflow, Scalar, UnaryOp};

const TERMINATORS: [&str; 6] = ["jump", "branch", "switch", "return", "tailcall", "trap"];

/// Words of LLVM, Cranelift, QBE, Bril, WebAssembly and assembly languages, each with ours.
const NEIGHBOURS: [(&str, &str); 48] = [
    ("ret", "return"),
    ("jmp goto j", "jump"),
    ("jnz jz brif br_if cbr cjump if bnez beqz", "branch"),
    ("br_table", "switch"),
    ("hlt halt unreachable abort", "trap"),
    ("mov move id const iconst f32const f64const li assign set", "copy"),
    ("iadd fadd ptradd", "add"),
    ("isub fsub", "sub"),
    ("imul fmul", "mul"),
    ("sdiv idiv fdiv", "div"),
    ("mod srem", "rem"),
    ("fneg ineg", "neg"),
    ("band", "and"),
    ("bor", "or"),
    ("bxor", "xor"),
    ("ishl sll lsl", "shl"),
    ("lshr ushr srl lsr", "shr"),
    ("ashr sshr sra asr", "sar"),
    ("feq ceq ceqw ceql", "eq"),
    ("neq cnew cnel", "ne"),
    ("slt flt csltw csltl", "lt"),
    ("sle fle cslew cslel", "le"),
    ("sgt fgt csgtw csgtl", "gt"),
    ("sge fge csgew csgel", "ge"),
    ("sext sextend extsw extend", "extend.i32"),
    ("zext uextend extuw", "extend.u32"),
    ("trunc ireduce", "truncate"),
    ("sitofp swtof sltof", "itof"),
    ("uitofp uwtof ultof", "utof"),
    ("fptosi stosi dtosi", "ftoi"),
    ("fptoui stoui dtoui", "ftou"),
    ("fpext fptrunc exts truncd", "ftof"),
    ("cast", "bitcast"),
    ("memcpy blit", "memcopy"),
    ("invoke call_indirect", "call"),
    ("tail musttail return_call return_call_indirect become", "tailcall"),
    ("ctlz lzcnt", "clz"),
    ("cttz tzcnt", "ctz"),
    ("ctpop popcnt", "popcount"),
    ("rol", "rotl"),
    ("ror", "rotr"),
    ("smin", "min"),
    ("smax", "max"),
    ("fabs iabs", "abs"),
    ("rint roundeven", "nearest"),
    ("fcopysign", "copysign"),
    ("sadd_overflow", "add_overflows"),
    ("cmpxchg cas", "atomic_cas.i64"),
];

/// The same for words that need more than another word.
const EXPLANATIONS: [(&str, &str); 8] = [
    ("br", "write `branch %condition, @yes, @no`, or `jump @block`"),
    ("cmp icmp fcmp", "each comparison is an operation, such as `lt %a, %b`"),
    ("phi", "assign the variable in each block, or give the block a parameter: `@join(%x: i64):`"),
    ("not bnot", "write `eq %x, 0` for a condition, or `xor %x, -1` for all the bits"),
    ("load loadw loadl loads loadd", "a load names what is in memory: `load.i64 [%address]`"),
    ("store storew storel stores stored", "a store names what is in memory: `store.i64 [%address], %value`"),
    ("alloc alloc4 alloc8 alloc16", "declare `slot &name size 8 align 8` before the first block, or use `alloca`"),
    ("print", "call the C library: `call $printf($format, ..., %value)`"),
];

fn look_up(table: &[(&str, &'static str)], word: &str) -> Option<&'static str> {
    table.iter().find(|(words, _)| words.split(' ').any(|known| known == word)).map(|&(_, advice)| advice)
}

/// The error for what stands where an operation should.
#[cold]
pub fn not_an_operation(scanner: &Scanner, has_dest: bool) -> Error {
    let error = scanner.expected("an operation");
    let mut ahead = scanner.clone();
    if has_dest && (ahead.eat_word("true") || ahead.eat_word("false")) {
        return error.with_help("a condition is 1 or 0: use `copy 1` or `copy 0`");
    }
    let is_value = matches!(ahead.peek(), Some(b'%' | b'$' | b'&' | b'-' | b'0'..=b'9'));
    if has_dest && is_value {
        let line = ahead.rest().split(|byte| b"\n#".contains(byte)).next().unwrap_or_default();
        let line = String::from_utf8_lossy(line);
        return error.with_help(match line.trim() {
            call if call.ends_with(')') => format!("use `call`, as in `call {call}`"),
            value if !value.contains([' ', '\t']) => format!("use `copy`, as in `copy {value}`"),
            _ => "the operation comes first, as in `add %a, %b`; for one value, use `copy`".into(),
        });
    }
    let word = ahead.word();
    let help = match ahead.peek() {
        _ if let Some(explanation) = look_up(&EXPLANATIONS, word) => explanation.into(),
        _ if let Some(ours) = look_up(&NEIGHBOURS, word) => format!("did you mean `{ours}`?"),
        _ if TERMINATORS.contains(&word) => format!("`{word}` gives no result to assign"),
        Some(b':' | b'=') if !has_dest && !word.is_empty() => {
            format!("a variable is written `%{word}`, and a label `@{word}`")
        }
        Some(b'(') if !word.is_empty() => format!("write `call ${word}(…)`"),
        Some(b'/' | b';') if word.is_empty() => "a comment starts with `#`".into(),
        _ => return error.suggest(word, operation_names()),
    };
    error.with_help(help)
}

/// Adds the sigils to the error for a bare word.
#[cold]
pub fn not_an_operand(scanner: &Scanner, error: Error) -> Error {
    match scanner.clone().word() {
        "" if scanner.peek() == Some(b'@') => {
            error.with_help("`@` is for blocks: a function or data is written `$name`")
        }
        "true" | "false" => error.with_help("a condition is 1 or 0"),
        word if Scalar::from_name(word).is_some() => error.with_help("an operand has no type before it"),
        word if word.starts_with(|first: char| first.is_ascii_alphabetic() || first == '_') => {
            error.with_help(format!("a variable is written `%{word}`, and a function or data `${word}`"))
        }
        _ => error,
    }
}

/// Lists the types, unless the error has better advice.
#[cold]
pub fn with_types(error: Error) -> Error {
    match error.help() {
        Some(_) => error,
        None => {
            error.with_help("the types are i32, i64, f32 and f64; an address is an i64, and a condition any integer")
        }
    }
}

fn operation_names() -> Vec<String> {
    let plain =
        ["copy", "select", "alloca", "vastart", "vaarg", "call", "memcopy", "fence"].into_iter().chain(TERMINATORS);
    let plain = plain.chain(BinaryOp::ALL.iter().map(|op| op.name())).chain(UnaryOp::ALL.iter().map(|op| op.name()));
    let accesses = Scalar::ALL.iter().flat_map(|scalar| [format!("load.{scalar}"), format!("store.{scalar}")]);
    let atomics =
        ["atomic_load", "atomic_store", "atomic_cas"].into_iter().chain(AtomicOp::ALL.iter().map(|op| op.name()));
    let atomics = atomics.flat_map(|name| [format!("{name}.i32"), format!("{name}.i64")]);
    let tests = Condition::ALL.iter().map(|op| op.name()).chain(Overflow::ALL.iter().map(|op| op.name()));
    plain.chain(tests).map(String::from).chain(accesses).chain(atomics).collect()
}
