//! A JIT for kempe's IR that is made of Cranelift, as a careful user of `cranelift-frontend` would write it.
//!
//! It keeps the IR's meaning, and gives Cranelift the form that it does best with. kempe's own `promote` pass chooses
//! the stack slots that become variables, and no other pass runs. All units share one `JITModule` in one arena, so
//! every call and address between them is direct. The conventions are those of x86-64 System V.

mod arithmetic;
mod calls;
mod function;
mod memory;
mod symbols;
mod variables;
mod variadic;

use crate::Failure;
use cranelift_codegen::Context;
use cranelift_codegen::isa::OwnedTargetIsa;
use cranelift_codegen::settings::{self, Configurable};
use cranelift_frontend::FunctionBuilderContext;
use cranelift_jit::{ArenaMemoryProvider, JITBuilder, JITModule};
use cranelift_module::Module as _;
use kempe::opt::driving;
use kempe::{Module, Pipeline};
use std::ffi::{CString, c_char};
use std::time::{Duration, Instant};
use symbols::{Item, Linker, Unit};

/// Address space only, and well within the reach of a 32-bit displacement.
const ARENA_BYTES: usize = 1 << 30;

/// Something in a program that has no translation.
#[derive(Debug)]
pub struct Inexpressible(String);

impl std::fmt::Display for Inexpressible {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for Inexpressible {}

fn refuse<T>(reason: impl Into<String>) -> Result<T, Failure> {
    Err(Inexpressible(reason.into()).into())
}

/// How hard Cranelift works.
#[derive(Clone, Copy)]
pub enum Effort {
    /// `opt_level=none`, with the allocator that is quickest to run.
    SinglePass,
    /// `opt_level=none`.
    None,
    /// `opt_level=speed`.
    Speed,
}

/// Cranelift for this processor, with all of its features and without any work that kempe does not do.
pub fn host(effort: Effort, verify: bool) -> Result<OwnedTargetIsa, Failure> {
    if !cfg!(all(target_arch = "x86_64", target_os = "linux")) {
        return Err("the translation to Cranelift needs x86-64 Linux".into());
    }
    let (level, allocator) = match effort {
        Effort::SinglePass => ("none", "single_pass"),
        Effort::None => ("none", "backtracking"),
        Effort::Speed => ("speed", "backtracking"),
    };
    let mut flags = settings::builder();
    flags.set("opt_level", level)?;
    flags.set("regalloc_algorithm", allocator)?;
    flags.set("enable_verifier", if verify { "true" } else { "false" })?;
    for unwanted in ["is_pic", "unwind_info", "enable_probestack", "enable_table_access_spectre_mitigation"] {
        flags.set(unwanted, "false")?;
    }
    Ok(cranelift_native::builder()?.finish(settings::Flags::new(flags))?)
}

/// Compiles modules into this process, reusing its memory from one function to the next.
pub struct Peer {
    linker: Linker,
    context: Context,
    builder: FunctionBuilderContext,
    tables: function::Tables,
    promote: Pipeline,
    workspace: driving::Workspace,
    own_time: Duration,
}

impl Peer {
    pub fn new(isa: OwnedTargetIsa) -> Result<Self, Failure> {
        let mut builder = JITBuilder::with_isa(isa, cranelift_module::default_libcall_names());
        builder.memory_provider(Box::new(ArenaMemoryProvider::new_with_size(ARENA_BYTES)?));
        let module = JITModule::new(builder);
        Ok(Self {
            context: module.make_context(),
            linker: Linker::new(module),
            builder: FunctionBuilderContext::new(),
            tables: function::Tables::default(),
            promote: Pipeline::from_names(["promote"])?,
            workspace: driving::Workspace::default(),
            own_time: Duration::ZERO,
        })
    }

    /// Makes the exports of verified `units` callable.
    pub fn add_all(&mut self, units: &mut [Module]) -> Result<(), Failure> {
        let mut own_time = Duration::ZERO;
        self.translate(units, |module, id, context| {
            let started = Instant::now();
            module.define_function(id, context).map_err(|error| format!("Cranelift failed: {error:?}"))?;
            own_time += started.elapsed();
            Ok(())
        })?;
        let started = Instant::now();
        self.linker.module.finalize_definitions()?;
        self.own_time += own_time + started.elapsed();
        Ok(())
    }

    /// Does all of [`add_all`](Self::add_all) that is outside [`own_time`](Self::own_time), and makes no code. Nothing
    /// can be added afterwards.
    pub fn only_translate(&mut self, units: &mut [Module]) -> Result<(), Failure> {
        self.translate(units, |_, _, _| Ok(()))
    }

    /// The time spent from finished Cranelift IR to callable code. That leaves out the promotion of slots, the
    /// construction of SSA form, and all declarations and data.
    pub fn own_time(&self) -> Duration {
        self.own_time
    }

    fn translate(
        &mut self,
        units: &mut [Module],
        mut define: impl FnMut(&mut JITModule, cranelift_module::FuncId, &mut Context) -> Result<(), Failure>,
    ) -> Result<(), Failure> {
        let items: Vec<_> = units.iter().map(|unit| self.linker.declare(unit)).collect::<Result<_, _>>()?;
        for (module, items) in units.iter_mut().zip(items) {
            self.promote.drive(module, driving::Settings::default(), |batch, job| {
                batch.iter_mut().try_for_each(|function| job(function, &mut self.workspace, &mut |_| {}))
            })?;
            let mut unit = Unit::new(&mut self.linker, &module.declarations, items);
            for data in &module.data {
                unit.define_data(data)?;
            }
            for source in &mut module.functions {
                let Item::Function(id) = unit.item(source.symbol)? else { unreachable!("it was declared as one") };
                function::translate(source, &mut unit, &mut self.tables, &mut self.context.func, &mut self.builder)?;
                define(&mut unit.linker.module, id, &mut self.context)?;
                unit.linker.module.clear_context(&mut self.context);
            }
        }
        Ok(())
    }

    fn address(&self, name: &str) -> Result<*const u8, Failure> {
        match self.linker.export(name) {
            Some(Item::Function(id)) => Ok(self.linker.module.get_finalized_function(id)),
            _ => Err(format!("no function `{name}` is exported").into()),
        }
    }

    /// Calls the export `name`.
    ///
    /// # Safety
    ///
    /// It must take an `i64` and return one, and its IR must do nothing undefined.
    pub unsafe fn call(&self, name: &str, argument: i64) -> Result<i64, Failure> {
        // SAFETY: the code is finalised, lives as long as `self`, and has this signature by the caller's promise.
        let function = unsafe { std::mem::transmute::<*const u8, extern "C" fn(i64) -> i64>(self.address(name)?) };
        Ok(function(argument))
    }

    /// Calls `main`, with `arguments` after the program's name. The result is unspecified if `main` has none.
    ///
    /// # Safety
    ///
    /// It must have one of the signatures that C allows, and its IR must do nothing undefined.
    pub unsafe fn run_main(&self, arguments: &[String]) -> Result<i32, Failure> {
        type Main = extern "C" fn(usize, *const *const c_char) -> i32;
        let words = ["program"].into_iter().chain(arguments.iter().map(String::as_str));
        let strings: Vec<_> = words.map(CString::new).collect::<Result<_, _>>()?;
        let pointers: Vec<_> = strings.iter().map(|text| text.as_ptr()).chain([std::ptr::null()]).collect();
        // SAFETY: the code is finalised and lives as long as `self`. System V lets a callee ignore arguments.
        let main = unsafe { std::mem::transmute::<*const u8, Main>(self.address("main")?) };
        Ok(main(strings.len(), pointers.as_ptr()))
    }

    /// Unmaps the code and data, which dropping does not do.
    pub fn free(self) {
        // SAFETY: no address of the code leaves this type, and `self` is consumed, so none of it can run again.
        unsafe { self.linker.module.free_memory() }
    }
}
