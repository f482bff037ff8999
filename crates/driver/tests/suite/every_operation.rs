//! Every operation on edge values, in each form that selection tells apart. The interpreter, which calls `eval`, says what
//! the targets and the expansions must give.

use crate::first_target::FirstTarget;
use crate::support::*;
use kempe::ir::{AtomicOp, BinaryOp, Condition, Const, Op, Overflow, UnaryOp, eval};
use kempe::{Module, OptLevel, Type};

fn edges(ty: Type) -> &'static [&'static str] {
    match ty {
        Type::I32 => &["0", "1", "-1", "3", "33", "255", "46341", "65536", "305419896", "2147483647", "-2147483648"],
        Type::I64 => &[
            "0",
            "1",
            "-1",
            "3",
            "65",
            "2147483648",
            "3037000500",
            "4294967296",
            "0x0123456789abcdef",
            "9223372036854775807",
            "-9223372036854775808",
        ],
        Type::F32 | Type::F64 => &[
            "0.0",
            "-0.0",
            "0.3",
            "-0.7",
            "1.5",
            "-2.5",
            "8388607.5",
            "-8388609.0",
            "3e9",
            "4503599627370495.5",
            "4503599627370497.0",
            "1e19",
            "inf",
            "nan.7ff8000000000000",
        ],
    }
}

/// Code that computes `%i32`, `%i64`, `%f32` or `%f64` from the edge values `%v0`, `%v1` and so on.
pub struct Case {
    ty: Type,
    pub code: String,
}

impl Case {
    fn new(ty: Type, operation: String) -> Self {
        Self { ty, code: format!("%{ty}: {ty} = {operation}") }
    }

    /// Prints the bits of the result, unless it is a NaN.
    fn shown(&self) -> String {
        let bits = match self.ty {
            Type::I32 => "extend.u32 %i32",
            Type::I64 => "copy %i64",
            Type::F32 => "call $bits_of_single(%f32)",
            Type::F64 => "call $bits_of_double(%f64)",
        };
        format!("{}\n%bits: i64 = {bits}\ncall $printf($format, ..., %bits)\n", self.code)
    }
}

fn values(ty: Type) -> impl Iterator<Item = (String, &'static str)> {
    edges(ty).iter().enumerate().map(|(at, literal)| (format!("%v{at}"), *literal))
}

pub fn arithmetic(ty: Type) -> Vec<Case> {
    let mut cases = Vec::new();
    for (left, left_literal) in values(ty) {
        for (&op, &to) in UnaryOp::ALL.iter().flat_map(|op| Type::ALL.iter().map(move |to| (op, to))) {
            cases.extend(op.accepts(ty, to).then(|| Case::new(to, format!("{op} {left}"))));
        }
        for (right, literal) in values(ty) {
            for operands in
                [format!("{left}, {right}"), format!("{left}, {literal}"), format!("{left_literal}, {right}")]
            {
                let operators =
                    BinaryOp::ALL.iter().filter(|op| op.accepts(ty) && !(op.is_division() && literal == "0"));
                cases.extend(operators.map(|op| Case::new(ty, format!("{op} {operands}"))));
                let conditions = Condition::ALL.iter().filter(|condition| condition.accepts(ty));
                cases.extend(conditions.map(|condition| Case::new(Type::I32, format!("{condition} {operands}"))));
                for op in Overflow::ALL.iter().filter(|_| !ty.is_float()) {
                    cases.push(Case::new(Type::I32, format!("{op} {operands}")));
                    cases.push(checked_branch(ty, *op, &operands, cases.len()));
                }
            }
        }
    }
    cases
}

/// The wrapped result, with its bits flipped on the path for overflow.
fn checked_branch(ty: Type, op: Overflow, operands: &str, number: usize) -> Case {
    let code = format!(
        "%{ty}: {ty} = {} {operands}\n%flag: i32 = {op} {operands}\nbranch %flag, @over{number}, @done{number}
        @over{number}:\n%{ty} = xor %{ty}, -1\njump @done{number}\n@done{number}:",
        op.wrapping()
    );
    Case { ty, code }
}

/// Each gives what it read, if anything, plus three times what it left in memory.
pub fn atomics(ty: Type) -> Vec<Case> {
    let mut cases = Vec::new();
    for (old, _) in values(ty) {
        for operand in values(ty).flat_map(|(variable, literal)| [variable, literal.into()]) {
            let updates = AtomicOp::ALL.iter().map(|op| format!("{op}.{ty} [$cell], {operand}"));
            let updates = updates.chain([format!("atomic_cas.{ty} [$cell], {operand}, %v3")]);
            let stores = [
                format!("atomic_store.{ty} [$cell], {operand}"),
                format!("store.{ty} volatile [$cell], {operand}\nfence"),
            ];
            for access in updates.flat_map(|update| [format!("%read = {update}"), update]).chain(stores) {
                let code = format!(
                    "store.{ty} [$cell], {old}\n%read: {ty} = load.{ty} volatile [$cell]\n%read = add %read, 1\n{access}
                    %left: {ty} = atomic_load.{ty} [$cell]\n%left = mul %left, 3\n%{ty}: {ty} = add %read, %left"
                );
                cases.push(Case { ty, code });
            }
        }
    }
    cases
}

/// Checks that what `run` prints for the cases is what the interpreter does.
pub fn check(ty: Type, cases: &[Case], run: impl Fn(Module) -> String) {
    let loads: String = (0..edges(ty).len())
        .map(|at| format!("%v{at}: {ty} = load.{ty} [$edges+{}]\n", at as u32 * ty.bits() / 8))
        .collect();
    let parts: Vec<String> = cases.chunks(200).map(|part| part.iter().map(Case::shown).collect()).collect();
    let functions: String = parts
        .iter()
        .enumerate()
        .map(|(at, code)| format!("function $part{at}() {{\n@e:\n{loads}{code}return\n}}\n"))
        .collect();
    let calls: String = (0..parts.len()).map(|at| format!("call $part{at}()\n")).collect();
    let module = kir(&format!(
        "data $edges {{ {ty} {} }}
        data $cell {{ zeros 8 }}
        constant $format {{ \"%llx\\n\\0\" }}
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
        {functions}export function $main() -> i32 {{\n@e:\n{calls}return 0\n}}",
        edges(ty).join(" ")
    ));
    assert_eq!(kir(&module.to_string()).to_string(), module.to_string());
    let expected = interpret(&module, &no_arguments()).unwrap();
    let printed = run(module);
    assert_eq!(printed.lines().count(), cases.len());
    for ((got, wanted), case) in printed.lines().zip(expected.lines()).zip(cases) {
        assert_eq!(got, wanted, "{}\non {ty} {:?}", case.code, edges(ty));
    }
}

fn simulated(mut compiler: kempe::Compiler, module: Module) -> String {
    simulate(&compiler.compile(module).unwrap(), &no_arguments()).unwrap()
}

#[test]
fn the_pseudo_machine_has_every_operation() {
    for &ty in Type::ALL {
        check(ty, &arithmetic(ty), |module| simulated(on_pseudo(OptLevel::O0, 16), module));
    }
    for ty in [Type::I32, Type::I64] {
        check(ty, &atomics(ty), |module| simulated(on_pseudo(OptLevel::O0, 3), module));
    }
}

#[test]
fn a_target_of_version_1_gets_expansions() {
    for &ty in Type::ALL {
        check(ty, &arithmetic(ty), |module| simulated(checked(OptLevel::O0).target(FirstTarget::default()), module));
    }
}

/// That is all that the example `own_target` has.
#[test]
fn expansions_on_integers_need_only_comparisons_and_operations_on_two_values() {
    let unary = UnaryOp::ALL.iter().filter(|&&op| op > UnaryOp::Bitcast && op.accepts(Type::I64, Type::I64));
    let binary = BinaryOp::ALL.iter().filter(|op| op.accepts(Type::I64)).map(|op| op.name());
    let binary = binary.chain(Overflow::ALL.iter().map(|op| op.name()));
    for operation in unary.map(|op| format!("{op} %a")).chain(binary.map(|name| format!("{name} %a, %b"))) {
        let module =
            kir(&format!("export function $f(%a: i64, %b: i64) -> i64 {{\n@e:\n%r: i64 = {operation}\nreturn %r\n}}"));
        let mut selected = Vec::new();
        let observe =
            |snapshot: kempe::Snapshot| selected = snapshot.function.insts().map(|inst| inst.op.clone()).collect();
        checked(OptLevel::O2).target(FirstTarget::default()).compile_observed(module, observe).unwrap();
        let is_plain =
            |op: &Op| matches!(*op, Op::Compare(..)) || matches!(*op, Op::Binary(op, ..) if op <= BinaryOp::Sar);
        assert!(!selected.is_empty() && selected.iter().all(is_plain), "{operation} became {selected:?}");
    }
}

#[test]
fn what_cannot_be_expanded_is_refused_by_name() {
    let updates = AtomicOp::ALL.iter().map(|op| (op.name(), format!("{op}.i64 [%p], 1\nreturn")));
    let others = [
        ("atomic_load", "%x: i32 = atomic_load.i32 [%p]\nreturn"),
        ("atomic_store", "atomic_store.i32 [%p], 1\nreturn"),
        ("atomic_cas", "atomic_cas.i32 [%p], 1, 2\nreturn"),
        ("fence", "fence\nreturn"),
        ("tailcall", "tailcall $g(%p)"),
    ];
    for (name, code) in updates.chain(others.map(|(name, code)| (name, code.into()))) {
        let module = kir(&format!("export function $f(%p: i64) {{\n@e:\n{code}\n}}"));
        let error = checked(OptLevel::O2).target(FirstTarget::default()).compile(module).unwrap_err();
        assert_contains(
            &error.to_string(),
            &format!("test:3:1: in function `f`: the target `FirstTarget` has no `{name}`"),
        );
    }
}

#[test]
fn eval_gives_the_documented_results() {
    use {Type::F64, Type::I32, Type::I64};
    let unary = |op, value: Const| Const::new(value.ty(), eval::unary(op, value.ty(), value.ty(), value.bits()));
    for (op, value, wanted) in [
        (UnaryOp::LeadingZeros, 0, 32),
        (UnaryOp::LeadingZeros, 0x100, 23),
        (UnaryOp::TrailingZeros, 0, 32),
        (UnaryOp::TrailingZeros, 40, 3),
        (UnaryOp::PopCount, -2, 31),
        (UnaryOp::ByteSwap, 0x0102_0304, 0x0403_0201),
        (UnaryOp::Abs, -5, 5),
        (UnaryOp::Abs, i32::MIN, i32::MIN),
    ] {
        assert_eq!(unary(op, value.into()), wanted.into(), "{op} {value}");
    }
    for (op, value, wanted) in [
        (UnaryOp::Floor, -0.5, -1.0),
        (UnaryOp::Ceil, -0.5, -0.0),
        (UnaryOp::FloatTruncate, -1.9, -1.0),
        (UnaryOp::Nearest, 2.5, 2.0),
        (UnaryOp::Nearest, 3.5, 4.0),
        (UnaryOp::Abs, -0.0, 0.0f64),
    ] {
        assert_eq!(unary(op, value.into()), wanted.into(), "{op} {value}");
    }
    for (op, ty, a, b, wanted) in [
        (BinaryOp::RotateLeft, I32, 0x8000_0001, 33, 3),
        (BinaryOp::RotateRight, I64, 3, 1, 1 << 63 | 1),
        (BinaryOp::Min, I32, 0xffff_ffff, 1, 0xffff_ffff),
        (BinaryOp::Max, I32, 0xffff_ffff, 1, 1),
        (BinaryOp::Umin, I32, 0xffff_ffff, 1, 1),
        (BinaryOp::Umax, I32, 0xffff_ffff, 1, 0xffff_ffff),
        (BinaryOp::CopySign, F64, 2f64.to_bits(), (-0f64).to_bits(), (-2f64).to_bits()),
    ] {
        assert_eq!(eval::binary(op, ty, a, b), Some(wanted), "{op} {a}, {b}");
    }
    let numbers = || edges(I64).iter().map(|text| text.parse().unwrap_or(0x0123_4567_89ab_cdef_i64));
    for (a, b) in numbers().flat_map(|a| numbers().map(move |b| (a, b))) {
        let (x, y) = (a as u64, b as u64);
        let wanted = [a.checked_add(b), a.checked_sub(b), a.checked_mul(b)].map(|exact| exact.is_none());
        let unsigned = [x.checked_add(y), x.checked_sub(y), x.checked_mul(y)].map(|exact| exact.is_none());
        assert!(
            Overflow::ALL.iter().map(|&op| eval::overflows(op, I64, x, y)).eq(wanted.into_iter().chain(unsigned)),
            "{a}, {b}"
        );
        assert_eq!(eval::overflows(Overflow::Mul, I32, x, y), (a as i32).checked_mul(b as i32).is_none());
    }
}
