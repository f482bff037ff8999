//! The JIT, through the library.

use crate::support::*;
use kempe::{Jit, OptLevel};
use std::sync::Mutex;
use std::sync::atomic::{AtomicI64, Ordering::Relaxed};

type Nullary = extern "C" fn() -> i64;
type Unary = extern "C" fn(i64) -> i64;

/// A module in which `;` ends a line.
fn unit(text: &str) -> kempe::Module {
    kir(&text.replace(';', "\n"))
}

fn with(text: &str) -> Jit {
    let mut jit = Jit::with(checked(OptLevel::O2)).unwrap();
    jit.add(unit(text)).unwrap();
    jit
}

fn value(jit: &Jit, name: &str) -> i64 {
    jit.function::<Nullary>(name).unwrap().call()
}

fn refusal(jit: &mut Jit, text: &str) -> String {
    jit.add(unit(text)).unwrap_err().to_string()
}

#[test]
fn a_function_is_had_only_by_its_own_type() {
    let jit = with(
        "type ^pair size 16 align 8 { 0: i64, 8: i64 }; export data $object { i64 1 }; function $hidden() {; @e:; return; }
        export function $mixed(%a: i8, %b: f32, %c: i64, %d: f64) -> f64 {; @e:; %n: i64 = extend.i8 %a; %n = mul %n, %c
            %x: f64 = itof %n; %y: f64 = ftof %b; %x = add %x, %y; %x = div %x, %d; call $hidden(); return %x; }
        export function $first(%p: ^pair) -> i64 {; @e:; %x: i64 = load.i64 [%p]; return %x; }",
    );
    let mixed = jit.function::<extern "C" fn(i8, f32, usize, f64) -> f64>("mixed").unwrap();
    assert_eq!(mixed.call(-3, 0.5, 7, 2.0), -10.25);
    let why = |error: kempe::Error| error.to_string();
    assert_eq!(
        why(jit.function::<Unary>("mixed").unwrap_err()),
        "`mixed` is `(i8, f32, i64, f64) -> f64`, not `(i64) -> i64`"
    );
    assert!(jit.function::<extern "C" fn(i32, f32, i64, f64) -> f64>("mixed").is_err());
    assert!(jit.function::<extern "C" fn(i8, f32, i64, f64)>("mixed").is_err());
    assert_contains(&why(jit.function::<Unary>("first").unwrap_err()), "(an aggregate) -> i64");
    assert_contains(&why(jit.function::<Unary>("object").unwrap_err()), "not a function");
    assert_contains(&why(jit.function::<Unary>("mixd").unwrap_err()), "did you mean `mixed`");
    let mut plain = Jit::with(checked(OptLevel::O0)).unwrap();
    plain.add(unit("function $hidden() {; @e:; return; }")).unwrap();
    assert_contains(&why(plain.function::<extern "C" fn()>("hidden").unwrap_err()), "private");
}

#[test]
fn the_host_s_functions_and_data_may_be_far_away() {
    static TOTAL: AtomicI64 = AtomicI64::new(40);
    extern "C" fn double(x: i64) -> i64 {
        2 * x
    }
    let mut jit = Jit::new().unwrap();
    jit.define_function("double", double as Unary);
    jit.define_data("total", TOTAL.as_ptr());
    jit.add(unit(
        "direct extern $total; direct extern $double; data $pointers { $double, $total }
        export function $f(%x: i64) -> i64 {; @e:; %p: i64 = load.i64 [$pointers]; %x = call *%p(%x); %x = call $labs(%x)
            %t: i64 = load.i64 [$total]; %t = add %t, %x; store.i64 [$total], %t; %r: f64 = call $cbrt(27.0)
            %x = ftoi %r; tailcall $double(%x); }",
    ))
    .unwrap();
    assert!(jit.address("f").unwrap().addr().abs_diff(TOTAL.as_ptr().addr()) > 1 << 32);
    assert_eq!((jit.function::<Unary>("f").unwrap().call(-1), TOTAL.load(Relaxed)), (6, 42));
    let wrong = "declare function $double(f64) -> f64; export function $g() {; @e:; call $double(1.0); return; }";
    assert_contains(
        &refusal(&mut jit, wrong),
        "test:2:2: `double` is declared as `(f64) -> f64`, but it is `(i64) -> i64`",
    );
}

#[test]
fn later_modules_see_earlier_ones_and_their_data() {
    let step = |by| {
        format!(
            "export function $step() -> i64 {{; @e:; %n: i64 = load.i64 [$n]; %n = add %n, {by}; store.i64 [$n], %n; return %n; }}"
        )
    };
    let caller = |name| format!("export function ${name}() -> i64 {{; @e:; tailcall $step(); }}");
    let mut jit = with(&format!("export data $n {{ i64 10 }}; {}", step(1)));
    assert_eq!(value(&jit, "step"), 11);
    for text in [caller("old"), step(100), caller("new")] {
        jit.add(unit(&text)).unwrap();
    }
    assert_eq!(["old", "new", "step"].map(|name| value(&jit, name)), [12, 112, 212]);
}

#[test]
fn a_module_that_cannot_be_linked_changes_nothing() {
    let mut jit = with("export function $one() -> i64 {; @e:; return 1; }");
    let error = refusal(&mut jit, "export function $one() -> i64 {; @e:; %x: i64 = call $onee(); return %x; }");
    assert_contains(&error, "test:3:");
    assert_contains(&error, "`onee` is not defined");
    assert_contains(&error, "did you mean `one`");
    assert_contains(&refusal(&mut jit, "; export data $one { $nowhere }"), "test:2:2: `nowhere` is not defined");
    assert_contains(&refusal(&mut jit, "export data $one { u32 $one }"), "too far away");
    assert_contains(&refusal(&mut jit, "section \"s\" \"awx\" export data $one { i8 1 }"), "writable and executable");
    let twice = jit.add_all([(); 2].map(|()| unit("export data $one { i8 1 }"))).unwrap_err();
    assert_contains(twice.message(), "exported by two units");
    assert_eq!(value(&jit, "one"), 1);
}

#[test]
fn modules_that_are_added_together_see_each_other_and_share_common_data() {
    let half = |own, other, size| {
        unit(&format!(
            "common data $calls {{ zeros {size} }}; export function ${own}(%n: i64) -> i64 {{; @e:
            %c: i64 = load.i64 [$calls]; %c = add %c, 1; store.i64 [$calls], %c; branch %n, @more, @done
            @more:; %n = sub %n, 1; tailcall ${other}(%n); @done:; return %c; }}"
        ))
    };
    let mut jit = Jit::new().unwrap();
    jit.add_all([half("even", "odd", 8), half("odd", "even", 16)]).unwrap();
    jit.add(half("later", "even", 16)).unwrap();
    assert_eq!(["even", "later"].map(|name| jit.function::<Unary>(name).unwrap().call(4)), [5, 10]);
    assert_contains(jit.add(half("larger", "even", 24)).unwrap_err().message(), "only 16 bytes");
}

/// The start, end and permissions of each of this process's mappings.
fn mappings() -> Vec<(usize, usize, String)> {
    let mapping = |line: &str| {
        let words: Vec<_> =
            line.split([' ', '-']).take(2).map(|word| usize::from_str_radix(word, 16).unwrap()).collect();
        (words[0], words[1], line.split(' ').nth(1).unwrap().to_owned())
    };
    text_of("/proc/self/maps").lines().map(mapping).collect()
}

#[test]
fn each_part_has_only_its_own_permissions_and_goes_with_the_jit() {
    let text = "export constant $c align 65536 { $f }; export data $d { zeros 1000000000 }; export function $f() {; @e:; return; }";
    let jit = with(text);
    let permissions = ["f", "c", "d"].map(|name| {
        let address = jit.address(name).unwrap().addr();
        mappings().into_iter().find(|&(start, end, _)| (start..end).contains(&address)).unwrap().2
    });
    assert_eq!(permissions, ["r-xp", "r--p", "rw-p"]);
    assert_eq!(jit.address("c").unwrap().addr() % 65536, 0);
    let mapped = || mappings().iter().map(|(start, end, _)| end - start).sum::<usize>();
    let before = mapped();
    for _ in 0..40 {
        drop(with(text));
    }
    // Other tests are running too.
    assert!(mapped() < before + (20 << 30));
}

#[test]
fn each_thread_has_its_own_thread_locals() {
    let mut jit = with(
        "export thread data $n { i64 5, $n.name }; constant $n.name { \"n\" }; export thread data $z align 64 { zeros 99 }",
    );
    // The parameters must survive the search for each.
    jit.add(unit(
        "thread extern $n; thread extern $z
        export function $bump(%a: i64, %b: i64, %c: i64, %d: i64, %e: i64, %f: f64) -> i64 {; @e:
            %x: i64 = load.i64 [$n]; %y: i64 = load.i64 [$z+64]; %x = add %x, %y; %low: i64 = and $z, 63; %x = add %x, %low
            %x = add %x, %a; %x = add %x, %b; %x = add %x, %c; %x = add %x, %d; %x = add %x, %e; %y = ftoi %f; %x = add %x, %y
            store.i64 [$n], %x; return %x; }",
    ))
    .unwrap();
    let function = jit.function::<extern "C" fn(i64, i64, i64, i64, i64, f64) -> i64>("bump").unwrap();
    let twice = || [(); 2].map(|()| function.call(10, 200, 3000, 40000, 500000, 6e6));
    std::thread::scope(|scope| {
        for thread in [scope.spawn(twice), scope.spawn(twice)] {
            assert_eq!(thread.join().unwrap(), [6543215, 13086425]);
        }
    });
    assert_eq!(twice(), [6543215, 13086425]);
    let reading = |name| format!("export function $f() -> i32 {{; @e:; %x: i32 = load.i32 [${name}]; return %x; }}");
    assert_contains(
        &refusal(&mut jit, &format!("thread extern $errno; {}", reading("errno"))),
        "`errno` is a thread-local of this process",
    );
    assert_contains(&refusal(&mut jit, &reading("errno")), "`errno` is a thread-local of this process");
    assert_contains(&refusal(&mut jit, &reading("n")), "`n` is a thread-local, but");
}

#[test]
fn a_backtrace_passes_through_the_code() {
    static TRACE: Mutex<String> = Mutex::new(String::new());
    extern "C" fn capture(_: usize) {
        *TRACE.lock().unwrap() = std::backtrace::Backtrace::force_capture().to_string();
    }
    #[inline(never)]
    fn the_caller_beyond(jit: &Jit, is_guarded: bool) -> i64 {
        let outer = jit.function::<Unary>("outer").unwrap();
        std::hint::black_box(if is_guarded { outer.try_call(48).unwrap() } else { outer.call(48) })
    }
    let mut jit = Jit::with(checked(OptLevel::O0)).unwrap();
    jit.define_function("capture", capture as extern "C" fn(usize));
    jit.add(unit("export function $inner(%n: i64) {; @e:; %p: i64 = alloca %n; call $capture(%p); return; }")).unwrap();
    jit.add(unit("export function $outer(%n: i64) -> i64 {; @e:; call $inner(%n); return %n; }")).unwrap();
    for is_guarded in [false, true] {
        assert_eq!(the_caller_beyond(&jit, is_guarded), 48);
        assert_contains(&std::mem::take(&mut *TRACE.lock().unwrap()), "the_caller_beyond");
    }
}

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
fn constructors_run_on_adding_and_exit_handlers_on_dropping() {
    static EVENTS: Mutex<Vec<i64>> = Mutex::new(Vec::new());
    extern "C" fn note(event: i64) {
        EVENTS.lock().unwrap().push(event);
    }
    let mut jit = Jit::new().unwrap();
    jit.define_function("note", note as extern "C" fn(i64));
    jit.add(unit(
        "function $first() {; @e:; call $note(1); call $atexit($handler); return; }
        function $handler() {; @e:; call $note(2); return; }; function $last() {; @e:; call $note(3); return; }
        section \".init_array\" data $a { $first }; section \".fini_array\" data $b { $last }",
    ))
    .unwrap();
    assert_eq!(*EVENTS.lock().unwrap(), [1]);
    drop(jit);
    assert_eq!(*EVENTS.lock().unwrap(), [1, 2, 3]);
}

#[test]
fn it_uses_this_processor_s_instructions_unless_given_a_target() {
    let size = |mut jit: Jit| {
        let count = "export function $f(%x: i64) -> i64 {; @e:; %x = popcount %x; return %x; }; export function $end() {; @e:; return; }";
        jit.add(unit(count)).unwrap();
        assert_eq!(jit.function::<Unary>("f").unwrap().call(0x7f01), 8);
        jit.address("end").unwrap().addr() - jit.address("f").unwrap().addr()
    };
    let baseline = Jit::with(kempe::Compiler::new().target(kempe::X86_64::default())).unwrap();
    assert_eq!(size(Jit::new().unwrap()) < size(baseline), std::arch::is_x86_feature_detected!("popcnt"));
}

#[test]
fn thread_locals_outlast_a_thread_s_destructors_in_any_number_of_modules() {
    let mut jit = with(
        "thread data $mine { i64 1 }; data $key { i32 0 }; data $seen { i64 0 }
        function $end(%p: i64) {; @e:; %a: i64 = load.i64 [%p]; %b: i64 = load.i64 [$mine]; %a = add %a, %b; store.i64 [$seen], %a; return; }
        export function $work() -> i64 {; @e:; store.i64 [$mine], 21; call $pthread_key_create($key, $end)
            %k: i32 = load.i32 [$key]; call $pthread_setspecific(%k, $mine); return 0; }
        export function $result() -> i64 {; @e:; %x: i64 = load.i64 [$seen]; return %x; }",
    );
    let work = jit.function::<Nullary>("work").unwrap();
    std::thread::scope(|scope| scope.spawn(|| work.call()).join().unwrap());
    assert_eq!(value(&jit, "result"), 42);
    // A process has only 1,024 keys.
    for number in 0..1100 {
        let text = format!(
            "thread data $t {{ i64 {number} }}; export function $f() -> i64 {{; @e:; %x: i64 = load.i64 volatile [$t]; return %x; }}"
        );
        jit.add(unit(&text)).unwrap();
        assert_eq!(value(&jit, "f"), number);
    }
}

#[test]
fn a_module_must_agree_with_what_it_will_be_linked_to() {
    extern "C" fn widen(byte: u8) -> u64 {
        byte.into()
    }
    let mut jit = with(
        "export data $a align 2 { i16 0 }; export data $d align 2 { i64 1 }; export function $f() {; @e:; return; }",
    );
    jit.define_function("widen", widen as extern "C" fn(u8) -> u64);
    jit.add(unit("declare function $widen(u8) -> i64")).unwrap();
    for (text, problem) in [
        ("declare function $widen(i8) -> i64", "but it is `(u8) -> i64`"),
        ("declare function $widen(i32) -> i64", "but it is `(u8) -> i64`"),
        ("declare tail function $f()", "as a `tail` function"),
        ("declare function $d()", "but it is data"),
        ("common data $f { zeros 1 }", "as a function"),
        ("common data $d align 8 { zeros 8 }", "with less alignment"),
    ] {
        assert_contains(&refusal(&mut jit, text), problem);
    }
    let together = [unit("declare function $g(f64)"), unit("export function $g() {; @e:; return; }")];
    assert_contains(jit.add_all(together).unwrap_err().message(), "but it is `()`");
}

#[test]
fn a_guarded_call_returns_from_a_wild_pointer() {
    let jit = with("export function $f(%p: i64) -> i64 {; @e:; %x: i64 = call *%p(); %x = add %x, 1; return %x; }");
    let trap = |address| jit.function::<Unary>("f").unwrap().try_call(address).unwrap_err().to_string();
    assert_eq!(trap(0), "test:3:2: trap in function `f`: a bad access to the address 0x0");
    assert_eq!(trap(i64::MIN), "test:3:2: trap in function `f`: a bad access");
}
