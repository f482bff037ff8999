//! Reads input files, and keeps their text for error messages.

use crate::failure::Failure;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Arg, Args, ValueEnum};
use kempe::{Error, Format, Module, Source};
use std::io::Read;
use std::path::{Path, PathBuf};

#[derive(Clone, Copy, ValueEnum)]
enum FormatName {
    Kir,
    Bril,
    #[value(alias = "bril-json")]
    Json,
    #[value(alias = "ssa")]
    Qbe,
    Pasm,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Module(Format),
    PseudoAssembly,
    /// C, assembly, an object or a library, for the linker.
    Foreign,
}

#[derive(Args)]
pub struct FormatOption {
    /// The input's format [default: by extension, and kir for standard input]
    #[arg(long, value_name = "FORMAT")]
    from: Option<FormatName>,
}

/// Takes `pasm` out of the help for `--from`. It still parses, so that the refusal can say why.
pub fn hide_pseudo_assembly(from: Arg) -> Arg {
    let names = FormatName::value_variants()
        .iter()
        .filter_map(|name| Some(name.to_possible_value()?.hide(matches!(name, FormatName::Pasm))));
    from.value_parser(PossibleValuesParser::new(names).try_map(|name| FormatName::from_str(&name, false)))
}

impl FormatOption {
    /// Each file, with whether it is for the linker. `--from` is about those that are not, unless there are none.
    pub fn classify<'a>(&self, files: &'a [PathBuf]) -> Result<Vec<(&'a Path, bool)>, Failure> {
        let has_units = !files.iter().all(|path| is_foreign(path));
        let classify =
            |path: &'a PathBuf| Ok((&**path, (has_units && is_foreign(path)) || self.kind(path)? == Kind::Foreign));
        files.iter().map(classify).collect()
    }

    pub fn kind(&self, path: &Path) -> Result<Kind, Failure> {
        let extension = path.extension().unwrap_or_default().to_string_lossy().to_ascii_lowercase();
        Ok(match self.from {
            Some(FormatName::Kir) => Kind::Module(Format::Kir),
            Some(FormatName::Bril) => Kind::Module(Format::Bril),
            Some(FormatName::Json) => Kind::Module(Format::BrilJson),
            Some(FormatName::Qbe) => Kind::Module(Format::Qbe),
            Some(FormatName::Pasm) => Kind::PseudoAssembly,
            None if let Some(format) = Format::of_path(path) => Kind::Module(format),
            None if is_standard_stream(path) => Kind::Module(Format::Kir),
            None if extension == "pasm" => Kind::PseudoAssembly,
            None if is_foreign(path) => Kind::Foreign,
            None if path.is_dir() => {
                return Err(Error::new(format!("`{}` is a folder, not a file", path.display())).into());
            }
            None => {
                let error = Error::new(format!("cannot tell the format of `{}`", path.display()));
                return Err(Failure::Usage(
                    error.with_help("end its name in .kir, .bril, .json, .ssa, .qbe or .pasm, or pass `--from`"),
                ));
            }
        })
    }

    /// The format of a file that must hold IR.
    pub fn format(&self, path: &Path) -> Result<Format, Failure> {
        match self.kind(path)? {
            Kind::Module(format) => Ok(format),
            Kind::PseudoAssembly => Err(Failure::usage(format!(
                "`{}` is pseudo-assembly, which can only be checked or simulated",
                path.display()
            ))),
            Kind::Foreign => {
                Err(Failure::usage(format!("`{}` can only be linked into a native program", path.display())))
            }
        }
    }
}

/// Whether the name is that of a file for the linker. A shared library's may end in a version.
pub fn is_foreign(path: &Path) -> bool {
    [".c", ".s", ".o", ".a", ".obj", ".lib"].iter().any(|extension| lower_name(path).ends_with(extension))
        || is_shared_library(path)
}

pub fn is_shared_library(path: &Path) -> bool {
    let name = lower_name(path);
    let unversioned = name.trim_end_matches(|last: char| last.is_ascii_digit() || last == '.');
    unversioned.ends_with(".so") || name.ends_with(".dylib") || name.ends_with(".dll")
}

fn lower_name(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().to_ascii_lowercase()
}

pub fn is_standard_stream(path: &Path) -> bool {
    path.as_os_str() == "-"
}

#[derive(Default)]
pub struct Inputs {
    sources: Vec<Source>,
    paths: Vec<PathBuf>,
}

impl Inputs {
    pub fn sources(&self) -> &[Source] {
        &self.sources
    }

    /// Keeps a text that was made, not read.
    pub fn add(&mut self, source: Source) -> &Source {
        self.sources.push_mut(source)
    }

    pub fn read(&mut self, path: &Path) -> Result<&Source, Error> {
        let mut bytes = Vec::new();
        let (name, read) = match is_standard_stream(path) {
            true => ("<stdin>".into(), std::io::stdin().read_to_end(&mut bytes)),
            false => {
                (path.to_string_lossy(), std::fs::File::open(path).and_then(|mut file| file.read_to_end(&mut bytes)))
            }
        };
        read.map_err(|error| Error::new(format!("cannot read `{name}`: {error}")))?;
        self.protect(path);
        Ok(self.add(Source::new(name, bytes)))
    }

    pub fn module(&mut self, path: &Path, format: Format) -> Result<Module, Error> {
        format.read(self.read(path)?)
    }

    /// Counts `path` as an input, which no output may replace.
    pub fn protect(&mut self, path: &Path) {
        self.paths.push(path.into());
    }

    pub fn refuse_to_overwrite(&self, output: &Path) -> Result<(), Failure> {
        let Some(target) = output.canonicalize().ok().filter(|target| target.is_file()) else { return Ok(()) };
        match self.paths.iter().any(|path| path.canonicalize().is_ok_and(|input| input == target)) {
            true => Err(Failure::usage(format!("the output would replace the input `{}`", output.display()))),
            false => Ok(()),
        }
    }
}
