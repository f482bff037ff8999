//! Expressions, by precedence climbing.

use super::{KEYWORDS, Parser, Result};
use crate::lexer::Token;
use crate::syntax::{Call, Expression, Form};

/// From the loosest to the tightest.
const LEVELS: [&str; 10] = ["||", "&&", "|", "^", "&", "== !=", "< <= > >=", "<< >> >>>", "+ -", "* / %"];

fn level_of(token: &Token) -> Option<usize> {
    LEVELS.iter().position(|level| level.split(' ').any(|symbol| *token == Token::Symbol(symbol)))
}

impl<'a> Parser<'a> {
    pub(super) fn call(&mut self) -> Result<Call<'a>> {
        match self.expression()? {
            Expression { form: Form::Call(call), .. } => Ok(call),
            other => Err(other.place.error(self.source, "expected a call, and nothing else")),
        }
    }

    pub(super) fn parenthesized(&mut self) -> Result<Expression<'a>> {
        self.expect("(")?;
        let inner = self.expression()?;
        self.expect(")").map(|()| inner)
    }

    pub(super) fn expression(&mut self) -> Result<Expression<'a>> {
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
