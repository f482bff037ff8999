//! What an observer sees of a compilation.

use kempe_codegen::Trace;
use kempe_ir::{Declarations, Function, Printer};
use std::fmt;

/// A point in the compilation of a function.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Stage<'a> {
    /// Before any pass.
    Input,
    /// After the pass of this name. A conversion that the next pass needs shows as `ssa` or `leave-ssa`.
    Pass(&'a str),
    /// After code generation.
    Assembly,
}

impl Stage<'_> {
    /// `input`, the name of the pass, or `assembly`.
    pub fn name(&self) -> &str {
        match self {
            Self::Input => "input",
            Self::Pass(name) => name,
            Self::Assembly => "assembly",
        }
    }
}

/// One function at one stage. It displays as its IR or, at the last stage, as its assembly.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub struct Snapshot<'a> {
    /// What has just happened.
    pub stage: Stage<'a>,
    /// The module's symbols, types and files.
    pub declarations: &'a Declarations,
    /// The IR. At the last stage it is what instruction selection saw.
    pub function: &'a Function,
    /// At the last stage, the assembly and how it came about.
    pub assembly: Option<(&'a str, &'a Trace)>,
}

impl<'a> Snapshot<'a> {
    pub(crate) fn new(stage: Stage<'a>, declarations: &'a Declarations, function: &'a Function) -> Self {
        Self { stage, declarations, function, assembly: None }
    }

    /// The function's name.
    pub fn name(&self) -> &'a str {
        self.declarations.name(self.function.symbol)
    }
}

impl fmt::Display for Snapshot<'_> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self.assembly {
            Some((text, _)) => f.write_str(text),
            None => Printer::new(self.declarations, self.function).fmt(f),
        }
    }
}

pub(crate) type Observer<'a> = &'a mut dyn FnMut(Snapshot);
