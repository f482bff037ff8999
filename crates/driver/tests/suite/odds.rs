//! Odds are measured, kept through the passes, and used.

use crate::support::*;
use kempe::dataflow::{Flow, Frequencies};
use kempe::ir::{Op, odds};
use kempe::{Entry, Module, OptLevel, Runner};

/// A loop around a chain of tests, a condition that goes through a variable, and a small callee. Each way has a call of its
/// own to `putchar`.
const WAYS: &str = "function $is_rare(%i: i64) -> i32 {
@entry:
  %low: i64 = and %i, 15
  %zero: i32 = eq %low, 0
  branch %zero, @yes, @maybe
@maybe:
  %late: i32 = gt %i, 900
  branch %late, @yes, @no
@yes:
  return 1
@no:
  return 0
}

export function $main() -> i32 {
@entry:
  %i: i64 = copy 0
  jump @test
@test:
  %ended: i32 = ge %i, 1000
  %goes_on: i32 = eq %ended, 0
  branch %goes_on, @body, @done
@body:
  %rare: i32 = call $is_rare(%i)
  %common: i32 = eq %rare, 0
  branch %common, @chain, @r
@r:
  call $putchar(114:i32)
  jump @next
@chain:
  %k: i64 = ctz %i
  %is: i32 = eq %k, 3
  branch %is, @a, @not_a
@not_a:
  %is = ne %k, 1
  branch %is, @not_b, @b
@not_b:
  %is = eq %k, 0
  branch %is, @c, @not_c
@not_c:
  %is = eq %k, 2
  branch %is, @d, @next
@a:
  call $putchar(97:i32)
  jump @next
@b:
  call $putchar(98:i32)
  jump @next
@c:
  call $putchar(99:i32)
  jump @next
@d:
  call $putchar(100:i32)
  jump @next
@next:
  %i = add %i, 1
  jump @test
@done:
  return 0
}";

fn measured(text: &str) -> (Module, String) {
    let (mut units, mut output) = ([kir(text)], Vec::new());
    Runner::new().profile(&mut units, &no_arguments(), &mut output).unwrap();
    (kir(&units[0].to_string()), String::from_utf8(output).unwrap())
}

/// How often the odds say that `main` prints `letter`.
fn predicted(module: &Module, letter: char) -> f32 {
    let main = module.function("main").unwrap();
    let mut frequencies = Frequencies::default();
    odds::estimate(&module.declarations, main, &Flow::new(main), &mut frequencies);
    let prints = |op: &Op| matches!(op, Op::Call(call) if call.args[0].value.as_int() == Some(letter as i64));
    let blocks = main.blocks.iter().filter(|(_, block)| block.insts.iter().any(|inst| prints(&inst.op)));
    blocks.map(|(id, _)| frequencies.block(id)).sum()
}

#[test]
fn a_profile_still_predicts_the_run_after_each_pass() {
    let (module, printed) = measured(WAYS);
    assert_contains(&module.to_string(), "branch %goes_on, @body, @done odds 1000, 1");
    let mut stages = Vec::new();
    for level in [OptLevel::O1, OptLevel::O2] {
        let observe = |snapshot: kempe::Snapshot| {
            if snapshot.name() == "main" {
                let mut stage = Module::new();
                (stage.declarations, stage.functions) =
                    (snapshot.declarations.clone(), vec![snapshot.function.clone()]);
                stages.push((snapshot.stage.name().to_owned(), stage));
            }
        };
        checked(level).compile_observed(module.clone(), observe).unwrap();
    }
    assert!(stages.iter().any(|(_, stage)| stage.to_string().contains("switch")));
    for (name, stage) in &stages {
        for letter in "abcdr".chars() {
            let ratio = predicted(stage, letter) / printed.matches(letter).count() as f32;
            assert!((0.97..1.03).contains(&ratio), "after {name}, `{letter}` is off by {ratio}:\n{stage}");
        }
    }
}

#[test]
fn the_likely_way_falls_through() {
    for (odds, first) in [("1, 999", "$no"), ("999, 1", "$yes")] {
        let text = format!(
            "export function $f(%c: i32) {{\n@e:\nbranch %c, @y, @n odds {odds}\n@y:\ncall $yes()\nreturn\n@n:\ncall $no()\nreturn\n}}"
        );
        for level in LEVELS {
            let code = checked(level).compile(kir(&text)).unwrap().text;
            assert!(code.split_once("call ").unwrap().1.starts_with(first), "{code}");
        }
    }
}

#[test]
fn the_allocator_spills_what_the_rare_way_reads() {
    let program = |odds: &str| {
        format!(
            "export function $f(%n: i64, %p: i64) -> i64 {{
            @entry:
              %a: i64 = load.i64 volatile [%p]
              %b: i64 = load.i64 volatile [%p]
              %c: i64 = load.i64 volatile [%p]
              %d: i64 = load.i64 volatile [%p]
              %sum: i64 = copy 0
              jump @loop
            @loop:
              %rare: i32 = eq %n, 500
              branch %rare, @left, @right {odds}
            @left:
              %sum = add %sum, %a
              %sum = mul %sum, %b
              jump @next
            @right:
              %sum = xor %sum, %c
              %sum = mul %sum, %d
              jump @next
            @next:
              %n = sub %n, 1
              branch %n, @loop, @done odds 1000, 1
            @done:
              return %sum
            }}
            data $d {{ i64 3 }}
            export function $run() -> i64 {{\n@e:\n%r: i64 = call $f(1000, $d)\nreturn %r\n}}"
        )
    };
    let [right, wrong] = ["odds 1, 999", "odds 999, 1"].map(|odds| {
        let unit = on_pseudo(OptLevel::O1, 5).compile(kir(&program(odds))).unwrap().load().unwrap();
        Runner::new()
            .simulate(&[unit], &Entry::function("run", [0i64; 0]), &mut Vec::new())
            .unwrap()
            .executed
            .overhead()
    });
    assert!(right < 50 && wrong > 900, "{right} and {wrong}");
}

#[test]
fn odds_must_match_the_ways() {
    let text = "function $f(%c: i32) {\n@e:\nbranch %c, @e, @e odds 1, 2, 3\n}";
    let error = kempe::ir::parse(&kempe::Source::new("test", text)).unwrap_err();
    assert_eq!(error.to_string(), "test:3:19: there are 2 way(s) out of this block, but 3 odds");
}

#[test]
fn the_command_writes_the_program_back() {
    let folder = Folder::new().with("ways.kir", WAYS).with("old.kir", "kept");
    let (module, printed) = measured(WAYS);
    assert_eq!(folder.kempe(&["profile", "ways.kir", "-o", "measured.kir"]).success(), printed);
    assert_eq!(text_of(folder.path("measured.kir")), module.to_string());
    assert_eq!(folder.kempe(&["profile", "measured.kir", "-o", "-"]).success(), module.to_string());
    assert_eq!(folder.kempe(&["run", "measured.kir"]).success(), printed);

    folder.kempe(&["profile", "ways.kir", "-o", "old.kir", "--fuel", "10"]).assert_fails(70, "the fuel ran out");
    assert_eq!(text_of(folder.path("old.kir")), "kept");
}
