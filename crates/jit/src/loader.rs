//! The state of one JIT: what it has loaded, and what names mean.

use crate::function::{address_of, type_of};
use crate::host::{self, ExitHandlers};
use crate::layout::Supply;
use crate::lifecycle::{self, CommandLine};
use crate::link::{self, Batch};
use crate::symbols::{Entry, Kind, Symbols, Target, describe, is_same, named};
use crate::{Function, Prepared, Signature, Trap, emulate, prepare, trap};
use kempe_codegen::{Platform, binary::Image};
use kempe_ir::lifecycle::Schedule;
use kempe_ir::{AbiType, Error, Module, Source, Type};
use std::ffi::{CString, c_char, c_int};
use std::fmt::Write as _;
use std::io::Write as _;
use std::path::Path;

/// The count fills its register, since the IR may take it as an `i64`.
type Main = unsafe extern "C" fn(isize, *mut *mut c_char, *mut *mut c_char) -> c_int;

/// What `kempe::Jit` is without its compiler, and documents. Not part of the stable interface.
pub struct Loader {
    exit_handlers: Box<ExitHandlers>,
    batches: Vec<Batch>,
    supply: Supply,
    symbols: Symbols,
    /// The program may keep pointers to any of them. The last is today's.
    command_lines: Vec<CommandLine>,
    perf_map: Option<std::fs::File>,
}

#[allow(missing_docs)]
impl Loader {
    /// The processor that code must be for, or an error if this host has no JIT.
    pub fn platform() -> Result<Platform, Error> {
        host::PLATFORM.ok_or_else(|| {
            Error::new(
                "the JIT runs only on x86-64 and AArch64 Linux with glibc, macOS on Apple silicon, and x86-64 Windows",
            )
        })
    }

    pub fn new() -> Result<Self, Error> {
        Self::platform()?;
        let (exit_handlers, batches, supply, command_lines) = Default::default();
        let mut symbols = Symbols::default();
        let finder =
            host::thread_local_finder().map(|address| Entry { target: Target::Address(address), kind: Kind::Unknown });
        symbols.support.extend(finder.map(|entry| (emulate::FINDER.into(), entry)));
        Ok(Self { exit_handlers, batches, supply, symbols, command_lines, perf_map: None })
    }

    pub fn define_function<F: Signature>(&mut self, name: &str, function: F) {
        let kind = Kind::Function { ty: type_of::<F>(), is_tail: false };
        self.symbols.named.insert(name.into(), Entry { target: Target::Address(address_of(function)), kind });
    }

    pub fn define_address(&mut self, name: &str, address: usize) {
        self.symbols.named.insert(name.into(), Entry { target: Target::Address(address), kind: Kind::Unknown });
    }

    pub fn load_library(&mut self, path: &Path) -> Result<(), Error> {
        self.symbols.load_library(path)
    }

    pub fn set_arguments(&mut self, words: impl IntoIterator<Item = Vec<u8>>) -> Result<(), Error> {
        let words: Result<Vec<_>, _> = words.into_iter().map(CString::new).collect();
        let words = words.map_err(|_| Error::new("a program's argument cannot hold a zero byte"))?;
        self.command_lines.push(CommandLine::new(words));
        Ok(())
    }

    fn command_line(&mut self) -> (isize, *mut *mut c_char, *mut *mut c_char) {
        if self.command_lines.is_empty() {
            self.command_lines.push(CommandLine::new(Vec::new()));
        }
        let last = self.command_lines.len() - 1;
        self.command_lines[last].values()
    }

    pub fn write_perf_map(&mut self) -> Result<(), Error> {
        if self.perf_map.is_some() {
            return Ok(());
        }
        // This is where `perf` looks, whatever the environment says about temporary files.
        let path = format!("/tmp/perf-{}.map", std::process::id());
        let unwritable = |error| Error::new(format!("cannot write `{path}`: {error}"));
        let mut file = host::open_to_append(path.as_ref()).map_err(unwritable)?;
        self.batches.iter().try_for_each(|batch| file.write_all(perf_lines(batch).as_bytes())).map_err(unwritable)?;
        self.perf_map = Some(file);
        Ok(())
    }

    /// A module to [load](Self::load_support) first, if `modules` are the first to use what a linker would add to a program.
    pub fn support_for(&self, modules: &[Module]) -> Result<Option<Module>, Error> {
        let uses = |module: &Module| host::SUPPORTED.iter().any(|name| module.declarations.find(name).is_some());
        let is_needed = !self.symbols.support.contains_key("atexit") && modules.iter().any(uses);
        is_needed.then(|| kempe_ir::parse(&Source::new("<support>", host::SUPPORT))).transpose()
    }

    pub fn load_support(&mut self, prepared: Prepared, images: Vec<Image>) -> Result<(), Error> {
        for (name, address) in self.exit_handlers.symbols() {
            self.symbols.support.insert(name.into(), Entry { target: Target::Address(address), kind: Kind::Unknown });
        }
        let batch = self.link(&prepared, images)?;
        self.symbols.support.extend(entries(&batch, prepared));
        self.batches.push(batch);
        Ok(())
    }

    fn link(&mut self, prepared: &Prepared, mut images: Vec<Image>) -> Result<Batch, Error> {
        assert!(images.iter().all(|image| Some(image.platform) == host::PLATFORM));
        for (image, thread_locals) in images.iter_mut().zip(&prepared.emulated) {
            for &symbol in thread_locals {
                image.declarations.symbols[symbol].is_thread_local = true;
            }
        }
        let batch = link::link(images, &self.symbols, &mut self.supply)?;
        if let Some(file) = &mut self.perf_map {
            let unwritable = |error| Error::new(format!("cannot write the map for `perf`: {error}"));
            file.write_all(perf_lines(&batch).as_bytes()).map_err(unwritable)?;
        }
        Ok(batch)
    }

    /// Readies verified modules to be compiled, and then [loaded](Self::load) together.
    pub fn prepare(&self, modules: &mut [Module]) -> Result<Prepared, Error> {
        prepare::prepare(modules, &self.symbols)
    }

    /// Links the modules' images, and runs their constructors. After an error nothing has changed.
    pub fn load(&mut self, prepared: Prepared, images: Vec<Image>) -> Result<(), Error> {
        let batch = self.link(&prepared, images)?;
        self.symbols.named.extend(entries(&batch, prepared));
        let Schedule { constructors, destructors } = lifecycle::schedule(&batch);
        self.batches.push(batch);
        // The last handler runs first.
        for destructor in destructors.into_iter().rev() {
            // SAFETY: The module says that this is a function without parameters. The handlers go before its code does.
            unsafe { self.exit_handlers.add(destructor) };
        }
        for constructor in constructors {
            let (count, words, environment) = self.command_line();
            // SAFETY: The module says that this is a function which takes what `main` does, and it is trusted.
            host::unguarded(|| unsafe { as_main(constructor)(count, words, environment) });
        }
        Ok(())
    }

    fn entry(&self, name: &str) -> Result<&Entry, Error> {
        self.symbols.named.get(name).ok_or_else(|| {
            let defines = |image: &Image| {
                let symbol = image.declarations.find(name);
                image.definitions.iter().any(|definition| Some(definition.symbol) == symbol)
            };
            let error = Error::new(format!("no module exports `{name}`"));
            match self.batches.iter().flat_map(|batch| &batch.units).any(|unit| defines(&unit.image)) {
                true => error.with_help("it is private to its module"),
                false => error.suggest(name, self.symbols.named.keys()),
            }
        })
    }

    pub fn address(&self, name: &str) -> Result<usize, Error> {
        match self.entry(name)?.target {
            Target::Address(address) => Ok(address),
            Target::ThreadLocal(..) | Target::HostThreadLocal => {
                Err(Error::new(format!("`{name}` is a thread-local, so it has no one address")))
            }
        }
    }

    fn typed(&self, name: &str) -> Result<(usize, &kempe_ir::FunctionType), Error> {
        match self.entry(name)? {
            &Entry { target: Target::Address(address), kind: Kind::Function { ref ty, .. } } => Ok((address, ty)),
            _ => Err(Error::new(format!("`{name}` is not a function"))),
        }
    }

    pub fn function<F: Signature>(&self, name: &str) -> Result<Function<'_, F>, Error> {
        let ((address, actual), expected) = (self.typed(name)?, type_of::<F>());
        if !is_same(&expected, actual) {
            return Err(Error::new(format!("`{name}` is `{}`, not `{}`", describe(actual), describe(&expected))));
        }
        // SAFETY: It has this type, and nothing is unloaded before the loader goes.
        Ok(unsafe { Function::new(self, address) })
    }

    /// The outer error says that there is no such `main`.
    pub fn run_main(&mut self) -> Result<Result<i32, Trap>, Error> {
        let (count, words, environment) = self.command_line();
        let (address, ty) = self.typed("main")?;
        let is_integer =
            |abi: &AbiType| !matches!(abi, AbiType::Aggregate(_)) && matches!(abi.ty(), Type::I32 | Type::I64);
        if named(ty).count() > 3 || !named(ty).chain(&ty.result).all(is_integer) {
            return Err(Error::new(format!("`main` is `{}`, which a command line cannot be passed to", describe(ty))));
        }
        // SAFETY: It reads at most these three registers and gives any result in one. The closure has nothing to drop.
        let status = unsafe { self.guarded(|| as_main(address)(count, words, environment)) };
        Ok(status.map(|status| if ty.result.is_some() { status } else { 0 }))
    }

    /// Keeps destructors, and what was given to `atexit`, from running.
    pub fn cancel_exit_handlers(&self) {
        self.exit_handlers.cancel();
    }

    /// # Safety
    ///
    /// `body` calls the JIT's code directly, and has nothing to drop when it does.
    pub(crate) unsafe fn guarded<R>(&self, body: impl FnOnce() -> R + Copy) -> Result<R, Trap> {
        let is_ours = |address| self.batches.iter().any(|batch| batch.mapping.code.contains(&address));
        // SAFETY: The caller has promised that `body` can be left, and `is_ours` only reads what is borrowed.
        let result = unsafe { host::guarded(&is_ours, body) };
        result.map_err(|fault| trap::explain(fault, self.batches.iter().flat_map(|batch| &batch.units)))
    }
}

impl Drop for Loader {
    fn drop(&mut self) {
        self.exit_handlers.run();
        // libgcc searches its tables from the newest, so any other order takes quadratic time.
        while self.batches.pop().is_some() {}
    }
}

/// # Safety
///
/// `address` is that of a function.
unsafe fn as_main(address: usize) -> Main {
    // SAFETY: A function's address is not null.
    unsafe { std::mem::transmute::<*const (), Main>(std::ptr::with_exposed_provenance(address)) }
}

/// What a batch exports.
fn entries(batch: &Batch, prepared: Prepared) -> impl Iterator<Item = (Box<str>, Entry)> {
    batch.units.iter().zip(prepared.exports).flat_map(|(unit, mut kinds)| {
        unit.image.definitions.iter().filter_map(move |definition| {
            let data = &unit.image.declarations.symbols[definition.symbol];
            let kind = kinds.remove(&definition.symbol)?;
            Some((data.name().into(), Entry { target: unit.target(definition.home), kind }))
        })
    })
}

fn perf_lines(batch: &Batch) -> String {
    let mut lines = String::new();
    for unit in &batch.units {
        for function in &unit.image.functions {
            let start = unit.addresses[function.section] + function.start as usize;
            let name = unit.image.declarations.name(function.symbol).replace(['\n', '\0'], " ");
            _ = writeln!(lines, "{start:x} {:x} {name}", function.size);
        }
    }
    lines
}
