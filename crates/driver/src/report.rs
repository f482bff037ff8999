//! Compiles a module while a report watches.

use crate::{Compiler, Entry, Error, Module, Runner};
use kempe_report::Report;

/// What goes in a [report](Compiler::report).
#[derive(Clone, Debug)]
pub struct ReportOptions {
    title: String,
    function: Option<String>,
    run: Option<(Entry, u64)>,
}

impl ReportOptions {
    /// A report of every function, under this title.
    pub fn new(title: &str) -> Self {
        Self { title: title.into(), function: None, run: None }
    }

    /// Shows only this function.
    pub fn function(self, name: &str) -> Self {
        Self { function: Some(name.into()), ..self }
    }

    /// Simulates the program for at most `fuel` instructions, and shows how often each line ran. The target must be
    /// the pseudo machine. What the program prints is dropped, and a trap is an error.
    pub fn run(self, entry: Entry, fuel: u64) -> Self {
        Self { run: Some((entry, fuel)), ..self }
    }
}

impl Compiler {
    /// Compiles `module`, and returns a self-contained HTML page that shows what each stage did.
    ///
    /// ```
    /// use kempe::{Compiler, Format, ReportOptions, Source};
    ///
    /// let module = Format::Bril.read(&Source::new("one.bril", "@main { x: int = const 1; print x; }"))?;
    /// let page = Compiler::new().report(module, &ReportOptions::new("one.bril"))?;
    /// assert!(page.starts_with("<!doctype html>"));
    /// # Ok::<(), kempe::Error>(())
    /// ```
    pub fn report(&mut self, module: Module, options: &ReportOptions) -> Result<String, Error> {
        if let Some(wanted) = options.function.as_deref().filter(|name| module.function(name).is_none()) {
            let names = module.declarations.symbols.values().map(|symbol| symbol.name()).filter(|&name| name != wanted);
            return Err(Error::new(format!("there is no function `{wanted}`")).suggest(wanted, names));
        }
        let mut report = Report::new(&options.title);
        let compiled = self.compile_observed(module, |seen| match seen.assembly {
            _ if options.function.as_ref().is_some_and(|wanted| wanted != seen.name()) => {}
            Some((text, trace)) => report.add_assembly(seen.declarations, seen.function, text, trace),
            None => report.add_stage(seen.stage.name(), seen.declarations, seen.function),
        })?;
        if let Some((entry, fuel)) = &options.run {
            let assembly =
                compiled.load().map_err(|_| Error::new("only code for the pseudo machine can be run for a report"))?;
            let outcome = Runner::new().fuel(*fuel).simulate(&[assembly], entry, &mut std::io::sink())?;
            let (mut line, mut offset) = (1, 0);
            for function in &compiled.functions {
                line += compiled.text[offset..function.text.start].matches('\n').count();
                offset = function.text.start;
                report.add_counts(&function.name, outcome.line_counts[0].get(line..).unwrap_or_default());
            }
        }
        Ok(report.to_html())
    }
}
