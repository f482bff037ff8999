//! What each name means: an earlier unit's export, something that the host defined, or else a library's symbol.

use crate::host;
use hashbrown::HashMap;
use kempe_ir::{AbiType, Error, FunctionType};
use libloading::Library;
use std::path::Path;

#[derive(Clone, Copy)]
pub enum Target {
    Address(usize),
    /// The address of a [`host::ThreadArea`], and an offset in each thread's copy.
    ThreadLocal(usize, usize),
}

pub enum Kind {
    Function(FunctionType),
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
    libraries: Vec<Library>,
    has_mathematics: bool,
}

impl Symbols {
    pub fn load_library(&mut self, path: &Path) -> Result<(), Error> {
        // SAFETY: A library's constructors run now. They are trusted as the JIT's modules are.
        let library = unsafe { Library::new(path.as_os_str()) }.map_err(|error| {
            let why = std::error::Error::source(&error).map_or_else(|| error.to_string(), ToString::to_string);
            Error::new(format!("cannot load `{}`: {why}", path.display()))
        })?;
        self.libraries.push(library);
        Ok(())
    }

    pub fn find(&mut self, name: &str) -> Option<Target> {
        if let Some(entry) = self.named.get(name) {
            return Some(entry.target);
        }
        let found = self.in_libraries(name).or_else(|| host::find_in_process(name));
        // A native program always has libm, but this process need not.
        if found.is_none() && !std::mem::replace(&mut self.has_mathematics, true) {
            self.load_library(host::MATHEMATICS.as_ref()).ok()?;
            return self.in_libraries(name).map(Target::Address);
        }
        found.map(Target::Address)
    }

    fn in_libraries(&self, name: &str) -> Option<usize> {
        // A library's handle also finds what it depends on, where the process may have put a copy of its own first.
        let found = self.libraries.iter().find_map(|library| {
            // SAFETY: Only the address is taken. The library stays loaded until the code that has it is gone.
            unsafe { library.get::<*const ()>(name) }.ok().map(|symbol| symbol.expose_provenance())
        });
        found.filter(|&address| address != 0)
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
    expected.is_variadic == actual.is_variadic
        && named(expected).count() == named(actual).count()
        && named(expected).zip(named(actual)).all(alike)
        && match (&expected.result, &actual.result) {
            (Some(expected), Some(actual)) => alike((expected, actual)),
            (None, actual) => !matches!(actual, Some(AbiType::Aggregate(_))),
            (Some(_), None) => false,
        }
}

/// Whether Rust's `expected` is just the IR's `actual`, but for signs.
pub fn is_same(expected: &FunctionType, actual: &FunctionType) -> bool {
    let narrow_size = |abi: &AbiType| if let AbiType::Narrow(scalar) = abi { scalar.size() } else { 0 };
    let sizes = |ty| named(ty).chain(&ty.result).map(narrow_size);
    agree(expected, actual) && sizes(expected).eq(sizes(actual))
}

/// Either side of a call may leave an environment out.
fn named(ty: &FunctionType) -> impl Iterator<Item = &AbiType> {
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
