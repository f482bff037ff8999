//! Runs programs on a platform, many to an executable, since linking and starting an emulator cost more than they do.

use crate::behaviour::{Behaviour, Ending};
use crate::tools::{Tools, Unit};
use kempe::ir::Linkage;
use kempe::{Module, Source};

/// `module` with `_NUMBER` after each name that it exports.
pub fn numbered(module: &Module, number: usize) -> Module {
    let is_exported = |name| {
        module
            .declarations
            .find(name)
            .is_some_and(|symbol| module.declarations.symbols[symbol].linkage != Linkage::Private)
    };
    let text = module.to_string();
    let pieces = text.split('$').map(|piece| {
        let end = piece.find(|next: char| !next.is_alphanumeric() && !"._".contains(next)).unwrap_or(piece.len());
        let (name, rest) = piece.split_at(end);
        if is_exported(name) { format!("{name}_{number}{rest}") } else { piece.into() }
    });
    kempe::ir::parse(&Source::new("numbered.kir", Vec::from_iter(pieces).join("$"))).unwrap()
}

/// What each of `units` does. They are [numbered] by their places. A fault fails its unit and all that follow.
pub fn run(tools: &Tools, units: &[Unit]) -> Vec<Result<Behaviour, String>> {
    let calls: String = (0..units.len()).map(|at| format!("int main_{at}(void); attempt(main_{at});\n")).collect();
    let ended = tools.link_and_run(units, &format!("int main(void) {{\n{calls}}}"), &[]);
    let (mut behaviours, mut printed) = (Vec::new(), String::new());
    for line in ended.out.lines() {
        let ending = match line.strip_prefix("returned ") {
            Some(status) => Ending::Status(status.parse::<i32>().unwrap() as u8),
            None if line == "trapped" => Ending::Trap(None),
            None => {
                printed.extend([line, "\n"]);
                continue;
            }
        };
        behaviours.push(Ok(Behaviour { printed: std::mem::take(&mut printed), ending, accesses: None }));
    }
    behaviours.resize_with(units.len(), || Err(format!("it ended with status {:?}: {}", ended.status, ended.errors)));
    behaviours
}
