//! Bril's text form, in which line ends are only spacing.

mod slips;

use super::tree::{Body, BrilType, Instruction, Literal, Program, Signature, WordKind};
use super::{NO_DYNAMIC, NO_IMPORTS, advice};
use kempe_ir::syntax::{Mark, Scanner};
use kempe_ir::{Declarations, Error, File, Source, limits};
use slips::Slip;

struct Parser<'a> {
    source: &'a Source,
    scanner: Scanner<'a>,
    file: File,
}

pub fn read<'a>(source: &'a Source, declarations: &mut Declarations) -> Result<Program<'a>, Error> {
    let mut parser = Parser { source, scanner: Scanner::new(source), file: declarations.add_input_file(source.name()) };
    let mut program = Program::default();
    while parser.scanner.peek().is_some() {
        let mark = parser.scanner.mark();
        if parser.scanner.eat_word("from") {
            return Err(parser.scanner.error(mark, NO_IMPORTS));
        }
        let signature = parser.signature().map_err(|error| parser.slip(mark).in_signature(error))?;
        program.push(signature, parser.body()?);
    }
    Ok(program)
}

fn is_name_byte(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || b"_%.".contains(&byte)
}

impl<'a> Parser<'a> {
    /// The syntax error just found, in a statement that began at `start`.
    fn slip(&self, start: Mark) -> Slip<'a> {
        Slip::new(self.source, self.scanner.clone(), start)
    }

    fn eat(&mut self, token: &str) -> bool {
        let found = self.scanner.eat(token);
        self.scanner.skip_lines();
        found
    }

    fn expect(&mut self, token: &str) -> Result<(), Error> {
        self.scanner.expect(token).map(|()| self.scanner.skip_lines())
    }

    fn name(&mut self, what: &str) -> Result<&'a str, Error> {
        let name = self.scanner.take_while(is_name_byte);
        if name.is_empty() { Err(self.scanner.expected(what)) } else { Ok((name, self.scanner.skip_lines()).0) }
    }

    fn ty(&mut self) -> Result<BrilType, Error> {
        let mut pointers = 0;
        while self.scanner.eat_word("ptr") {
            self.scanner.skip_lines();
            self.expect("<")?;
            pointers += 1;
        }
        let mark = self.scanner.mark();
        if pointers > limits::MAX_NESTING {
            return Err(self.scanner.error(mark, format!("a type may nest at most {} deep", limits::MAX_NESTING)));
        } else if self.scanner.eat_word("any") {
            return Err(self.scanner.error(mark, NO_DYNAMIC));
        }
        let primitive =
            self.scanner.keyword("a type", &[], BrilType::from_name).map_err(|error| match error.help() {
                None => advice::on_type(error, self.scanner.clone().word()),
                Some(_) => error,
            })?;
        self.scanner.skip_lines();
        (0..pointers).try_for_each(|_| self.expect(">"))?;
        Ok(BrilType { pointers: pointers as u8, ..primitive })
    }

    fn signature(&mut self) -> Result<Signature<'a>, Error> {
        let mut function = Signature { position: self.scanner.mark().position(self.file), ..Signature::default() };
        if !self.eat("@") {
            return Err(self.scanner.expected("a function, such as `@main {`"));
        }
        function.name = self.name("a function's name")?;
        if self.eat("(") {
            while !self.eat(")") {
                if !function.params.is_empty() {
                    self.expect(",")?;
                }
                let name = self.name("a parameter")?;
                self.expect(":")?;
                function.params.push((name, self.ty()?));
            }
        }
        function.result = self.eat(":").then(|| self.ty()).transpose()?;
        self.expect("{").map(|()| function)
    }

    fn body(&mut self) -> Result<Body<'a>, Error> {
        let mut body = Body::default();
        while !self.eat("}") {
            let start = self.scanner.mark();
            let position = start.position(self.file);
            let first = body.words.len();
            let instruction = self.instruction(&mut body.words).map_err(|error| self.slip(start).in_body(error))?;
            body.instructions.push(Instruction { position, words: first..body.words.len(), ..instruction });
        }
        Ok(body)
    }

    fn instruction(&mut self, words: &mut Vec<(WordKind, &'a str)>) -> Result<Instruction<'a>, Error> {
        let mut instruction = Instruction::default();
        if self.eat(".") {
            words.push((WordKind::Label, self.name("a label")?));
            return self.expect(":").map(|()| instruction);
        }
        instruction.op = self.name("an instruction, a label or `}`")?;
        instruction.ty = self.eat(":").then(|| self.ty()).transpose()?;
        if instruction.ty.is_some() || self.scanner.peek() == Some(b'=') {
            self.expect("=")?;
            instruction.dest = Some(std::mem::replace(&mut instruction.op, self.name("an operation")?));
        }
        if instruction.op == "const" {
            instruction.value = Some(self.literal()?);
            self.scanner.skip_lines();
            return self.expect(";").map(|()| instruction);
        }
        while !self.eat(";") {
            let kind = if self.eat("@") {
                WordKind::Function
            } else if self.eat(".") {
                WordKind::Label
            } else {
                WordKind::Variable
            };
            words.push((kind, self.name("an argument or `;`")?));
        }
        Ok(instruction)
    }

    fn literal(&mut self) -> Result<Literal, Error> {
        let mark = self.scanner.mark();
        if let Some(rest) = self.scanner.rest().strip_prefix(b"'") {
            let text = String::from_utf8_lossy(&rest[..rest.len().min(8)]);
            let (value, length) = match text.chars().collect::<Vec<_>>()[..] {
                ['\\', letter, '\'', ..]
                    if let Some(index) = "0......abtnvfr".find(letter).filter(|_| letter != '.') =>
                {
                    (char::from(index as u8), 2)
                }
                [plain, '\'', ..] if plain != '\n' && rest.starts_with(plain.to_string().as_bytes()) => {
                    (plain, plain.len_utf8())
                }
                _ => return Err(self.scanner.error(mark, "expected one character of UTF-8 between single quotes")),
            };
            self.scanner.advance(length + 2);
            return Ok(Literal::Char(value));
        }
        if self.scanner.eat_word("nullptr") {
            return Ok(Literal::Null);
        }
        let text = self.scanner.numeral();
        let parsed = text.parse().map(Literal::Bool).or(text.parse().map(Literal::integer)).ok();
        let is_decimal = text.bytes().any(|byte| byte.is_ascii_digit());
        parsed.or_else(|| text.parse().ok().filter(|_| is_decimal).map(Literal::Float)).ok_or_else(|| {
            self.scanner.rewind(mark);
            self.scanner.expected("a literal")
        })
    }
}
