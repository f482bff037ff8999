//! An entry of the REPL, where statements and expressions stand beside definitions.

use super::{Parser, Result};
use crate::lexer::Token;
use crate::syntax::{Action, Expression, Form, Function, Item, Statement};
use kempe::{Error, Source};

pub enum Entry<'a> {
    Complete(Vec<Item<'a>>),
    /// Nothing is wrong but that it stops too soon. This is the error if no more comes.
    Unfinished(Error),
}

/// Reads `text`, which starts on `line` of `source`.
pub fn entry<'a>(source: &'a Source, text: &'a [u8], line: u32) -> Result<Entry<'a>> {
    let mut parser = Parser::new(source, text, line)?;
    let mut items = Vec::new();
    while *parser.peek(0) != Token::End {
        if let Err(error) = parser.item(&mut items) {
            let end = parser.tokens[parser.tokens.len() - 1].1;
            let is_at_end = error.location().is_some_and(|at| (at.line, at.column) == (end.line, end.column));
            return if is_at_end { Ok(Entry::Unfinished(error)) } else { Err(error) };
        }
    }
    Ok(Entry::Complete(items))
}

impl<'a> Parser<'a> {
    /// Adds one item, or one for each variable of a declaration, since each sees those before it.
    fn item(&mut self, items: &mut Vec<Item<'a>>) -> Result<()> {
        let (start, place) = (self.next, self.place());
        self.is_at_prompt = !self.is_at_function();
        if self.is_at_prompt && self.is_at_type() {
            let element = self.element()?;
            loop {
                let start = self.next;
                let action = Action::Declare(self.declaration(element)?);
                items.push(Item { place, words: self.words_since(start), action });
                if !self.eat(",") {
                    return self.expect(";");
                }
            }
        }
        let action = if self.is_at_prompt { self.command()? } else { self.definition()? };
        let words = self.words_since(start);
        match (action, items.last_mut()) {
            (Action::Define(more), Some(Item { action: Action::Define(functions), words: earlier, .. })) => {
                functions.extend(more);
                earlier.extend(words);
            }
            (action, _) => items.push(Item { place, words, action }),
        }
        Ok(())
    }

    /// Tells `int f(` from `int x`, and `(int, int) f(` from `(int q, int r) =` and `(int(x))`.
    fn is_at_function(&self) -> bool {
        let is_type = |token: &Token| matches!(token, Token::Word("int" | "float" | "string"));
        match [0, 1, 2].map(|ahead| self.peek(ahead)) {
            [Token::Word("checked" | "void"), ..] | [Token::Symbol("("), Token::Symbol(")"), _] => true,
            [first, Token::Word(_), Token::Symbol("(")] => is_type(first),
            [Token::Symbol("("), second, Token::Symbol("," | ")")] => is_type(second),
            _ => false,
        }
    }

    fn definition(&mut self) -> Result<Action<'a>> {
        let heading = self.heading()?;
        if self.eat(";") {
            return Ok(Action::Announce(heading));
        }
        self.expect("{")?;
        Ok(Action::Define(vec![Function { body: self.block()?, ..heading }]))
    }

    fn command(&mut self) -> Result<Action<'a>> {
        let place = self.place();
        let is_else = self.eat("else");
        let mut statement = self.statement()?;
        let mut is_open_if = false;
        match statement {
            Statement::Evaluate(expression) if !is_else => return Ok(Action::Show(expression)),
            // If another `if` ends here too, an `else` would be that one's.
            Statement::If(_, ref mut otherwise)
                if self.open_ifs == (self.next, 1)
                    && matches!(&**otherwise, Statement::Block(all) if all.is_empty()) =>
            {
                **otherwise = Statement::Return(place, vec![Expression { place, form: Form::Int(1) }]);
                is_open_if = true;
            }
            _ => {}
        }
        if is_else {
            statement = Statement::Block(vec![statement]);
        }
        Ok(Action::Run { statement, is_else, is_open_if })
    }

    fn words_since(&self, start: usize) -> Vec<&'a str> {
        let word = |(token, _): &(Token<'a>, _)| if let Token::Word(word) = *token { Some(word) } else { None };
        self.tokens[start..self.next].iter().filter_map(word).collect()
    }
}
