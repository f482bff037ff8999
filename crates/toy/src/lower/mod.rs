//! Checks types and builds the IR, in one walk over the tree.
//!
//! Each local of the source is one variable of the IR, assigned as often as the source assigns it. There is no SSA to
//! build and no block to seal.

mod calls;
mod expressions;
mod statements;

use crate::syntax::{Declaration, Element, FLOAT, Form, Function, INT, Kind, Name, Place, Program};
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
    /// Nowhere: it is this value, which cannot be assigned.
    Fixed(Value),
}

type Scope<'a> = HashMap<&'a str, (Kind, Storage)>;

/// The function being built.
struct Lowering<'a, 'm> {
    source: &'a Source,
    file: File,
    functions: &'m HashMap<&'a str, &'a Function<'a>>,
    globals: &'m Scope<'a>,
    f: Builder<'m>,
    result: Kind,
    scopes: Vec<Scope<'a>>,
    /// Where `break` and `continue` go.
    innermost_loop: Option<[Label; 2]>,
}

/// Strings and arrays are addresses.
fn ir_type(kind: Kind) -> Type {
    if kind == FLOAT { Type::F64 } else { Type::I64 }
}

pub fn program<'a>(source: &'a Source, program: &'a Program<'a>) -> Result<Module> {
    let mut module = Module::new();
    let mut functions = HashMap::new();
    let mut globals = Scope::new();
    let file = module.declarations.add_input_file(source.name());
    let taken = |name: Name| name.place.error(source, format!("the name `{}` is taken", name.text));
    for function in &program.functions {
        if calls::is_reserved(function.name.text) || functions.insert(function.name.text, function).is_some() {
            return Err(taken(function.name));
        }
    }
    for declaration @ Declaration { name, .. } in &program.globals {
        let is_function = calls::is_reserved(name.text) || functions.contains_key(name.text);
        if is_function || globals.insert(name.text, global(source, &mut module, declaration)?).is_some() {
            return Err(taken(*name));
        }
    }
    for function @ &Function { name, result, .. } in &program.functions {
        let params: Vec<_> = function.params.iter().map(|&(kind, name)| (name.text, ir_type(kind))).collect();
        let f = module.build_function(name.text, &params, (result != Kind::Void).then(|| ir_type(result)));
        let functions = &functions;
        let globals = &globals;
        let scopes = vec![Scope::new()];
        Lowering { source, file, functions, globals, f, result, scopes, innermost_loop: None }.function(function)?;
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
    let address = module.add_data(name.text, items).into();
    Ok(match length {
        Some(_) => (Kind::Array(*element), Storage::Fixed(address)),
        None => (Kind::Single(*element), Storage::Memory(address)),
    })
}

impl<'a> Lowering<'a, '_> {
    fn function(mut self, function: &Function<'a>) -> Result<()> {
        self.locate(function.name.place);
        let is_main = function.name.text == "main";
        if is_main && (self.result != INT || !function.params.is_empty()) {
            return Err(self.error(function.name.place, "this must be `int main()`"));
        }
        self.f.set_linkage(if is_main { Linkage::Export } else { Linkage::Private });
        for (index, &(kind, name)) in function.params.iter().enumerate() {
            let variable = self.f.param(index);
            self.bind(name, kind, Storage::Variable(variable))?;
        }
        self.statement(&function.body)?;
        match self.result {
            _ if self.f.is_terminated() => {}
            Kind::Void => self.f.ret_void(),
            _ => self.f.ret(0),
        }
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
        match self.scopes.last_mut().and_then(|scope| scope.insert(name.text, (kind, storage))) {
            Some(_) => Err(self.error(name.place, format!("`{}` is declared twice", name.text))),
            None => Ok(()),
        }
    }

    fn look_up(&self, name: Name) -> Result<(Kind, Storage)> {
        let scopes = || self.scopes.iter().rev().chain([self.globals]);
        scopes().find_map(|scope| scope.get(name.text).copied()).ok_or_else(|| {
            self.error(name.place, format!("`{}` is not declared", name.text))
                .suggest(name.text, scopes().flat_map(Scope::keys))
        })
    }

    fn read(&mut self, (kind, storage): (Kind, Storage)) -> (Kind, Value) {
        let value = match storage {
            Storage::Variable(variable) => variable.into(),
            Storage::Memory(address) => self.f.load(ir_type(kind), address, 0).into(),
            Storage::Fixed(value) => value,
        };
        (kind, value)
    }
}
