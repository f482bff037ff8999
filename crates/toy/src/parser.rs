//! Recursive descent, with precedence climbing for operators.

use crate::lexer::{Token, tokens};
use crate::syntax::{
    Call, Declaration, Element, Expression, Form, Function, Kind, Name, Place, Program, Statement, Target,
};
use kempe::ir::limits::{MAX_NESTING, MAX_OBJECT_SIZE};
use kempe::{Error, Source};

type Result<T> = std::result::Result<T, Error>;

/// From the loosest to the tightest.
const LEVELS: [&str; 10] = ["||", "&&", "|", "^", "&", "== !=", "< <= > >=", "<< >> >>>", "+ -", "* / %"];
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
}

pub fn parse(source: &Source) -> Result<Program<'_>> {
    let mut parser = Parser { source, tokens: tokens(source)?, next: 0, depth: 0, tail_callees: Vec::new() };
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

fn level_of(token: &Token) -> Option<usize> {
    LEVELS.iter().position(|level| level.split(' ').any(|symbol| *token == Token::Symbol(symbol)))
}

impl<'a> Parser<'a> {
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
        if self.eat(text) { Ok(()) } else { Err(self.expected(&format!("`{text}`"))) }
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
        self.expect("{")?;
        Ok(Function { is_checked, results, name, params, body: self.block()? })
    }

    fn declarations(&mut self) -> Result<Vec<Declaration<'a>>> {
        let (element, mut declarations) = (self.element()?, Vec::new());
        while declarations.is_empty() || self.eat(",") {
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
            declarations.push(Declaration { element, name, length, values });
        }
        Ok(declarations)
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
            return Ok(Statement::If(arms, nothing()));
        } else if self.eat("while") {
            return Ok(Statement::Loop {
                condition: self.parenthesized()?,
                step: nothing(),
                body: Box::new(self.body()?),
            });
        } else if self.eat("for") {
            return self.for_loop(place);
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

    fn call(&mut self) -> Result<Call<'a>> {
        match self.expression()? {
            Expression { form: Form::Call(call), .. } => Ok(call),
            other => Err(other.place.error(self.source, "expected a call, and nothing else")),
        }
    }

    fn parenthesized(&mut self) -> Result<Expression<'a>> {
        self.expect("(")?;
        let inner = self.expression()?;
        self.expect(")").map(|()| inner)
    }

    fn expression(&mut self) -> Result<Expression<'a>> {
        self.operators(0)
    }

    fn operators(&mut self, loosest: usize) -> Result<Expression<'a>> {
        let mut left = self.nested(Self::operand)?;
        while let Some(level) = level_of(self.peek(0)).filter(|&level| level >= loosest) {
            let mut rest = Vec::new();
            while let Token::Symbol(symbol) = *self.peek(0)
                && level_of(self.peek(0)) == Some(level)
            {
                rest.push((self.take(symbol), self.nested(|parser| parser.operators(level + 1))?));
            }
            left = Expression { place: left.place, form: Form::Chain(Box::new(left), rest) };
        }
        Ok(left)
    }

    fn operand(&mut self) -> Result<Expression<'a>> {
        let place = self.place();
        let literal = match self.peek(0).clone() {
            Token::Int(value) => Form::Int(value),
            Token::Float(value) => Form::Float(value),
            Token::String(bytes) => Form::String(bytes),
            Token::Symbol("(") => return self.parenthesized(),
            Token::Symbol(symbol @ ("-" | "!" | "~")) => {
                return Ok(Expression {
                    place,
                    form: Form::Unary(self.take(symbol).text, Box::new(self.nested(Self::operand)?)),
                });
            }
            Token::Word(word) if matches!(word, "int" | "float") || !KEYWORDS.contains(&word) => {
                return Ok(Expression { place, form: self.named(word)? });
            }
            _ => return Err(self.expected("a value")),
        };
        self.next += 1;
        Ok(Expression { place, form: literal })
    }

    fn named(&mut self, word: &'a str) -> Result<Form<'a>> {
        let name = self.take(word);
        if self.eat("(") {
            Ok(Form::Call(Call { name, args: self.list(")", Self::expression)? }))
        } else if self.eat("[") {
            let index = self.expression()?;
            self.expect("]").map(|()| Form::Index(name, Box::new(index)))
        } else {
            Ok(Form::Variable(name))
        }
    }
}
