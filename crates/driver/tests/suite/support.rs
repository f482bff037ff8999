//! What the tests share.

use kempe::exec::RunError;
use kempe::{Compiler, Entry, Format, Module, OptLevel, Pipeline, Pseudo, Runner, Source};
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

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

/// A temporary folder that commands run in.
pub struct Folder(tempfile::TempDir);

/// A command that has ended. `status` is `None` after a signal.
#[derive(Debug)]
pub struct Ended {
    pub status: Option<i32>,
    pub out: String,
    pub errors: String,
}

impl Folder {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn with(self, name: &str, contents: impl AsRef<[u8]>) -> Self {
        std::fs::write(self.path(name), contents).unwrap();
        self
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn names(&self) -> Vec<String> {
        let entries = self.0.path().read_dir().unwrap();
        let mut names: Vec<_> = entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
        names.sort();
        names
    }

    /// Its temporary files go to the folder too, where a test can see any that are left.
    pub fn command(&self, program: impl AsRef<Path>, arguments: &[&str]) -> Command {
        let mut command = Command::new(program.as_ref());
        command.args(arguments).current_dir(self.0.path()).env("TMPDIR", self.0.path());
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    pub fn kempe(&self, arguments: &[&str]) -> Ended {
        finish(&mut self.command(KEMPE, arguments), "")
    }
}

pub const KEMPE: &str = env!("CARGO_BIN_EXE_kempe");

pub fn kempe(arguments: &[&str]) -> Ended {
    Folder::new().kempe(arguments)
}

pub fn finish(command: &mut Command, input: &str) -> Ended {
    let mut child = command.spawn().unwrap();
    child.stdin.take().unwrap().write_all(input.as_bytes()).unwrap();
    let output = child.wait_with_output().unwrap();
    let [out, errors] = [output.stdout, output.stderr].map(|bytes| String::from_utf8_lossy(&bytes).into_owned());
    Ended { status: output.status.code(), out, errors }
}

impl Ended {
    /// The output of a command that must have succeeded.
    #[track_caller]
    pub fn success(self) -> String {
        assert_eq!(self.status, Some(0), "{self:#?}");
        self.out
    }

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
