//! Thread-locals in the JIT.

use super::*;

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
    // Elsewhere it is behind a function.
    for declaration in ["thread extern $errno", ""].into_iter().filter(|_| cfg!(target_os = "linux")) {
        let text = format!("{declaration}; {}", reading("errno"));
        assert_contains(&refusal(&mut jit, &text), "`errno` is a thread-local of this process");
    }
    let unknown = refusal(&mut jit, &format!("thread extern $nowhere; {}", reading("nowhere")));
    assert_contains(&unknown, "test:4:2: `nowhere` is not defined");
    let ordinary = format!("thread extern $bump; {}", reading("bump"));
    assert_contains(&refusal(&mut jit, &ordinary), "`bump` is used as a thread-local, but");
    assert_contains(&refusal(&mut jit, &reading("n")), "`n` is a thread-local, but");
}

#[test]
fn the_search_for_a_thread_local_keeps_every_live_value() {
    const COUNT: i64 = 32;
    let load = |n| format!("%i{n}: i64 = load.i64 volatile [$seed]; %i{n} = add %i{n}, {n}; %f{n}: f64 = itof %i{n};");
    let mix = |n| format!("%x = mul %x, 3; %x = add %x, %i{n}; %y: i64 = ftoi %f{n}; %x = add %x, %y;");
    let (loads, mixes): (String, String) = (0..COUNT).map(|n| (load(n), mix(n))).collect();
    let mut jit = Jit::with(checked(OptLevel::O0)).unwrap();
    jit.add(unit(&format!(
        "data $seed {{ i64 7 }}; thread data $t {{ i64 1 }}
        export function $f() -> i64 {{; @e:; {loads} %x: i64 = load.i64 volatile [$t]; {mixes} return %x; }}"
    )))
    .unwrap();
    // The first call makes the copy, and the second finds it.
    assert_eq!([(); 2].map(|()| value(&jit, "f")), [(0..COUNT).fold(1, |x, n| 3 * x + 2 * (7 + n)); 2]);
}

#[test]
#[cfg_attr(windows, ignore = "uses POSIX's keys")]
fn thread_locals_outlast_a_thread_s_destructors() {
    let jit = with(
        "thread data $mine { i64 1 }; data $key { i64 0 }; data $seen { i64 0 }
        function $end(%p: i64) {; @e:; %a: i64 = load.i64 [%p]; %b: i64 = load.i64 [$mine]; %a = add %a, %b; store.i64 [$seen], %a; return; }
        export function $work() -> i64 {; @e:; store.i64 [$mine], 21; call $pthread_key_create($key, $end)
            %k: i64 = load.i64 [$key]; call $pthread_setspecific(%k, $mine); return 0; }
        export function $result() -> i64 {; @e:; %x: i64 = load.i64 [$seen]; return %x; }",
    );
    let work = jit.function::<Nullary>("work").unwrap();
    std::thread::scope(|scope| scope.spawn(|| work.call()).join().unwrap());
    assert_eq!(value(&jit, "result"), 42);
}

#[test]
fn any_number_of_modules_may_have_thread_locals() {
    let mut jit = Jit::with(kempe::Compiler::new().opt_level(OptLevel::O0)).unwrap();
    // A process has at most 1,024 keys.
    for number in 0..1100 {
        let text = format!(
            "thread data $t {{ i64 {number} }}; export function $f() -> i64 {{; @e:; %x: i64 = load.i64 volatile [$t]; return %x; }}"
        );
        jit.add(unit(&text)).unwrap();
        assert_eq!(value(&jit, "f"), number);
    }
}
