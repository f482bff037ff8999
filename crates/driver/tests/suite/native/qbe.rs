//! kempe in the place of `qbe`.

use crate::support::*;

#[test]
#[cfg(unix)]
fn qbe_s_arguments_work_under_either_name() {
    let (folder, path) = (Folder::new(), fixture("import/vowels.ssa"));
    std::os::unix::fs::symlink(KEMPE, folder.path("qbe")).unwrap();
    folder.kempe(&["qbe", "-o", "out.s", &path]).success();
    let piped = finish(&mut folder.command(folder.path("qbe"), &[]), &text_of(&path)).success();
    assert_eq!(piped, text_of(folder.path("out.s")));
    finish(&mut folder.command("cc", &["out.s", "-o", "program"]), "").success();
    let printed = finish(&mut folder.command(folder.path("program"), &[]), "").success();
    assert_eq!(printed, text_of(fixture("import/vowels.out")));
    let debugged = folder.kempe(&["qbe", "-dP", "-d", "r", &path]);
    assert_eq!(debugged.errors.matches("function $main").count(), 2);
    assert_eq!(debugged.success(), piped);
}

#[test]
fn qbe_s_targets_have_qbe_s_names() {
    let path = fixture("import/vowels.ssa");
    let default = kempe(&["qbe", "-t?"]).success();
    let names = [
        (default.trim(), "native"),
        ("amd64_sysv", "x86_64"),
        ("amd64_win", "x86_64-windows"),
        ("arm64", "aarch64"),
        ("arm64_apple", "aarch64-apple"),
        ("rv64", "riscv64"),
    ];
    for (theirs, ours) in names {
        assert_eq!(
            kempe(&["qbe", "-t", theirs, &path]).success(),
            kempe(&["compile", "--target", ours, &path]).success()
        );
    }
    kempe(&["qbe", "-t", "amd64_apple", &path]).assert_fails(2, "`amd64_apple` is not supported");
}

#[test]
fn only_the_low_half_of_a_long_counts_where_a_word_is_wanted() {
    let text = "export function w $main(w %argc) {\n@start\n%big =l extuw %argc\n%big =l shl %big, 32
        jnz %big, @wrong, @right\n@wrong\nret 1\n@right\n%w =w add %big, 5\nret %w\n}";
    let folder = Folder::new().with("p.ssa", text);
    for level in ["-O0", "-O2"] {
        assert_eq!(folder.kempe(&["run", "p.ssa", level, "--target", "native"]).status, Some(5));
    }
}
