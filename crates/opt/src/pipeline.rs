//! Runs a list of passes over a module.

use crate::call_graph::CallGraph;
use crate::pass::Workspace;
use crate::passes::Builtin;
use crate::surroundings::{Summary, Surroundings};
use crate::{Context, Form, Pass, passes};
use cranelift_entity::SecondaryMap;
use kempe_dataflow::release_if_large;
use kempe_ir::{Declarations, Error, Function, Module, ssa};
use std::sync::{Arc, PoisonError};
use std::time::{Duration, Instant};

/// How hard to optimise.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum OptLevel {
    /// Not at all.
    O0,
    /// The classic dataflow optimisations, within each function.
    O1,
    /// Inlining and the SSA optimisations.
    #[default]
    O2,
}

/// A list of passes.
#[derive(Clone, Default)]
pub struct Pipeline {
    passes: Vec<Entry>,
}

#[derive(Clone)]
enum Entry {
    Builtin(Builtin),
    User(Arc<dyn Pass>),
}

impl Entry {
    fn pass(&self) -> &dyn Pass {
        match self {
            Self::Builtin(pass) => pass,
            Self::User(pass) => &**pass,
        }
    }

    fn is_users(&self) -> bool {
        matches!(self, Self::User(_))
    }
}

/// How to run a pipeline.
#[derive(Clone, Copy)]
pub struct Settings {
    /// Run the verifier after each pass.
    pub verify: bool,
    /// How many integer registers the target has.
    pub registers: usize,
}

impl Default for Settings {
    fn default() -> Self {
        Self { verify: false, registers: 16 }
    }
}

/// A pass that has just run.
pub struct Step<'a> {
    /// Its name.
    pub pass: &'a str,
    /// What it took.
    pub time: Duration,
    /// The module's declarations.
    pub declarations: &'a Declarations,
    /// Its result.
    pub function: &'a Function,
}

/// Optimises one function, reporting each step.
pub type Job<'a> = dyn Fn(&mut Function, &mut Workspace, &mut dyn FnMut(Step)) -> Result<(), Error> + Sync + 'a;

impl Pipeline {
    /// The standard pipeline of a level.
    pub fn new(level: OptLevel) -> Self {
        let names = match level {
            OptLevel::O0 => "",
            OptLevel::O1 => passes::O1,
            OptLevel::O2 => passes::O2,
        };
        Self::from_names(names.split_whitespace()).unwrap_or_default()
    }

    /// These built-in passes, in this order.
    pub fn from_names(names: impl IntoIterator<Item = impl AsRef<str>>) -> Result<Self, Error> {
        let find = |name: &str| {
            let unknown = || {
                Error::new(format!("there is no pass `{name}`")).suggest(name, passes::ALL.iter().map(|pass| pass.name))
            };
            passes::ALL.iter().find(|pass| pass.name == name).map(|&pass| Entry::Builtin(pass)).ok_or_else(unknown)
        };
        let passes = names.into_iter().map(|name| find(name.as_ref())).collect::<Result<_, _>>()?;
        Ok(Self { passes })
    }

    /// The name and a summary of each built-in pass.
    pub fn builtins() -> impl Iterator<Item = (&'static str, &'static str)> {
        passes::ALL.iter().map(|pass| (pass.name, pass.summary))
    }

    /// The names of its passes, in order.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.passes.iter().map(|entry| entry.pass().name())
    }

    /// Adds a pass at the end.
    pub fn with(self, pass: impl Pass + 'static) -> Self {
        self.with_at(usize::MAX, pass)
    }

    /// Adds a pass before the one at `index`, or at the end if there is none.
    pub fn with_at(mut self, index: usize, pass: impl Pass + 'static) -> Self {
        self.passes.insert(index.min(self.passes.len()), Entry::User(Arc::new(pass)));
        self
    }

    /// Removes every pass called `name`.
    pub fn without(mut self, name: &str) -> Self {
        self.passes.retain(|entry| entry.pass().name() != name);
        self
    }

    /// Verifies and optimises `module`. After an error its functions are unspecified.
    pub fn run(&self, module: &mut Module) -> Result<(), Error> {
        kempe_ir::verify(module)?;
        let mut workspace = Workspace::default();
        self.drive(module, Settings::default(), |batch, job| {
            batch.iter_mut().try_for_each(|function| job(function, &mut workspace, &mut |_| {}))
        })
    }

    /// Whether every function ends up in SSA form, as code generation wants it.
    #[doc(hidden)]
    pub fn ends_in_ssa(&self) -> bool {
        self.passes.last().is_some_and(|entry| entry.pass().form() == Form::Ssa)
    }

    /// Optimises a verified module. `execute` must apply the job to each function of a batch, in any order.
    #[doc(hidden)]
    pub fn drive(
        &self,
        module: &mut Module,
        settings: Settings,
        mut execute: impl FnMut(&mut [Function], &Job) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let inlines = self.names().any(|name| name == passes::INLINE);
        if inlines {
            module.remove_unused(module.declarations.find("main"));
        }
        module.find_pointers_to_setjmp();
        let own_symbols = module.own_symbols();
        let mut graph = if inlines { CallGraph::new(module) } else { CallGraph::default() };
        let batches =
            if inlines { std::mem::take(&mut graph.batches) } else { vec![(0..module.functions.len()).collect()] };
        let blocks = module.functions.iter().flat_map(|function| function.blocks.values());
        let highest_odds = blocks.flat_map(|block| &block.odds).copied().max().unwrap_or(0);
        let mut finished = SecondaryMap::new();
        for indices in batches {
            let Module { declarations, functions, .. } = module;
            let take = |&index: &usize| {
                let placeholder = Function::new(functions[index].symbol);
                std::mem::replace(&mut functions[index], placeholder)
            };
            let mut batch: Vec<Function> = indices.iter().map(take).collect();
            let surroundings = Surroundings {
                declarations,
                functions,
                own_symbols: &own_symbols,
                graph: &graph,
                finished: &finished,
                registers: settings.registers,
                highest_odds,
            };
            execute(&mut batch, &|function, workspace, observe| {
                let size = function.size();
                self.optimize(function, &surroundings, workspace, settings, observe)?;
                release_if_large(&mut workspace.renaming, size);
                release_if_large(&mut workspace.scratch, size);
                release_if_large(&mut workspace.flow, size);
                Ok(())
            })?;
            for (&index, function) in indices.iter().zip(batch) {
                if inlines && own_symbols.contains(function.symbol) {
                    finished[function.symbol] = Some(Summary::new(declarations, index, &function));
                }
                functions[index] = function;
            }
            // A user's pass may add a call to any function, so none can be dropped before the end.
            if inlines && !self.passes.iter().any(Entry::is_users) {
                for index in indices {
                    graph.free_inlined(module, index);
                }
            }
        }
        if inlines {
            module.remove_unused(module.declarations.find("main"));
        }
        Ok(())
    }

    /// Where `share-slots` last comes between `start` and the next pass of a user's, which drops the marks that it reads.
    fn last_sharing(&self, start: usize) -> Option<usize> {
        let builtins = self.passes.iter().enumerate().skip(start).take_while(|(_, entry)| !entry.is_users());
        let sharing =
            builtins.filter(|(_, entry)| matches!(entry, Entry::Builtin(Builtin { name: passes::SHARE_SLOTS, .. })));
        sharing.map(|(index, _)| index).last()
    }

    fn optimize(
        &self,
        function: &mut Function,
        surroundings: &Surroundings,
        workspace: &mut Workspace,
        settings: Settings,
        observe: &mut dyn FnMut(Step),
    ) -> Result<(), Error> {
        let Workspace { flow, renaming, scratch, analyses } = workspace;
        let declarations = surroundings.declarations;
        let scratch = scratch.get_mut().unwrap_or_else(PoisonError::into_inner);
        let returns_twice = declarations.calls_returns_twice(function);
        let mut is_ssa = false;
        let mut sharing = self.last_sharing(0);
        for (index, entry) in self.passes.iter().enumerate() {
            let pass = entry.pass();
            let mut started = Instant::now();
            if entry.is_users() {
                function.remove_lifetime_marks();
                sharing = self.last_sharing(index + 1);
            }
            let conversion = match pass.form() {
                Form::Ssa if !is_ssa => {
                    ssa::construct(function, flow, renaming);
                    is_ssa = true;
                    Some(passes::ENTER_SSA)
                }
                Form::Variables => {
                    ssa::destruct(function);
                    std::mem::take(&mut is_ssa).then_some(passes::LEAVE_SSA)
                }
                _ => None,
            };
            // A step of its own keeps the conversion's changes from being blamed on the pass.
            if let Some(conversion) = conversion.filter(|&name| name != pass.name()) {
                observe(Step { pass: conversion, time: started.elapsed(), declarations, function });
                started = Instant::now();
            }
            scratch.reset();
            let will_share_slots = sharing.is_some_and(|sharing| index < sharing);
            let mut context =
                Context { surroundings, flow, renaming, scratch, analyses, is_ssa, returns_twice, will_share_slots };
            let failed = |error: Error, function: &Function| {
                let message = format!(
                    "the pass `{}` failed on `{}`: {}",
                    pass.name(),
                    declarations.name(function.symbol),
                    error.message()
                );
                Error::new(message).at(error.location().cloned())
            };
            pass.run(function, &mut context).map_err(|error| failed(error, function))?;
            is_ssa = context.is_ssa;
            let time = started.elapsed();
            if settings.verify {
                let checked = kempe_ir::verify_function(declarations, function);
                checked
                    .and_then(|()| if is_ssa { ssa::verify(declarations, function) } else { Ok(()) })
                    .map_err(|error| failed(error, function))?;
            }
            if index + 1 == self.passes.len() {
                if self.ends_in_ssa() && !is_ssa {
                    ssa::construct(function, flow, renaming)
                } else {
                    function.compact_vars()
                }
            }
            observe(Step { pass: pass.name(), time, declarations, function });
        }
        Ok(())
    }
}
