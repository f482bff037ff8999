//! What the tests share.

use kempe::exec::RunError;
use kempe::{Compiler, Entry, Format, Module, OptLevel, Pipeline, Pseudo, Runner, Source};
use std::path::Path;

pub use crate::folder::{Ended, Folder, finish};

pub const LEVELS: [OptLevel; 3] = [OptLevel::O0, OptLevel::O1, OptLevel::O2];
const FUEL: u64 = 100_000_000;

pub fn fixture(name: &str) -> String {
    format!("{}/../../fixtures/{name}", env!("CARGO_MANIFEST_DIR"))
}

pub fn text_of(path: impl AsRef<Path>) -> String {
    std::fs::read_to_string(path).unwrap()
}

pub fn read(format: Format, text: &str) -> Module {
    let source = Source::new("test", text);
    format.read(&source).unwrap_or_else(|error| panic!("{}", error.render(&[source])))
}

pub fn kir(text: &str) -> Module {
    read(Format::Kir, text)
}

pub fn load(name: &str) -> Module {
    read(Format::of_path(name).unwrap(), &text_of(fixture(name)))
}

pub fn checked(level: OptLevel) -> Compiler {
    Compiler::new().opt_level(level).verify(true)
}

pub fn on_pseudo(level: OptLevel, registers: usize) -> Compiler {
    checked(level).target(Pseudo::new(registers).unwrap())
}

/// `module` after the passes named in `passes`, with spaces between.
pub fn after(passes: &str, mut module: Module) -> Module {
    let pipeline = Pipeline::from_names(passes.split_whitespace()).unwrap();
    Compiler::new().pipeline(pipeline).verify(true).optimize(&mut module).unwrap();
    module
}

pub fn interpret(module: &Module, entry: &Entry) -> Result<String, RunError> {
    let mut output = Vec::new();
    Runner::new().fuel(FUEL).interpret(std::slice::from_ref(module), entry, &mut output)?;
    Ok(String::from_utf8(output).unwrap())
}

pub fn simulate(compiled: &kempe::Compiled, entry: &Entry) -> Result<String, RunError> {
    let mut output = Vec::new();
    Runner::new().fuel(FUEL).simulate(&[compiled.load()?], entry, &mut output)?;
    Ok(String::from_utf8(output).unwrap())
}

pub fn no_arguments() -> Entry {
    Entry::main([""; 0])
}

/// Keeps snapshots in `folder`, under just the names that they are given, for as long as the result lives.
pub fn snapshots_in(folder: impl AsRef<Path>) -> impl Sized {
    let mut settings = insta::Settings::new();
    settings.set_snapshot_path(folder);
    settings.set_prepend_module_to_snapshot(false);
    settings.set_omit_expression(true);
    settings.bind_to_scope()
}

#[track_caller]
pub fn assert_contains(text: &str, part: &str) {
    assert!(text.contains(part), "{part:?} is not in:\n{text}");
}

impl Folder {
    pub fn kempe(&self, arguments: &[&str]) -> Ended {
        finish(&mut self.command(KEMPE, arguments), "")
    }
}

pub const KEMPE: &str = env!("CARGO_BIN_EXE_kempe");

pub fn kempe(arguments: &[&str]) -> Ended {
    Folder::new().kempe(arguments)
}

impl Ended {
    #[track_caller]
    pub fn json(self) -> serde_json::Value {
        serde_json::from_str(&self.success()).unwrap()
    }

    #[track_caller]
    pub fn assert_fails(&self, status: i32, message: &str) {
        assert_eq!(self.status, Some(status), "{self:#?}");
        assert_contains(&self.errors, message);
    }
}
