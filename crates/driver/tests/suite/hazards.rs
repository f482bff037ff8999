//! Code that looks as if it could be optimised, and would then go wrong.

use crate::support::*;
use kempe::{Entry, OptLevel, Pipeline, Runner};

/// Checks what `$f(argument)` returns after each level, and after each pass alone. `;` ends a line.
fn assert_returns(text: &str, argument: i64, expected: u64) {
    let (module, entry) = (kir(&text.replace(';', "\n")), Entry::function("f", [argument]));
    let alone = Pipeline::builtins().map(|(name, _)| Pipeline::from_names([name]).unwrap());
    for pipeline in [OptLevel::O1, OptLevel::O2].map(Pipeline::new).into_iter().chain(alone) {
        let names = pipeline.names().collect::<Vec<_>>().join(" ");
        let assembly = checked(OptLevel::O0).pipeline(pipeline).compile(module.clone()).unwrap().load().unwrap();
        let outcome = Runner::new().simulate(&[assembly], &entry, &mut Vec::new());
        assert_eq!(outcome.ok().map(|outcome| outcome.value), Some(expected), "{names}");
    }
}

#[test]
fn a_guarded_division_or_load_stays_behind_its_branch() {
    for guarded in ["div 7, %x", "urem 7, %x", "load.i64 [%x]"] {
        let text = format!(
            "export function $f(%x: i64) -> i64 {{; @e:; %r: i64 = copy 5; branch %x, @safe, @done;
            @safe:; %r = {guarded}; jump @done; @done:; return %r; }}"
        );
        assert_returns(&text, 0, 5);
    }
}

#[test]
fn what_may_trap_stays_in_a_loop_that_leaves_before_it() {
    for guarded in ["div 7, %x", "load.i64 [%x]"] {
        let text = format!(
            "export function $f(%x: i64) -> i64 {{; @e:; %r: i64 = copy 5; jump @test;
            @test:; %more: i64 = and %x, %r; branch %more, @body, @done;
            @body:; %v: i64 = {guarded}; %r = add %r, %v; jump @test; @done:; return %r; }}"
        );
        assert_returns(&text, 0, 5);
    }
}

#[test]
fn a_tail_call_that_is_given_a_slot_gets_a_frame_of_its_own() {
    let text = "export function $down(%n: i64, %outer: i64) -> i64 {; slot &own size 8 align 8;
        @e:; store.i64 [&own], %n; branch %n, @deeper, @done;
        @deeper:; %n = sub %n, 1; %r: i64 = call $down(%n, &own); return %r;
        @done:; %r = load.i64 [%outer]; return %r; };
        export function $f(%n: i64) -> i64 {; @e:; %r: i64 = call $down(%n, 0); return %r; }";
    assert_returns(text, 3, 1);
}

#[test]
fn a_tail_call_that_is_given_a_call_s_result_gets_a_frame_of_its_own() {
    for (hand_on, argument) in
        [("", "%own"), ("%inner: i64 = add %own, %zero;", "%inner"), ("store.i64 [$cell], %own;", "0")]
    {
        let text = format!(
            "type ^box size 8 align 8 {{ 0: i64 }}; export data $maker {{ $box }}; data $cell {{ zeros 8 }};
            function $box(%n: i64) -> ^box {{; slot &s size 8 align 8; @e:; store.i64 [&s], %n; return &s; }};
            export function $down(%n: i64, %outer: i64, %zero: i64) -> i64 {{;
            @e:; %make: i64 = load.i64 [$maker]; %own: i64 = call *%make(%n) -> ^box; branch %n, @deeper, @done;
            @deeper:; %n = sub %n, 1; {hand_on} %r: i64 = call $down(%n, {argument}, %zero); return %r;
            @done:; %kept: i64 = load.i64 [$cell]; %outer = or %outer, %kept; %r = load.i64 [%outer]; return %r; }};
            export function $f(%n: i64) -> i64 {{; @e:; %r: i64 = call $down(%n, 0, 0); return %r; }}"
        );
        assert_returns(&text, 3, 1);
    }
}
