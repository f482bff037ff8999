//! Guarded calls.

use super::*;

#[test]
fn a_guarded_call_returns_from_any_trap() {
    let mut jit = Jit::with(checked(OptLevel::O0)).unwrap();
    jit.add(unit(
        "data $calls { i64 0 }; function $deep() {; @e:; call $deep(); return; }
        function $wide() {; slot &s size 1000000 align 8; @e:; store.i64 [&s], 1; call $wide(); return; }
        export function $f(%x: i64) -> i64 {; @e:; %n: i64 = load.i64 [$calls]; %n = add %n, 1; store.i64 [$calls], %n
            switch %x, 0: @divide, 1: @plain, 2: @reason, 3: @deep, 4: @wide, 8: @load, else @fine
            @divide:; %n = div %n, %x; return %n; @plain:; trap; @reason:; trap \"no\"; @deep:; call $deep(); return 0
            @wide:; call $wide(); return 0; @load:; %n = load.i64 [%x]; return %n; @fine:; return %n; }",
    ))
    .unwrap();
    let f = jit.function::<Unary>("f").unwrap();
    let overflow = "stack overflow";
    let reasons = ["division by zero", "a `trap` instruction was reached", "no", overflow, overflow];
    for (argument, reason) in (0..).zip(reasons).chain([(8, "a bad access to the address 0x8")]) {
        assert_eq!(f.try_call(argument).unwrap_err().reason, reason);
    }
    assert_eq!(f.try_call(2).unwrap_err().to_string(), "test:26:2: trap in function `f`: no");
    assert_eq!(f.try_call(9).unwrap(), 8);
}

#[test]
fn a_guarded_call_returns_from_a_wild_pointer() {
    let jit = with("export function $f(%p: i64) -> i64 {; @e:; %x: i64 = call *%p(); %x = add %x, 1; return %x; }");
    let trap = |address| jit.function::<Unary>("f").unwrap().try_call(address).unwrap_err().to_string();
    assert_eq!(trap(0), "test:3:2: trap in function `f`: a bad access to the address 0x0");
    assert_eq!(trap(0x1001), "test:3:2: trap in function `f`: a bad access to the address 0x1001");
    // x86-64 does not tell an address that no page could have.
    let rest = if cfg!(target_arch = "x86_64") { "" } else { " to the address 0x7f000000000000" };
    assert_eq!(trap(0x7f << 48), format!("test:3:2: trap in function `f`: a bad access{rest}"));
}

#[test]
fn only_code_can_be_run_and_only_variables_written() {
    let jit = with(
        "export constant $c { i64 0 }; export data $d { i64 0 }
        export function $run(%p: i64) -> i64 {; @e:; call *%p(); return 0; }
        export function $write(%p: i64) -> i64 {; @e:; store.i64 [%p], 0; return 0; }",
    );
    for (function, name) in [("run", "c"), ("run", "d"), ("write", "c"), ("write", "run")] {
        let address = jit.address(name).unwrap().addr();
        let trap = jit.function::<Unary>(function).unwrap().try_call(address as i64).unwrap_err();
        assert_eq!(trap.reason, format!("a bad access to the address {address:#x}"));
    }
}

#[test]
fn a_trap_leaves_its_callers_registers_as_they_were() {
    extern "C" fn attempt() {
        INNER.with_borrow(|inner| {
            assert!(inner.as_ref().unwrap().function::<Unary>("f").unwrap().try_call(100).is_err())
        });
    }
    thread_local! {
        static INNER: std::cell::RefCell<Option<Jit>> = const { std::cell::RefCell::new(None) };
    }
    const COUNT: i64 = 12;
    // All these values are live across the call, so they fill the callee-saved registers.
    let holding = |callee, divisor| {
        let make = |n| format!("%i{n}: i64 = add %x, {n}; %f{n}: f64 = itof %i{n};");
        let mix = |n| format!("%x = mul %x, 3; %x = add %x, %i{n}; %y: i64 = ftoi %f{n}; %x = add %x, %y;");
        let (makes, mixes): (String, String) = (0..COUNT).map(|n| (make(n), mix(n))).collect();
        let mut jit = Jit::with(checked(OptLevel::O0)).unwrap();
        jit.define_function("attempt", attempt as extern "C" fn());
        let text = format!(
            "function $idle() {{; @e:; return; }}
            export function $f(%x: i64) -> i64 {{; @e:; {makes} call ${callee}(); %x = div %x, {divisor}; {mixes} return %x; }}"
        );
        jit.add(unit(&text)).unwrap();
        jit
    };
    INNER.set(Some(holding("idle", 0)));
    let expected = (0..COUNT).fold(5, |x, n| 3 * x + 2 * (5 + n));
    assert_eq!(holding("attempt", 1).function::<Unary>("f").unwrap().call(5), expected);
    INNER.take();
}
