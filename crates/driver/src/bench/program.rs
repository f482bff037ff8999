//! Programs to measure, and how they are found on disk.

use crate::{Entry, Error, Format, Module, Runner, Source};
use std::path::{Path, PathBuf};

/// A whole program with a `main`, its arguments and what it should print.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Program {
    /// Its name in results.
    pub name: String,
    /// The modules to link.
    pub units: Vec<Module>,
    /// Its command line.
    pub arguments: Vec<String>,
    /// What it should print. If that is not given, the interpreter decides, on the unoptimised code.
    pub expected: Option<Vec<u8>>,
    /// Whether it needs more of the C library than the simulator has.
    pub is_native_only: bool,
    /// The folder that it runs in natively.
    pub folder: Option<PathBuf>,
}

impl Program {
    /// A program with no arguments.
    pub fn new(name: &str, units: Vec<Module>) -> Self {
        Self { name: name.into(), units, arguments: Vec::new(), expected: None, is_native_only: false, folder: None }
    }

    /// Sets what it should print.
    pub fn expecting(self, output: impl Into<Vec<u8>>) -> Self {
        Self { expected: Some(output.into()), ..self }
    }

    /// The programs at `path`, in order of name.
    ///
    /// - A file is one program. A comment with `ARGS:` gives its arguments, and a `.out` file beside it its output.
    /// - A folder with a file `expected` is one program, with a unit for each module in it. The file `args` gives its
    ///   arguments, and a file `native-only` keeps it off the simulator.
    /// - Any other folder is searched. Files there that are no working program go to `skipped`, with the reason.
    pub fn find(path: impl AsRef<Path>, mut skipped: impl FnMut(&Path, Error)) -> Result<Vec<Self>, Error> {
        let path = path.as_ref();
        if !path.is_dir() {
            return Ok(vec![Self::from_file(path)?]);
        }
        let mut programs = Vec::new();
        let mut pending = vec![path.to_path_buf()];
        while let Some(path) = pending.pop() {
            if path.join("expected").is_file() {
                programs.push(Self::from_folder(&path)?);
            } else if path.is_dir() {
                // Links to folders could lead in a circle.
                pending
                    .extend(entries(&path)?.into_iter().rev().filter(|entry| !(entry.is_symlink() && entry.is_dir())));
            } else if Format::of_path(&path).is_some() {
                match Self::from_file(&path) {
                    Ok(program) => programs.push(program),
                    Err(reason) => skipped(&path, reason),
                }
            }
        }
        Ok(programs)
    }

    fn from_file(path: &Path) -> Result<Self, Error> {
        let source = read(path)?;
        let mut program = Self::new(&name_of(path.with_extension("")), vec![module(path, &source)?]);
        let text = String::from_utf8_lossy(source.bytes());
        program.arguments =
            text.lines().find_map(|line| line.split_once("ARGS:")).map_or(Vec::new(), |(_, line)| words(line));
        program.expected = read(&path.with_extension("out")).ok().map(|output| output.bytes().to_vec());
        if program.units[0].function("main").is_none() {
            return Err(Error::new(format!("`{}` has no function `main`", path.display())));
        }
        program.expected = program.expected_output()?;
        Ok(program)
    }

    fn from_folder(folder: &Path) -> Result<Self, Error> {
        let paths = entries(folder)?.into_iter().filter(|path| Format::of_path(path).is_some());
        let units = paths.map(|path| module(&path, &read(&path)?)).collect::<Result<_, _>>()?;
        Ok(Self {
            arguments: read(&folder.join("args"))
                .map_or(Vec::new(), |args| words(&String::from_utf8_lossy(args.bytes()))),
            expected: Some(read(&folder.join("expected"))?.bytes().to_vec()),
            is_native_only: folder.join("native-only").exists(),
            folder: Some(folder.into()),
            ..Self::new(&name_of(folder.canonicalize().unwrap_or(folder.into())), units)
        })
    }

    pub(super) fn expected_output(&self) -> Result<Option<Vec<u8>>, Error> {
        if self.expected.is_some() || self.is_native_only {
            return Ok(self.expected.clone());
        }
        let mut output = Vec::new();
        Runner::new().fuel(super::FUEL).interpret(&self.units, &Entry::main(&self.arguments), &mut output)?;
        Ok(Some(output))
    }
}

fn name_of(path: PathBuf) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().into_owned()
}

fn words(line: &str) -> Vec<String> {
    line.split_whitespace().map(String::from).collect()
}

fn unreadable(path: &Path, error: std::io::Error) -> Error {
    Error::new(format!("cannot read `{}`: {error}", path.display()))
}

fn read(path: &Path) -> Result<Source, Error> {
    std::fs::read(path).map(|bytes| Source::new(path.to_string_lossy(), bytes)).map_err(|error| unreadable(path, error))
}

fn module(path: &Path, source: &Source) -> Result<Module, Error> {
    let unknown = || Error::new(format!("`{}` is not a .kir, .bril, .json, .ssa or .qbe file", path.display()));
    Format::of_path(path).ok_or_else(unknown)?.read(source)
}

fn entries(folder: &Path) -> Result<Vec<PathBuf>, Error> {
    let listed =
        folder.read_dir().and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect::<Result<Vec<_>, _>>());
    let mut paths = listed.map_err(|error| unreadable(folder, error))?;
    paths.sort();
    Ok(paths)
}
