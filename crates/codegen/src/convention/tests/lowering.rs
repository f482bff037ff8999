//! What the other side of a call sees. A caller and a callee could agree on a mistake, so here they differ in their types.

use super::models::{WINDOWS, Windows};
use super::{compile, simulate};
use crate::aarch64::abi::Aapcs;
use crate::convention::{Abi, Saving};
use crate::riscv64::abi::Lp64d;

const EIGHT_ZEROS: &str = "0, 0, 0, 0, 0, 0, 0, 0";
const EIGHT_PARAMS: &str = "%a: i64, %b: i64, %c: i64, %d: i64, %e: i64, %f: i64, %g: i64, %h: i64";

/// What a function returns as an `i64` when `$test` calls it through a pointer. It has `&list` for a `va_list`.
fn call(abi: impl Abi, arguments: &str, callee: &str, body: &str) -> u64 {
    let text = format!(
        "data $pair align 16 {{ i64 11, i64 22, i64 33 }}
        function $f{callee} {{; slot &list size 32 align 8; @e:; {body}; }}
        export function $test() -> i64 {{; @e:; %f: i64 = copy $f; %r: i64 = call *%f({arguments}); return %r; }}"
    );
    simulate(abi, &text)
}

#[test]
fn the_sender_extends() {
    let (first, ninth) = ("(%x: i64) -> i64", &format!("({EIGHT_PARAMS}, %x: i64) -> i64"));
    assert_eq!(call(Lp64d, "-2:i32", first, "return %x"), -2i64 as u64);
    assert_eq!(call(Lp64d, &format!("{EIGHT_ZEROS}, -2:i32"), ninth, "return %x"), -2i64 as u64);
    assert_eq!(call(Lp64d, "0x1fe as u8", first, "return %x"), 0xfe);
    assert_eq!(call(Lp64d, "", "() -> i16", "return 0x18000"), -0x8000i64 as u64);
    assert_eq!(call(Aapcs::Apple, "0x1fe as i8", first, "return %x") as i32, -2);
}

#[test]
fn packed_arguments_take_only_their_bytes() {
    let arguments = format!("{EIGHT_ZEROS}, -1 as i8, 2 as u8, 3 as i16, 4:i32");
    let callee = format!("({EIGHT_PARAMS}, %x: i64) -> i64");
    assert_eq!(call(Aapcs::Apple, &arguments, &callee, "return %x"), 0x4_0003_02ff);
}

#[test]
fn variadic_floats_reach_integer_registers() {
    let bits = 1.5f64.to_bits();
    assert_eq!(call(Lp64d, "0, ..., 1.5", "(%a: i64, %x: i64) -> i64", "return %x"), bits);
    assert_eq!(call(WINDOWS, "0, ..., 1.5", "(%a: i64, %x: i64) -> i64", "return %x"), bits);
    assert_eq!(call(WINDOWS, "0, ..., 1.5", "(%a: i64, %x: f64) -> i64", "%r: i64 = bitcast %x; return %r"), bits);
}

#[test]
fn pieces_skip_registers_and_spill_over() {
    let callee = format!("({EIGHT_PARAMS}, %x: i64) -> i64");
    assert_eq!(call(Aapcs::Standard, "0, $pair as ^aligned, 5", &callee, "return %c"), 11);
    assert_eq!(call(Aapcs::Standard, "0, $pair as ^aligned, 5", &callee, "return %e"), 5);
    let second = "%r: i64 = load.i64 [%p+8]; return %r";
    assert_eq!(call(Aapcs::Standard, "0, 1, 2, 3", "(%a: i64, %p: ^aligned) -> i64", second), 3);
    assert_eq!(call(Lp64d, "0, 0, 0, 0, 0, 0, 0, $pair as ^longs2", &callee, "return %x"), 22);
}

#[test]
fn a_list_has_the_platforms_fields() {
    let read = |body: &str| format!("vastart &list; {body}; return %r");
    let arm = |body| {
        call(Aapcs::Standard, "1, 0.5, 0.5, ..., 7, 2.5", "(%a: i64, %b: f64, %c: f64, ...) -> i64", &read(body))
    };
    assert_eq!(arm("%r: i64 = load.i32 [&list+24]"), -56i64 as u64);
    assert_eq!(arm("%r: i64 = load.i32 [&list+28]"), -96i64 as u64);
    assert_eq!(arm("%top: i64 = load.i64 [&list+8]; %r: i64 = load.i64 [%top-56]"), 7);
    assert_eq!(arm("%top: i64 = load.i64 [&list+16]; %r: i64 = load.i64 [%top-96]"), 2.5f64.to_bits());

    // With one pointer, the arguments are an array.
    let (arguments, callee) = ("0, ..., 1, 2, 3, 4, 5, 6, 7, 8, 9", "(%a: i64, ...) -> i64");
    for index in 0..9 {
        let body = read(&format!("%next: i64 = load.i64 [&list]; %r: i64 = load.i64 [%next+{}]", 8 * index));
        assert_eq!(call(Aapcs::Apple, arguments, callee, &body), index + 1);
        assert_eq!(call(Lp64d, arguments, callee, &body), index + 1);
        assert_eq!(call(WINDOWS, arguments, callee, &body), index + 1);
    }
}

#[test]
fn the_address_of_a_result_need_not_come_back() {
    let assembly = compile(Aapcs::Standard, "function $f(%p: i64) -> ^longs3 {; @e:; return %p; }");
    assert!(assembly.contains("$f(r8, r0) {\n  memcopy r8, r0, 24\n  return\n"), "{assembly}");
}

#[test]
fn copies_are_aligned() {
    let text = "function $f(%p: i64) {; @e:; call $g(%p as ^three); return; }
        tail function $h(%a: ^three, %b: ^three, %c: i64, %d: i64, %e: i64) {; @e:; return; }";
    let assembly = compile(WINDOWS, text);
    assert!(assembly.contains("size 8 align 16") && assembly.contains("pops 80"), "{assembly}");
}

#[test]
fn a_tail_function_can_give_shadow_space() {
    let text = "function $last(%a: i64, ...) -> i64 {; slot &list size 8 align 8; @e:
            vastart &list; %r: i64 = vaarg &list; return %r; }
        tail function $pops(%a: i64, %b: i64, %c: i64, %d: i64, %e: i64) -> i64 {; @e:; tailcall $last(%a, ..., %e); }
        tail function $few(%a: i64) -> i64 {; @e:; tailcall $pops(1, 2, 3, 4, %a); }
        export function $test() -> i64 {; @e:; %r: i64 = call $few(42); return %r; }";
    let assembly = compile(WINDOWS, text);
    assert!(assembly.contains("$few(r0) -> r0 {") && assembly.contains("[sp+32]) -> r0 pops 48 {"), "{assembly}");
    assert_eq!(simulate(WINDOWS, text), 42);
}

#[test]
fn the_frame_may_have_to_come_first() {
    let text = "function $f(%n: i64) {; @e:; branch %n, @calls, @done; @calls:; call $g(); return; @done:; return; }";
    assert!(compile(WINDOWS, text).contains("{\n  sub.i64 sp, sp, 32\n"));
    assert!(!compile(Lp64d, text).contains("{\n  sub.i64 sp"));
}

#[test]
fn saved_registers_have_their_width() {
    let text = "function $f(%n: i64, %a: f64, %b: f64) {; @e:; jump @loop
        @loop:; call $g(%n, %a, %b); call $g(%n, %a, %b); call $g(%n, %a, %b)
        %more: i32 = call $g(%n, %a, %b); branch %more, @loop, @done; @done:; return; }";
    let assembly = compile(WINDOWS, text);
    let saves = assembly.lines().filter_map(|line| line.strip_prefix("  save "));
    assert_eq!(saves.collect::<Vec<_>>(), ["[sp+32], r11", "[sp+48], f8", "[sp+64], f9"], "{assembly}");
    assert!(assembly.contains("sub.i64 sp, sp, 80"), "{assembly}");

    // A prologue that pushes the integers also stores the floats, for which the frame still has room.
    let assembly = compile(Windows { integers: Saving::Pushed }, text);
    assert!(assembly.contains("sub.i64 sp, sp, 64") && !assembly.contains("  save "), "{assembly}");
}
