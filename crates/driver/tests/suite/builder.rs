//! The builder makes what its methods say, and each misuse is an error that says where it is.

use crate::support::*;
use kempe::ir::{AtomicOp, BinaryOp, Builder, Condition, FunctionType, Overflow, Scalar, UnaryOp};
use kempe::{Module, Type};

fn misuse(build: impl FnOnce(&mut Builder)) -> String {
    let mut module = Module::new();
    let mut f = module.build_function("f", &[("x", Type::I64), ("y", Type::F64)], Some(Type::I64));
    build(&mut f);
    let error = f.finish().unwrap_err();
    assert!(module.functions.is_empty());
    error.to_string()
}

#[test]
fn a_wrong_type() {
    let message = misuse(|f| {
        let (x, y) = (f.param(0), f.param(1));
        _ = f.add(x, 1);
        let sum = f.add(x, y);
        f.ret(sum);
    });
    assert_eq!(message, "in function `f`, block `entry`, instruction 2: operand 2 is f64, but must be i64");
}

#[test]
fn a_missing_terminator() {
    let message = misuse(|f| {
        let open = f.block("open");
        f.jump(open);
    });
    assert!(message.starts_with("in function `f`, block `open`, instruction 1: the block needs a terminator"));
}

#[test]
fn code_after_a_terminator() {
    let message = misuse(|f| {
        f.ret(1);
        f.ret(2);
    });
    assert_eq!(message, "in function `f`, block `entry`, instruction 2: the block already has a terminator");
}

#[test]
fn a_variable_or_block_of_another_function() {
    let mut other = Module::new();
    let mut g = other.build_function("g", &[("x", Type::I64)], None);
    let (variable, label) = (g.param(0), g.block("elsewhere"));
    let place = "in function `f`, block `entry`, instruction 1";
    assert_eq!(misuse(|f| f.ret(variable)), format!("{place}: a variable or slot belongs to another function"));
    assert_eq!(misuse(|f| f.jump(label)), format!("{place}: a block belongs to another function"));
}

#[test]
fn a_parameter_that_does_not_exist() {
    let message = misuse(|f| {
        let missing = f.param(2);
        f.ret(missing);
    });
    assert!(message.ends_with("there is no parameter 2"));
}

#[test]
fn a_call_that_does_not_fit_its_callee_is_found_by_the_compiler() {
    let mut module = Module::new();
    let mut f = module.build_function("f", &[("x", Type::I64)], None);
    f.call_void("f", &[]);
    f.ret_void();
    f.finish().unwrap();
    let message = kempe::Compiler::new().compile(module).unwrap_err().to_string();
    assert_eq!(message, "in function `f`, block `entry`, instruction 1: `f` takes 1 argument(s), but the call gives 0");
}

#[test]
fn a_call_that_disagrees_with_its_declaration() {
    let message = misuse(|f| {
        f.module().declare("labs", FunctionType::new(&[Type::I64], Some(Type::I64))).unwrap();
        let y = f.param(1);
        let result = f.call("labs", &[y.into()], Type::I64);
        f.ret(result);
    });
    assert_eq!(
        message,
        "in function `f`, block `entry`, instruction 1: `labs` takes i64 as argument 1, but the call gives f64"
    );
    assert!(misuse(|f| _ = f.call_declared("labs", &[])).ends_with("`labs` has not been declared"));
}

#[test]
fn the_wrong_results_odds_or_table() {
    assert!(misuse(|f| f.ret_many(&[1.into(), 2.into()])).ends_with("the function does not return 2 value(s)"));
    let message = misuse(|f| {
        f.set_results(&[Type::I32, Type::I32]);
        let x = f.param(0);
        f.ret_many(&[x.into(), 2.into()]);
    });
    assert!(message.ends_with("is i64, but must be i32"), "{message}");
    assert!(misuse(|f| f.set_odds(&[1, 2])).ends_with("does not have 2 ways"));
    assert!(misuse(|f| _ = f.table(Scalar::U8, [1, 256])).ends_with("not a constant that fits in u8"));
}

#[test]
fn each_method_makes_the_operation_of_its_name() {
    let mut module = Module::new();
    let mut f = module.build_function("f", &[("x", Type::I64), ("y", Type::F64)], None);
    let (x, y) = (f.param(0), f.param(1));
    let mut names = Vec::new();
    macro_rules! each {
        ($arguments:tt: $($method:ident)*) => { $(_ = f.$method $arguments; names.push(stringify!($method));)* };
    }
    each!((x): neg abs clz ctz popcount bswap truncate alloca);
    each!((y): sqrt floor ceil ftrunc nearest);
    each!((Type::F32, x): itof utof);
    each!((Type::I64, y): ftoi ftou bitcast);
    each!((Type::F32, y): ftof);
    each!((x, 3): add sub mul div udiv rem urem mulhi umulhi and or xor shl shr sar rotl rotr min max umin umax);
    each!((x, 3): eq ne lt le gt ge ult ule ugt uge);
    each!((x, 3): add_overflows sub_overflows mul_overflows uadd_overflows usub_overflows umul_overflows);
    each!((y, 3): copysign ordered unordered);
    each!((Type::I32, x, 4): atomic_load);
    each!((Type::I32, x, 4, 1): atomic_store);
    each!((Type::I32, x, 4, 1, 2): atomic_cas);
    each!((): fence);
    for &op in AtomicOp::ALL {
        f.atomic_update(op, Type::I64, x, 0, 1);
        names.push(op.name());
    }
    for op in UnaryOp::ALL.iter().filter(|op| op.extends().is_some()) {
        _ = f.extend(op.extends().unwrap(), Type::I64, x);
        names.push(op.name());
    }
    f.ret_void();
    f.finish().unwrap();
    assert_eq!(module.functions[0].insts().map(|inst| inst.op.name()).collect::<Vec<_>>(), names);
    let operators = UnaryOp::ALL.iter().map(|op| op.name()).chain(BinaryOp::ALL.iter().map(|op| op.name()));
    let tests = Condition::ALL.iter().map(|op| op.name()).chain(Overflow::ALL.iter().map(|op| op.name()));
    assert_eq!(operators.chain(tests).filter(|name| !names.contains(name)).collect::<Vec<_>>(), [""; 0]);
}

#[test]
fn a_program_of_tables_loops_and_several_results() {
    let mut module = Module::new();
    module.declare("printf", FunctionType::new(&[Type::I64], Some(Type::I32)).variadic()).unwrap();
    let results = [Type::I32, Type::F64, Type::I64];
    let mut f = module.build_function("describe", &[("i", Type::I64)], None);
    f.set_results(&results);
    let (i, names) = (f.param(0), [f.string("zero"), f.string("one")]);
    let is_odd = f.and(i, 1);
    let odd = f.begin_if(is_odd);
    f.set_odds(&[1, 2]);
    let names = f.table(Type::I64, names);
    let second = f.load(Type::I64, names, 8);
    f.ret_many(&[1.into(), 0.5.into(), second.into()]);
    let even = f.begin_else(odd);
    let bytes = f.table(Scalar::I8, [-7, 8, 9]);
    let address = f.add(bytes, i);
    let (byte, first) = (f.volatile_load(Scalar::I8, address, 0), f.load(Type::I64, names, 0));
    f.ret_many(&[byte.into(), 2.into(), first.into()]);
    f.end_else(even);
    assert!(f.is_terminated());
    f.finish().unwrap();

    let mut f = module.build_function("main", &[], Some(Type::I32));
    let i = f.var("i", Type::I64);
    f.assign(i, 0);
    let each = f.begin_loop();
    let is_inside = f.lt(i, 3);
    f.loop_while(each, is_inside);
    let [number, weight, name] = f.call_many("describe", &[i.into()], &results)[..] else { panic!("there are three") };
    let format = f.string("%d %g %s,");
    f.call_declared("printf", &[format, number.into(), weight.into(), name.into()]);
    let next = f.checked(Overflow::Add, i, 1, "too far");
    f.assign(i, next);
    f.end_loop(each);
    f.ret(0);
    f.finish().unwrap();

    assert!(module.to_string().contains("odds 1, 2"));
    let compiled = checked(kempe::OptLevel::O2).compile(kir(&module.to_string())).unwrap();
    assert_eq!(simulate(&compiled, &no_arguments()).unwrap(), "-7 2 zero,1 0.5 one,9 2 zero,");
}
