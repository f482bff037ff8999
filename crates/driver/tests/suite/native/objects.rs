//! Object files: they hold what the assembler makes of the same code, and the system's tools take them.

use crate::support::*;
use kempe::{Compiler, Cpu, Format, Module, OptLevel, Source, X86_64};
use object::{Object, ObjectSection, ObjectSymbol, RelocationTarget, SymbolKind};
use std::collections::BTreeSet;
use std::path::Path;

/// What a linker takes from an object's own sections, one fact a line. Where the assembler has a choice that makes no
/// difference, it is left out.
fn facts(bytes: &[u8]) -> BTreeSet<String> {
    let file = object::File::parse(bytes).unwrap();
    let mut facts = BTreeSet::from([format!("{:?}", file.flags())]);
    let section_of =
        |symbol: &object::Symbol| symbol.section_index().map(|index| file.section_by_index(index).unwrap());
    for symbol in file.symbols().filter(|symbol| !matches!(symbol.kind(), SymbolKind::Section | SymbolKind::File)) {
        let (name, home) =
            (symbol.name().unwrap(), section_of(&symbol).map(|section| section.name().unwrap().to_owned()));
        if !(symbol.is_local() && name.starts_with(".L")) && name != "_GLOBAL_OFFSET_TABLE_" {
            facts.insert(format!(
                "{name}: {:?} {} bytes at {home:?}+{}",
                symbol.flags(),
                symbol.size(),
                symbol.address()
            ));
        }
    }
    for section in
        file.sections().filter(|section| section.size() > 0 && section.kind() != object::SectionKind::Metadata)
    {
        let name = section.name().unwrap();
        if [".rodata.cst8", ".debug_", ".eh_frame", ".note.gnu"].iter().any(|start| name.starts_with(start)) {
            continue;
        }
        facts.insert(format!("{name}: {:?} {} bytes, aligned to {}", section.flags(), section.size(), section.align()));
        let rows = section.data().unwrap().chunks(32).enumerate().filter(|(_, row)| row.iter().any(|&byte| byte != 0));
        facts.extend(rows.map(|(index, row)| format!("{name}+{:#010x}: {row:02x?}", 32 * index)));
        for (offset, relocation) in section.relocations() {
            let RelocationTarget::Symbol(index) = relocation.target() else { panic!("{relocation:?}") };
            let symbol = file.symbol_by_index(index).unwrap();
            let place = symbol.address() as i64 + relocation.addend();
            let target = match section_of(&symbol).filter(|_| symbol.is_local()) {
                // Literals are shared here, and by the linker in the assembler's object.
                Some(home) if home.name().unwrap().starts_with(".rodata.cst8") => {
                    format!("{:02x?}", &home.data().unwrap()[(place + 4) as usize..][..8])
                }
                Some(home) => format!("{}{place:+}", home.name().unwrap()),
                None => format!("{}{:+}", symbol.name().unwrap(), relocation.addend()),
            };
            facts.insert(format!("{name}+{offset:#010x}: {:?} to {target}", relocation.flags()));
        }
    }
    facts
}

/// The unwinder's rules and the source line at each address where they change, as `readelf` decodes them.
fn tables(folder: &Folder, object: &str) -> Vec<String> {
    let dump = |what| finish(&mut folder.command("readelf", &["--wide", what, object]), "").success();
    let mut rows = Vec::new();
    for line in dump("--debug-dump=frames-interp").lines() {
        let words: Vec<_> = line.split_whitespace().collect();
        match words[..] {
            [_, _, _, "FDE", _, range] => rows.push(range.to_owned()),
            // The rules on entry are repeated where an entry has only padding.
            [address, ..] if address.len() == 16 && words[1..] != ["rsp+8", "c-8"] => rows.push(words.join(" ")),
            _ => {}
        }
    }
    let mut lines = BTreeSet::new();
    for line in dump("--debug-dump=decodedline").lines() {
        if let [file, number, address, .., "x"] = line.split_whitespace().collect::<Vec<_>>()[..] {
            lines.insert(format!("{address} {}:{number}", file.rsplit('/').next().unwrap()));
        }
    }
    rows.extend(lines);
    rows
}

fn assert_as_assembled(name: &str, compiler: &mut Compiler, module: &Module) {
    let (compiled, object) =
        (compiler.compile(module.clone()).unwrap(), compiler.compile_object(module.clone()).unwrap());
    assert_eq!(compiled.counts(), object.counts, "{name}");
    let folder = Folder::new().with("theirs.s", compiled.text).with("ours.o", &object.bytes);
    finish(&mut folder.command("cc", &["-c", "theirs.s"]), "").success();
    let (ours, theirs) = (facts(&object.bytes), facts(&std::fs::read(folder.path("theirs.o")).unwrap()));
    let [extra, missing] = [(&ours, &theirs), (&theirs, &ours)].map(|(a, b)| Vec::from_iter(a.difference(b).take(6)));
    assert!(extra.is_empty() && missing.is_empty(), "{name} has {extra:#?}\nand lacks {missing:#?}");
    let [ours, theirs] = ["ours.o", "theirs.o"].map(|object| tables(&folder, object));
    let first = (0..ours.len().max(theirs.len())).find(|&row| ours.get(row) != theirs.get(row));
    assert_eq!(first.map(|row| (ours.get(row), theirs.get(row))), None, "{name}");
}

/// Checks each program under `folder`, and returns how many there were.
fn check_all(folder: &Path, setups: &[(OptLevel, Cpu)]) -> usize {
    let (mut pending, mut count) = (vec![folder.to_owned()], 0);
    while let Some(path) = pending.pop() {
        pending.extend(path.read_dir().into_iter().flatten().map(|entry| entry.unwrap().path()));
        let Some(format) = Format::of_path(&path).filter(|&format| format != Format::BrilJson) else { continue };
        let source = Source::new(path.file_name().unwrap().to_string_lossy(), std::fs::read(&path).unwrap());
        // Some are there to be refused.
        let Ok(mut module) = format.read(&source) else { continue };
        module.declarations.files.values_mut().for_each(|file| file.is_recorded = true);
        for &(level, cpu) in setups {
            let mut compiler = Compiler::new().opt_level(level).target(X86_64::new(cpu));
            assert_as_assembled(&format!("{} at {level:?}", path.display()), &mut compiler, &module);
        }
        count += 1;
    }
    count
}

#[test]
#[cfg_attr(not(all(target_arch = "x86_64", target_os = "linux")), ignore = "needs an x86-64 Linux host")]
fn the_fixtures_objects_are_the_assembler_s() {
    for folder in ["toy", "ir", "import"] {
        assert!(
            check_all(fixture(folder).as_ref(), &[(OptLevel::O0, Cpu::X86_64V3), (OptLevel::O2, Cpu::Baseline)]) > 0
        );
    }
}

#[test]
#[ignore = "needs a folder of programs in KEMPE_CORPUS"]
fn a_corpus_s_objects_are_the_assembler_s() {
    let count = check_all(std::env::var("KEMPE_CORPUS").unwrap().as_ref(), &[(OptLevel::O2, Cpu::Baseline)]);
    assert!(count > 0);
    println!("checked {count} files");
}

#[test]
#[cfg_attr(not(all(target_arch = "x86_64", target_os = "linux")), ignore = "needs an x86-64 Linux host")]
fn sections_and_symbols_of_every_kind_are_the_assembler_s() {
    let text = r#"
        thread data $zeros align 64 { zeros 100 }
        export thread data $"a,b" { i32 7, $plain+8 }
        thread extern $other
        common data $shared align 32 { zeros 40 }
        common thread data $each { zeros 12 }
        export data $plain align 4096 { i8 1, u32 $plain+3, u16 $hidden, u8 $far, $far-16, $leaf }
        constant $hidden align 1 { "text" }
        constant $table { $hidden+1 }
        section ".bss.own" data $empty { i32 0, zeros 9 }
        section ".init_array.00101" data $early { $leaf }
        section "set" "awR" data $kept { i8 1 }
        section "notes" data $unloaded { i8 2 }
        section ".note.own" "a" data $note { i32 0 0 0 }
        section ".rodata.own" "aw" data $odd { i8 3 }
        section ".data1" data $more { i8 4 }
        section ".noinit" data $unset { zeros 3 }
        section ".data" "ax" data $usual { i8 5 }
        section ".text" "aw" data $code align 1 { i8 195 }
        direct extern $near
        export function $".text"() {
        @e:
          tailcall $leaf()
        }
        function $leaf() {
        @e:
          %x: i64 = load.i64 [$near+8]
          call $"a\"b"($near, $far, $zeros, $"a,b", $other+4, $each, $shared, %x, 1.5, 2.5)
          tailcall $apart(1.5)
        }
        section ".text.apart" "ax" function $apart(%x: f64) {
        @e:
          %y: f64 = mul %x, 1.5
          %n: i64 = ftoi %y
          switch %n, 1: @a, 2: @b, 3: @c, 4: @a, 5: @b, 6: @c, else @e2
        @a:
          tailcall $".text"()
        @b:
          tailcall $far()
        @c:
          trap "c"
        @e2:
          return
        }"#;
    assert_as_assembled("it", &mut checked(OptLevel::O0).target(X86_64::default()), &kir(text));
}

#[test]
fn what_cannot_be_an_object_is_refused_with_its_place() {
    let refusal = |text: &str| {
        let error = checked(OptLevel::O0).target(X86_64::default()).compile_object(kir(text)).unwrap_err();
        assert_eq!(error.location().map(|at| at.line), Some(2), "{error}");
        error.to_string()
    };
    assert_contains(&refusal("\nsection \".bss\" data $d { i8 1 }"), "`.bss`, which holds only zeros");
    assert_contains(&refusal("\nsection \".bss\" function $f() {\n@e:\nreturn\n}"), "holds only zeros");
    assert_contains(&refusal("\nsection \"s\" \"aq\" data $d { i8 1 }"), "the unknown flag `q`");
    assert_contains(&refusal("\nthread section \"s\" \"aw\" data $d { i8 1 }"), "needs the flag `T`");
    assert_contains(&refusal("\nsection \"a\\0b\" data $d { i8 1 }"), "is not a name");
    assert_contains(Compiler::new().compile_object(Module::new()).unwrap_err().message(), "makes only assembly");
    let folder = Folder::new().with("old.o", "old");
    folder
        .kempe(&["compile", &fixture("ir/gcd.kir"), "--emit", "obj", "-o", "old.o"])
        .assert_fails(2, "--target x86_64");
    assert_eq!(text_of(folder.path("old.o")), "old");
}

#[test]
fn an_object_does_not_depend_on_the_number_of_threads() {
    let compile = |jobs| Compiler::new().target(X86_64::default()).jobs(jobs).compile_object(load("toy/sha256.kir"));
    assert!(compile(1).unwrap().bytes == compile(4).unwrap().bytes);
}

#[test]
#[cfg_attr(not(all(target_arch = "x86_64", target_os = "linux")), ignore = "needs an x86-64 Linux host")]
fn building_runs_no_assembler() {
    let folder = Folder::new().with("as", "#!/bin/sh\necho assembler ran >&2; exit 1\n").with("other.s", "");
    finish(&mut folder.command("chmod", &["+x", "as"]), "").success();
    let cc = format!("cc -B {}/", folder.path("").display());
    let kempe = |words: &[&str]| finish(folder.command(KEMPE, words).env("CC", &cc), "");
    let program = fixture("ir/gcd.kir");
    assert_eq!(kempe(&["run", &program, "--target", "x86_64"]).success(), text_of(fixture("ir/gcd.out")));
    kempe(&["build", &program, "-o", "program"]).success();
    kempe(&["build", &program, "other.s", "-o", "program"]).assert_fails(1, "assembler ran");
}

/// A library with a jump table, a literal, thread-locals and calls both ways, and a program that prints 42.
const LIBRARY: &str = "file 1 \"library.toy\"
    thread data $count { i64 30 }
    function $inner(%x: i64) -> i64 {
      slot &room size 40 align 8
    @e:
      %r: i64 = call $back(%x, &room) !1:3:1
      %old: i64 = load.i64 [$count] !1:4:1
      %r = add %r, %old !1:4:1
      return %r
    }
    export function $outer(%x: i64) -> i64 {
    @e:
      switch %x, 1: @a, 2: @b, 3: @c, 4: @a, 5: @b, 6: @c, else @c !1:7:1
    @a:
      return 1
    @b:
      %f: f64 = itof %x !1:8:1
      %f = mul %f, 2.5
      %n: i64 = ftoi %f
      %n = call $inner(%n) !1:9:1
      %n = add %n, 2
      return %n
    @c:
      trap
    }";
const PROGRAM: &str = "#include <stdio.h>
    long outer(long); long back(long x) { return 2 * x; }
    int main(void) { printf(\"%ld\", outer(2)); }";

fn with_library() -> Folder {
    let folder = Folder::new().with("library.kir", LIBRARY).with("main.c", PROGRAM);
    folder
        .kempe(&["compile", "library.kir", "-O0", "--target", "x86_64", "--emit", "obj", "-o", "library.o"])
        .success();
    folder
}

fn assert_links_with(linker: &str) {
    let folder = with_library();
    let options = [&format!("-fuse-ld={linker}"), "-Wl,--fatal-warnings"];
    let cc =
        |words: &str| finish(&mut folder.command("cc", &Vec::from_iter(words.split(' ').chain(options))), "").success();
    cc("-shared library.o -o library.so");
    for how in ["-pie -fPIE main.c library.o", "-no-pie main.c library.o", "-rdynamic main.c ./library.so"] {
        cc(how);
        assert_eq!(finish(&mut folder.command(folder.path("a.out"), &[]), "").success(), "42", "{how}");
    }
}

#[test]
#[cfg_attr(not(all(target_arch = "x86_64", target_os = "linux")), ignore = "needs an x86-64 Linux host")]
fn gnu_ld_makes_executables_and_libraries() {
    assert_links_with("bfd");
}

#[test]
#[ignore = "needs lld"]
fn lld_makes_executables_and_libraries() {
    assert_links_with("lld");
}

#[test]
#[ignore = "needs gdb"]
fn gdb_shows_source_lines_and_a_backtrace() {
    let folder =
        with_library().with("library.toy", String::from_iter((1..10).map(|line| format!("line {line} of it\n"))));
    finish(&mut folder.command("cc", &["main.c", "library.o"]), "").success();
    let commands = ["break back", "break library.toy:4", "run", "backtrace", "continue"];
    let words = ["-nx", "-batch", "a.out"].into_iter().chain(commands.into_iter().flat_map(|command| ["-ex", command]));
    let shown = finish(&mut folder.command("gdb", &Vec::from_iter(words)), "").success();
    for part in ["in inner () at library.toy:3", "in outer () at library.toy:9", " in main ()", "4\tline 4 of it"] {
        assert_contains(&shown, part);
    }
}
