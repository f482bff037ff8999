//! A function's text after each pass, with what the pass changed.

use hashbrown::HashMap;
use imara_diff::{Algorithm, Diff, Token};
use kempe_ir::{Declarations, Function, Printer};
use serde::Serialize;

#[derive(Default, Serialize)]
pub struct Stages {
    stages: Vec<Stage>,
    /// Every distinct line, since most appear in many stages.
    lines: Vec<String>,
    #[serde(skip)]
    numbers: HashMap<String, u32>,
    #[serde(skip)]
    shapes: HashMap<String, Token>,
    #[serde(skip)]
    latest: (String, Vec<Token>),
}

#[derive(Serialize)]
struct Stage {
    name: String,
    /// Indices of lines, or nothing if the text is that of the stage before.
    text: Option<Vec<u32>>,
    /// Positions in this stage's text, and in the previous one's.
    added: Vec<u32>,
    removed: Vec<u32>,
}

impl Stages {
    pub fn add(&mut self, name: &str, declarations: &Declarations, function: &Function) {
        let printed = Printer::new(declarations, function).to_string();
        let mut stage = Stage { name: name.into(), text: None, added: Vec::new(), removed: Vec::new() };
        if printed != self.latest.0 {
            stage.text = Some(printed.lines().map(|line| self.number(line)).collect());
            let tokens: Vec<Token> = printed.lines().map(|line| self.token(line)).collect();
            if !self.stages.is_empty() {
                let mut diff = Diff::default();
                diff.compute_with(Algorithm::Histogram, &self.latest.1, &tokens, self.shapes.len() as u32);
                stage.added = (0..tokens.len() as u32).filter(|&line| diff.is_added(line)).collect();
                stage.removed = (0..self.latest.1.len() as u32).filter(|&line| diff.is_removed(line)).collect();
            }
            self.latest = (printed, tokens);
        }
        self.stages.push(stage);
    }

    fn number(&mut self, line: &str) -> u32 {
        *self.numbers.entry_ref(line).or_insert_with(|| {
            self.lines.push(line.into());
            self.lines.len() as u32 - 1
        })
    }

    fn token(&mut self, line: &str) -> Token {
        let next = Token(self.shapes.len() as u32);
        *self.shapes.entry(without_numbering(line)).or_insert(next)
    }
}

/// Drops the numbers that tell apart `%x.1` and `%x.2`, or `%3` and `%4`. Deleting one instruction shifts them all, and
/// that is no change worth marking.
fn without_numbering(line: &str) -> String {
    let is_in_name = |c: char| c.is_ascii_alphanumeric() || "%@_.".contains(c);
    let words = line.split_inclusive(|c| !is_in_name(c)).flat_map(|piece| {
        let (word, rest) = piece.split_at(piece.find(|c| !is_in_name(c)).unwrap_or(piece.len()));
        let stem = word.trim_end_matches(|c: char| c.is_ascii_digit());
        match stem.strip_suffix('.') {
            _ if ["%", "@b"].contains(&stem) => [stem, rest],
            Some(name) if name.len() > 1 && name.starts_with(['%', '@']) => [name, rest],
            _ => [word, rest],
        }
    });
    words.collect()
}

#[cfg(test)]
mod tests {
    #[test]
    fn only_the_printers_numbers_are_dropped() {
        assert_eq!(
            super::without_numbering("%x.2: i64 = add %13, 1.5, %v1, %.7, @b3"),
            "%x: i64 = add %, 1.5, %v1, %.7, @b"
        );
    }
}
