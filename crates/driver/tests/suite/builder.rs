//! Each misuse of the builder is an error that says where it is.

use kempe::ir::Builder;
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
