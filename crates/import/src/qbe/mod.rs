//! QBE's intermediate language, version 1.3.

mod data;
mod function;
mod instruction;
mod types;

use kempe_ir::syntax::{Positions, Scanner};
use kempe_ir::{Const, Definition, Error, File, Linkage, Module, Op, Section, Source, Symbol};

struct Reader<'a> {
    scanner: Scanner<'a>,
    module: Module,
    input: File,
    /// The file that the last `dbgfile` named.
    debug_file: Option<File>,
    positions: Positions,
    types: types::Types,
}

#[derive(Default)]
struct Attributes {
    linkage: Linkage,
    is_thread_local: bool,
    section: Option<Section>,
}

/// Reads one file of QBE IL.
pub fn read_qbe(source: &Source) -> Result<Module, Error> {
    read_qbe_files(std::slice::from_ref(source))
}

/// Reads several files of QBE IL into one module, as `qbe` does when it is given several.
pub fn read_qbe_files(sources: &[Source]) -> Result<Module, Error> {
    Positions::read_verified(|positions| read(sources, positions))
}

/// The same, for a caller that runs the verifier itself. Not part of the stable interface.
#[doc(hidden)]
pub fn read_qbe_unverified(sources: &[Source]) -> Result<Module, Error> {
    let module = read(sources, Positions::AsAnnotated)?;
    // After a `dbgloc`, only the reader can place a mistake in the IL.
    let is_annotated = module.declarations.files.values().any(|file| file.is_recorded);
    if is_annotated && kempe_ir::verify(&module).is_err() { read_qbe_files(sources) } else { Ok(module) }
}

fn read(sources: &[Source], positions: Positions) -> Result<Module, Error> {
    let mut module = Module::new();
    let mut tables = function::Tables::default();
    for source in sources {
        let input = module.declarations.add_input_file(source.name());
        let (scanner, types) = (Scanner::new(source), types::Types::default());
        let mut reader = Reader { scanner, module, input, debug_file: None, positions, types };
        while reader.scanner.peek().is_some() {
            reader.definition(&mut tables)?;
            reader.scanner.skip_lines();
        }
        module = reader.module;
    }
    mark_mismatched_calls(&mut module);
    Ok(module)
}

/// QBE does not compare calls with definitions, so one that differs becomes a call through a pointer.
fn mark_mismatched_calls(module: &mut Module) {
    let definitions = module.definitions();
    let mut mismatched = Vec::new();
    for (number, function) in module.functions.iter().enumerate() {
        for (block, data) in &function.blocks {
            for (index, inst) in data.insts.iter().enumerate() {
                let Op::Call(call) = &inst.op else { continue };
                match call.target().map_or(Definition::External, |target| definitions[target]) {
                    Definition::Function(callee) if call.matches(&module.functions[callee]) => {}
                    Definition::External => {}
                    _ => mismatched.push((number, block, index)),
                }
            }
        }
    }
    for (number, block, index) in mismatched {
        if let Op::Call(call) = &mut module.functions[number].blocks[block].insts[index].op {
            call.is_indirect = true;
        }
    }
}

impl<'a> Reader<'a> {
    fn definition(&mut self, tables: &mut function::Tables<'a>) -> Result<(), Error> {
        const KEYWORDS: [&str; 7] = ["function", "data", "type", "dbgfile", "export", "thread", "section"];
        let attributes = self.attributes()?;
        match self
            .scanner
            .keyword("a definition", &KEYWORDS, |word| KEYWORDS.into_iter().find(|&known| known == word))?
        {
            "function" => function::read(self, attributes, tables),
            "data" => self.data(attributes),
            "type" => self.aggregate(),
            _ => {
                let name = self.scanner.text_string()?;
                let declarations = &mut self.module.declarations;
                let known = declarations.files.iter().find(|(_, file)| file.is_recorded && file.name == name);
                self.debug_file = Some(known.map(|(file, _)| file).unwrap_or_else(|| declarations.add_file(&name)));
                Ok(())
            }
        }
    }

    fn attributes(&mut self) -> Result<Attributes, Error> {
        let mut attributes = Attributes::default();
        loop {
            if self.scanner.eat_word("export") {
                attributes.linkage = Linkage::Export;
            } else if self.scanner.eat_word("thread") {
                attributes.is_thread_local = true;
            } else if self.scanner.eat_word("section") {
                let name = self.scanner.text_string()?;
                let flags = (self.scanner.peek() == Some(b'"')).then(|| self.scanner.text_string()).transpose()?;
                attributes.section = Some(Section { name, flags });
            } else {
                return Ok(attributes);
            }
            self.scanner.skip_lines();
        }
    }

    fn symbol(&mut self) -> Result<Symbol, Error> {
        Ok(self.module.declarations.symbol(&self.scanner.name(b'$', "a name that starts with `$`")?))
    }

    fn define(&mut self, attributes: Attributes) -> Result<Symbol, Error> {
        let symbol = self.symbol()?;
        let data = &mut self.module.declarations.symbols[symbol];
        data.linkage = attributes.linkage;
        data.section = attributes.section;
        data.is_thread_local |= attributes.is_thread_local;
        Ok(symbol)
    }

    /// The bits of a number, which has no type of its own.
    #[inline]
    fn bits(&mut self) -> Result<u64, Error> {
        let mark = self.scanner.mark();
        let &[letter @ (b's' | b'd'), b'_', ..] = self.scanner.rest() else {
            let number = self.scanner.number()?;
            let untagged =
                || self.scanner.error(mark, "a float needs a prefix").with_help("write `s_` or `d_` before it");
            return if number.ty().is_float() { Err(untagged()) } else { Ok(number.bits()) };
        };
        self.scanner.advance(2);
        let text = self.scanner.numeral();
        let parsed =
            if letter == b's' { text.parse::<f32>().map(Const::from) } else { text.parse::<f64>().map(Const::from) };
        parsed.map(Const::bits).map_err(|_| self.scanner.error(mark, format!("`{text}` is not a float")))
    }
}
