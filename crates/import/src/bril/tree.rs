//! A Bril program as written.

use kempe_ir::{Position, Type};
use std::borrow::Cow;
use std::fmt;

pub type Name<'a> = Cow<'a, str>;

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
    pub pointers: usize,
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
            "ptr<".repeat(self.pointers),
            PRIMITIVES[self.primitive as usize],
            ">".repeat(self.pointers)
        )
    }
}

#[derive(Clone, Copy)]
pub enum Literal {
    Int(i128),
    Float(f64),
    Bool(bool),
    Char(char),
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
    pub op: Name<'a>,
    pub dest: Option<Name<'a>>,
    pub ty: Option<BrilType>,
    pub value: Option<Literal>,
    /// Its part of the function's words.
    pub words: std::ops::Range<usize>,
    pub position: Position,
}

#[derive(Default)]
pub struct Function<'a> {
    pub name: Name<'a>,
    pub params: Vec<(Name<'a>, BrilType)>,
    pub result: Option<BrilType>,
    pub instructions: Vec<Instruction<'a>>,
    pub words: Vec<(WordKind, Name<'a>)>,
    pub position: Position,
}
