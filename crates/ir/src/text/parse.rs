//! Reads a `.kir` module: its declarations here, and its functions in `function`.

use super::advice;
use super::data::{read_data, read_declaration, read_version};
use super::function::FunctionParser;
use super::positions::Positions;
use super::scanner::Scanner;
use crate::{AbiType, Aggregate, AggregateData, Arg, Error, File, Module, Op, Operand, Position, Scalar, Source, Type};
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
        let keywords = ["function", "data", "constant", "extern"];
        match read_declaration(scanner, &mut self.module.declarations, &keywords, &["file", "type"])? {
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

/// A number that is passed to a function of this module takes the type of its parameter.
fn type_literal_arguments(module: &mut Module) {
    let params: HashMap<_, _> =
        module.functions.iter().map(|function| (function.symbol, function.params.clone())).collect();
    let blocks = module.functions.iter_mut().flat_map(|function| function.blocks.values_mut());
    for inst in blocks.flat_map(|block| &mut block.insts) {
        let Op::Call(call) = &mut inst.op else { continue };
        let Some(params) = call.target().filter(|_| !call.is_indirect).and_then(|callee| params.get(&callee)) else {
            continue;
        };
        let args = call.args.iter_mut().filter(|arg| arg.abi != AbiType::Env);
        for (arg, param) in args.zip(params.iter().filter(|param| param.abi != AbiType::Env)) {
            if let (Operand::Const(value), AbiType::Value(_)) = (arg.value, arg.abi)
                && let Some(value) = value.coerce(param.abi.ty())
            {
                *arg = Arg { value: value.into(), abi: value.ty().into() };
            }
        }
    }
}

/// Reads `size n align n`.
pub(super) fn layout(scanner: &mut Scanner) -> Result<(u32, u32), Error> {
    let mut field = |name| scanner.expect(name).and_then(|()| scanner.integer());
    Ok((field("size")?, field("align")?))
}
