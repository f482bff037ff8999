//! The syntax tree. Chains of operators and of `else if` are lists, so only brackets make the tree deep.

use kempe::ir::Location;
use kempe::{Error, Source};
use std::collections::HashSet;

/// Where a token starts.
#[derive(Clone, Copy)]
pub struct Place {
    pub line: u32,
    pub column: u32,
}

impl Place {
    pub fn error(self, source: &Source, message: impl Into<String>) -> Error {
        Error::new(message).at(Location::new(source.name(), self.line, self.column))
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Element {
    Int,
    Float,
    String,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Single(Element),
    Array(Element),
}

pub const INT: Kind = Kind::Single(Element::Int);
pub const FLOAT: Kind = Kind::Single(Element::Float);
pub const STRING: Kind = Kind::Single(Element::String);

impl std::fmt::Display for Kind {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        match *self {
            INT => f.write_str("int"),
            FLOAT => f.write_str("float"),
            STRING => f.write_str("string"),
            Self::Array(element) => write!(f, "{}[]", Self::Single(element)),
        }
    }
}

#[derive(Clone, Copy)]
pub struct Name<'a> {
    pub text: &'a str,
    pub place: Place,
}

#[derive(Default)]
pub struct Program<'a> {
    pub globals: Vec<Declaration<'a>>,
    pub functions: Vec<Function<'a>>,
    /// The functions at either end of a `become`.
    pub tail_functions: HashSet<&'a str>,
}

/// What the REPL compiles and runs at once.
pub struct Item<'a> {
    pub place: Place,
    /// Every word in it, and so every earlier definition that it can need.
    pub words: Vec<&'a str>,
    pub action: Action<'a>,
}

pub enum Action<'a> {
    /// Functions of one entry with nothing between them, which may call each other.
    Define(Vec<Function<'a>>),
    /// `int f(int x);`
    Announce(Function<'a>),
    Declare(Declaration<'a>),
    Show(Expression<'a>),
    Run {
        statement: Statement<'a>,
        /// Whether it came after an `else` that continues the item before.
        is_else: bool,
        /// Whether it is an `if` that an `else` may continue. It then returns 1 if it takes none of its arms.
        is_open_if: bool,
    },
}

pub struct Function<'a> {
    /// Whether overflow and bad indices trap.
    pub is_checked: bool,
    /// Empty for `void`.
    pub results: Vec<Kind>,
    pub name: Name<'a>,
    pub params: Vec<(Kind, Name<'a>)>,
    pub body: Statement<'a>,
}

pub struct Declaration<'a> {
    pub element: Element,
    pub name: Name<'a>,
    /// For an array.
    pub length: Option<u32>,
    pub values: Vec<Expression<'a>>,
}

pub enum Statement<'a> {
    Block(Vec<Statement<'a>>),
    Declare(Vec<Declaration<'a>>),
    /// `target = value`, or with an operator, `target += value`.
    Assign(Expression<'a>, Option<Name<'a>>, Expression<'a>),
    /// `(int quotient, rest) = call`.
    Unpack(Vec<Target<'a>>, Call<'a>),
    Evaluate(Expression<'a>),
    /// Conditions with their arms, and the final `else`.
    If(Vec<(Expression<'a>, Statement<'a>)>, Box<Statement<'a>>),
    Loop {
        condition: Expression<'a>,
        step: Box<Statement<'a>>,
        body: Box<Statement<'a>>,
    },
    Break(Place),
    Continue(Place),
    Return(Place, Vec<Expression<'a>>),
    Become(Call<'a>),
    /// The body of a function that the REPL knows only the heading of.
    Undefined,
}

/// What receives one of a call's results.
pub enum Target<'a> {
    New(Element, Name<'a>),
    Existing(Expression<'a>),
}

pub struct Call<'a> {
    pub name: Name<'a>,
    pub args: Vec<Expression<'a>>,
}

pub struct Expression<'a> {
    pub place: Place,
    pub form: Form<'a>,
}

pub enum Form<'a> {
    Int(i64),
    Float(f64),
    String(Vec<u8>),
    Variable(Name<'a>),
    Index(Name<'a>, Box<Expression<'a>>),
    Call(Call<'a>),
    Unary(&'a str, Box<Expression<'a>>),
    /// Operators of one precedence, which apply from the left.
    Chain(Box<Expression<'a>>, Vec<(Name<'a>, Expression<'a>)>),
}
