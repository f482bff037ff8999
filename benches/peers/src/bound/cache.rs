//! Remembers bounds by a hash of their integer programs, which the code, the registers and the counts decide.
//!
//! The file has a line of JSON for each, and only grows, so a run that is stopped loses nothing.

use super::{Bound, Proof};
use kempe::codegen::Counts;
use serde_json::{Value, json};
use std::collections::HashMap;
use std::fs::File;
use std::io::{self, Read, Write};
use std::path::Path;

#[derive(Default)]
pub struct Cache {
    bounds: HashMap<u64, Bound>,
    file: Option<File>,
}

impl Cache {
    /// Makes the file if there is none. Lines that cannot be read are ignored.
    pub fn open(path: &Path) -> io::Result<Self> {
        let mut file = File::options().read(true).append(true).create(true).open(path)?;
        let mut text = String::new();
        file.read_to_string(&mut text)?;
        Ok(Self { bounds: text.lines().filter_map(parse).collect(), file: Some(file) })
    }

    pub(super) fn get_or_compute(&mut self, key: u64, compute: impl FnOnce() -> Bound) -> io::Result<Bound> {
        if let Some(&bound) = self.bounds.get(&key) {
            return Ok(bound);
        }
        let bound = compute();
        self.bounds.insert(key, bound);
        if let Some(file) = &mut self.file {
            let mut line = bound.to_json();
            line["key"] = json!(key);
            file.write_all(format!("{line}\n").as_bytes())?;
        }
        Ok(bound)
    }
}

fn parse(line: &str) -> Option<(u64, Bound)> {
    let line: Value = serde_json::from_str(line).ok()?;
    let proof = Proof::ALL.into_iter().find(|proof| line["proof"] == proof.name())?;
    let kinds = Counts::from_named(|name| line["kinds"][name].as_u64().unwrap_or(0));
    Some((line["key"].as_u64()?, Bound { overhead: line["overhead"].as_u64()?, proof, kinds }))
}
