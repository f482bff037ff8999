//! Stores that nothing reads, and those that only seem so.

use crate::support::*;
use kempe::OptLevel;

/// Whether the store of 111 in `body` is still there at `-O2`.
fn survives(body: &str) -> bool {
    let text = format!(
        "type ^pair size 16 align 8 {{ }}; export data $g {{ zeros 16 }}; export data $array {{ zeros 800 }};
        export data $flag {{ zeros 8 }}; section \"list\" data $head {{ zeros 8 }};
        export function $f(%p: i64, %n: i64) -> i64 {{; slot &s size 800 align 8;
        @e:; %sum: i64 = copy 0; %i: i64 = copy 0; {body}; return %sum; }}"
    );
    let mut module = kir(&text.replace(';', "\n"));
    checked(OptLevel::O2).optimize(&mut module).unwrap();
    module.to_string().contains("], 111")
}

fn counted(body: &str) -> String {
    format!("jump @top; @top:; {body}; %i = add %i, 8; %more: i32 = lt %i, %n; branch %more, @top, @out; @out:")
}

fn summing(array: &str) -> String {
    counted(&format!("%at: i64 = add {array}, %i; %v: i64 = load.i64 [%at]; %sum = add %sum, %v"))
}

fn survives_across(between: &str) -> bool {
    survives(&format!("store.i64 [$g], 111; {between}; store.i64 [$g], 2"))
}

#[test]
fn a_store_dies_across_loops_and_joins_that_cannot_read_it() {
    let cases = [
        summing("$array"),
        summing("&s"),
        counted("%at: i64 = add %p, %i; store.i64 [%at], %i"),
        counted("%v: i64 = load.i64 [$g+8]; %v = add %v, %i; store.i64 [$g+8], %v"),
        "%q: i64 = copy $array; jump @top; @top:; %q = add %q, 1; %sum = load.u8 [%q]; branch %sum, @top, @out; @out:"
            .into(),
        "branch %n, @l, @j; @l:; %sum = load.i64 [$array]; store.i64 [%p], 3; jump @j; @j:".into(),
        "%sum = div %n, 7".into(),
        counted("%at: i64 = sub $array+792, %i; %v: i64 = load.i64 [%at]; %sum = add %sum, %v"),
    ];
    for between in cases {
        assert!(!survives_across(&between), "{between}");
    }
}

#[test]
fn a_store_stays_if_anything_may_read_it() {
    let cases = [
        summing("$g"),
        summing("%p"),
        summing("$elsewhere"),
        summing("$head"),
        format!("%q: i64 = select %n, $array, %p; {}", summing("%q")),
        format!("%q: i64 = select %n, $array, $g; {}", summing("%q")),
        "%d: i64 = sub %p, $flag; %d = add %d, $array; %sum = load.i64 [%d]".into(),
        // `%n` may point into `$array`, so that only `%p` is left.
        "%d: i64 = sub $array+8, %n; %d = add %p, %d; %sum = load.i64 [%d]".into(),
        "%d: i64 = sub %p, %n; %d = add %d, $array+8; %sum = load.i64 [%d]".into(),
        counted("call $other()"),
        "%sum = load.u8 [$g+7]".into(),
        "memcopy $array, $g, 800".into(),
        "branch %n, @l, @j; @l:; return 0; @j:".into(),
    ];
    for between in cases {
        assert!(survives_across(&between), "{between}");
    }
}

#[test]
fn a_store_through_a_pointer_may_be_read_under_any_name() {
    let across = |read: &str| survives(&format!("store.i64 [%p], 111; %sum = load.i64 [{read}]; store.i64 [%p], 2"));
    assert_eq!(["$g", "$elsewhere", "%n", "%p+7", "%p+8"].map(across), [true, true, true, true, false]);
}

#[test]
fn a_store_stays_if_the_function_may_stop_or_wait() {
    let cases = [
        "branch %n, @l, @j; @l:; trap; @j:".into(),
        "%sum = div 7, %n".into(),
        "branch %n, @l, @j; @l:; jump @l; @j:".into(),
        "jump @l; @l:; branch %n, @l, @j; @j:".into(),
        "jump @l; @l:; %v: i64 = load.i64 [$flag]; branch %v, @j, @l; @j:".into(),
        counted("%v: i64 = load.i64 [$flag]; branch %v, @out, @on; @on:"),
        "jump @l; @l:; %i = add %i, 1; branch %n, @l, @m; @m:; store.i64 [$array], %i; branch %i, @l, @j; @j:".into(),
        "branch %n, @l, @m; @l:; %i = add %i, 1; branch %p, @m, @j; @m:; %i = add %i, 2; branch %i, @l, @j; @j:".into(),
    ];
    for between in cases {
        assert!(survives_across(&between), "{between}");
    }
}

#[test]
fn only_a_store_of_every_byte_overwrites() {
    let before = |later: &str| survives(&format!("store.i32 [$g+4], 111; {}; {later}", summing("$array")));
    assert!(!before("store.i64 [$g], 2") && !before("memcopy $g, $array, 16"));
    assert!(before("store.i32 [$g+2], 2") && before("store.u8 [$g+4], 2") && before("store.i64 [%p], 2"));
}

#[test]
fn a_place_is_another_once_its_base_has_changed() {
    let around =
        |base: &str| survives(&format!("{}; store.i64 [%at], 2", counted(&format!("{base}; store.i64 [%at], 111"))));
    assert!(around("%at: i64 = add %p, %i"));
    assert!(!around("%at: i64 = copy %p"));
    assert!(survives(
        "jump @l; @l:; %q: i64 = copy %p; store.i64 [%q], 111; %p = add %p, 8; branch %p, @l, @j; @j:; store.i64 [%q], 2"
    ));
}

#[test]
fn a_slot_is_dead_at_the_return_unless_something_reads_it_first() {
    let filled = |rest: &str| survives(&format!("{}; {rest}", counted("%at: i64 = add &s, %i; store.i64 [%at], 111")));
    assert!(!filled("call $other(%p); %sum = load.i64 [%p]"));
    assert!(!filled("memcopy &s, $array, 800; call $other(&s)"));
    for rest in ["%sum = load.i64 [&s+8]", "call $other(&s as ^pair)", "call $puts(&s)", "call $other(&s)"] {
        assert!(filled(rest), "{rest}");
    }
    assert!(filled("%q: i64 = select %n, &s, %p; %sum = load.i64 [%q]"));
}

#[test]
fn after_longjmp_a_slot_may_be_read() {
    let body = "%r: i64 = call $setjmp(%p); branch %r, @back, @on; @back:; %sum = load.i64 [&s]; return %sum;
        @on:; store.i64 [&s], 111; call $other(%p); store.i64 [&s], 2";
    assert!(survives(body));
    assert!(!survives(&body.replace("setjmp", "plain")));
}

#[test]
fn a_chain_of_dead_copies_goes_with_the_store_that_starts_it() {
    let body = format!(
        "store.i64 [$g], 111; memcopy $array, $g, 16; {}; memcopy &s, $array, 800;
        store.i64 [$g], 2; memcopy $array, $g, 16",
        counted("store.i64 [$flag], %i")
    );
    assert!(!survives(&body));
}

#[test]
fn many_places_are_told_apart() {
    let stores = |value| (0..100).map(|n| format!("store.i64 [$array+{}], {value};", 8 * n)).collect::<String>();
    let across = |between: &str| survives(&format!("{} {between}; {} %n = copy 0", stores(111), stores(2)));
    assert!(!across(&summing("$g")));
    assert!(across("%sum = load.u8 [$array+513]") && across("memcopy &s, $array+400, 400; call $puts(&s)"));
}

#[test]
fn a_distance_within_a_slot_does_not_make_a_store_the_slots() {
    assert!(survives(
        "%cursor: i64 = call $find(&s); %left: i64 = sub &s+8, %cursor; %at: i64 = add %p, %left; store.i64 [%at], 111"
    ));
}
