//! Errors in a program, with their place.

use crate::Source;
use annotate_snippets::{AnnotationKind, Level, Renderer, Snippet};
use std::fmt;

/// A place in a named file. Lines and columns count from 1.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Location {
    /// The file's name.
    pub file: String,
    /// The line.
    pub line: u32,
    /// The column, in characters.
    pub column: u32,
}

impl Location {
    /// Names a place.
    pub fn new(file: &str, line: u32, column: u32) -> Self {
        Self { file: file.into(), line: line.max(1), column: column.max(1) }
    }
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}:{}:{}", self.file, self.line, self.column)
    }
}

/// Something wrong with a program. It displays as `file:line:column: message`.
#[derive(Clone, PartialEq, Eq)]
pub struct Error(Box<Details>);

#[derive(Clone, PartialEq, Eq)]
struct Details {
    message: String,
    location: Option<Location>,
    help: Option<String>,
}

impl Error {
    /// An error with no place.
    #[cold]
    pub fn new(message: impl Into<String>) -> Self {
        Self(Box::new(Details { message: message.into(), location: None, help: None }))
    }

    /// Sets the place.
    pub fn at(mut self, location: impl Into<Option<Location>>) -> Self {
        self.0.location = location.into();
        self
    }

    /// Adds advice.
    pub fn with_help(mut self, help: impl Into<String>) -> Self {
        self.0.help = Some(help.into());
        self
    }

    /// Suggests the candidate closest to `misspelt`, if one is close.
    pub fn suggest<S: AsRef<str>>(self, misspelt: &str, candidates: impl IntoIterator<Item = S>) -> Self {
        const LONGEST_COMPARED: usize = 100;
        let allowed = misspelt.len().div_ceil(3);
        let near =
            |name: &S| misspelt.len() <= LONGEST_COMPARED && name.as_ref().len().abs_diff(misspelt.len()) <= allowed;
        let scored = candidates.into_iter().filter(near).map(|name| {
            let name = name.as_ref();
            (strsim::osa_distance(&misspelt.to_lowercase(), &name.to_lowercase()), name.to_string())
        });
        match scored.min() {
            Some((distance, name)) if distance <= allowed => self.with_help(format!("did you mean `{name}`?")),
            _ => self,
        }
    }

    /// What is wrong.
    pub fn message(&self) -> &str {
        &self.0.message
    }

    /// Where it is wrong.
    pub fn location(&self) -> Option<&Location> {
        self.0.location.as_ref()
    }

    /// What to do about it.
    pub fn help(&self) -> Option<&str> {
        self.0.help.as_deref()
    }

    /// The error in the style of rustc's, quoting whichever of `sources` it is in.
    pub fn render(&self, sources: &[Source]) -> String {
        let quoted = self.location().and_then(|at| {
            let source = sources.iter().find(|source| source.name() == at.file)?;
            Some((at, source.line(at.line)?))
        });
        let title = match (self.location(), &quoted) {
            (Some(at), None) => format!("{at}: {}", self.message()),
            _ => self.message().to_string(),
        };
        let snippet = quoted.as_ref().map(|(at, line)| {
            let start = line.char_indices().nth(at.column as usize - 1).map_or(line.len(), |(start, _)| start);
            let word = line[start..].char_indices().skip(1).find(|&(_, c)| !(c.is_alphanumeric() || "_.".contains(c)));
            let span = start..word.map_or(line.len(), |(length, _)| start + length);
            let snippet = Snippet::source(line.as_ref()).line_start(at.line as usize).path(at.file.as_str());
            snippet.annotation(AnnotationKind::Primary.span(span))
        });
        let help = self.help().map(|help| Level::HELP.message(help));
        Renderer::plain().render(&[Level::ERROR.primary_title(&title).elements(snippet).elements(help)])
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        if let Some(location) = self.location() {
            write!(f, "{location}: ")?;
        }
        f.write_str(self.message())?;
        self.help().map_or(Ok(()), |help| write!(f, " ({help})"))
    }
}

/// The same as `Display`, so that an error returned from `main` reads well.
impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl std::error::Error for Error {}
