//! A list of variadic arguments is larger on AArch64 Linux than the 24 bytes that the first release promised.

use crate::support::*;
use kempe::{Compiler, Platform};

/// `code` starts on line 7.
fn with_lists(code: &str) -> String {
    format!(
        "data $small {{ zeros 24 }}\ncommon data $shared {{ zeros 24 }}
        export function $f(%n: i64, ...) {{\nslot &small size 24 align 8\nslot &large size 40 align 8
        @e:\n{code}\nreturn\n}}"
    )
}

#[test]
fn a_list_that_is_provably_too_small_is_refused_at_every_level() {
    for (code, line, room) in [
        ("vastart &small", 7, 24),
        ("vastart &large+9", 7, 31),
        ("vastart $small", 7, 24),
        ("%x: i64 = vaarg &small+100", 7, 0),
        ("%p: i64 = alloca 24\nvastart %p", 8, 24),
        ("%p: i64 = copy &large\nvastart %p\n%k: i64 = copy 24\n%p = add %k, %p\n%p = sub %p, 8\nvastart %p", 12, 24),
        ("%p: i64 = select %n, &small, &large+20\nvastart %p", 8, 24),
        ("%p: i64 = copy $small+8\nbranch %n, @a, @b\n@a:\n%p = copy &small\njump @b\n@b:\nvastart %p", 13, 24),
        ("%p: i64 = copy &small\njump @a\n@a:\n%n = vaarg %p\nbranch %n, @a, @b\n@b:", 10, 24),
    ] {
        for level in LEVELS {
            let error = checked(level).target(Platform::AArch64).compile(kir(&with_lists(code))).unwrap_err();
            assert_eq!(error.location().map(|at| at.line), Some(line), "{code}");
            assert_contains(error.message(), "takes 32 bytes on aarch64");
            assert!(error.message().ends_with(&format!("has only {room}")), "{error}");
        }
    }
}

#[test]
fn one_that_may_be_large_enough_is_not() {
    for code in [
        "vastart &large+8",
        "vastart %n",
        "vastart $shared",
        "vastart $elsewhere",
        "%p: i64 = alloca %n\nvastart %p",
        "%p: i64 = copy &small\n%p = copy &large\nvastart %p",
        "%p: i64 = select %n, &small, &large\nvastart %p",
        "%p: i64 = copy &large+32\njump @a\n@a:\n%p = sub %p, 8\n%n = sub %n, 1\nbranch %n, @a, @b\n@b:\nvastart %p",
    ] {
        checked(kempe::OptLevel::O2).target(Platform::AArch64).compile(kir(&with_lists(code))).unwrap();
    }
}

#[test]
fn twenty_four_bytes_are_enough_elsewhere_and_the_first_targets_refuse_nothing() {
    assert_eq!(Compiler::new().va_list_size(), 24);
    for &platform in Platform::ALL.iter().filter(|&&platform| platform != Platform::AArch64) {
        let compile = |code| Compiler::new().target(platform).compile(kir(&with_lists(code)));
        compile("vastart &small").unwrap();
        assert_eq!(compile("vastart &small+20").is_ok(), platform == Platform::X86_64, "{platform}");
    }
    Compiler::new().compile(kir(&with_lists("vastart &small+20"))).unwrap();
}

#[test]
fn check_takes_a_target() {
    let folder = Folder::new().with("f.kir", with_lists("vastart &small"));
    folder.kempe(&["check", "f.kir"]).success();
    folder.kempe(&["check", "f.kir", "--target", "riscv64"]).success();
    folder.kempe(&["check", "f.kir", "--target", "aarch64"]).assert_fails(1, "f.kir:7:1");
}
