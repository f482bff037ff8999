//! Where a run starts, and whether its arguments suit the function.

use crate::memory::Kind;
use crate::{Memory, Stop};
use kempe_ir::{AbiType, Const, Function, Scalar, Type};

/// The function that a run starts in, and its arguments.
#[derive(Clone, Debug)]
pub struct Entry {
    pub(crate) name: String,
    arguments: Arguments,
}

#[derive(Clone, Debug)]
enum Arguments {
    /// What follows the program's name.
    CommandLine(Vec<Vec<u8>>),
    Values(Vec<Const>),
}

/// What is known of a function's parameters.
#[derive(Clone, Debug)]
pub(crate) struct Prototype {
    pub parameters: Vec<Parameter>,
    pub is_variadic: bool,
}

/// Pseudo-assembly alone shows only the class of a parameter in a register, and nothing of one on the stack.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Parameter {
    Typed(Type),
    Integer,
    Float,
    Unknown,
}

impl Prototype {
    pub fn of(function: &Function) -> Self {
        let named = function.params.iter().filter(|param| param.abi != AbiType::Env);
        let parameters = named.map(|param| Parameter::Typed(param.abi.ty())).collect();
        Self { parameters, is_variadic: function.is_variadic }
    }
}

impl Parameter {
    /// Whether the bits of `value` are the same number to this parameter.
    fn accepts(self, value: Const) -> bool {
        let is_float = value.ty().is_float();
        match self {
            _ if value.bits() == 0 => true,
            Self::Typed(Type::I32) => !is_float && (i32::MIN.into()..=u32::MAX.into()).contains(&value.signed()),
            Self::Typed(Type::I64) | Self::Integer => !is_float,
            Self::Typed(ty) => ty == value.ty(),
            Self::Float => is_float,
            Self::Unknown => true,
        }
    }

    fn describe(self) -> &'static str {
        match self {
            Self::Typed(ty) => ty.name(),
            Self::Integer => "an integer",
            Self::Float => "a float",
            Self::Unknown => "anything",
        }
    }
}

impl Entry {
    /// `main(argc, argv)`, with these arguments after the program's name.
    pub fn main(arguments: impl IntoIterator<Item = impl AsRef<[u8]>>) -> Self {
        let words = arguments.into_iter().map(|word| word.as_ref().to_vec());
        Self { name: "main".into(), arguments: Arguments::CommandLine(words.collect()) }
    }

    /// Any function. Parameters past the arguments given are zero.
    ///
    /// The run is refused if there are too many arguments, or one has the wrong type. An integer suits any integer
    /// parameter that it fits in, and zero suits every type.
    pub fn function(name: &str, arguments: impl IntoIterator<Item = impl Into<Const>>) -> Self {
        Self { name: name.into(), arguments: Arguments::Values(arguments.into_iter().map(Into::into).collect()) }
    }

    /// Says what is wrong with the arguments, if anything is.
    pub(crate) fn mismatch(&self, Prototype { parameters, is_variadic }: &Prototype) -> Option<String> {
        let name = &self.name;
        let values = match &self.arguments {
            Arguments::Values(values) => values,
            Arguments::CommandLine(words) => {
                let is_wrong = !words.is_empty() && parameters.iter().any(|wanted| !wanted.accepts(1.into()));
                return is_wrong.then(|| format!("`{name}` takes a float, but the entry gives it `argc` and `argv`"));
            }
        };
        if values.len() > parameters.len() && !is_variadic {
            return Some(format!(
                "`{name}` takes {} argument(s), but the entry gives {}",
                parameters.len(),
                values.len()
            ));
        }
        let mut pairs = (1..).zip(parameters.iter().zip(values));
        let (number, (wanted, given)) = pairs.find(|&(_, (wanted, &given))| !wanted.accepts(given))?;
        let (wanted, ty) = (wanted.describe(), given.ty());
        Some(format!("`{name}` takes {wanted} as argument {number}, but the entry gives the {ty} {given}"))
    }

    /// The bits of the arguments, unless they are a command line.
    pub(crate) fn values(&self) -> Option<Vec<u64>> {
        let Arguments::Values(values) = &self.arguments else { return None };
        Some(values.iter().map(|value| value.signed() as u64).collect())
    }

    /// `argc`, `argv` and an empty `envp`, which constructors get as well as `main`.
    pub(crate) fn command_line(&self, memory: &mut Memory) -> Result<[u64; 3], Stop> {
        let rest = if let Arguments::CommandLine(words) = &self.arguments { &words[..] } else { &[] };
        let count = 1 + rest.len() as u64;
        let list = memory.create(8 * (count + 1), Kind::Variable)?;
        let words = std::iter::once(self.name.as_bytes()).chain(rest.iter().map(Vec::as_slice));
        for (at, word) in (list..).step_by(8).zip(words) {
            let address = memory.create(word.len() as u64 + 1, Kind::Variable)?;
            memory.write(address, word)?;
            memory.store(Scalar::I64, at, address)?;
        }
        Ok([count, list, list + 8 * count])
    }
}
