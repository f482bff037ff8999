//! Mach-O and COFF, as text and as objects. The tests in the modules `platforms` need those systems' assemblers and linkers.

mod coff;
mod contents;
mod macho;
mod programs;

use crate::support::*;
use crate::tools::Tools;
use kempe::{Compiler, Format, Module, OptLevel, Platform, Source};
use object::{Object, ObjectSection};
use std::path::Path;

fn text_for(platform: Platform, module: &Module) -> String {
    checked(OptLevel::O2).target(platform).compile(module.clone()).unwrap().text
}

fn object_for(platform: Platform, module: &Module) -> Vec<u8> {
    checked(OptLevel::O2).target(platform).compile_object(module.clone()).unwrap().bytes
}

/// Why there is no object of `text`, whose second line is at fault.
#[track_caller]
fn refusal(platform: Platform, text: &str) -> String {
    let error = checked(OptLevel::O0).target(platform).compile_object(kir(text)).unwrap_err();
    assert_eq!(error.location().map(|at| at.line), Some(2), "{error}");
    error.to_string()
}

/// The output of a command of words with no spaces, which must succeed without a warning.
#[track_caller]
fn tool(folder: &Folder, command: &str) -> String {
    let words = Vec::from_iter(command.split_whitespace());
    let ended = finish(&mut folder.command(words[0], &words[1..]), "");
    assert_eq!(ended.errors, "", "{command}");
    ended.success()
}

/// A folder with a module's assembly in `theirs.s`, and its object in `ours.o`. Every position is recorded.
fn both_ways(platform: Platform, level: OptLevel, module: &Module) -> Folder {
    let (mut module, mut compiler) = (module.clone(), Compiler::new().opt_level(level).target(platform));
    for file in module.declarations.files.values_mut() {
        file.is_recorded = true;
    }
    let (compiled, object) = (compiler.compile(module.clone()).unwrap(), compiler.compile_object(module).unwrap());
    Folder::new().with("theirs.s", compiled.text).with("ours.o", object.bytes)
}

/// Gives `check` each program under `folder` with its name, and returns how many there were.
fn for_each_program(folder: impl AsRef<Path>, mut check: impl FnMut(&str, &Module)) -> usize {
    let (mut pending, mut count) = (vec![folder.as_ref().to_owned()], 0);
    while let Some(path) = pending.pop() {
        pending.extend(path.read_dir().into_iter().flatten().map(|entry| entry.unwrap().path()));
        let Some(format) = Format::of_path(&path).filter(|&format| format != Format::BrilJson) else { continue };
        let source = Source::new(path.file_name().unwrap().to_string_lossy(), std::fs::read(&path).unwrap());
        // Some are there to be refused.
        let Ok(module) = format.read(&source) else { continue };
        check(&path.to_string_lossy(), &module);
        count += 1;
    }
    count
}

/// Gives `check` the fixtures and the programs of this module, at two levels.
fn for_each_sample(mut check: impl FnMut(&str, OptLevel, &Module)) {
    for level in [OptLevel::O0, OptLevel::O2] {
        check("every kind", level, &kir(programs::EVERY_KIND));
        check("odd names", level, &programs::odd_names());
        check("lifecycle", level, &programs::lifecycle(0, true));
        for folder in ["toy", "ir", "import"] {
            assert!(for_each_program(fixture(folder), |name, module| check(name, level, module)) > 0);
        }
    }
}

fn for_each_of_corpus(mut check: impl FnMut(&str, OptLevel, &Module)) {
    let folder = std::env::var("KEMPE_CORPUS").unwrap();
    let count = for_each_program(folder, |name, module| check(name, OptLevel::O2, module));
    assert!(count > 0);
    println!("checked {count} files");
}

fn hexadecimal(digits: &str) -> u64 {
    u64::from_str_radix(digits.trim_start_matches("0x"), 16).unwrap()
}

#[track_caller]
fn assert_same_rows(name: &str, ours: &[String], theirs: &[String]) {
    let first = (0..ours.len().max(theirs.len())).find(|&row| ours.get(row) != theirs.get(row));
    assert_eq!(first.map(|row| (ours.get(row), theirs.get(row))), None, "{name}");
}

/// The line tables of `ours.o` and `theirs.o` are sound, and give each address the same line and column.
fn assert_same_lines(name: &str, folder: &Folder) {
    tool(folder, "llvm-dwarfdump-19 --verify ours.o");
    let [ours, theirs] = ["ours.o", "theirs.o"].map(|object| {
        let dump = tool(folder, &format!("llvm-dwarfdump-19 --debug-line {object}"));
        let rows = dump.lines().filter(|row| row.starts_with("0x") && !row.contains("end_sequence"));
        // Mach-O counts from the start of the first section, whichever that is.
        let bytes = std::fs::read(folder.path(object)).unwrap();
        let start = object::File::parse(&*bytes).unwrap().section_by_name("__text").map_or(0, |code| code.address());
        let mut rows = Vec::from_iter(rows.map(|row| {
            let words = Vec::from_iter(row.split_whitespace());
            format!("{:#x} {}:{}", hexadecimal(words[0]) - start, words[1], words[2])
        }));
        rows.sort();
        rows
    });
    assert_same_rows(name, &ours, &theirs);
}

/// A debugger finds the line of [`programs::EVERY_KIND`] that holds `part` at the address of `symbol`.
fn assert_finds_line(folder: &Folder, program: &str, symbol: &str, part: &str) {
    let symbols = tool(folder, &format!("llvm-nm-19 {program}"));
    let row = symbols.lines().find(|row| row.ends_with(&format!(" {symbol}"))).unwrap();
    let found = tool(folder, &format!("llvm-symbolizer-19 --obj={program} 0x{}", row.split(' ').next().unwrap()));
    let line = programs::EVERY_KIND.lines().position(|line| line.contains(part)).unwrap() + 1;
    assert!([line, line + 2].iter().any(|line| found.contains(&format!(":{line}:"))), "{found} is not at line {line}");
}
