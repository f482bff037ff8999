//! Each item of the REPL becomes a module, which exports what the item defines and a function that runs it.
//!
//! A name stands for exported data: a variable's own words, or one word with the address of a function's code. Defining
//! the name again with the same type writes to that data, so earlier functions follow. Another type gets new data.

use super::calls::{Callee, code_symbol};
use super::guards::{Guards, STACK_SIZE};
use super::{Lowering, Result, Scope, WORD, built_in, in_memory, ir_type};
use crate::syntax::{Action, Declaration, Element, Function, INT, Item, Kind, Name, Statement, Target};
use kempe::ir::{DataItem, Linkage, Operand};
use kempe::{Module, Source, Type};
use std::collections::HashMap;

/// The function that runs an item. It takes nothing and returns an `i64`.
pub const ENTRY: &str = "repl.entry";

#[derive(Clone, PartialEq)]
enum Shape {
    /// It has a length if it is an array.
    Variable(Element, Option<u32>),
    Function {
        params: Vec<Kind>,
        results: Vec<Kind>,
    },
}

impl Shape {
    fn of(function: &Function) -> Self {
        let Callee { params, results, .. } = Callee::of(function);
        Self::Function { params, results }
    }
}

#[derive(Clone)]
struct Definition {
    symbol: String,
    /// The item that made its data.
    item: usize,
    shape: Shape,
}

/// What names mean.
#[derive(Default)]
pub struct Definitions {
    by_name: HashMap<String, Definition>,
    /// How many items have been kept. It makes each item's symbols differ from all others, and from C's.
    items: usize,
}

impl Definitions {
    /// The module of `item`, and what it defines. That is to be [kept](Self::keep) once the module has run.
    pub fn lower<'a>(&self, source: &'a Source, item: &'a Item<'a>) -> Result<(Module, Self)> {
        let mut module = Module::new();
        let file = module.declarations.add_input_file(source.name());
        let mut new = Self { items: self.items, ..Self::default() };
        for (name, shape) in defined_by(&item.action) {
            let definition = self.place(&mut module, name.text, shape);
            if built_in::is_reserved(name.text) || new.by_name.insert(name.text.into(), definition).is_some() {
                return Err(name.place.error(source, format!("the name `{}` is taken", name.text)));
            }
        }
        let defined = match &item.action {
            Action::Define(functions) => &functions[..],
            // A heading alone does not take the body from a function that has one.
            Action::Announce(function) if new.has_new_data(function.name) => std::slice::from_ref(function),
            _ => &[],
        };

        // Functions see themselves and each other, but the value of `int x = x + 1` is from the earlier `x`.
        let (mut functions, mut globals) = (HashMap::new(), Scope::new());
        for &word in &item.words {
            let own = new.by_name.get(word).filter(|_| !defined.is_empty());
            let Some(Definition { symbol, shape, .. }) = own.or_else(|| self.by_name.get(word)).cloned() else {
                continue;
            };
            match shape {
                Shape::Function { params, results } => {
                    functions
                        .insert(word, Callee { symbol, is_replaceable: true, params, results, takes_lengths: true });
                }
                Shape::Variable(element, length) => {
                    let address = Operand::Symbol(module.declarations.symbol(&symbol), 0).into();
                    globals.insert(word, in_memory(element, length, address));
                }
            }
        }
        let (functions, globals) = (&functions, &globals);

        for function in defined {
            let mut f = module.build_function(&code_symbol(function.name.text), &[("stack", Type::I64)], None);
            f.set_linkage(Linkage::Private);
            // A later function may `become` this one.
            f.set_tail();
            let stack = f.param(0).into();
            let (guards, scopes) = (Some(Guards::begin(&mut f, self, stack)), vec![Scope::new()]);
            Lowering { source, file, functions, globals, f, function, scopes, innermost_loop: None, guards }.build()?;
        }

        let name = Name { text: ENTRY, place: item.place };
        let body = Statement::Undefined;
        let function = &Function { is_checked: false, results: vec![INT], name, params: Vec::new(), body };
        let mut f = module.build_function(ENTRY, &[], Some(Type::I64));
        let (guards, scopes) = (Some(Guards::begin(&mut f, self, STACK_SIZE.into())), vec![Scope::new()]);
        let mut entry =
            Lowering { source, file, functions, globals, f, function, scopes, innermost_loop: None, guards };
        entry.locate(item.place);
        for function in defined {
            let code = entry.f.symbol(&code_symbol(function.name.text));
            let word = entry.f.symbol(&new.by_name[function.name.text].symbol);
            entry.f.store(Type::I64, word, 0, code);
        }
        entry.perform(&item.action, &new)?;
        entry.finish()?;
        Ok((module, new))
    }

    pub fn keep(&mut self, new: Self) {
        self.by_name.extend(new.by_name);
        self.items += 1;
    }

    pub(super) fn names(&self, are_functions: bool) -> impl Iterator<Item = &str> {
        let is_wanted = move |shape: &Shape| matches!(shape, Shape::Function { .. }) == are_functions;
        self.by_name.iter().filter(move |(_, definition)| is_wanted(&definition.shape)).map(|(name, _)| name.as_str())
    }

    fn has_new_data(&self, name: Name) -> bool {
        self.by_name[name.text].item == self.items
    }

    /// The data that `name` has, if it has this shape, or else new data in `module`.
    fn place(&self, module: &mut Module, name: &str, shape: Shape) -> Definition {
        if let Some(earlier) = self.by_name.get(name).filter(|earlier| earlier.shape == shape) {
            return earlier.clone();
        }
        let symbol = format!("{name}.{}", self.items);
        let words = if let Shape::Variable(_, Some(length)) = shape { length } else { 1 };
        module.add_data(&symbol, vec![DataItem::Zeros(u64::from(words) * u64::from(WORD))]);
        let data = module.declarations.symbol(&symbol);
        module.declarations.symbols[data].linkage = Linkage::Export;
        Definition { symbol, item: self.items, shape }
    }
}

fn defined_by<'a>(action: &Action<'a>) -> Vec<(Name<'a>, Shape)> {
    match action {
        Action::Define(functions) => functions.iter().map(|function| (function.name, Shape::of(function))).collect(),
        Action::Announce(function) => vec![(function.name, Shape::of(function))],
        &Action::Declare(Declaration { element, name, length, .. }) => vec![(name, Shape::Variable(element, length))],
        Action::Run { statement: Statement::Unpack(targets, _), .. } => {
            let new = |target: &Target<'a>| match *target {
                Target::New(element, name) => Some((name, Shape::Variable(element, None))),
                Target::Existing(_) => None,
            };
            targets.iter().filter_map(new).collect()
        }
        Action::Run { .. } | Action::Show(_) => Vec::new(),
    }
}

impl<'a> Lowering<'a, '_> {
    /// A variable is written only when all else is done, so that a trap leaves an earlier one of its name as it was.
    fn perform(&mut self, action: &Action<'a>, new: &Definitions) -> Result<()> {
        match action {
            Action::Define(_) | Action::Announce(_) => return Ok(()),
            Action::Show(expression) => return self.show(expression),
            Action::Declare(declaration @ Declaration { length: Some(length), .. }) => {
                return self.fill(declaration, *length, new);
            }
            Action::Declare(declaration) => self.declare(declaration)?,
            Action::Run { statement, .. } => self.statement(statement)?,
        }
        for (name, _) in defined_by(action) {
            let (kind, value) = self.look_up(name).map(|local| self.read(local))?;
            let address = self.f.symbol(&new.by_name[name.text].symbol);
            self.f.store(ir_type(kind), address, 0, value);
        }
        Ok(())
    }

    fn fill(&mut self, declaration: &Declaration<'a>, length: u32, new: &Definitions) -> Result<()> {
        let start = self.f.symbol(&new.by_name[declaration.name.text].symbol);
        let kind = Kind::Single(declaration.element);
        let values: Vec<_> =
            declaration.values.iter().map(|value| self.value_of(kind, value)).collect::<Result<_>>()?;
        // New data is zeros already, and costs nothing until it is touched.
        if !new.has_new_data(declaration.name) {
            self.f.call_void("memset", &[start, 0.into(), i64::from(length * WORD).into()]);
        }
        for (offset, value) in (0..).step_by(WORD as usize).zip(values) {
            self.f.store(ir_type(kind), start, offset, value);
        }
        Ok(())
    }
}
