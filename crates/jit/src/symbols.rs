//! What each name means: an earlier unit's export, something that the host defined, or else a library's symbol.

use crate::host::{self, Library};
use hashbrown::HashMap;
use kempe_ir::{AbiType, Error, FunctionType};
use std::path::Path;
use std::sync::OnceLock;

#[derive(Clone, Copy)]
pub enum Target {
    Address(usize),
    /// The address of a [`host::ThreadArea`], and an offset in each thread's copy.
    ThreadLocal(usize, usize),
    /// No module can use it.
    HostThreadLocal,
}

pub enum Kind {
    Function {
        ty: FunctionType,
        is_tail: bool,
    },
    /// With its size.
    Data(u64),
    /// The host did not say.
    Unknown,
}

pub struct Entry {
    pub target: Target,
    pub kind: Kind,
}

#[derive(Default)]
pub struct Symbols {
    pub named: HashMap<Box<str>, Entry>,
    /// What a linker would add to a program. Any other definition hides it.
    pub support: HashMap<Box<str>, Entry>,
    libraries: Vec<Library>,
    /// A native program always has libm, but this process need not.
    mathematics: OnceLock<Option<Library>>,
}

impl Symbols {
    pub fn load_library(&mut self, path: &Path) -> Result<(), Error> {
        let library =
            Library::open(path).map_err(|why| Error::new(format!("cannot load `{}`: {why}", path.display())))?;
        self.libraries.push(library);
        Ok(())
    }

    pub fn find(&self, name: &str) -> Option<Target> {
        if let Some(entry) = self.named.get(name).or_else(|| self.support.get(name)) {
            return Some(entry.target);
        }
        // A library also finds the symbols of those that it needs. Those must not hide the process's, such as its `malloc`.
        let own =
            self.libraries.iter().find_map(|library| library.find(name).filter(|&address| library.holds(address)));
        let mathematics = || self.mathematics.get_or_init(|| Library::open(host::MATHEMATICS.as_ref()).ok()).as_ref();
        let address = own
            .or_else(|| host::find_in_process(name))
            .or_else(|| self.libraries.iter().find_map(|library| library.find(name)))
            .or_else(|| mathematics()?.find(name))?;
        Some(if host::is_thread_local(address) { Target::HostThreadLocal } else { Target::Address(address) })
    }
}

/// Whether a caller that expects `expected` can call a function of the type `actual`. Aggregates belong to their modules, so
/// any two agree.
pub fn agree(expected: &FunctionType, actual: &FunctionType) -> bool {
    let alike = |(a, b): (&AbiType, &AbiType)| match (a, b) {
        (AbiType::Aggregate(_), AbiType::Aggregate(_)) => true,
        (AbiType::Aggregate(_), _) | (_, AbiType::Aggregate(_)) => false,
        _ => a.ty() == b.ty(),
    };
    // Rust's functions, like clang's, count on the caller to extend a narrow argument.
    let is_passable = |(a, b): (&AbiType, &AbiType)| if let AbiType::Narrow(_) = b { a == b } else { alike((a, b)) };
    expected.is_variadic == actual.is_variadic
        && named(expected).count() == named(actual).count()
        && named(expected).zip(named(actual)).all(is_passable)
        && match (&expected.result, &actual.result) {
            (Some(expected), Some(actual)) => alike((expected, actual)),
            (None, actual) => !matches!(actual, Some(AbiType::Aggregate(_))),
            (Some(_), None) => false,
        }
}

/// Whether Rust's `expected` is just the IR's `actual`.
pub fn is_same(expected: &FunctionType, actual: &FunctionType) -> bool {
    named(expected).eq(named(actual)) && expected.result == actual.result && !actual.is_variadic
}

/// Either side of a call may leave an environment out.
pub fn named(ty: &FunctionType) -> impl Iterator<Item = &AbiType> {
    ty.params.iter().filter(|&&param| param != AbiType::Env)
}

/// For example `(i64, f64) -> i32`.
pub fn describe(ty: &FunctionType) -> String {
    let word = |abi: &AbiType| match abi {
        AbiType::Aggregate(_) => "an aggregate".into(),
        AbiType::Narrow(scalar) => scalar.to_string(),
        other => other.ty().to_string(),
    };
    let params: Vec<_> = named(ty).map(word).chain(ty.is_variadic.then(|| "...".into())).collect();
    format!("({}){}", params.join(", "), ty.result.map_or(String::new(), |result| format!(" -> {}", word(&result))))
}
