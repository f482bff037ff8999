//! Machine code from a few lines of text.
//!
//! A line is `results = operation operands -> successors`, with any part but the operation left out, and `name:` or
//! `name x8:` starts a block, the latter with its frequency. `params`, `call` and `return` fix their operands to `r0` and
//! up, and `const` and `copy` have those roles.

use crate::{Access, RegisterClass, RegisterFile, Role, Var};
use crate::{
    Allocation, Block, Class, Edit, Inst, Listing, Location, MachineCode, Operand, Origin, Place, Reg, RegSet,
};
use cranelift_entity::EntityRef;

pub struct Function {
    pub code: Listing,
    pub registers: RegisterFile,
    pub vars: Vec<String>,
    pub blocks: Vec<String>,
    pub operations: Vec<String>,
}

fn words(text: &str) -> Vec<&str> {
    text.split([' ', ',']).filter(|word| !word.is_empty()).collect()
}

impl Function {
    pub fn new(caller_saved: usize, callee_saved: usize, text: &str) -> Self {
        let count = caller_saved + callee_saved;
        let class = RegisterClass::new("int", (0..count).map(|reg| format!("r{reg}")));
        let registers =
            RegisterFile::new([class.with_callee_saved(RegSet::first(count) - RegSet::first(caller_saved))]);
        let labels: Vec<_> = text.lines().filter_map(|line| Some(words(line.split_once(':')?.0))).collect();
        let blocks = labels.iter().map(|label| label[0].to_string()).collect();
        let mut function =
            Self { code: Listing::default(), registers, vars: Vec::new(), blocks, operations: Vec::new() };
        let mut successors: Option<Vec<Block>> = None;
        for line in text.lines().filter(|line| !line.trim().is_empty()) {
            if let Some(next) = successors.take_if(|_| line.contains(':')) {
                function.code.end_block(&next);
            }
            let line = line.split_once(':').map_or(line, |(_, rest)| rest);
            let (instruction, next) = line.split_once("->").unwrap_or((line, ""));
            function.push(instruction);
            successors = Some(words(next).into_iter().map(|name| function.block(name)).collect());
        }
        function.code.end_block(&successors.unwrap());
        let frequencies: Option<Vec<f32>> = labels.iter().map(|label| label.get(1)?[1..].parse().ok()).collect();
        function.code.set_frequencies(frequencies.unwrap_or_default());
        function
    }

    fn push(&mut self, instruction: &str) {
        let (results, rest) = instruction.split_once('=').unwrap_or(("", instruction));
        let rest = words(rest);
        let (operation, inputs) = (rest[0], &rest[1..]);
        let mut operands = Vec::new();
        for (names, make) in [(&words(results)[..], Operand::write as fn(Var) -> Operand), (inputs, Operand::read)] {
            for (reg, name) in (0..).zip(names) {
                let operand = make(self.var(name));
                let is_fixed = matches!(operation, "params" | "call" | "return");
                operands.push(if is_fixed { operand.fixed(Reg::new(reg)) } else { operand });
            }
        }
        let clobbers = [self.registers[Class::new(0)].caller_saved()];
        match operation {
            "call" => self.code.push_with(Role::Plain, &operands, &clobbers),
            "const" => self.code.push_with(Role::Constant, &operands, &[]),
            "copy" => self.code.push_with(Role::Copy, &operands, &[]),
            _ => self.code.push(&operands),
        };
        self.operations.push(operation.into());
    }

    fn var(&mut self, name: &str) -> Var {
        self.vars.iter().position(|known| known == name).map(Var::new).unwrap_or_else(|| {
            self.vars.push(name.into());
            self.code.add_var(Class::new(0))
        })
    }

    pub fn block(&self, name: &str) -> Block {
        Block::new(self.blocks.iter().position(|known| known == name).unwrap())
    }

    /// An instruction, with `name` giving each operand's text by its index.
    pub fn instruction(&self, inst: Inst, name: impl Fn(usize) -> String) -> String {
        let operands = self.code.operands(inst);
        let list = |access| {
            let indices = (0..operands.len()).filter(|&index| operands[index].access == access);
            indices.map(&name).collect::<Vec<_>>().join(", ")
        };
        let (results, inputs) = (list(Access::Write), list(Access::Read));
        let sign = if results.is_empty() { "" } else { " = " };
        format!("{results}{sign}{} {inputs}", self.operations[inst.index()]).trim_end().into()
    }

    /// The lines of a block once it is allocated. An edit on an edge ends with its target.
    pub fn allocated(&self, allocation: &Allocation, block: Block) -> Vec<String> {
        let mut lines = Vec::new();
        for inst in self.code.insts(block) {
            lines.extend(allocation.edits_at(Place::Before(inst)).map(edit));
            if self.code.role(inst) != Role::Copy && !allocation.is_dropped(inst) {
                lines.push(self.instruction(inst, |index| location(allocation.locations(inst)[index])));
            }
        }
        for (index, next) in (0..).zip(self.code.successors(block)) {
            let edits = allocation.edits_at(Place::Edge(block, index));
            lines.extend(edits.map(|each| format!("{} on the way to {}", edit(each), self.blocks[next.index()])));
        }
        lines
    }
}

fn location(location: Location) -> String {
    match location {
        Location::Reg(reg) => format!("r{}", reg.index()),
        Location::Slot(slot) => format!("[{}]", slot.index()),
    }
}

/// Edits are told from instructions by their arrow.
fn edit(edit: &Edit) -> String {
    let from = match edit.from {
        Origin::Location(from) => location(from),
        Origin::Constant(_) => "const".into(),
    };
    format!("{} <- {from}", location(edit.to))
}
