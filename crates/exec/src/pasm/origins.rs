//! What the compiler knows of a unit that its pseudo-assembly does not say: the source's lines and types.

use super::{Assembly, Code};
use crate::entry::Prototype;
use cranelift_entity::EntityRef;
use kempe_ir::{Data, Declarations, File, Function, Position};

/// Where one unit's pseudo-assembly came from. Not part of the stable interface.
#[doc(hidden)]
#[derive(Clone, Debug, Default)]
pub struct Origins {
    files: Vec<String>,
    data: Vec<Position>,
    functions: Vec<FunctionOrigin>,
}

#[derive(Clone, Debug)]
struct FunctionOrigin {
    prototype: Prototype,
    position: Position,
    instructions: Vec<Position>,
}

impl Origins {
    /// Starts on a unit.
    pub fn new(declarations: &Declarations, data: &[Data]) -> Self {
        let files = declarations.files.values().map(|file| file.name.clone()).collect();
        Self { files, data: data.iter().map(|data| data.position).collect(), functions: Vec::new() }
    }

    /// Adds the next function, with the position of each of its instructions. A target that gives none adds nothing.
    pub fn push(&mut self, function: &Function, instructions: Vec<Position>) {
        if !instructions.is_empty() {
            let prototype = Prototype::of(function);
            self.functions.push(FunctionOrigin { prototype, position: function.position, instructions });
        }
    }

    /// Makes errors in `assembly` name the source, unless its text has been edited out of step with this.
    pub fn apply(&self, assembly: &mut Assembly) {
        // Each function's code has an `End` after it.
        let lengths = self.functions.iter().map(|origin| origin.instructions.len() + 1);
        if !lengths.eq(assembly.functions.iter().map(|function| function.code.len())) {
            return;
        }
        let files: Vec<File> = self.files.iter().map(|name| assembly.declarations.add_input_file(name)).collect();
        let translate = |position: Position| {
            Some(Position::new(*files.get(position.file()?.index())?, position.line(), position.column()))
        };
        if self.data.len() == assembly.data.len() {
            for (data, &position) in assembly.data.iter_mut().zip(&self.data) {
                data.position = translate(position).unwrap_or(data.position);
            }
        }
        for (function, origin) in assembly.functions.iter_mut().zip(&self.functions) {
            function.prototype = Some(origin.prototype.clone());
            // Spills, saves and the like belong to the function as a whole.
            let heading = translate(origin.position);
            function.position = heading.unwrap_or(function.position);
            for (at, &position) in function.code.clone().zip(&origin.instructions) {
                let is_trap = matches!(assembly.code[at].code, Code::Trap | Code::TrapBecause);
                assembly.positions[at] = match (translate(position), heading) {
                    // It is shared, and the simulator names the branch that led to it.
                    (None, Some(_)) if is_trap => Position::default(),
                    (own, _) => own.or(heading).unwrap_or(assembly.positions[at]),
                };
            }
        }
    }
}
