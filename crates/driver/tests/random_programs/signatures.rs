//! What functions take and give, and which tail calls between them every built-in target can make.

use crate::layouts::{COMMON, Layout};
use fastrand::Rng;
use kempe::Type;

/// How many integer arguments a target has registers for. None has fewer for floats.
const FEWEST_ARGUMENT_REGISTERS: usize = 2;
const MOST_ARGUMENT_REGISTERS: usize = 8;
/// Windows has this many for integers and floats together.
const SHARED_ARGUMENT_REGISTERS: usize = 4;

/// How a value goes into or out of a function.
#[derive(Clone, Copy, PartialEq)]
pub enum Passed {
    Value(Type),
    /// A narrow integer, by the name of its scalar type.
    Narrow(&'static str),
    Pointer,
    Aggregate(Layout),
    Env,
}

#[derive(Clone)]
pub struct Signature {
    pub params: Vec<Passed>,
    pub result: Option<Passed>,
    pub is_tail: bool,
}

impl Passed {
    pub fn random(rng: &mut Rng) -> Self {
        match rng.u8(..12) {
            0 => Self::Narrow(rng.choice(["i8", "u8", "i16", "u16"]).unwrap()),
            1 => Self::Aggregate(rng.choice(COMMON).unwrap().0),
            2 | 3 => Self::Pointer,
            _ => Self::Value(*rng.choice(Type::ALL).unwrap()),
        }
    }

    pub fn name(self) -> String {
        match self {
            Self::Value(_) | Self::Pointer => self.ty().to_string(),
            Self::Narrow(name) => name.into(),
            Self::Aggregate(layout) => layout.to_string(),
            Self::Env => "env".into(),
        }
    }

    /// The type of a variable that holds it.
    pub fn ty(self) -> Type {
        match self {
            Self::Value(ty) => ty,
            Self::Narrow(_) => Type::I32,
            Self::Pointer | Self::Aggregate(_) | Self::Env => Type::I64,
        }
    }

    pub fn is_aggregate(self) -> bool {
        matches!(self, Self::Aggregate(_))
    }

    /// What a call must say after an argument (with `as`) or after its arguments (with `->`).
    pub fn annotation(self, word: &str) -> String {
        match self {
            Self::Narrow(_) | Self::Aggregate(_) | Self::Env => format!(" {word} {}", self.name()),
            Self::Value(_) | Self::Pointer => String::new(),
        }
    }
}

impl Signature {
    /// As in a definition, where the parameters are `%a0`, `%a1` and so on.
    pub fn definition(&self, name: &str) -> String {
        self.spell(name, |at| format!("%a{at}: "))
    }

    pub fn declaration(&self, name: &str) -> String {
        format!("declare {}", self.spell(name, |_| String::new()))
    }

    fn spell(&self, name: &str, label: impl Fn(usize) -> String) -> String {
        let params: Vec<_> = self.params.iter().enumerate().map(|(at, param)| label(at) + &param.name()).collect();
        let result = self.result.map_or(String::new(), |result| format!(" -> {}", result.name()));
        format!("{}function {name}({}){result}", if self.is_tail { "tail " } else { "" }, params.join(", "))
    }

    pub fn can_tail_call(&self, callee: &Self, is_indirect: bool) -> bool {
        let has_room = match (self.is_tail, callee.is_tail) {
            (true, true) => true,
            (false, true) => !is_indirect,
            (true, false) => false,
            (false, false) => self.params.starts_with(&callee.params) || callee.fits_in(self.scalars()),
        };
        let drops_result = self.result.is_none() && !callee.result.is_some_and(Passed::is_aggregate);
        let widens_result =
            matches!((self.result, callee.result), (Some(Passed::Value(Type::I32)), Some(Passed::Narrow(_))));
        (self.result == callee.result || drops_result || widens_result) && (has_room || callee.fits_in([0, 0]))
    }

    /// Whether it has room for a variadic argument, which the pseudo machine passes on the stack.
    pub fn has_word_on_stack(&self) -> bool {
        !self.is_tail && self.scalars()[0] > MOST_ARGUMENT_REGISTERS
    }

    /// How many integers and floats it takes, with the address of an aggregate result.
    fn scalars(&self) -> [usize; 2] {
        let scalars = self.params.iter().filter(|&&param| !param.is_aggregate() && param != Passed::Env);
        let floats = scalars.clone().filter(|param| param.ty().is_float()).count();
        [scalars.count() - floats + usize::from(self.result.is_some_and(Passed::is_aggregate)), floats]
    }

    /// Whether its arguments take no more stack than this many integers and floats do.
    fn fits_in(&self, room: [usize; 2]) -> bool {
        let fits = |(needed, room): (usize, usize)| needed <= room.max(FEWEST_ARGUMENT_REGISTERS);
        let fits_together = self.scalars().iter().sum::<usize>() <= SHARED_ARGUMENT_REGISTERS.max(room.iter().sum());
        !self.params.iter().any(|param| param.is_aggregate())
            && fits_together
            && self.scalars().into_iter().zip(room).all(fits)
    }
}
