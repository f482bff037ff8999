//! A trap says why and where, though equal ones share their code.

use crate::support::*;
use kempe::{Entry, OptLevel, Runner, X86_64};

const CHECKS: &str = r#"export function $f(%x: i64) -> i64 {
@entry:
  %is_one: i32 = eq %x, 1
  branch %is_one, @one, @second
@one:
  trap "index out of range"
@second:
  %is_large: i32 = gt %x, 9
  branch %is_large, @large, @third
@large:
  trap "index out of range"
@third:
  %is_odd: i64 = and %x, 1
  branch %is_odd, @odd, @fine
@odd:
  trap "it is \"odd\"\n"
@fine:
  %x = div 8, %x
  return %x
}"#;

#[test]
fn the_reason_and_the_place_survive_every_level() {
    for level in LEVELS {
        let mut module = kir(CHECKS);
        checked(level).optimize(&mut module).unwrap();
        let assembly = [checked(level).compile(kir(CHECKS)).unwrap().load().unwrap()];
        // A shared trap is placed at the branch to it.
        let shared = if level == OptLevel::O0 { [6, 11] } else { [4, 9] };
        for (x, reason, line) in [
            (1, "index out of range", shared[0]),
            (10, "index out of range", shared[1]),
            (3, "it is \"odd\"\n", 16),
            (0i64, "division by zero", 18),
        ] {
            let (entry, mut runner) = (Entry::function("f", [x]), Runner::new().keep_traps(true));
            let interpreted = runner.interpret(std::slice::from_ref(&module), &entry, &mut Vec::new());
            for outcome in [interpreted.unwrap(), runner.simulate(&assembly, &entry, &mut Vec::new()).unwrap()] {
                assert!(outcome.status() == 70 && outcome.executed.instructions > 0);
                let trap = outcome.trap.unwrap();
                assert_eq!((trap.reason.as_str(), trap.error.location().unwrap().line), (reason, line), "{level:?}");
            }
            let error = Runner::new().simulate(&assembly, &entry, &mut Vec::new()).unwrap_err();
            assert_eq!(error.to_string(), format!("test:{line}:3: trap in function `f`: {reason}"));
        }
    }
}

#[test]
fn traps_come_last_and_once_for_each_reason() {
    let text = checked(OptLevel::O2).target(X86_64::default()).compile(kir(CHECKS)).unwrap().text;
    let (hot, cold) = text.rsplit_once("\tret\n").unwrap();
    assert!(!hot.contains("ud2"), "{text}");
    assert_eq!(cold.matches("ud2").count(), 2, "{text}");
}

#[test]
fn a_run_that_ends_normally_has_no_trap() {
    let outcome = Runner::new()
        .keep_traps(true)
        .interpret(&[kir(CHECKS)], &Entry::function("f", [2i64]), &mut Vec::new())
        .unwrap();
    assert!(outcome.trap.is_none() && outcome.status() == 4);
}

#[test]
fn an_atomic_access_must_be_aligned() {
    let module =
        kir("data $d { zeros 16 }\nexport function $main() -> i32 {\n@e:\natomic_add.i64 [$d+4], 1\nreturn 0\n}");
    assert_contains(&interpret(&module, &no_arguments()).unwrap_err().to_string(), "is not aligned");
    let compiled = checked(OptLevel::O2).compile(module).unwrap();
    assert_contains(&simulate(&compiled, &no_arguments()).unwrap_err().to_string(), "is not aligned");
}

#[test]
fn a_check_that_inlining_decides_keeps_its_line() {
    let main = "export function $main() -> i32 {\n@e:\ncall $f(10)\nreturn 0\n}";
    let compiled =
        checked(OptLevel::O2).compile(kir(&format!("{}\n{main}", CHECKS.trim_start_matches("export ")))).unwrap();
    let message = simulate(&compiled, &no_arguments()).unwrap_err().to_string();
    assert_eq!(message, "test:9:3: trap in function `main`: index out of range");
}

#[test]
fn a_debugger_finds_a_shared_trap_at_its_function() {
    let folder = Folder::new().with("checks.kir", CHECKS);
    let text = folder.kempe(&["compile", "checks.kir", "-g", "--target", "x86_64"]).success();
    assert_contains(&text, "\t.loc 1 1 1\n\tud2 # \"index out of range\"");
}
