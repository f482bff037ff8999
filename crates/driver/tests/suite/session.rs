//! A simulator session: what lasts from call to call, what later units see, and what a failure leaves behind.

use crate::support::*;
use kempe::exec::{Assembly, RunError, Session};
use kempe::ir::Scalar;
use kempe::{Entry, OptLevel, Runner};

const COUNTER: &str = "export data $count { i64 0 }
export function $next() -> i64 {; @e:; %n: i64 = load.i64 [$count]; %n = add %n, 1; store.i64 [$count], %n; return %n; }";

/// In `text`, `;` ends a line.
fn unit_for(registers: usize, text: &str) -> Assembly {
    on_pseudo(OptLevel::O0, registers).compile(kir(&text.replace(';', "\n"))).unwrap().load().unwrap()
}

fn unit(text: &str) -> Assembly {
    unit_for(8, text)
}

fn giving(name: &str, value: i64) -> String {
    format!("export function ${name}() -> i64 {{; @e:; return {value}; }}\n")
}

fn calling(name: &str, callee: &str) -> String {
    format!("export function ${name}() -> i64 {{; @e:; %r: i64 = call ${callee}(); return %r; }}\n")
}

/// A session, with all that it has printed.
struct Watched(Session<'static>, Vec<u8>);

impl Watched {
    fn new(runner: Runner<'static>, texts: &[&str]) -> Self {
        let mut watched = Self(runner.session(), Vec::new());
        for text in texts {
            watched.add(text).unwrap();
        }
        watched
    }

    fn add(&mut self, text: &str) -> Result<(), RunError> {
        self.0.add(unit(text), &mut self.1)
    }

    fn call(&mut self, name: &str, arguments: &[i64]) -> Result<u64, RunError> {
        Ok(self.0.call(&Entry::function(name, arguments.iter().copied()), &mut self.1)?.value)
    }

    fn values<const N: usize>(&mut self, names: [&str; N]) -> [u64; N] {
        names.map(|name| self.call(name, &[]).unwrap())
    }
}

#[track_caller]
fn assert_fails<T: std::fmt::Debug>(result: Result<T, RunError>, message: &str) {
    assert_contains(&result.unwrap_err().to_string(), message);
}

#[test]
fn data_lasts_and_later_units_share_it() {
    let mut session = Watched::new(Runner::new(), &[COUNTER]);
    assert_eq!(session.values(["next", "next"]), [1, 2]);
    session.add("export function $set(%n: i64) {; @e:; store.i64 [$count], %n; return; }").unwrap();
    session.add(&calling("again", "next")).unwrap();
    session.call("set", &[40]).unwrap();
    assert_eq!(session.values(["again", "next"]), [41, 42]);
    let count = session.0.address("count").unwrap();
    assert_eq!(session.0.memory().load(Scalar::I64, count).unwrap(), 42);
}

#[test]
fn the_heap_the_library_and_the_input_last() {
    let text = "export function $make() -> i64 {; @e:; %p: i64 = call $malloc(8:i64); store.i64 [%p], 7; return %p; }
        export function $get(%p: i64) -> i64 {; @e:; %v: i64 = load.i64 [%p]; return %v; }
        export function $roll() -> i64 {; @e:; %r: i64 = call $random(); return %r; }
        export function $byte() -> i64 {; @e:; %c: i32 = call $getchar(); %r: i64 = extend.i32 %c; return %r; }";
    let mut session = Watched::new(Runner::new().input(&b"ab"[..]), &[text]);
    let block = session.call("make", &[]).unwrap();
    // The first two of glibc's numbers.
    assert_eq!(session.values(["roll", "byte", "roll", "byte"]), [1804289383, 97, 846930886, 98]);
    assert_eq!(session.call("get", &[block as i64]).unwrap(), 7);
    session.0.memory().free(block).unwrap();
    assert_fails(session.call("get", &[block as i64]), "freed");
}

#[test]
fn a_new_export_hides_the_old_from_later_units_only() {
    let mut session = Watched::new(Runner::new(), &[&giving("f", 1), &calling("early", "f"), &giving("f", 2)]);
    session.add(&calling("late", "f")).unwrap();
    assert_eq!(session.values(["early", "late", "f"]), [1, 2, 2]);

    session.add(&(giving("f", 3).replace("export ", "") + &calling("own", "f"))).unwrap();
    assert_eq!(session.values(["own", "f"]), [3, 2], "a private function hides nothing");

    for text in [calling("host", "random"), giving("random", 4), calling("ours", "random")] {
        session.add(&text).unwrap();
    }
    assert_eq!(session.values(["host", "ours"]), [1804289383, 4]);
}

#[test]
fn a_common_object_keeps_its_value() {
    let common = |size| format!("common data $count {{ zeros {size} }}\n");
    let read = "export function $read() -> i64 {; @e:; %n: i64 = load.i64 [$count]; return %n; }";
    let mut session = Watched::new(Runner::new(), &[COUNTER]);
    assert_eq!(session.values(["next"]), [1]);
    assert_fails(session.add(&(common(16) + read)), "`count` already exists, with only 8 bytes");
    session.add(&(common(8) + read)).unwrap();
    assert_eq!(session.values(["read"]), [1]);
}

#[test]
fn units_added_together_see_each_other() {
    let mut session = Watched::new(Runner::new(), &[&giving("b", 1)]);
    session.0.add_all([unit(&calling("a", "b")), unit(&giving("b", 2))], &mut session.1).unwrap();
    assert_eq!(session.values(["a"]), [2]);
    let twice = [unit(&giving("b", 3)), unit(&giving("b", 4))];
    assert_fails(session.0.add_all(twice, &mut session.1), "`b` is exported by two units");
    assert_eq!(session.values(["b"]), [2]);
}

#[test]
fn a_failed_add_defines_nothing_and_takes_no_memory() {
    let mut session = Watched::new(Runner::new().memory_limit(1 << 20), &[COUNTER]);
    let text = format!("export data $big {{ zeros 500000 }}; {}", giving("next", 99));
    for _ in 0..5 {
        assert_fails(session.add(&(text.clone() + &calling("g", "cuont"))), "did you mean `count`?");
    }
    assert_fails(session.add("export data $big { zeros 2000000 }"), "out of memory");
    assert_fails(session.0.add(unit_for(4, &text), &mut session.1), "different registers");
    assert_eq!((session.0.address("big"), session.values(["next"])), (None, [1]));
    session.add(&text).unwrap();
    assert_eq!(session.values(["next"]), [99]);
}

#[test]
fn a_call_must_suit_an_exported_function() {
    let private = giving("hidden", 1).replace("export ", "") + &calling("roll", "random");
    let mut session = Watched::new(Runner::new(), &[COUNTER, &private]);
    for name in ["count", "hidden", "random", "nxet"] {
        assert_fails(session.call(name, &[]), &format!("there is no exported function `{name}`"));
    }
    assert_fails(session.call("next", &[1]), "test:2:1: `next` takes 0 argument(s)");
    assert_eq!(session.values(["next"]), [1]);
}

#[test]
fn a_trap_has_its_place_and_frees_its_frames() {
    let divide = "export function $divide(%n: i64) -> i64 {; @e:; %p: i64 = alloca 500000; %c: i64 = call $next()
        store.i64 [%p], %c; %r: i64 = div 100, %n; return %r; }";
    let mut session = Watched::new(Runner::new().memory_limit(1 << 20), &[COUNTER, divide, &calling("ever", "ever")]);
    for _ in 0..3 {
        assert_fails(session.call("divide", &[0]), "test:6:");
        assert_fails(session.call("divide", &[0]), "trap in function `divide`: division by zero");
        assert_fails(session.call("ever", &[]), "stack overflow");
    }
    assert_eq!(session.call("divide", &[4]).unwrap(), 25);
    assert_eq!(session.values(["next"]), [8]);
}

#[test]
fn a_trap_in_a_comparison_abandons_its_sort() {
    let text = "export data $items { i64 3, i64 1, i64 2 }
        data $divisor { i64 0 }
        function $compare(%a: i64, %b: i64) -> i32 {; @e:; %x: i64 = load.i64 [%a]; %y: i64 = load.i64 [%b]
        %x = sub %x, %y; %y = load.i64 [$divisor]; %x = div %x, %y; %r: i32 = truncate %x; return %r; }
        export function $sort(%d: i64) -> i64 {; @e:; store.i64 [$divisor], %d
        call $qsort($items, 3:i64, 8:i64, $compare); %r: i64 = load.i64 [$items]; return %r; }";
    let mut session = Watched::new(Runner::new(), &[text]);
    assert_fails(session.call("sort", &[0]), "division by zero");
    assert_eq!(session.call("sort", &[1]).unwrap(), 1);
}

#[test]
fn each_call_has_its_own_fuel_and_count() {
    let spin = "export function $spin() {; @e:; jump @l; @l:; jump @l; }";
    let mut session = Watched::new(Runner::new().fuel(100).keep_traps(true), &[COUNTER, spin]);
    let entry = |name| Entry::function(name, [0i64; 0]);
    let alone = Runner::new().simulate(&[unit(COUNTER)], &entry("next"), &mut Vec::new()).unwrap();
    for count in 1..=3 {
        assert_eq!(session.0.call(&entry("spin"), &mut session.1).unwrap().trap.unwrap().reason, "the fuel ran out");
        let outcome = session.0.call(&entry("next"), &mut session.1).unwrap();
        assert_eq!((outcome.value, outcome.executed.instructions), (count, alone.executed.instructions));
    }
}

/// A unit that prints `first` as it starts and `last` as it ends.
fn announcing(first: char, last: char) -> String {
    let part = |name, section, letter| {
        format!(
            "function ${name}() {{; @e:; call $putchar({}:i32); return; }}
            section \"{section}\" data ${name}.entry {{ ${name} }}\n",
            letter as u32
        )
    };
    part("start", ".init_array", first) + &part("end", ".fini_array", last)
}

#[test]
fn constructors_run_at_the_add_and_destructors_at_the_finish() {
    let leave = "function $bye() {; @e:; call $putchar(33:i32); return; }
        export function $leave() {; @e:; call $atexit($bye); call $exit(3:i32); return; }";
    let mut session = Watched::new(Runner::new(), &[&announcing('a', 'A'), COUNTER, leave, &announcing('b', 'B')]);
    assert_eq!((session.call("leave", &[]).unwrap(), session.0.has_exited()), (3, true));
    assert_eq!((session.values(["next"]), session.0.has_exited()), ([1], false));
    assert_eq!(session.1, b"ab");
    session.0.finish(&mut session.1).unwrap();
    assert_eq!(session.1, b"ab!BA");
    assert_eq!(Runner::new().session().finish(&mut Vec::new()).unwrap().value, 0);
}

#[test]
fn a_constructor_that_does_not_return_fails_the_add() {
    let mut session = Watched::new(Runner::new().keep_traps(true), &[&giving("f", 1)]);
    for (ending, message) in [("trap \"no\"", "`fail`: no"), ("call $exit(0:i32); return", "from a constructor")] {
        let fail = format!("function $fail() {{; @e:; {ending}; }}; section \".init_array\" data $t {{ $fail }}\n");
        assert_fails(session.add(&(fail + &giving("f", 2) + &announcing('a', 'A'))), message);
    }
    assert_fails(session.add("section \".init_array\" data $t { i64 5 }"), "not a function");
    session.add(&calling("g", "f")).unwrap();
    assert_eq!(session.values(["f", "g"]), [1, 1]);
    session.0.finish(&mut session.1).unwrap();
    assert_eq!(session.1, b"");
}

#[test]
fn whole_programs_run_one_after_another() {
    let mut session = Runner::new().session();
    for name in ["toy/bytecode", "ir/calls", "toy/scanner", "toy/euclid"] {
        let compiled = on_pseudo(OptLevel::O2, 8).compile(load(&format!("{name}.kir"))).unwrap();
        let mut output = Vec::new();
        session.add(compiled.load().unwrap(), &mut output).unwrap();
        session.call(&no_arguments(), &mut output).unwrap();
        assert_eq!(String::from_utf8(output).unwrap(), text_of(fixture(&format!("{name}.out"))));
    }
}
