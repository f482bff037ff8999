//! The source positions of Bril JSON: `pos`, `pos_end` and `src`, which name a place in a front end's input.
//!
//! Bril lets no tool count on their following any rule, so one that makes no sense is ignored.

use hashbrown::HashMap;
use kempe_ir::{Declarations, File, Position};
use serde::Deserialize;
use serde_json::value::RawValue;

/// A field that may be missing or hold anything.
pub type Field<'a> = Option<&'a RawValue>;

#[derive(Deserialize)]
struct RowAndColumn {
    row: u32,
    col: Option<u32>,
}

/// The files that positions have named so far.
pub struct Origins<'a> {
    json_name: &'a str,
    /// By `src` as it is written.
    files: HashMap<Option<&'a str>, File>,
}

impl<'a> Origins<'a> {
    pub fn new(json_name: &'a str) -> Self {
        Self { json_name, files: HashMap::new() }
    }

    /// Where an object starts, or failing that where it ends.
    pub fn position(&mut self, declarations: &mut Declarations, ends: [Field; 2], src: Field<'a>) -> Option<Position> {
        let mut places = ends.into_iter().flatten().filter_map(|end| serde_json::from_str(end.get()).ok());
        let RowAndColumn { row, col } = places.find(|place: &RowAndColumn| place.row > 0)?;
        let file = *self.files.entry(src.map(RawValue::get)).or_insert_with_key(|src| {
            match src.and_then(|src| serde_json::from_str::<String>(src).ok()) {
                Some(path) if !path.is_empty() => declarations.add_file(&path),
                // Under the JSON's own name, an error would quote a line that has nothing to do with it.
                _ => declarations.add_input_file(&format!("source of {}", self.json_name)),
            }
        });
        Some(Position::new(file, row, col.unwrap_or(0)))
    }
}
