//! Memory that changes where the optimiser cannot see it: under a second name, in a signal handler, or before `longjmp`.

use crate::support::*;
use kempe::dataflow::Flow;
use kempe::ir::{Function, Op};
use kempe::{Module, OptLevel};

fn optimized(level: OptLevel, text: &str) -> Module {
    let mut module = kir(&text.replace(';', "\n"));
    checked(level).optimize(&mut module).unwrap();
    module
}

fn loads_in_loops(function: &Function) -> usize {
    let flow = Flow::new(function);
    let in_loops = function.blocks.iter().filter(|&(id, _)| flow.loops.depth(id) > 0);
    in_loops.flat_map(|(_, block)| &block.insts).filter(|inst| matches!(inst.op, Op::Load(..))).count()
}

/// `body` comes after a store to `$flag`, so that the load could be forwarded as well as hoisted.
fn waiting(level: OptLevel, body: &str) -> usize {
    let text = format!(
        "data $flag {{ zeros 16 }}; function $peek() -> i64 {{; @e:; %v: i64 = load.i64 [$flag]; return %v; }};
        export function $f(%p: i64, %n: i64) -> i64 {{; @e:; store.i64 [$flag], %n; %i: i64 = copy 0;
        %v: i64 = load.i64 [$flag]; %w: i64 = load.i64 [%p]; %n = add %n, %w; jump @top; @top:; {body}; @out:; return %i; }}"
    );
    loads_in_loops(optimized(level, &text).function("f").unwrap())
}

#[test]
fn a_load_that_alone_can_end_its_loop_stays_in_it() {
    let bodies = [
        "%v = load.i64 [$flag]; branch %v, @out, @top",
        "%v = load.i64 [%p]; %i = add %i, 1; %c: i32 = lt %v, %n; branch %c, @top, @out",
        "branch %v, @out, @again; @again:; %v = load.i64 [$flag]; jump @top",
        "%v = load.i64 [$flag]; switch %v, 1: @out, 2: @out, else @top",
        "%v = load.i64 [$flag]; %i = add %i, %v; %c: i32 = lt %i, 3; branch %c, @top, @out",
        "%v = load.i64 [$flag]; %i = add %i, 1; %c: i64 = eq %i, %n; %c = or %c, %v; branch %c, @out, @top",
        "%v = load.i64 [$flag]; branch %v, @seen, @test; @seen:; %i = copy 1; jump @test; @test:; branch %i, @out, @top",
        "%v = load.i64 [$flag]; branch %v, @out, @delay; @delay:; %i = add %i, 1; %c: i64 = and %i, 7; branch %c, @delay, @top",
        "%v = load.i64 [$flag]; %i = add %i, 1; %c: i64 = lt %i, %n; %c = mul %c, %v; %c = gt %c, 0; branch %c, @top, @out",
        "%at: i64 = add %p, %i; jump @wait; @wait:; %v = load.u8 [%at]; branch %v, @next, @wait;
            @next:; %i = add %i, 1; %c: i32 = lt %i, %n; branch %c, @top, @out",
    ];
    for (body, level) in bodies.iter().flat_map(|body| [(body, OptLevel::O1), (body, OptLevel::O2)]) {
        assert!(waiting(level, body) > 0, "{level:?} {body}");
    }
    let through_memory =
        "%v = load.i64 [$flag]; store.i64 [$flag+8], %v; %w = load.u8 [$flag+9]; branch %w, @out, @top";
    assert_eq!(waiting(OptLevel::O2, through_memory), 2);
    assert_eq!(waiting(OptLevel::O2, "%v = call $peek(); branch %v, @out, @top"), 1);
}

#[test]
fn a_load_that_needs_a_counter_to_end_its_loop_leaves_it() {
    let bound = "%v = load.i64 [%p+8]; %i = add %i, 1; %c: i32 = lt %i, %v; branch %c, @top, @out";
    let term = "%v = load.i64 [%p+8]; %i = xor %i, %v; %i = mul %i, 3; %n = sub %n, 1; branch %n, @top, @out";
    assert_eq!([bound, term].map(|body| waiting(OptLevel::O2, body)), [0, 0]);
}

#[test]
fn two_symbols_are_two_objects_only_if_the_module_owns_both() {
    let body = "export function $f() -> i64 {; @e:; %old: i64 = load.i64 [$a]; store.i64 [$b], 2; branch %old, @n, @x;
        @n:; %new: i64 = load.i64 [$a]; return %new; @x:; return 0; }";
    let owned = "export data $a { zeros 8 }; data $b { zeros 8 };";
    let cases = [
        (owned, 1),
        ("", 2),
        ("export data $a { zeros 8 };", 2),
        (&owned.replace("export", "export dynamic"), 2),
        (&owned.replace("export", "common"), 2),
    ];
    for (data, loads) in cases {
        for level in [OptLevel::O1, OptLevel::O2] {
            let text = optimized(level, &format!("{data} {body}")).to_string();
            assert_eq!(text.matches("load").count(), loads, "{level:?} {data}");
        }
    }
    let overwritten = "export function $f() -> i64 {; @e:; store.i64 [$a], 1; %v: i64 = load.i64 [$b]; store.i64 [$a], 2; return %v; }";
    assert_eq!(optimized(OptLevel::O2, overwritten).to_string().matches("store").count(), 2);
}

#[test]
fn setjmp_is_known_under_other_names_and_through_pointers() {
    let keeps_slot = |outside: &str, call: &str| {
        let text = format!(
            "{outside}; export function $f(%p: i64) -> i64 {{; slot &s size 8 align 8;
            @e:; store.i64 [&s], 1; {call}; %v: i64 = load.i64 [&s]; return %v; }}"
        );
        [OptLevel::O1, OptLevel::O2].map(|level| optimized(level, &text).to_string().contains("load.i64 [&s]"))
    };
    for name in ["_setjmp", "rt.setjmp", "__sigsetjmp", "\"rt::setjmp\"", "SetJmp", "vfork", "getcontext"] {
        assert_eq!(keeps_slot("", &format!("call ${name}(%p)")), [true; 2], "{name}");
    }
    assert_eq!(keeps_slot("", "%g: i64 = copy $setjmp; call *%g(%p)"), [true; 2]);
    assert_eq!(keeps_slot("export data $table { $longjmp }", "%r: i32 = call *%p(%p)"), [true; 2]);
    assert_eq!(keeps_slot("export data $table { $setjmp }", "call *%p()"), [true; 2]);
    assert_eq!(keeps_slot("export function $g() {; @e:; call $f($setjmp); return; }", "call *%p()"), [true; 2]);
    assert_eq!(keeps_slot("export function $g() {; @e:; call $setjmp(0); return; }", "call *%p()"), [false; 2]);
}
