//! What the examples in `fixtures/passes` cannot show, since those must behave alike before and after.

use crate::support::*;
use kempe::{Entry, Module, OptLevel, Runner};

#[test]
fn a_self_tail_call_takes_no_stack() {
    let mut module = load("passes/tail-calls/accumulator.kir");
    let run = |module: &Module| {
        Runner::new().interpret(std::slice::from_ref(module), &Entry::function("sum", [2_000_000i64]), &mut Vec::new())
    };
    assert_contains(&run(&module).unwrap_err().to_string(), "stack overflow");
    checked(OptLevel::O2).optimize(&mut module).unwrap();
    assert_eq!(run(&module).unwrap().value, 2_000_001_000_000);
}
