//! Runs the code of [a target written against version 1](crate::first_target).

use crate::first_target::FirstTarget;
use crate::support::*;
use kempe::exec::RunError;
use kempe::ir::{BinaryOp, Condition, Const, Scalar, UnaryOp};
use kempe::{Entry, OptLevel, Runner, Type};

const TYPES: [Type; 4] = [Type::I32, Type::I64, Type::F32, Type::F64];

fn samples(ty: Type) -> [Const; 3] {
    match ty {
        Type::I32 => [-7i32, 3, 0x1234_80f0].map(Const::from),
        Type::I64 => [-7i64, 3, 0x1234_5678_8000_80f0].map(Const::from),
        Type::F32 => [-7.5f32, 3.0, f32::NAN].map(Const::from),
        Type::F64 => [-7.5f64, 3.0, f64::NAN].map(Const::from),
    }
}

/// Checks that `body`, which makes `%r` from `%a` and `%b`, gives what the interpreter gives.
fn assert_computes(from: Type, to: Type, body: &str) {
    let module = kir(&format!(
        "export function $f(%a: {from}, %b: {from}) -> {to} {{\nslot &s size 8 align 8\n@entry:\n{body}\nreturn %r\n}}"
    ));
    let compiled = checked(OptLevel::O0).target(FirstTarget::default()).compile(module.clone()).unwrap();
    let (assembly, module) = ([compiled.load().unwrap()], [module]);
    for arguments in samples(from).into_iter().flat_map(|a| samples(from).map(|b| [a, b])) {
        let entry = Entry::function("f", arguments);
        let simulated = Runner::new().simulate(&assembly, &entry, &mut Vec::new()).unwrap().value;
        let interpreted = Runner::new().interpret(&module, &entry, &mut Vec::new()).unwrap().value;
        assert_eq!(simulated & to.mask(), interpreted & to.mask(), "`{body}` of {arguments:?}");
    }
}

#[test]
fn it_selects_every_operation_of_version_1() {
    let unary = "neg sqrt extend.i8 extend.u8 extend.i16 extend.u16 extend.i32 extend.u32 truncate itof utof ftoi ftou \
        ftof bitcast";
    let binary = "add sub mul div udiv rem urem mulhi umulhi and or xor shl shr sar";
    let conditions = "eq ne lt le gt ge ult ule ugt uge ordered unordered";
    for ty in TYPES {
        for op in unary.split(' ').map(|name| UnaryOp::from_name(name).unwrap()) {
            for to in TYPES.into_iter().filter(|&to| op.accepts(ty, to)) {
                assert_computes(ty, to, &format!("%r: {to} = {op} %a"));
            }
        }
        for op in binary.split(' ').map(|name| BinaryOp::from_name(name).unwrap()).filter(|op| op.accepts(ty)) {
            assert_computes(ty, ty, &format!("%r: {ty} = {op} %a, %b"));
        }
        for test in
            conditions.split(' ').map(|name| Condition::from_name(name).unwrap()).filter(|test| test.accepts(ty))
        {
            assert_computes(ty, ty, &format!("%c: i32 = {test} %a, %b\n%r: {ty} = select %c, %a, %b"));
        }
    }
    for &scalar in Scalar::ALL {
        let ty = scalar.ty();
        assert_computes(ty, ty, &format!("store.{scalar} [&s], %a\n%r: {ty} = load.{scalar} [&s]"));
    }
}

#[test]
fn it_compiles_whole_programs_at_every_level() {
    for name in ["version1/all", "ir/calls", "toy/nbody"] {
        for level in LEVELS {
            let compiled = checked(level).target(FirstTarget::default()).compile(load(&format!("{name}.kir"))).unwrap();
            let expected = text_of(fixture(&format!("{name}.out")));
            assert_eq!(simulate(&compiled, &no_arguments()).unwrap(), expected, "{name} {level:?}");
            assert_eq!(compiled.counts(), compiled.load().unwrap().counts());
        }
    }
}

/// The switch of `all.kir` is too small for a table, and its trap is never reached.
#[test]
fn it_selects_a_dense_switch_and_a_trap() {
    let cases: String = (0..8).map(|case| format!("{case}: @case{case}, ")).collect();
    let blocks: String = (0..8).map(|case| format!("@case{case}:\nreturn {}\n", case * case)).collect();
    let module = kir(&format!(
        "export function $square(%x: i64) -> i64 {{\n@entry:\nswitch %x, {cases}else @other\n{blocks}@other:\ntrap\n}}"
    ));
    let compiled = checked(OptLevel::O0).target(FirstTarget::default()).compile(module).unwrap();
    assert_contains(&compiled.text, "switch.i64");
    let assembly = [compiled.load().unwrap()];
    let square = |x: i64| Runner::new().simulate(&assembly, &Entry::function("square", [x]), &mut Vec::new());
    assert_eq!([0, 3, 7].map(|x| square(x).unwrap().value), [0, 9, 49]);
    assert!(matches!(square(8), Err(RunError::Trap(_))));
}
