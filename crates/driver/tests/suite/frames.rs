//! How much stack optimised code takes: tail calls, inlining, and the limit on a frame.

use crate::support::*;
use kempe::{Format, OptLevel, Source, X86_64};

fn lines(text: &str) -> String {
    text.replace(';', "\n")
}

fn still_calls_itself(text: &str) -> bool {
    let mut module = kir(&lines(text));
    checked(OptLevel::O2).optimize(&mut module).unwrap();
    module.to_string().contains("call $f(")
}

#[test]
fn a_tail_call_is_found_behind_any_number_of_joins() {
    for (depth, last) in [(1, ""), (2, ""), (40, ""), (3, "%r = add %r, 1;")] {
        let tests: String = (0..depth)
            .map(|n| format!("%c: i32 = eq %x, {n}; branch %c, @is{n}, @not{n}; @is{n}:; %r: i64 = call $g{n}(); jump @j{n}; @not{n}:;"))
            .collect();
        let joins: String = (0..depth).rev().map(|n| format!("jump @j{n}; @j{n}:;")).collect();
        let text = format!(
            "export function $f(%x: i64) -> i64 {{; @e:; {tests} %x = sub %x, 1; %r = call $f(%x); {joins} {last} return %r; }}"
        );
        assert_eq!(still_calls_itself(&text), !last.is_empty(), "{depth}");
    }
}

#[test]
fn a_tail_call_may_pass_narrow_values_an_environment_and_an_aggregate_result() {
    let cases = [
        ("%n: u8) -> u8", "%r: i32 = call $f(%n as u8) -> u8; %r = extend.u8 %r", "%r = copy 1", false),
        ("%n: i32) -> i32", "%r: i32 = call $f(%n); %r = extend.u8 %r", "%r = copy 1", true),
        ("%e: env, %n: i32) -> i64", "%r: i64 = call $f(%e as env, %n)", "%r = copy %e", false),
        ("%n: i32) -> ^t", "%r: i64 = call $f(%n) -> ^t", "%r = call $g() -> ^t; call $h(%r)", false),
    ];
    for (signature, again, last, stays) in cases {
        let text = format!(
            "type ^t size 8 align 8 {{ 0: i64 }}; export function $f({signature} {{; @e:; branch %n, @again, @last;
            @again:; %n = sub %n, 1; {again}; jump @j; @last:; {last}; jump @j; @j:; return %r; }}"
        );
        assert_eq!(still_calls_itself(&text), stays, "{signature}");
    }
    let wraps = kir(&lines(
        "export function $f(%n: u8) -> i32 {; @e:; branch %n, @again, @last;
        @again:; %n = add %n, 1; %r: i32 = call $f(%n as u8); return %r; @last:; return 7; }",
    ));
    assert!(interpret(&after("tail-calls", wraps), &kempe::Entry::function("f", [250i32])).is_ok());
}

#[test]
fn memory_that_stays_in_one_level_does_not_stop_a_tail_call() {
    let text = "type ^pair size 16 align 8 { 0: i64, 8: i64 };
        export function $f(%x: i64) {; slot &table size 64 align 8;
        @e:; %pair: i64 = call $next(%x) -> ^pair; %at: i64 = add &table, %x; memcopy %at, %pair, 16;
        call $take(%pair as ^pair); %x = load.i64 [&table+8]; branch %x, @again, @done;
        @again:; call $f(%x); jump @done; @done:; return; }";
    assert!(!still_calls_itself(text));
    assert!(still_calls_itself(&text.replace(" as ^pair", "")));
}

/// The frame of a function that calls twelve helpers, each of which has `body`, and then does `last`.
fn frame_with_helpers(level: OptLevel, body: &str, last: &str) -> u64 {
    let helpers: String = (0..12).map(|n| format!("function $h{n}(%x: i64) {{; {body} return; }};")).collect();
    let calls: String = (0..12).map(|n| format!("call $h{n}(%x);")).collect();
    let module = kir(&lines(&format!(
        "type ^big size 400 align 8 {{ }}; constant $text {{ zeros 400 }}; {helpers}
        export function $other(%x: i64) {{; @e:; call $f(%x); call $puts($text); return; }};
        export function $f(%x: i64) {{; @e:; {calls} branch %x, @more, @done;
        @more:; {last}; call $puts($text); jump @done; @done:; return; }}"
    )));
    let compiled = checked(level).target(X86_64::default()).compile(module).unwrap();
    compiled.functions.iter().find(|function| function.name == "f").unwrap().frame_size
}

#[test]
fn inlining_adds_little_to_a_frame_and_almost_nothing_to_a_recursive_one() {
    let spilling = |count: usize, ty: &str| {
        let loads: String = (0..count).map(|n| format!("%v{n}: {ty} = load.{ty} [%x+{}];", 8 * n)).collect();
        let stores: String = (0..count).map(|n| format!("store.{ty} [%x+{}], %v{};", 8 * n, count - 1 - n)).collect();
        format!("@e:; {loads} call $puts($text); {stores}")
    };
    let bodies = [
        "slot &buffer size 400 align 8; @e:; call $puts(&buffer);",
        "@e:; %big: i64 = call $malloc(%x) -> ^big; call $puts(%big);",
        "@e:; call $free($text as ^big);",
        &spilling(60, "i64"),
        &spilling(20, "f64"),
    ];
    for body in bodies {
        for (last, allowed) in [("", 1024 + 64), ("call $f(0)", 64), ("call $other(0)", 64), ("call *%x()", 64)] {
            let [before, after] = [OptLevel::O0, OptLevel::O2].map(|level| frame_with_helpers(level, body, last));
            assert!(after <= before + allowed, "{before} became {after} with {last:?} and {body}");
            assert!(after > before + 100 || !last.is_empty(), "nothing was inlined of {body}");
        }
    }
}

#[test]
fn a_frame_that_no_offset_could_span_is_refused() {
    let with = |body: &str| {
        let text =
            format!("type ^huge size 1000000000 align 8 {{ }}; export function $f(%p: ^huge) {{; {body} return; }}");
        let module = Format::Kir.read(&Source::new("f.kir", lines(&text)))?;
        checked(OptLevel::O0).target(X86_64::default()).compile(module).map(drop)
    };
    let result = "call $g() -> ^huge;";
    with(&format!("@e:; {result}")).unwrap();
    for body in [format!("@e:; {}", result.repeat(3)), format!("slot &s size 1000000000 align 8; @e:; {result}")] {
        assert_contains(&with(&body).unwrap_err().to_string(), "f.kir:2:2: in function `f`: its slots and the results");
    }
    let error = with(&format!("@e:; {result} call $h(%p as ^huge);")).unwrap_err();
    assert_contains(&error.to_string(), "f.kir:2:2: in function `f`: its frame and arguments");
}

#[test]
fn a_long_chain_of_calls_is_inlined_in_pieces() {
    let link = |n: usize| {
        format!(
            "function $f{}(%x: i64) -> i64 {{; @e:; %y: i64 = call $f{n}(%x); %y = mul %y, %x; return %y; }};",
            n + 1
        )
    };
    let links: String = (0..200).map(link).collect();
    let module = kir(&lines(&format!("{links} export data $start {{ $f200 }}")));
    let mut work = 0;
    let count = |seen: kempe::Snapshot| work += if seen.stage.name() == "inline" { seen.function.size() } else { 0 };
    let compiled = checked(OptLevel::O2).compile_observed(module, count).unwrap();
    assert!(work < 200 * 25 && compiled.functions.len() < 30, "{work} {}", compiled.functions.len());
}
