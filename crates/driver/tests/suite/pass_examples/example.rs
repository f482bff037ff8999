//! Finds the examples in `fixtures/passes` and reads their headers, which `docs/architecture.md` describes.

use crate::support::*;
use kempe::{Module, OptLevel, Pipeline};
use std::path::{Path, PathBuf};

pub struct Example {
    /// The name of its folder, which is that of the pass under test if it has a claim.
    pub folder: String,
    pub module: Module,
    pub pipeline: Pipeline,
    pub claim: Option<Claim>,
    pub shows_x86_64: bool,
}

/// What the pass under test does to the code that reaches it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Claim {
    Changed,
    Unchanged,
}

/// The files of every folder that have this extension, in order.
pub fn files(extension: &str) -> Vec<PathBuf> {
    let entries = |folder: PathBuf| folder.read_dir().unwrap().map(|entry| entry.unwrap().path());
    let files = entries(fixture("passes").into()).flat_map(entries);
    let mut files: Vec<_> = files.filter(|path| path.extension().is_some_and(|found| found == extension)).collect();
    files.sort();
    files
}

/// The key and value of a line such as `passes: ssa, gvn`. Prose has none, as its first word has no colon or a capital.
fn setting(comment: &str) -> Option<(&str, &str)> {
    comment.split_once(": ").filter(|(key, _)| key.bytes().all(|byte| byte.is_ascii_lowercase()))
}

/// Inlining would leave `main` with copies of the functions that are shown, and those would never run.
fn without_inlining(level: OptLevel) -> Pipeline {
    Pipeline::new(level).without("inline")
}

impl Example {
    pub fn read(path: &Path) -> Self {
        let folder = path.parent().and_then(Path::file_name).unwrap().to_str().unwrap();
        Self::parse(folder, &text_of(path)).unwrap_or_else(|problem| panic!("{}: {problem}", path.display()))
    }

    pub fn parse(folder: &str, text: &str) -> Result<Self, String> {
        let header: Vec<_> = text.lines().map_while(|line| line.strip_prefix('#')).map(str::trim).collect();
        if header.first().is_none_or(|first| setting(first).is_some()) {
            return Err("it must start with a comment that says what it shows".into());
        }
        let (mut pipeline, mut claim, mut shows_x86_64) = (None, None, false);
        for line in header.into_iter().filter_map(setting) {
            match line {
                ("passes" | "level", _) if pipeline.is_some() => return Err("it says twice what to run".into()),
                ("passes", names) => {
                    pipeline = Some(Pipeline::from_names(names.split(", ")).map_err(|error| error.to_string())?);
                }
                ("level", "0") => pipeline = Some(without_inlining(OptLevel::O0)),
                ("level", "1") => pipeline = Some(without_inlining(OptLevel::O1)),
                ("level", "2") => pipeline = Some(without_inlining(OptLevel::O2)),
                ("expect", "changed") => claim = Some(Claim::Changed),
                ("expect", "unchanged") => claim = Some(Claim::Unchanged),
                ("target", "x86_64") => shows_x86_64 = true,
                (key, value) => return Err(format!("`{key}: {value}` means nothing")),
            }
        }
        let pipeline = pipeline.ok_or("it needs `passes` or `level`")?;
        if Pipeline::builtins().any(|(pass, _)| pass == folder) != claim.is_some() {
            return Err("`expect` belongs in every example of a pass's folder, and in no other".into());
        } else if claim.is_some() && pipeline.names().filter(|&pass| pass == folder).count() != 1 {
            return Err(format!("it must run `{folder}` exactly once"));
        }
        Ok(Self { folder: folder.into(), module: kir(text), pipeline, claim, shows_x86_64 })
    }

    /// Whether a function is under test. `main` only drives the others, unless it is alone.
    pub fn shows(&self, function: &str) -> bool {
        function != "main" || self.module.functions.len() == 1
    }
}
