//! Reads a `.kir` module: its declarations here, and its functions in `function`.

use super::advice;
use super::data::{read_data, read_declaration, read_version};
use super::function::FunctionParser;
use super::positions::Positions;
use super::scanner::Scanner;
use crate::{
    AbiType, Aggregate, AggregateData, Call, Error, File, FunctionType, Module, Op, Position, Scalar, Source,
    Terminator, Type,
};
use hashbrown::HashMap;

/// Reads `.kir` text into a module that passes the verifier.
pub fn parse(source: &Source) -> Result<Module, Error> {
    Positions::read_verified(|positions| ModuleParser::run(source, positions))
}

pub(super) struct ModuleParser {
    pub module: Module,
    pub input: File,
    positions: Positions,
    files: HashMap<u32, File>,
    aggregates: HashMap<String, Aggregate>,
}

impl ModuleParser {
    fn run(source: &Source, positions: Positions) -> Result<Module, Error> {
        let mut module = Module::new();
        let input = module.declarations.add_input_file(source.name());
        let mut parser = Self { module, input, positions, files: HashMap::new(), aggregates: HashMap::new() };
        let scanner = &mut Scanner::new(source);
        read_version(scanner)?;
        while scanner.peek().is_some() {
            parser.definition(scanner)?;
        }
        type_literal_arguments(&mut parser.module);
        Ok(parser.module)
    }

    fn definition(&mut self, scanner: &mut Scanner) -> Result<(), Error> {
        let position = scanner.mark().position(self.input);
        if scanner.eat_word("file") {
            let number = scanner.integer()?;
            self.files.insert(number, self.module.declarations.add_file(&scanner.text_string()?));
            return scanner.end_line();
        }
        if scanner.eat_word("type") {
            return self.aggregate(scanner);
        }
        if scanner.eat_word("declare") {
            return self.declaration(scanner);
        }
        let keywords = ["function", "data", "constant", "extern"];
        match read_declaration(scanner, &mut self.module.declarations, &keywords, &["file", "type", "declare"])? {
            ("extern", _) => scanner.end_line()?,
            ("function", symbol) => {
                let function = FunctionParser::run(self, scanner, symbol, position)?;
                self.module.functions.push(function);
            }
            (keyword, symbol) => {
                let mut data = read_data(scanner, &mut self.module.declarations, keyword, symbol)?;
                data.position = position;
                self.module.data.push(data);
            }
        }
        Ok(())
    }

    fn declaration(&mut self, scanner: &mut Scanner) -> Result<(), Error> {
        let mark = scanner.mark();
        let (_, symbol) = read_declaration(scanner, &mut self.module.declarations, &["function"], &[])?;
        let mut ty = FunctionType::default();
        ty.is_variadic = parameters(scanner, |scanner| self.abi(scanner).map(|abi| ty.params.push(abi)))?;
        ty.result = self.result(scanner)?;
        let declarations = &self.module.declarations;
        let checked = ty.check_itself(declarations, symbol);
        checked.map_err(|problem| scanner.error(mark, problem))?;
        let name = declarations.name(symbol).to_owned();
        self.module.declare(&name, ty).map_err(|error| scanner.error(mark, error.message()))?;
        scanner.end_line()
    }

    /// Reads `-> type`, if it is there.
    pub fn result(&self, scanner: &mut Scanner) -> Result<Option<AbiType>, Error> {
        scanner.eat("->").then(|| self.abi(scanner)).transpose()
    }

    fn aggregate(&mut self, scanner: &mut Scanner) -> Result<(), Error> {
        let mark = scanner.mark();
        let name = scanner.name(b'^', "a name that starts with `^`")?;
        let (size, align) = layout(scanner)?;
        let mut data = AggregateData::new(name.as_ref(), size, align, Vec::new());
        scanner.expect("{")?;
        scanner.list("}", |scanner| {
            let offset = scanner.integer()?;
            scanner.expect(":")?;
            data.fields.push((offset, scanner.keyword("a type", &[], Scalar::from_name)?));
            Ok(())
        })?;
        data.check().map_err(|problem| scanner.error(mark, problem))?;
        if self.aggregates.insert(name.into(), self.module.declarations.aggregates.push(data)).is_some() {
            return Err(scanner.error(mark, "this type is defined twice"));
        }
        scanner.end_line()
    }

    pub fn abi(&self, scanner: &mut Scanner) -> Result<AbiType, Error> {
        let mark = scanner.mark();
        if scanner.peek() == Some(b'^') {
            let name = scanner.name(b'^', "a type")?;
            let found = self.aggregates.get(name.as_ref()).map(|&id| AbiType::Aggregate(id));
            return found.ok_or_else(|| {
                scanner.error(mark, format!("unknown type `^{name}`")).suggest(&name, self.aggregates.keys())
            });
        }
        // A near miss such as `u64` or `i1` is better served by the whole list than by one guess.
        let abi = scanner.keyword("a type", &[], |word| {
            let narrow = Scalar::from_name(word).filter(|scalar| scalar.size() < 4).map(AbiType::Narrow);
            Type::from_name(word).map(AbiType::Value).or(narrow).or((word == "env").then_some(AbiType::Env))
        });
        abi.map_err(advice::with_types)
    }

    /// Ends a line that may carry `!file:line:column`, and gives the position that the line has.
    pub fn end_line(&self, scanner: &mut Scanner, mut position: Position) -> Result<Position, Error> {
        let mark = scanner.mark();
        if scanner.eat("!") {
            let file = self
                .files
                .get(&scanner.integer::<u32>()?)
                .ok_or_else(|| scanner.error(mark, "no `file` has this number"))?;
            let mut part = || scanner.expect(":").and_then(|()| scanner.integer());
            let annotated = Position::new(*file, part()?, part()?);
            if self.positions == Positions::AsAnnotated {
                position = annotated;
            }
        }
        scanner.end_line().map(|()| position)
    }
}

/// A number that is passed to a function which this module defines or declares takes the type of its parameter.
fn type_literal_arguments(module: &mut Module) {
    let defined: HashMap<_, _> =
        module.functions.iter().map(|function| (function.symbol, FunctionType::of(function))).collect();
    let coerce = |call: &mut Call| {
        let Some(callee) = call.target().filter(|_| !call.is_indirect) else { return };
        if let Some(ty) = defined.get(&callee).or(module.declarations.symbols[callee].declared.as_deref()) {
            ty.coerce_literals(call);
        }
    };
    for block in module.functions.iter_mut().flat_map(|function| function.blocks.values_mut()) {
        for inst in &mut block.insts {
            if let Op::Call(call) = &mut inst.op {
                coerce(call);
            }
        }
        if let Terminator::TailCall(call) = &mut block.terminator {
            coerce(call);
        }
    }
}

/// Reads a list of parameters in brackets, and returns whether it ends in `...`.
pub(super) fn parameters<'a>(
    scanner: &mut Scanner<'a>,
    mut parameter: impl FnMut(&mut Scanner<'a>) -> Result<(), Error>,
) -> Result<bool, Error> {
    let mut is_variadic = false;
    scanner.expect("(")?;
    scanner.list(")", |scanner| {
        if is_variadic {
            return Err(scanner.expected("`)` after `...`"));
        }
        is_variadic = scanner.eat("...");
        if is_variadic { Ok(()) } else { parameter(scanner) }
    })?;
    Ok(is_variadic)
}

/// Reads `size n align n`.
pub(super) fn layout(scanner: &mut Scanner) -> Result<(u32, u32), Error> {
    let mut field = |name| scanner.expect(name).and_then(|()| scanner.integer());
    Ok((field("size")?, field("align")?))
}
