//! Recursive descent, with precedence climbing for operators.

mod entries;
mod expressions;

pub use entries::{Entry, entry};

use crate::lexer::{Token, tokens};
use crate::syntax::{Declaration, Element, Expression, Form, Function, Kind, Name, Place, Program, Statement, Target};
use kempe::ir::limits::{MAX_NESTING, MAX_OBJECT_SIZE};
use kempe::{Error, Source};

type Result<T> = std::result::Result<T, Error>;

const KEYWORDS: [&str; 13] = [
    "int", "float", "string", "void", "if", "else", "while", "for", "break", "continue", "return", "become", "checked",
];

struct Parser<'a> {
    source: &'a Source,
    tokens: Vec<(Token<'a>, Place)>,
    next: usize,
    depth: usize,
    /// What the current function names after `become`.
    tail_callees: Vec<&'a str>,
    /// Whether this is a statement of the REPL, outside any function.
    is_at_prompt: bool,
    /// The token after the latest `if` that has no `else`, and how many such end there.
    open_ifs: (usize, usize),
}

pub fn parse(source: &Source) -> Result<Program<'_>> {
    let mut parser = Parser::new(source, source.bytes(), 1)?;
    let mut program = Program::default();
    while *parser.peek(0) != Token::End {
        if parser.is_at("checked") || parser.is_at("(") || *parser.peek(2) == Token::Symbol("(") {
            let function = parser.function()?;
            program
                .tail_functions
                .extend(parser.tail_callees.drain(..).flat_map(|callee| [function.name.text, callee]));
            program.functions.push(function);
        } else {
            program.globals.extend(parser.declarations()?);
            parser.expect(";")?;
        }
    }
    Ok(program)
}

impl<'a> Parser<'a> {
    fn new(source: &'a Source, text: &'a [u8], line: u32) -> Result<Self> {
        let (tokens, tail_callees) = (tokens(source, text, line)?, Vec::new());
        Ok(Self { source, tokens, next: 0, depth: 0, tail_callees, is_at_prompt: false, open_ifs: (0, 0) })
    }

    fn peek(&self, ahead: usize) -> &Token<'a> {
        self.tokens.get(self.next + ahead).map_or(&Token::End, |(token, _)| token)
    }

    fn place(&self) -> Place {
        self.tokens[self.next].1
    }

    fn is_at(&self, text: &str) -> bool {
        matches!(*self.peek(0), Token::Word(found) | Token::Symbol(found) if found == text)
    }

    fn eat(&mut self, text: &str) -> bool {
        let is_there = self.is_at(text);
        self.next += usize::from(is_there);
        is_there
    }

    fn expected(&self, what: &str) -> Error {
        let found = match self.peek(0) {
            Token::Word(text) | Token::Symbol(text) => format!("`{text}`"),
            Token::Int(_) | Token::Float(_) => "a number".into(),
            Token::String(_) => "a string".into(),
            Token::End => "the end of the file".into(),
        };
        let error = self.place().error(self.source, format!("expected {what}, found {found}"));
        match self.tokens[..=self.next] {
            [.., (Token::Int(_), _), (Token::Symbol(","), _), (Token::Int(_), _)] => {
                error.with_help("write a decimal comma as a point")
            }
            [.., (Token::Word(word), _), _] if !KEYWORDS.contains(&word) => error.suggest(word, KEYWORDS),
            _ => error,
        }
    }

    fn expect(&mut self, text: &str) -> Result<()> {
        let is_implied = self.is_at_prompt && text == ";" && *self.peek(0) == Token::End;
        if is_implied || self.eat(text) { Ok(()) } else { Err(self.expected(&format!("`{text}`"))) }
    }

    /// Bounds the depth of the tree, and so of all recursion over it.
    fn nested<T>(&mut self, parse: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        if self.depth == MAX_NESTING {
            return Err(self.place().error(self.source, format!("this is nested more than {MAX_NESTING} deep")));
        }
        self.depth += 1;
        let result = parse(self);
        self.depth -= 1;
        result
    }

    fn list<T>(&mut self, close: &str, item: impl Fn(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        let mut items = Vec::new();
        while !self.eat(close) {
            items.push(item(self)?);
            if !self.is_at(close) {
                self.expect(",")?;
            }
        }
        Ok(items)
    }

    fn take(&mut self, text: &'a str) -> Name<'a> {
        self.next += 1;
        Name { text, place: self.tokens[self.next - 1].1 }
    }

    fn name(&mut self) -> Result<Name<'a>> {
        match *self.peek(0) {
            Token::Word(text) if !KEYWORDS.contains(&text) => Ok(self.take(text)),
            _ => Err(self.expected("a name")),
        }
    }

    fn element(&mut self) -> Result<Element> {
        let elements = [("int", Element::Int), ("float", Element::Float), ("string", Element::String)];
        elements
            .into_iter()
            .find(|(word, _)| self.eat(word))
            .map(|(_, element)| element)
            .ok_or_else(|| self.expected("a type"))
    }

    /// Whether a type comes next, and not a conversion such as `int(x)`.
    fn is_at_type(&self) -> bool {
        ["int", "float", "string"].iter().any(|word| self.is_at(word)) && *self.peek(1) != Token::Symbol("(")
    }

    fn results(&mut self) -> Result<Vec<Kind>> {
        let result = |parser: &mut Self| parser.element().map(Kind::Single);
        if self.eat("void") {
            Ok(Vec::new())
        } else if self.eat("(") {
            self.list(")", result)
        } else {
            Ok(vec![result(self)?])
        }
    }

    fn function(&mut self) -> Result<Function<'a>> {
        let heading = self.heading()?;
        self.expect("{")?;
        Ok(Function { body: self.block()?, ..heading })
    }

    fn heading(&mut self) -> Result<Function<'a>> {
        let is_checked = self.eat("checked");
        let results = self.results()?;
        let name = self.name()?;
        self.expect("(")?;
        let params = self.list(")", |parser| {
            let (element, name) = (parser.element()?, parser.name()?);
            let kind = if parser.eat("[") {
                parser.expect("]").map(|()| Kind::Array(element))?
            } else {
                Kind::Single(element)
            };
            Ok((kind, name))
        })?;
        Ok(Function { is_checked, results, name, params, body: Statement::Undefined })
    }

    fn declarations(&mut self) -> Result<Vec<Declaration<'a>>> {
        let (element, mut declarations) = (self.element()?, Vec::new());
        while declarations.is_empty() || self.eat(",") {
            declarations.push(self.declaration(element)?);
        }
        Ok(declarations)
    }

    fn declaration(&mut self, element: Element) -> Result<Declaration<'a>> {
        let name = self.name()?;
        let length = if self.eat("[") { Some(self.length()?) } else { None };
        let values = match (self.eat("="), length) {
            (false, _) => Vec::new(),
            (true, None) => vec![self.expression()?],
            (true, Some(_)) => self.expect("{").and_then(|()| self.list("}", Self::expression))?,
        };
        if let Some(extra) = values.get(length.unwrap_or(1) as usize) {
            return Err(extra.place.error(self.source, format!("`{}` has no room for this value", name.text)));
        }
        Ok(Declaration { element, name, length, values })
    }

    fn length(&mut self) -> Result<u32> {
        const LONGEST: i64 = MAX_OBJECT_SIZE as i64 / 8;
        let Token::Int(length @ 1..=LONGEST) = *self.peek(0) else {
            return Err(self.expected(&format!("a length from 1 to {LONGEST}")));
        };
        self.next += 1;
        self.expect("]").map(|()| length as u32)
    }

    fn block(&mut self) -> Result<Statement<'a>> {
        let mut statements = Vec::new();
        while !self.eat("}") {
            statements.push(self.nested(Self::statement)?);
        }
        Ok(Statement::Block(statements))
    }

    /// The body of an `if` or a loop, which is a scope even without braces.
    fn body(&mut self) -> Result<Statement<'a>> {
        Ok(Statement::Block(vec![self.nested(Self::statement)?]))
    }

    fn statement(&mut self) -> Result<Statement<'a>> {
        let place = self.place();
        let nothing = || Box::new(Statement::Block(Vec::new()));
        let statement = if self.eat("{") {
            return self.block();
        } else if self.eat("if") {
            let mut arms = vec![(self.parenthesized()?, self.body()?)];
            while self.eat("else") {
                if !self.eat("if") {
                    return Ok(Statement::If(arms, Box::new(self.body()?)));
                }
                arms.push((self.parenthesized()?, self.body()?));
            }
            self.open_ifs = (self.next, if self.open_ifs.0 == self.next { self.open_ifs.1 + 1 } else { 1 });
            return Ok(Statement::If(arms, nothing()));
        } else if self.eat("while") {
            return Ok(Statement::Loop {
                condition: self.parenthesized()?,
                step: nothing(),
                body: Box::new(self.body()?),
            });
        } else if self.eat("for") {
            return self.for_loop(place);
        } else if self.is_at_prompt && (self.is_at("return") || self.is_at("become")) {
            return Err(place.error(self.source, "this is not inside a function"));
        } else if self.eat("return") {
            Statement::Return(place, self.returned()?)
        } else if self.eat("become") {
            let call = self.call()?;
            self.tail_callees.push(call.name.text);
            Statement::Become(call)
        } else if self.eat("break") {
            Statement::Break(place)
        } else if self.eat("continue") {
            Statement::Continue(place)
        } else {
            return self.simple_statement(";");
        };
        self.expect(";").map(|()| statement)
    }

    fn returned(&mut self) -> Result<Vec<Expression<'a>>> {
        let mut values = Vec::new();
        while if values.is_empty() { !self.is_at(";") } else { self.eat(",") } {
            values.push(self.expression()?);
        }
        Ok(values)
    }

    fn for_loop(&mut self, place: Place) -> Result<Statement<'a>> {
        self.expect("(")?;
        let start = self.simple_statement(";")?;
        let condition = if self.is_at(";") { Expression { place, form: Form::Int(1) } } else { self.expression()? };
        self.expect(";")?;
        let step = Box::new(self.simple_statement(")")?);
        Ok(Statement::Block(vec![start, Statement::Loop { condition, step, body: Box::new(self.body()?) }]))
    }

    /// A declaration, an assignment, a call or nothing, and then `end`.
    fn simple_statement(&mut self, end: &str) -> Result<Statement<'a>> {
        let statement = if self.is_at(end) {
            Statement::Block(Vec::new())
        } else if self.is_at_type() {
            Statement::Declare(self.declarations()?)
        } else if let Some(targets) = self.targets()? {
            self.expect("=")?;
            Statement::Unpack(targets, self.call()?)
        } else {
            let target = self.expression()?;
            match *self.peek(0) {
                Token::Symbol(symbol @ ("++" | "--")) => {
                    let operator = self.take(&symbol[1..]);
                    Statement::Assign(target, Some(operator), Expression { place: operator.place, form: Form::Int(1) })
                }
                Token::Symbol(symbol) if let Some(operator) = symbol.strip_suffix('=') => {
                    let operator = Some(self.take(operator)).filter(|operator| !operator.text.is_empty());
                    Statement::Assign(target, operator, self.expression()?)
                }
                _ => Statement::Evaluate(target),
            }
        };
        self.expect(end).map(|()| statement)
    }

    /// Reads `(int a, b)`. Reads nothing if there is no such list, as in `(b) += 1`.
    fn targets(&mut self) -> Result<Option<Vec<Target<'a>>>> {
        let start = self.next;
        if !self.eat("(") {
            return Ok(None);
        }
        let targets = self.list(")", |parser| match parser.is_at_type() {
            true => Ok(Target::New(parser.element()?, parser.name()?)),
            false => parser.expression().map(Target::Existing),
        })?;
        if let [] | [Target::Existing(_)] = targets[..] {
            self.next = start;
            return Ok(None);
        }
        Ok(Some(targets))
    }
}
