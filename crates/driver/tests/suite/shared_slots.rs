//! Stack slots that share frame space, and those that must not.

use crate::support::*;
use kempe::ir::Function;
use kempe::opt::{Context, Pass};
use kempe::{Compiler, Entry, Error, Module, OptLevel, Pipeline, X86_64};

const SIZE: u64 = 3000;

/// `$main` has the slots `&a`, `&b` and `&c`. In its body, `fill P` and `sum P` are loops over the array at `P`.
fn program(outside: &str, body: &str) -> Module {
    let expand = |(number, line): (usize, &str)| {
        let (array, work) = match line.trim().split_once(' ') {
            Some(("fill", array)) => (array, format!("%v: i64 = add %i, {number}; store.u8 [%at], %v")),
            Some(("sum", array)) => (array, "%v: i64 = load.u8 [%at]; %x = mul %x, 3; %x = add %x, %v".into()),
            _ => return format!("{line};"),
        };
        format!(
            "%i: i64 = copy 0; jump @top{number}; @top{number}:; %at: i64 = add {array}, %i; {work}; %i = add %i, 1;
            %more: i32 = lt %i, {SIZE}; branch %more, @top{number}, @end{number}; @end{number}:;"
        )
    };
    let slots = ["a", "b", "c"].map(|name| format!("slot &{name} size {SIZE} align 8;")).concat();
    let text = format!(
        "type ^start size 40 align 8 {{ }}; export data $kept {{ zeros 8 }};
        export dynamic function $keep(%p: i64) {{; @e:; store.i64 [$kept], %p; return; }};
        export dynamic function $first(%p: ^start) -> i64 {{; @e:; %v: i64 = load.u8 [%p]; return %v; }}; {outside};
        export function $main(%x: i64) -> i64 {{; {slots} @e:; {body}; return %x; }}"
    );
    kir(&text.split(';').enumerate().map(expand).collect::<String>().replace(';', "\n"))
}

/// How many arrays the frame of `$main` holds. On the way, the result is checked in the interpreter and the simulator.
#[track_caller]
fn arrays(outside: &str, body: &str) -> u64 {
    let (module, entry) = (program(outside, body), Entry::function("main", [1i64]));
    let mut optimized = module.clone();
    checked(OptLevel::O2).optimize(&mut optimized).unwrap();
    let run = |module| kempe::Runner::new().interpret(std::slice::from_ref(module), &entry, &mut Vec::new()).unwrap();
    let expected = run(&module).value;
    assert_eq!(run(&optimized).value, expected, "{optimized}");
    let pseudo = checked(OptLevel::O2).compile(module.clone()).unwrap();
    let simulated = kempe::Runner::new().simulate(&[pseudo.load().unwrap()], &entry, &mut Vec::new());
    assert_eq!(simulated.unwrap().value, expected);
    let native = checked(OptLevel::O2).target(X86_64::default()).compile(module).unwrap();
    let [on_pseudo, on_x86] = [pseudo, native]
        .map(|code| code.functions.iter().find(|function| function.name == "main").unwrap().frame_size / SIZE);
    assert_eq!(on_pseudo, on_x86);
    on_x86
}

#[test]
fn arrays_share_unless_one_is_written_while_another_is_needed() {
    let cases = [
        ("fill &a; sum &a; fill &b; sum &b; fill &c; sum &c", 1),
        ("fill &a; fill &b; sum &a; sum &b; fill &c; sum &c", 2),
        ("fill &a; fill &b; fill &c; sum &a; sum &b; sum &c", 3),
        ("branch %x, @l, @r; @l:; fill &a; sum &a; return %x; @r:; fill &b; sum &b", 1),
        ("fill &a; %p: i64 = and %x, 7; %p = add &a, %p; call $keep(0); %x = sub %p, &a; sum &a; fill &b; sum &b", 1),
        ("fill &a; memcopy &b, &a, 3000; sum &b; fill &c; sum &c", 2),
        ("fill &a; %x = call $first(&a as ^start); fill &b; sum &b", 1),
        ("fill &a; fill &b; sum &b; %y: i64 = call $first(&a as ^start); %x = add %x, %y", 2),
        ("call $memset(&a, 7:i32, 3000); sum &a; call $memset(&b, 0:i32, 3000); %x = call $strlen(&b)", 1),
    ];
    for (body, expected) in cases {
        assert_eq!(arrays("", body), expected, "{body}");
    }
}

#[test]
fn a_pointer_keeps_all_that_it_may_point_into() {
    let choices = [
        "%p: i64 = select %x, &a, &b",
        "%p: i64 = copy &b; branch %x, @l, @j; @l:; call $keep(0); %p = copy &a; jump @j; @j:",
    ];
    for choice in choices {
        assert_eq!(arrays("", &format!("fill &a; fill &b; {choice}; fill &c; sum &c; sum %p")), 3, "{choice}");
        assert_eq!(arrays("", &format!("fill &a; fill &b; {choice}; sum %p; fill &c; sum &c")), 2, "{choice}");
    }
}

#[test]
fn a_pointer_may_choose_among_any_number_of_slots() {
    let slots: String = (0..9).map(|n| format!("slot &s{n} size 8 align 8;")).collect();
    let stores: String = (0..9).map(|n| format!("store.i64 [&s{n}], {n};")).collect();
    let choices: String = (1..9).map(|n| format!("%c: i32 = eq %x, {n}; %p = select %c, &s{n}, %p;")).collect();
    let text = format!(
        "export function $f(%x: i64) -> i64 {{; {slots} @e:; {stores} %p: i64 = copy &s0; {choices}
        %x = load.i64 [%p]; return %x; }}"
    );
    assert_eq!(after("share-slots", kir(&text.replace(';', "\n"))).functions[0].slots.len(), 9);
}

#[test]
fn an_escaped_slot_lasts_from_then_until_the_function_returns() {
    for escape in ["call $keep(&a)", "store.i64 [$kept], &a", "%r: i64 = call $memset(&a, 1:i32, 9); call $keep(%r)"] {
        let later = "call $fflush(0); %p: i64 = load.i64 [$kept]; sum %p";
        assert_eq!(arrays("", &format!("fill &a; {escape}; fill &b; sum &b; {later}")), 2, "{escape}");
        assert_eq!(arrays("", &format!("fill &b; sum &b; fill &a; {escape}; {later}")), 1, "{escape}");
    }
}

#[test]
fn slots_whose_addresses_are_compared_stay_apart() {
    let tests = ["%d: i64 = eq &a, &b", "%d: i64 = sub &a, &b; %d = eq %d, 0", "%d: i64 = xor &a, &b; %d = eq %d, 0"];
    for test in tests {
        assert_eq!(arrays("", &format!("fill &a; sum &a; fill &b; sum &b; {test}; %x = add %x, %d")), 2, "{test}");
        let arms = "branch %x, @l, @r; @l:; fill &a; sum &a; jump @j; @r:; fill &b; sum &b; jump @j; @j:";
        assert_eq!(arrays("", &format!("{test}; {arms}; %x = add %x, %d")), 2, "{test}");
    }
    let to_the_end = "%p: i64 = copy &a; jump @l; @l:; store.u8 [%p], %x; %p = add %p, 1;
        %c: i32 = ult %p, &a+3000; branch %c, @l, @n; @n:; sum &a; fill &b; sum &b";
    assert_eq!(arrays("", to_the_end), 1);
}

#[test]
fn what_the_next_iteration_may_read_is_live_around_the_loop() {
    let around = |body: &str| {
        let text = format!("fill &a; %n: i64 = copy 2; jump @l; @l:; {body}; %n = sub %n, 1; branch %n, @l, @n; @n:");
        arrays("", &text)
    };
    assert_eq!(around("sum &a; fill &b; sum &b"), 2);
    assert_eq!(around("call $memset(&a, 1:i32, 3000); sum &a; call $memset(&b, 2:i32, 3000); sum &b"), 1);
    assert_eq!(around("call $memset(&a, 1:i32, 2999); sum &a; call $memset(&b, 2:i32, 3000); sum &b"), 2);
}

#[test]
fn nothing_is_shared_after_setjmp() {
    let mut module = program("", "fill &a; call $setjmp($kept); sum &a; fill &b; sum &b; call $longjmp($kept, 1:i32)");
    checked(OptLevel::O2).optimize(&mut module).unwrap();
    assert_eq!(module.function("main").unwrap().slots.len(), 3);
}

/// Functions `$h0` to `$h2`, which each let an array of their own escape, and read it and the one at `%q`.
fn helpers() -> String {
    let helper = |number| {
        format!(
            "function $h{number}(%x: i64, %q: i64) -> i64 {{; slot &own size {SIZE} align 8; @e:; call $keep(&own);
            %p: i64 = load.i64 [$kept]; fill %p; sum &own; %v = load.u8 [%q]; %x = add %x, %v; return %x; }};"
        )
    };
    format!("constant $text {{ zeros 8 }}; {}", [0, 1, 2].map(helper).concat())
}

const CALLS: &str = "%x = call $h0(%x, $text); %x = call $h1(%x, $text); %x = call $h2(%x, $text)";

#[test]
fn an_inlined_callees_slots_end_with_its_body() {
    let cases = [
        (CALLS.to_string(), 1),
        (format!("%n: i64 = copy 2; jump @l; @l:; {CALLS}; %n = sub %n, 1; branch %n, @l, @n; @n:"), 1),
        (format!("fill &a; sum &a; {CALLS}; fill &b; call $keep(&b)"), 1),
        (format!("fill &a; {}", CALLS.replace("$text", "&a")), 2),
    ];
    for (body, expected) in cases {
        assert_eq!(arrays(&helpers(), &body), expected, "{body}");
    }
}

#[test]
fn an_inlined_callees_result_outlives_its_body() {
    let maker = |name| {
        format!(
            "function ${name}(%x: i64) -> ^small {{; slot &own size 200 align 8; @e:; call $keep(&own);
            call $memset(&own, 0:i32, 200); store.i64 [&own], %x; return &own; }};"
        )
    };
    let makers = format!("type ^small size 200 align 8 {{ }}; {} {}", maker("one"), maker("two"));
    let body = "%p: i64 = call $one(5) -> ^small; %q: i64 = call $two(7) -> ^small;
        %p = add %p, %x; %x = load.i64 [%p-1]; %y: i64 = load.i64 [%q]; %x = add %x, %y";
    assert_eq!(arrays(&makers, body), 0);
}

#[test]
fn a_slot_keeps_its_alignment_within_another() {
    let text =
        "export function $f() {; slot &big size 200 align 1; slot &odd size 65 align 1; slot &wide size 64 align 64;
        @e:; call $puts(&big); call $strcmp(&odd, &wide); return; }";
    let shared = after("share-slots", kir(&text.replace(';', "\n"))).to_string();
    assert_contains(&shared, "slot &big size 200 align 64\n@e:");
    assert_contains(&shared, "$strcmp(&big, &big+128)");
}

#[test]
fn a_store_is_not_redundant_for_what_an_earlier_lifetime_held() {
    let text = "export function $f(%i: i64) {; slot &s size 8 align 8; @e:; %p: i64 = add &s, %i;
        begin &s; store.u8 [%p], 1; end &s; begin &s; store.u8 [%p], 1; call $g(&s); end &s; return; }";
    assert_eq!(after("gvn", kir(&text.replace(';', "\n"))).to_string().matches("store").count(), 2);
}

#[test]
fn lifetime_marks_stop_neither_forwarding_nor_threading() {
    let text = "function $read(%p: i64) -> i32 {; slot &s size 8 align 8; @e:; call $g(&s); %v: i32 = load.i32 [&s];
        branch %v, @some, @none; @some:; store.i64 [%p], %p; call $g(0); store.i64 [%p], 5; return 1; @none:; return 0; };
        export function $main(%p: i64) -> i64 {; @e:; %ok: i32 = call $read(%p); branch %ok, @yes, @no;
        @yes:; %v: i64 = load.i64 [%p]; return %v; @no:; call $g(1); return 0; }";
    let mut module = kir(&text.replace(';', "\n"));
    checked(OptLevel::O2).optimize(&mut module).unwrap();
    let text = module.to_string();
    assert!(text.contains("return 5") && text.matches("branch").count() == 1, "{text}");
}

/// Fails on anything that the first release could not hold.
struct Released;

impl Pass for Released {
    fn name(&self) -> &str {
        "released"
    }

    fn run(&self, function: &mut Function, _: &mut Context) -> Result<(), Error> {
        assert!(function.insts().all(|inst| inst.op.marked_slot().is_none()));
        Ok(())
    }
}

#[test]
fn only_the_builtin_passes_meet_lifetime_marks() {
    let small = helpers().replace("size 3000", "size 100");
    let module = program(&small, &format!("begin &a; call $keep(&a); end &a; {CALLS}"));
    let standard = Pipeline::new(OptLevel::O2);
    for index in 0..=standard.names().count() {
        Compiler::new().pipeline(standard.clone().with_at(index, Released)).compile(module.clone()).unwrap();
    }
    checked(OptLevel::O0).target(X86_64::default()).compile(module).unwrap();
    let mut inlined = program(&small, CALLS);
    standard.without("share-slots").run(&mut inlined).unwrap();
    assert!(inlined.function("h0").is_none() && !inlined.to_string().contains("begin"));
}

#[test]
fn with_too_many_slots_the_largest_still_share() {
    let slots: String = (0..1500).map(|n| format!("slot &s{n} size 8 align 8;")).collect();
    let calls: String = (0..1500).map(|n| format!("call $g(&s{n});")).collect();
    let text = format!(
        "export function $f() {{; slot &a size 900 align 8; slot &b size 900 align 8; {slots}
        @e:; call $puts(&a); call $puts(&b); {calls} return; }}"
    );
    let module = after("share-slots", kir(&text.replace(';', "\n")));
    let total: u32 = module.functions[0].slots.values().map(|slot| slot.size).sum();
    assert!((1500 * 8..=1500 * 8 + 900).contains(&total), "{total}");
}
