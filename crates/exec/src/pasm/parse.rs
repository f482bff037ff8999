//! Reads the structure of a `.pasm` file: its header, data and functions.

use super::{Assembly, Code, Function, Instruction, Place, Register, Signature};
use hashbrown::{HashMap, HashSet};
use kempe_ir::syntax::{Mark, Scanner, read_data, read_declaration, read_version};
use kempe_ir::{Error, Source, Symbol, limits};
use std::borrow::Cow;

const MOST_REGISTERS: usize = 128;

pub(super) struct Parser<'a> {
    pub scanner: Scanner<'a>,
    pub assembly: Assembly,
    pub registers: HashMap<String, Register>,
    pub slots: HashMap<Cow<'a, str>, u32>,
    /// The labels that the function mentions. Until it ends, jumps hold indices into this.
    pub label_uses: Vec<(Cow<'a, str>, Mark)>,
}

pub(super) fn assembly(source: &Source) -> Result<Assembly, Error> {
    let (assembly, registers, slots, label_uses) = Default::default();
    let mut parser = Parser { scanner: Scanner::new(source), assembly, registers, slots, label_uses };
    parser.assembly.file = parser.assembly.declarations.add_input_file(source.name());
    refuse_native(&mut parser.scanner)?;
    read_version(&mut parser.scanner)?;
    parser.header()?;
    let mut defined = HashSet::new();
    while parser.scanner.peek().is_some() {
        let mark = parser.scanner.mark();
        let declarations = &mut parser.assembly.declarations;
        let (keyword, symbol) =
            read_declaration(&mut parser.scanner, declarations, &["function", "data", "constant"], &[])?;
        if !defined.insert(symbol) {
            return Err(parser.scanner.error(mark, format!("`{}` is defined twice", declarations.name(symbol))));
        }
        if keyword == "function" {
            parser.function(symbol, mark)?;
            continue;
        }
        let mut data = read_data(&mut parser.scanner, declarations, keyword, symbol)?;
        data.position = mark.position(parser.assembly.file);
        parser.check_size(mark, data.size())?;
        parser.assembly.data.push(data);
    }
    Ok(parser.assembly)
}

/// Native assembly starts with a directive or a label, and pseudo-assembly never does.
fn refuse_native(scanner: &mut Scanner) -> Result<(), Error> {
    let mark = scanner.mark();
    let is_directive = matches!(scanner.rest(), [b'.', b'a'..=b'z', ..]);
    if is_directive || (!scanner.word().is_empty() && scanner.eat(":")) {
        let error = scanner.error(mark, "this is native assembly, and the simulator runs only pseudo-assembly");
        return Err(error.with_help("compile for the pseudo machine, or link this into a native program"));
    }
    scanner.rewind(mark);
    Ok(())
}

impl Parser<'_> {
    fn check_size(&self, mark: Mark, size: u64) -> Result<(), Error> {
        let limit = limits::MAX_OBJECT_SIZE;
        if size <= limit {
            Ok(())
        } else {
            Err(self.scanner.error(mark, format!("{size} bytes is over the limit of {limit}")))
        }
    }

    fn header(&mut self) -> Result<(), Error> {
        let mut declared: Vec<(bool, bool, &str)> = Vec::new();
        while self.scanner.eat_word("registers") {
            let mut choice = |words: [&str; 2]| {
                self.scanner.keyword(&format!("`{}` or `{}`", words[0], words[1]), &words, |word| {
                    words.contains(&word).then_some(word == words[1])
                })
            };
            let is_float = choice(["int", "float"])?;
            let is_callee_saved = choice(["caller_saved", "callee_saved"])?;
            while self.scanner.peek().is_some_and(|first| first.is_ascii_alphabetic()) {
                let (mark, name) = (self.scanner.mark(), self.scanner.word());
                if name == "sp" || declared.len() == MOST_REGISTERS || declared.iter().any(|&(.., other)| other == name)
                {
                    return Err(self
                        .scanner
                        .error(mark, format!("`{name}` is taken, or there are more than {MOST_REGISTERS} registers")));
                }
                declared.push((is_callee_saved, is_float, name));
            }
            self.scanner.end_line()?;
        }
        declared.sort_by_key(|&(is_callee_saved, is_float, _)| (is_callee_saved, is_float));
        self.assembly.caller_saved = declared.partition_point(|&(is_callee_saved, ..)| !is_callee_saved);
        self.assembly.registers = declared.iter().map(|&(_, is_float, name)| (name.into(), is_float)).collect();
        self.registers = declared.iter().zip(0..).map(|(&(.., name), index)| (name.into(), index)).collect();
        Ok(())
    }

    pub fn signature(&mut self) -> Result<Signature, Error> {
        let mut arguments = Vec::new();
        self.scanner.expect("(")?;
        while !self.scanner.eat(")") {
            if !arguments.is_empty() {
                self.scanner.expect(",")?;
            }
            arguments.push(match self.scanner.eat("[") {
                true => {
                    self.scanner.expect("sp")?;
                    let offset = self.scanner.offset()?;
                    self.scanner.expect("]")?;
                    Place::Stack(offset)
                }
                false => Place::Register(self.register(None)?),
            });
        }
        let result = self.scanner.eat("->").then(|| self.register(None)).transpose()?;
        let mut popped = 0;
        if self.scanner.eat_word("pops") {
            let mark = self.scanner.mark();
            let bytes = self.scanner.integer::<u32>()?;
            popped = i32::try_from(bytes).map_err(|_| self.scanner.error(mark, "no stack is this large"))?;
        }
        Ok(Signature { arguments, result, popped, layout: 0 })
    }

    fn function(&mut self, symbol: Symbol, heading: Mark) -> Result<(), Error> {
        let signature = self.signature()?;
        self.scanner.expect("{")?;
        self.scanner.end_line()?;
        // Clearing would cost each function as much as the largest before it.
        self.slots = HashMap::new();
        let (mut slot_sizes, mut labels) = (Vec::new(), HashMap::new());
        let start = self.assembly.code.len();
        let first_table = self.assembly.tables.len();
        loop {
            let mark = self.scanner.mark();
            let is_new = if self.scanner.eat("}") {
                self.push(Instruction::new(Code::End), mark);
                break;
            } else if self.scanner.eat_word("slot") {
                let name = self.scanner.name(b'&', "a name that starts with `&`")?;
                self.scanner.expect("size")?;
                let size = *slot_sizes.push_mut(self.scanner.integer::<u32>()?);
                self.check_size(mark, size.into())?;
                self.scanner.eat_word("align").then(|| self.scanner.integer::<u32>()).transpose()?;
                self.slots.insert(name, slot_sizes.len() as u32 - 1).is_none()
            } else if self.scanner.peek() == Some(b'@') {
                let name = self.scanner.name(b'@', "a label")?;
                self.scanner.expect(":")?;
                labels.insert(name, self.assembly.code.len() as u32).is_none()
            } else {
                let instruction = self.instruction()?;
                self.push(instruction, mark);
                true
            };
            if !is_new {
                return Err(self.scanner.error(mark, "this name is defined twice"));
            }
            self.scanner.end_line()?;
        }
        let unknown = |name: &str, mark| {
            self.scanner.error(mark, format!("there is no label `@{name}`")).suggest(name, labels.keys())
        };
        let targets = self
            .label_uses
            .drain(..)
            .map(|(name, mark)| labels.get(&name).copied().ok_or_else(|| unknown(&name, mark)));
        let targets = targets.collect::<Result<Vec<u32>, Error>>()?;
        self.assembly.retarget(start, first_table, |label| targets[label as usize]);
        let (position, code) = (heading.position(self.assembly.file), start..self.assembly.code.len());
        self.assembly.functions.push(Function { symbol, position, signature, prototype: None, slot_sizes, code });
        self.scanner.end_line()
    }

    fn push(&mut self, instruction: Instruction, mark: Mark) {
        self.assembly.code.push(instruction);
        let position = mark.position(self.assembly.file);
        self.assembly.lines.push(position.line());
        self.assembly.positions.push(position);
    }
}

impl Assembly {
    /// Changes where the instructions from `start` on, and the tables from `first_table` on, jump to.
    pub(crate) fn retarget(&mut self, start: usize, first_table: usize, target: impl Fn(u32) -> u32) {
        for instruction in &mut self.code[start..] {
            if matches!(instruction.code, Code::Jump | Code::Branch64(_) | Code::Branch32(_) | Code::Branch(..)) {
                instruction.extra = target(instruction.extra);
            }
        }
        for table in &mut self.tables[first_table..] {
            table.cases.iter_mut().map(|(_, to)| to).chain([&mut table.default]).for_each(|to| *to = target(*to));
        }
    }
}
