//! Checks types and builds the IR, in one walk over the tree.
//!
//! Each local of the source is one variable of the IR, assigned as often as the source assigns it. There is no SSA to
//! build and no block to seal.

mod arrays;
mod built_in;
mod calls;
mod checks;
mod expressions;
mod guards;
mod items;
mod returns;
mod show;
mod statements;

pub use guards::OUTPUT_FAILED;
pub use items::{Definitions, ENTRY};

use crate::syntax::{Declaration, Element, FLOAT, Form, Function, INT, Kind, Name, Place, Program};
use arrays::Array;
use calls::Callee;
use guards::Guards;
use kempe::ir::{Builder, DataItem, File, Label, Linkage, Operand, Position, Value, Variable};
use kempe::{Error, Module, Source, Type};
use std::collections::HashMap;

type Result<T> = std::result::Result<T, Error>;

/// Every value takes this many bytes in memory.
const WORD: u32 = 8;

/// Where something that has a name or an index lives.
#[derive(Clone, Copy)]
enum Storage {
    Variable(Variable),
    /// At this address.
    Memory(Value),
    Array(Array),
    /// Nowhere: it is this value, which cannot be assigned.
    Fixed(Value),
}

type Scope<'a> = HashMap<&'a str, (Kind, Storage)>;

/// The function being built.
struct Lowering<'a, 'm> {
    source: &'a Source,
    file: File,
    functions: &'m HashMap<&'a str, Callee>,
    globals: &'m Scope<'a>,
    f: Builder<'m>,
    function: &'a Function<'a>,
    scopes: Vec<Scope<'a>>,
    /// Where `break` and `continue` go.
    innermost_loop: Option<[Label; 2]>,
    /// Only in the REPL.
    guards: Option<Guards<'m>>,
}

/// Strings and arrays are addresses.
fn ir_type(kind: Kind) -> Type {
    if kind == FLOAT { Type::F64 } else { Type::I64 }
}

fn ir_types(kinds: &[Kind]) -> Vec<Type> {
    kinds.iter().copied().map(ir_type).collect()
}

pub fn program<'a>(source: &'a Source, program: &'a Program<'a>) -> Result<Module> {
    let mut module = Module::new();
    let mut functions = HashMap::new();
    let mut globals = Scope::new();
    let file = module.declarations.add_input_file(source.name());
    let taken = |name: Name| name.place.error(source, format!("the name `{}` is taken", name.text));
    for function in &program.functions {
        if built_in::is_reserved(function.name.text)
            || functions.insert(function.name.text, Callee::of(function)).is_some()
        {
            return Err(taken(function.name));
        }
    }
    for declaration @ Declaration { name, .. } in &program.globals {
        let is_function = built_in::is_reserved(name.text) || functions.contains_key(name.text);
        if is_function || globals.insert(name.text, global(source, &mut module, declaration)?).is_some() {
            return Err(taken(*name));
        }
    }
    for function in &program.functions {
        let mut f = module.build_function(function.name.text, &[], None);
        if program.tail_functions.contains(function.name.text) {
            // In C's convention, a tail call could not pass more on the stack than its caller was given.
            f.set_tail();
        }
        let is_main = function.name.text == "main";
        if is_main && (function.results != [INT] || !function.params.is_empty()) {
            return Err(function.name.place.error(source, "this must be `int main()`"));
        }
        f.set_linkage(if is_main { Linkage::Export } else { Linkage::Private });
        let (functions, globals, scopes) = (&functions, &globals, vec![Scope::new()]);
        Lowering { source, file, functions, globals, f, function, scopes, innermost_loop: None, guards: None }
            .build()?;
    }
    Ok(module)
}

fn global(source: &Source, module: &mut Module, declaration: &Declaration) -> Result<(Kind, Storage)> {
    let Declaration { element, name, length, values } = declaration;
    let mut items = Vec::new();
    for value in values {
        let (sign, magnitude) =
            if let Form::Unary("-", inner) = &value.form { (-1, &inner.form) } else { (1, &value.form) };
        items.push(match (element, magnitude) {
            (Element::Int, Form::Int(value)) => DataItem::Bytes(value.wrapping_mul(sign).to_le_bytes().into()),
            (Element::Float, &Form::Int(value)) => {
                DataItem::Bytes((value.wrapping_mul(sign) as f64).to_le_bytes().into())
            }
            (Element::Float, Form::Float(value)) => DataItem::Bytes((value * sign as f64).to_le_bytes().into()),
            (Element::String, Form::String(text))
                if let (1, Operand::Symbol(symbol, _)) = (sign, module.add_string(text)) =>
            {
                DataItem::Address(symbol, 0)
            }
            _ => return Err(value.place.error(source, format!("a global needs a literal {}", Kind::Single(*element)))),
        });
    }
    let unset = u64::from(length.unwrap_or(1)) - values.len() as u64;
    items.extend((unset > 0).then_some(DataItem::Zeros(unset * u64::from(WORD))));
    Ok(in_memory(*element, *length, module.add_data(name.text, items).into()))
}

/// A global, which is an array if it has a length.
fn in_memory(element: Element, length: Option<u32>, address: Value) -> (Kind, Storage) {
    match length {
        Some(length) => (Kind::Array(element), Storage::Array(Array::global(address, length))),
        None => (Kind::Single(element), Storage::Memory(address)),
    }
}

impl<'a> Lowering<'a, '_> {
    fn build(mut self) -> Result<()> {
        let function = self.function;
        self.locate(function.name.place);
        self.f.set_results(&ir_types(&function.results));
        for &(kind, name) in &function.params {
            let variable = self.f.add_param(name.text, ir_type(kind).into());
            let storage = match kind {
                Kind::Single(_) => Storage::Variable(variable),
                Kind::Array(_) => {
                    let length = self.checks_indices().then(|| self.f.add_param("length", Type::I64.into()).into());
                    Storage::Array(Array { start: variable.into(), length, is_local: false })
                }
            };
            self.bind(name, kind, storage)?;
        }
        self.statement(&function.body)?;
        self.finish()
    }

    fn finish(mut self) -> Result<()> {
        if !self.f.is_terminated() {
            self.f.ret_many(&vec![0.into(); self.function.results.len()]);
        }
        self.check_stack()?;
        self.f.finish().map(drop)
    }

    /// Gives the instructions that follow a place, for traps and debuggers.
    fn locate(&mut self, place: Place) {
        self.f.set_position(Position::new(self.file, place.line, place.column));
    }

    fn error(&self, place: Place, message: impl Into<String>) -> Error {
        place.error(self.source, message)
    }

    fn bind(&mut self, name: Name<'a>, kind: Kind, storage: Storage) -> Result<()> {
        self.count_words(1);
        match self.scopes.last_mut().and_then(|scope| scope.insert(name.text, (kind, storage))) {
            Some(_) => Err(self.error(name.place, format!("`{}` is declared twice", name.text))),
            None => Ok(()),
        }
    }

    fn look_up(&self, name: Name) -> Result<(Kind, Storage)> {
        let scopes = || self.scopes.iter().rev().chain([self.globals]);
        scopes().find_map(|scope| scope.get(name.text).copied()).ok_or_else(|| {
            self.error(name.place, format!("`{}` is not declared", name.text))
                .suggest(name.text, scopes().flat_map(Scope::keys).copied().chain(self.earlier_names(false)))
        })
    }

    fn read(&mut self, (kind, storage): (Kind, Storage)) -> (Kind, Value) {
        let value = match storage {
            Storage::Variable(variable) => variable.into(),
            Storage::Memory(address) => self.f.load(ir_type(kind), address, 0).into(),
            Storage::Array(Array { start: value, .. }) | Storage::Fixed(value) => value,
        };
        (kind, value)
    }
}
