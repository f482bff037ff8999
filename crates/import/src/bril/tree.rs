//! A Bril program as written. A function may have millions of instructions, so they are small and own nothing.

use kempe_ir::{Position, Type};
use std::fmt;
use std::ops::Range;

#[derive(Clone, Copy, PartialEq)]
pub enum Primitive {
    Int,
    Bool,
    Float,
    Char,
}

/// A primitive under some number of pointers.
#[derive(Clone, Copy, PartialEq)]
pub struct BrilType {
    pub primitive: Primitive,
    pub pointers: u8,
}

pub const INT: BrilType = BrilType { primitive: Primitive::Int, pointers: 0 };
pub const BOOL: BrilType = BrilType { primitive: Primitive::Bool, pointers: 0 };
pub const FLOAT: BrilType = BrilType { primitive: Primitive::Float, pointers: 0 };
pub const CHAR: BrilType = BrilType { primitive: Primitive::Char, pointers: 0 };
pub const PRIMITIVES: [&str; 4] = ["int", "bool", "float", "char"];

impl BrilType {
    pub fn from_name(name: &str) -> Option<Self> {
        PRIMITIVES.iter().position(|&known| known == name).map(|index| [INT, BOOL, FLOAT, CHAR][index])
    }

    pub fn pointee(self) -> Option<Self> {
        Some(Self { pointers: self.pointers.checked_sub(1)?, ..self })
    }

    pub fn ir(self) -> Type {
        match self {
            BOOL | CHAR => Type::I32,
            FLOAT => Type::F64,
            _ => Type::I64,
        }
    }
}

impl fmt::Display for BrilType {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(
            f,
            "{}{}{}",
            "ptr<".repeat(self.pointers.into()),
            PRIMITIVES[self.primitive as usize],
            ">".repeat(self.pointers.into())
        )
    }
}

#[derive(Clone, Copy)]
pub enum Literal {
    Int(i64),
    /// An integer above `i64::MAX`, which wraps as an `int`.
    Unsigned(u64),
    /// An integer that only a `float` can hold.
    Huge(f64),
    Float(f64),
    Bool(bool),
    Char(char),
    Null,
}

impl Literal {
    pub fn integer(value: i128) -> Self {
        value.try_into().map(Self::Int).or(value.try_into().map(Self::Unsigned)).unwrap_or(Self::Huge(value as f64))
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum WordKind {
    Variable,
    Function,
    Label,
}

#[derive(Default)]
pub struct Instruction<'a> {
    /// Empty for a label, whose name is its one word.
    pub op: &'a str,
    pub dest: Option<&'a str>,
    pub ty: Option<BrilType>,
    pub value: Option<Literal>,
    /// Its part of the function's words.
    pub words: Range<usize>,
    pub position: Position,
}

#[derive(Default)]
pub struct Signature<'a> {
    pub name: &'a str,
    pub params: Vec<(&'a str, BrilType)>,
    pub result: Option<BrilType>,
    pub position: Position,
}

#[derive(Default)]
pub struct Body<'a> {
    pub instructions: Vec<Instruction<'a>>,
    pub words: Vec<(WordKind, &'a str)>,
}

/// The two lists run in step. They are apart so that a body can be freed once it is lowered.
#[derive(Default)]
pub struct Program<'a> {
    pub signatures: Vec<Signature<'a>>,
    pub bodies: Vec<Body<'a>>,
    /// Advice is given in the syntax that was used.
    pub is_json: bool,
}

impl<'a> Program<'a> {
    pub fn push(&mut self, signature: Signature<'a>, mut body: Body<'a>) {
        body.instructions.shrink_to_fit();
        body.words.shrink_to_fit();
        self.signatures.push(signature);
        self.bodies.push(body);
    }
}
