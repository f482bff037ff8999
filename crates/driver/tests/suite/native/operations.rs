//! [Every operation](crate::every_operation) on x86-64.

use super::programs::run_on;
use crate::every_operation::{arithmetic, atomics, check};
use crate::support::*;
use kempe::{Cpu, OptLevel, Type, X86_64};

fn natively(cpu: Cpu) -> impl Fn(kempe::Module) -> String {
    move |module| run_on(cpu, checked(OptLevel::O0), module, "", &[]).success()
}

#[test]
fn each_operation_gives_what_the_interpreter_gives() {
    for &ty in Type::ALL {
        check(ty, &arithmetic(ty), natively(Cpu::Baseline));
    }
    for ty in [Type::I32, Type::I64] {
        check(ty, &atomics(ty), natively(Cpu::Baseline));
    }
}

#[test]
fn so_do_the_instructions_that_only_some_processors_have() {
    for &ty in Type::ALL {
        let mut cases = arithmetic(ty);
        cases.retain(|case| !case.code.contains(','));
        check(ty, &cases, natively(Cpu::Native));
    }
}

#[test]
fn the_chosen_processor_decides_the_instructions() {
    let text = "export function $f(%x: i64, %y: f64) -> i64 {\n@e:\n%x = clz %x\n%x = ctz %x\n%x = popcount %x
        %y = floor %y\n%z: i64 = ftoi %y\n%x = add %x, %z\nreturn %x\n}";
    for (cpu, wanted) in [
        (Cpu::Baseline, ["bsr", "bsf"].as_slice()),
        (Cpu::X86_64V2, &["bsr", "bsf", "popcnt", "roundsd"]),
        (Cpu::X86_64V3, &["lzcnt", "tzcnt", "popcnt", "roundsd"]),
    ] {
        let code = checked(OptLevel::O2).target(X86_64::new(cpu)).compile(kir(text)).unwrap().text;
        let found =
            ["bsr", "bsf", "lzcnt", "tzcnt", "popcnt", "roundsd"].into_iter().filter(|name| code.contains(name));
        assert_eq!(found.collect::<Vec<_>>(), wanted, "{cpu:?}");
    }
    let folder = Folder::new().with("f.kir", text);
    assert_contains(
        &folder.kempe(&["compile", "f.kir", "--target", "x86_64", "--cpu", "x86-64-v3"]).success(),
        "lzcnt",
    );
    folder.kempe(&["compile", "f.kir", "--cpu", "x86-64-v3"]).assert_fails(2, "`--target x86_64`");
}
