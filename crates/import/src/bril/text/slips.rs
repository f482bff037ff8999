//! Names the fix for a syntax error, by matching the tokens around it against the slips that beginners make.
//!
//! The statement is scanned again after the error, so good input pays nothing for this.

use super::is_name_byte;
use crate::bril::advice::{self, NO_STRINGS, is_literal, is_operation, is_type};
use crate::bril::tree::PRIMITIVES;
use kempe_ir::syntax::{Mark, Scanner};
use kempe_ir::{Error, Source};

/// Enough to reach the `{` of any likely signature.
const MOST_TOKENS_AFTER: usize = 100;
const COMMENTS: &str = "a comment starts with `#`";
const STRAY_SEMICOLON: &str = "remove it: only an instruction ends with `;`";

/// A statement with a syntax error. A sigil or a sign is part of the token after it.
pub struct Slip<'a> {
    source: &'a Source,
    tokens: Vec<&'a str>,
    /// The offset of each token.
    starts: Vec<usize>,
    /// How many tokens the parser took.
    taken: usize,
}

fn is_name(token: &str) -> bool {
    token.starts_with(|first: char| first.is_ascii_alphabetic() || first == '_')
        || token.len() > 1 && token.starts_with('%')
}

impl<'a> Slip<'a> {
    /// `scanner` has stopped at the error.
    pub fn new(source: &'a Source, mut scanner: Scanner<'a>, start: Mark) -> Self {
        let mut slip = Self { source, tokens: Vec::new(), starts: Vec::new(), taken: 0 };
        let error = scanner.mark();
        scanner.rewind(start);
        while scanner.peek().is_some() && slip.tokens.len() < slip.taken + MOST_TOKENS_AFTER {
            let rest = scanner.rest();
            let length = match *rest {
                [b'\'', b'\\', _, b'\'', ..] => 4,
                [b'\'', plain, b'\'', ..] if plain != b'\n' => 3,
                [b'-' | b'+' | b'0'..=b'9', b'0'..=b'9' | b'.', ..] => scanner.clone().numeral().len(),
                [first, ..] if is_name_byte(first) || first == b'@' => {
                    1 + rest[1..].iter().take_while(|&&byte| is_name_byte(byte)).count()
                }
                _ => 1,
            };
            slip.taken += usize::from(scanner.mark() < error);
            slip.tokens.push(str::from_utf8(&rest[..length]).unwrap_or("?"));
            slip.starts.push(source.bytes().len() - rest.len());
            scanner.advance(length);
            scanner.skip_lines();
        }
        slip
    }

    fn starts_line(&self, index: usize) -> bool {
        self.starts.get(index).is_some_and(|&start| self.source.bytes()[self.starts[index - 1]..start].contains(&b'\n'))
    }

    pub fn in_signature(&self, error: Error) -> Error {
        let help = match self.tokens.split_at(self.taken) {
            _ if error.help().is_some() => return error,
            (_, ["/", "/" | "*", ..]) => COMMENTS.into(),
            ([], [";", ..]) => STRAY_SEMICOLON.into(),
            ([], ["{", "\"", ..]) => "if this is Bril's JSON form, name it .json".into(),
            ([], ["struct", ..]) => "Bril's struct extension is not supported".into(),
            ([], [name, "(" | "{", ..] | [_, name, "(" | "{", ..]) if is_name(name) => {
                format!("a function starts with `@` and its name: `@{name}`")
            }
            ([], [word, ..]) if is_name(word) || word.starts_with('.') => {
                "instructions and labels go between a function's braces".into()
            }
            ([_, ..], ["-", ">", ..]) => "the result's type comes after a colon, as in `@f(a: int): int {`".into(),
            ([.., "(" | ",", _], _) => "a parameter is a name and then a type, as in `@f(a: int, b: bool)`".into(),
            ([.., ty], ["*" | "[", ..]) if PRIMITIVES.contains(ty) => format!("write `ptr<{ty}>`"),
            _ => return error,
        };
        error.with_help(help)
    }

    pub fn in_body(&self, error: Error) -> Error {
        let (before, after) = self.tokens.split_at(self.taken);
        let opens_body = after.iter().find(|token| matches!(**token, "{" | ";" | "}")) == Some(&"{");
        let help = match (before, after) {
            ([name, ":"], [next, ..]) if !is_type(next) && (self.starts_line(2) || is_operation(next)) => {
                format!("a label starts with a dot: `.{name}:`")
            }
            ([name, ":"], ["=", ..]) => format!("write `{name}: int = …`, with its type"),
            _ if error.help().is_some() => return error,
            (_, ["/", "/" | "*", ..]) => COMMENTS.into(),
            ([], [";", ..]) => STRAY_SEMICOLON.into(),
            ([], []) => "end the function with `}`".into(),
            ([], [name, ..]) if name.starts_with('@') && opens_body => "end the function before it with `}`".into(),
            ([], [name, ":", ..]) if let Some(name) = name.strip_prefix('@') => {
                format!("a label starts with a dot: `.{name}:`")
            }
            ([] | [.., "="], [name, ..]) if name.starts_with('@') => format!("write `call {name}`"),
            ([label], _) if label.starts_with('.') => format!("a label ends with a colon: `{label}:`"),
            (["if" | "else" | "while" | "for", ..], _) => "control flow is made of labels, `br` and `jmp`".into(),
            (["let" | "var", name], [":" | "=", ..]) => format!("write `{name}: int = …`, with its type"),
            ([ty, name], ["=", ..]) if is_type(ty) => format!("write `{name}: {ty} = …`"),
            ([name, ty], ["=", ..]) if is_type(ty) => format!("write `{name}: {ty} = …`"),
            ([.., ":", ty], ["*" | "[", ..]) => format!("write `ptr<{ty}>`"),
            ([.., ":" | "<", "ptr"], _) => "a pointer has the type that it points to, as in `ptr<int>`".into(),
            (_, ["\"", ..]) => NO_STRINGS.into(),
            ([.., "const"], [word, ..]) if ["true", "false"].contains(&&*word.to_lowercase()) => {
                format!("write `{}`", word.to_lowercase())
            }
            ([.., "const"], ["null" | "NULL" | "nil", ..]) => "write `nullptr`".into(),
            ([.., "const"], [name, ..]) if is_name(name) => format!("to copy a variable, write `id {name}`"),
            ([.., "const"], [number, ..]) if number.starts_with(char::is_numeric) => {
                "a number is decimal, with no suffix".into()
            }
            ([.., "="], [literal, ..]) if is_literal(literal) => format!("write `const {literal}`"),
            ([.., "=", _], [sign, ..])
                if sign.starts_with(['+', '-', '*', '/', '<', '>', '=', '!', '&', '|'])
                    && !is_operation(before[before.len() - 1]) =>
            {
                "the operation is a word before its operands, as in `add a b`".into()
            }
            ([_, ..], [",", ..]) => "operands have only spaces between them".into(),
            ([_, ..], ["(", ..]) => "operands follow without brackets, as in `call @f a b;` or `print a;`".into(),
            _ if let Some(last) = self.unterminated() => {
                let end = self.starts[last] + self.tokens[last].len();
                return self.source.error(end, "expected `;`").with_help("each instruction ends with `;`");
            }
            ([_, ..], [literal, ..]) if is_literal(literal) && !before.contains(&"const") => {
                return advice::literal_operand(literal, |message| self.source.error(self.starts[self.taken], message));
            }
            _ => return error,
        };
        error.with_help(help)
    }

    /// The last token of an instruction that lacks its `;`. The parser has taken what follows for operands.
    fn unterminated(&self) -> Option<usize> {
        let next = match self.tokens.split_at(self.taken) {
            ([] | [.., ":" | "=" | "const"], _) => return None,
            (_, [] | ["}", ..]) => self.taken,
            ([.., "const", _], [word, ..]) if is_name(word) || word.starts_with('.') => self.taken,
            ([_, .., _], [":", ty, ..]) if is_type(ty) => self.taken - 1,
            ([_, .., _], [":" | "=", ..]) if self.starts_line(self.taken - 1) => self.taken - 1,
            _ => return None,
        };
        Some((1..next).find(|&index| self.starts_line(index)).unwrap_or(next) - 1)
    }
}
