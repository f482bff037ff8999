//! Stands for the JIT's tests on a host that has none.

use crate::support::*;

#[test]
fn this_host_is_told_that_it_has_no_jit() {
    assert_contains(kempe::Jit::new().err().unwrap().message(), "the JIT runs only on");
}
