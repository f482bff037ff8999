//! Holds the trait and the shared lowering to conventions that use all of its terms.

mod lowering;
mod models;
mod places;
mod random;

use crate::convention::{Abi, Convention};
use crate::{Backend, Pseudo, Settings, Unit};
use kempe_exec::{Assembly, Entry, Runner};
use kempe_ir::{Module, Source};
use kempe_regalloc::{RegSet, RegisterClass, Split};
use std::fmt::Write;

/// Each aggregate's name, size, alignment and fields.
const AGGREGATES: [(&str, u32, u32, &str); 15] = [
    ("byte", 1, 1, "0: u8"),
    ("short", 2, 2, "0: i16"),
    ("three", 3, 1, "0: u8, 1: u8, 2: u8"),
    ("float", 4, 4, "0: f32"),
    ("ints2", 8, 4, "0: i32, 4: i32"),
    ("ints3", 12, 4, "0: i32, 4: i32, 8: i32"),
    ("longs2", 16, 8, "0: i64, 8: i64"),
    ("longs3", 24, 8, "0: i64, 8: i64, 16: i64"),
    ("aligned", 16, 16, "0: i64, 8: i64"),
    ("floats3", 12, 4, "0: f32, 4: f32, 8: f32"),
    ("doubles2", 16, 8, "0: f64, 8: f64"),
    ("doubles4", 32, 8, "0: f64, 8: f64, 16: f64, 24: f64"),
    ("mixed", 16, 8, "0: i32, 8: f64"),
    ("small", 8, 4, "0: f32, 4: i8"),
    ("packed", 5, 1, "0: u8, 1: f32"),
];

/// A module with the aggregates. A `;` stands for a line break.
fn parse(text: &str) -> Module {
    let mut source = String::from("data $results align 8 { zeros 48 }\n");
    for (name, size, align, fields) in AGGREGATES {
        writeln!(source, "type ^{name} size {size} align {align} {{ {fields} }}").unwrap();
    }
    source += &text.replace(';', "\n");
    let module =
        kempe_ir::parse(&Source::new("test.kir", &*source)).unwrap_or_else(|error| panic!("{error}\n{source}"));
    kempe_ir::verify(&module).unwrap_or_else(|error| panic!("{error}\n{source}"));
    module
}

/// Pseudo-assembly for a machine whose registers from `r11` and from `f8` on are callee-saved.
fn compile(abi: impl Abi, text: &str) -> String {
    let class = |name, prefix, caller_saved, count| {
        RegisterClass::new(name, (0..count).map(|index| format!("{prefix}{index}")))
            .with_callee_saved(RegSet::first(count) - RegSet::first(caller_saved))
    };
    let target = Pseudo::custom(class("int", 'r', 11, 14), class("float", 'f', 8, 11), Convention::of(abi));
    let backend = Backend::from(target.unwrap());
    let module = parse(text);
    let (unit, mut generator) = (Unit::new(&module), backend.generator());
    let mut assembly = backend.begin_unit(&unit, &module.data);
    for mut function in module.functions.iter().cloned() {
        let settings = Settings { verify: true, ..Settings::default() };
        assembly += &generator.function(&unit, &mut function, &mut Split::default(), settings).unwrap().text;
    }
    assembly
}

/// What `$test` returns on the simulator.
///
/// The simulator knows only the simple convention. So calls hide their arguments, which it would move, and the result
/// registers go through memory, since it poisons all but one.
fn simulate(abi: impl Abi, text: &str) -> u64 {
    let results = ["r0", "r1", "f0", "f1", "f2", "f3"].into_iter().zip((0..).step_by(8));
    let (mut stores, mut loads) = (String::new(), String::new());
    for (reg, offset) in results {
        let ty = if reg.starts_with('r') { "i64" } else { "f64" };
        writeln!(stores, "store.{ty} [$results+{offset}], {reg}").unwrap();
        writeln!(loads, "load.{ty} {reg}, [$results+{offset}]").unwrap();
    }
    let mut assembly = String::new();
    for line in compile(abi, text).lines() {
        let without_arguments = || format!("{}{}", &line[..=line.find('(').unwrap()], &line[line.find(')').unwrap()..]);
        match line.split_whitespace().next() {
            Some("call") => write!(assembly, "{}\n{loads}", without_arguments()),
            Some("tailcall") => writeln!(assembly, "{}", without_arguments()),
            Some("return") => writeln!(assembly, "{stores}{line}"),
            _ => writeln!(assembly, "{line}"),
        }
        .unwrap();
    }
    let parsed = Assembly::parse(&Source::new("test.pasm", &*assembly)).unwrap_or_else(|error| panic!("{error}"));
    let outcome = Runner::new().simulate(&[parsed], &entry(), &mut std::io::sink());
    outcome.unwrap_or_else(|error| panic!("{error}\n{assembly}")).value
}

fn entry() -> Entry {
    Entry::function("test", [0i64; 0])
}
