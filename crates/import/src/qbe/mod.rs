//! QBE's intermediate language, version 1.3.

mod data;
mod function;
mod instruction;
mod linking;
mod tokens;
mod types;

use hashbrown::{HashMap, HashSet};
use kempe_ir::syntax::{Positions, Scanner};
use kempe_ir::{Binding, Error, File, Linkage, Module, Section, Source, Symbol};

struct Reader<'a> {
    scanner: Scanner<'a>,
    module: Module,
    input: File,
    /// The file that the last `dbgfile` named.
    debug_file: Option<File>,
    positions: Positions,
    types: types::Types,
    names: Names,
}

/// The names that the files of one module share.
#[derive(Default)]
struct Names {
    debug_files: HashMap<String, File>,
    types: HashSet<String>,
}

#[derive(Default)]
struct Attributes {
    linkage: Linkage,
    is_common: bool,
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
    let mut names = Names::default();
    for source in sources {
        let input = module.declarations.add_input_file(source.name());
        let (scanner, types) = (Scanner::new(source), types::Types::default());
        let mut reader = Reader { scanner, module, input, debug_file: None, positions, types, names };
        while reader.scanner.peek().is_some() {
            reader.definition(&mut tables)?;
            reader.scanner.skip_lines();
        }
        (module, names) = (reader.module, reader.names);
    }
    linking::settle(&mut module);
    Ok(module)
}

impl<'a> Reader<'a> {
    fn definition(&mut self, tables: &mut function::Tables<'a>) -> Result<(), Error> {
        const KEYWORDS: [&str; 8] = ["function", "data", "type", "dbgfile", "export", "thread", "section", "common"];
        let attributes = self.attributes()?;
        let keyword = self
            .scanner
            .keyword("a definition", &KEYWORDS, |word| KEYWORDS.into_iter().find(|&known| known == word))?;
        self.scanner.skip_lines();
        match keyword {
            "function" => function::read(self, attributes, tables),
            "data" => self.data(attributes),
            "type" => self.aggregate(),
            _ => {
                let name = self.text()?;
                let file = self.names.debug_files.entry(name);
                self.debug_file = Some(*file.or_insert_with_key(|name| self.module.declarations.add_file(name)));
                Ok(())
            }
        }
    }

    fn attributes(&mut self) -> Result<Attributes, Error> {
        let mut attributes = Attributes::default();
        loop {
            if self.scanner.eat_word("export") {
                attributes.linkage = Linkage::Export;
            } else if self.scanner.eat_word("common") {
                attributes.is_common = true;
            } else if self.scanner.eat_word("thread") {
                attributes.is_thread_local = true;
            } else if self.scanner.eat_word("section") {
                self.scanner.skip_lines();
                let name = self.text()?;
                let flags = (self.scanner.peek() == Some(b'"')).then(|| self.text()).transpose()?;
                attributes.section = Some(Section { name, flags });
            } else {
                return Ok(attributes);
            }
            self.scanner.skip_lines();
        }
    }

    fn symbol(&mut self) -> Result<Symbol, Error> {
        let name = self.name(b'$', "a name that starts with `$`")?;
        Ok(self.module.declarations.symbol(&name))
    }

    /// A symbol with the words before it that say how it is reached. They hold for every use in the module.
    fn symbol_in_code(&mut self) -> Result<Symbol, Error> {
        if self.scanner.peek() == Some(b'$') {
            return self.symbol();
        }
        let mut is_thread_local = self.scanner.eat_word("thread");
        let is_extern = self.scanner.eat_word("extern");
        is_thread_local |= self.scanner.eat_word("thread");
        let symbol = self.symbol()?;
        let data = &mut self.module.declarations.symbols[symbol];
        data.is_thread_local |= is_thread_local;
        if is_extern {
            data.binding = Binding::Dynamic;
        }
        Ok(symbol)
    }

    fn define(&mut self, attributes: Attributes) -> Result<Symbol, Error> {
        let symbol = self.symbol()?;
        let data = &mut self.module.declarations.symbols[symbol];
        data.linkage = attributes.linkage;
        data.section = attributes.section;
        data.is_thread_local |= attributes.is_thread_local;
        Ok(symbol)
    }
}
