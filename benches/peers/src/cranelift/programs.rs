//! Finds the programs to compare on, and sets aside those that cannot be expressed for Cranelift.

use crate::Failure;
use crate::peer::{self, Effort, Inexpressible, Peer};
use kempe::bench::Program;
use kempe::ir::Function;
use kempe::{Error, Format};
use std::path::{Path, PathBuf};

/// A program that every contender can compile.
pub struct Case {
    pub name: String,
    pub path: PathBuf,
    /// Its IR instructions.
    pub size: usize,
    pub arguments: Vec<String>,
    pub expected: Vec<u8>,
    /// Larger arguments, for which no output is recorded.
    pub timed_arguments: Option<Vec<String>>,
}

/// The programs under one path.
pub struct Suite {
    pub name: String,
    pub cases: Vec<Case>,
    /// The name of each of the others, and the reason.
    pub refused: Vec<(String, String)>,
}

fn is_program(path: &Path) -> bool {
    path.join("expected").is_file() || (path.is_file() && Format::of_path(path).is_some())
}

/// Reads the program at `path`, without the private definitions that nothing uses. `-O2` would skip those, and the
/// others would not.
pub fn read(path: &Path) -> Result<Program, Error> {
    if !is_program(path) {
        return Err(Error::new(format!("`{}` is not one program", path.display())));
    }
    let mut program = Program::find(path, |_, _| {})?.remove(0);
    for unit in &mut program.units {
        unit.remove_unused(unit.declarations.find("main"));
    }
    Ok(program)
}

impl Suite {
    pub fn find(root: &Path) -> Result<Self, Failure> {
        let root = root.canonicalize().map_err(|error| format!("cannot read `{}`: {error}", root.display()))?;
        let name = root.file_name().unwrap_or_default().to_string_lossy().into();
        let mut suite = Self { name, cases: Vec::new(), refused: Vec::new() };
        let mut pending = vec![root];
        while let Some(path) = pending.pop() {
            if is_program(&path) {
                match read(&path) {
                    Ok(program) => suite.add(program, path)?,
                    Err(why) => eprintln!("skipped {}: {why}", path.display()),
                }
            } else if path.is_dir() && !path.is_symlink() {
                let mut entries: Vec<_> =
                    path.read_dir()?.map(|entry| Ok(entry?.path())).collect::<Result<_, Failure>>()?;
                entries.sort();
                pending.extend(entries.into_iter().rev());
            }
        }
        if suite.cases.is_empty() && suite.refused.is_empty() {
            return Err(format!("`{}` holds no program", suite.name).into());
        }
        Ok(suite)
    }

    fn add(&mut self, mut program: Program, path: PathBuf) -> Result<(), Failure> {
        let size = program.units.iter().flat_map(|unit| &unit.functions).map(Function::size).sum();
        for unit in &program.units {
            kempe::ir::verify(unit)?;
        }
        let translated = Peer::new(peer::host(Effort::None, false)?)?.only_translate(&mut program.units);
        let Program { name, arguments, expected, .. } = program;
        match translated {
            Ok(()) => {
                let expected = expected.ok_or_else(|| format!("`{name}` has no expected output"))?;
                self.cases.push(Case { name, path, size, arguments, expected, timed_arguments: None });
            }
            Err(error) if error.is::<Inexpressible>() => self.refused.push((name, error.to_string())),
            Err(error) => return Err(format!("{name}: {error}").into()),
        }
        Ok(())
    }
}

/// Applies `NAME=ARGUMENTS`.
pub fn set_timed_arguments(suites: &mut [Suite], setting: &str) -> Result<(), Failure> {
    let (name, arguments) = setting.split_once('=').ok_or_else(|| format!("`{setting}` is not NAME=ARGUMENTS"))?;
    let case = suites.iter_mut().flat_map(|suite| &mut suite.cases).find(|case| case.name == name);
    let case = case.ok_or_else(|| format!("no program to compare on is called `{name}`"))?;
    case.timed_arguments = Some(arguments.split_whitespace().map(String::from).collect());
    Ok(())
}
