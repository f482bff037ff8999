//! Compiles modules for the host, and hands them to the loader.

use crate::{Compiler, Cpu};
use kempe_codegen::Counts;
use kempe_codegen::binary::Image;
use kempe_exec::RunError;
use kempe_ir::{Error, Module};
use kempe_jit::{Function, Loader, Prepared, Signature};
use std::path::Path;

/// Compiles modules into this process, with no other tool.
///
/// It runs on x86-64 and AArch64 Linux with glibc, macOS on Apple silicon, and x86-64 Windows.
///
/// ```
/// # use kempe::{Jit, Source};
/// # if Jit::new().is_err() { return Ok(()) }
/// extern "C" fn halve(x: f64) -> f64 {
///     x / 2.0
/// }
///
/// let text = "export function $f(%x: f64) -> f64 {
/// @entry:
///   %half: f64 = call $halve(%x)
///   %power: f64 = call $exp2(%half)
///   return %power
/// }";
/// let mut jit = Jit::new()?;
/// jit.define_function("halve", halve as extern "C" fn(f64) -> f64);
/// jit.add(kempe::ir::parse(&Source::new("f.kir", text))?)?;
/// assert_eq!(jit.function::<extern "C" fn(f64) -> f64>("f")?.call(10.0), 32.0);
/// # Ok::<(), kempe::Error>(())
/// ```
///
/// A module's undefined name means the last thing that was exported or defined under it, or else the symbol of a loaded library
/// or of the process. Code that is already there keeps what its names meant when it was added.
///
/// Dropping the JIT runs its modules' destructors and what they gave to `atexit`, and then frees all its memory. No thread
/// may still be in its code. That code is [trusted](crate::jit#trust), as a linked library is.
pub struct Jit {
    compiler: Compiler,
    loader: Loader,
}

impl Jit {
    /// A JIT at `-O2`, which uses the instructions that this processor has.
    pub fn new() -> Result<Self, Error> {
        Self::with(Compiler::new())
    }

    /// A JIT with `compiler`'s passes, allocator and other settings. Its target stays only if it is the host's.
    pub fn with(compiler: Compiler) -> Result<Self, Error> {
        let compiler = match Loader::platform()? {
            host if compiler.platform().is_ok_and(|own| own == host) => compiler,
            host => compiler.target(host.backend(Cpu::Native)),
        };
        Ok(Self { compiler, loader: Loader::new()? })
    }

    /// Lets later modules call `function` as `name`. One that [declares](Module::declare) it must have its type.
    pub fn define_function(&mut self, name: &str, function: impl Signature) {
        self.loader.define_function(name, function);
    }

    /// Gives later modules `address` as `name`. It may also be a function that no [`Signature`] describes. What it points to
    /// must last as long as they use it, and be writable if they write it.
    pub fn define_data<T>(&mut self, name: &str, address: *const T) {
        self.loader.define_address(name, address.expose_provenance());
    }

    /// Lets later modules use a shared library. A path without a folder is looked for as `dlopen` or `LoadLibrary` does.
    pub fn load_library(&mut self, path: impl AsRef<Path>) -> Result<(), Error> {
        self.loader.load_library(path.as_ref())
    }

    /// Compiles and links `module`, and runs its constructors. After an error the JIT is as it was.
    pub fn add(&mut self, module: Module) -> Result<(), Error> {
        self.add_all([module])
    }

    /// The same for modules that may refer to each other, as the units of a program do.
    pub fn add_all(&mut self, modules: impl IntoIterator<Item = Module>) -> Result<(), Error> {
        let batch = self.compile(modules.into_iter().collect())?;
        self.load(batch)
    }

    /// The first half of [`add_all`](Self::add_all), which runs none of the modules' code. Not part of the stable interface.
    #[doc(hidden)]
    pub fn compile(&mut self, modules: Vec<Module>) -> Result<Batch, Error> {
        if let Some(support) = self.loader.support_for(&modules)? {
            // The user's passes are not for it.
            let mut compiler = self.compiler.clone().opt_level(crate::OptLevel::O0);
            let Batch { prepared, images, .. } = compile(&mut compiler, &self.loader, vec![support])?;
            self.loader.load_support(prepared, images)?;
        }
        compile(&mut self.compiler, &self.loader, modules)
    }

    /// The second half. Not part of the stable interface.
    #[doc(hidden)]
    pub fn load(&mut self, batch: Batch) -> Result<(), Error> {
        self.loader.load(batch.prepared, batch.images)
    }

    /// The exported function `name`. It is an error if `F` is not its type in the IR.
    pub fn function<F: Signature>(&self, name: &str) -> Result<Function<'_, F>, Error> {
        self.loader.function(name)
    }

    /// The address of any export: data, or a function that takes aggregates or is variadic. It holds until the JIT is dropped.
    pub fn address(&self, name: &str) -> Result<*mut u8, Error> {
        self.loader.address(name).map(std::ptr::with_exposed_provenance_mut)
    }

    /// Sets what `main` and later constructors get after the program's name.
    pub fn set_arguments(&mut self, arguments: impl IntoIterator<Item = impl Into<Vec<u8>>>) -> Result<(), Error> {
        self.loader.set_arguments(arguments.into_iter().map(Into::into))
    }

    /// Calls the exported `main` as a C program's is called, and catches traps as `Function::try_call` does. If the program
    /// calls `exit`, this process ends.
    pub fn run_main(&mut self) -> Result<i32, RunError> {
        self.loader.run_main()?.map_err(|trap| RunError::Trap(trap.error))
    }

    /// Lists every function, of earlier modules and of later ones, in `/tmp/perf-PID.map`, where `perf report` finds its name.
    pub fn write_perf_map(&mut self) -> Result<(), Error> {
        self.loader.write_perf_map()
    }

    /// The compiler, for its [timings](Compiler::timings).
    pub fn compiler(&self) -> &Compiler {
        &self.compiler
    }

    /// Keeps destructors and `atexit`'s handlers from running, as a trap does in a native program. Not part of the stable
    /// interface.
    #[doc(hidden)]
    pub fn cancel_exit_handlers(&self) {
        self.loader.cancel_exit_handlers();
    }
}

/// Modules that have been compiled, and not yet linked.
pub struct Batch {
    prepared: Prepared,
    images: Vec<Image>,
    pub counts: Counts,
}

fn compile(compiler: &mut Compiler, loader: &Loader, mut modules: Vec<Module>) -> Result<Batch, Error> {
    modules.iter().try_for_each(|module| compiler.check_for_target(module))?;
    let mut batch = Batch { prepared: loader.prepare(&mut modules)?, images: Vec::new(), counts: Counts::default() };
    for module in modules {
        let (image, counts) = compiler.encode(module)?;
        batch.images.push(image);
        batch.counts += counts;
    }
    Ok(batch)
}
