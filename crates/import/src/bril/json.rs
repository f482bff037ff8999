//! Bril's JSON form. Functions and instructions are parsed from slices of the text, which gives each its position.

use super::tree::{BrilType, Function, Instruction, Literal, PRIMITIVES, WordKind};
use super::{NO_DYNAMIC, NO_IMPORTS};
use kempe_ir::{Error, File, Position, Source};
use serde::Deserialize;
use serde_json::Value;
use serde_json::value::RawValue;

#[derive(Deserialize)]
struct JsonProgram<'a> {
    #[serde(borrow)]
    functions: Vec<&'a RawValue>,
    #[serde(borrow, default)]
    imports: Vec<&'a RawValue>,
}

#[derive(Deserialize)]
struct JsonFunction<'a> {
    name: String,
    #[serde(default)]
    args: Vec<JsonParam>,
    r#type: Option<Value>,
    #[serde(borrow, default)]
    instrs: Vec<&'a RawValue>,
}

#[derive(Deserialize)]
struct JsonParam {
    name: String,
    r#type: Value,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct JsonInstruction {
    label: Option<String>,
    op: String,
    dest: Option<String>,
    r#type: Option<Value>,
    value: Option<Value>,
    args: Vec<String>,
    funcs: Vec<String>,
    labels: Vec<String>,
}

struct Reader<'a> {
    source: &'a Source,
    file: File,
    line_starts: Vec<usize>,
}

pub fn read(source: &Source, file: File) -> Result<Vec<Function<'_>>, Error> {
    let breaks = source.bytes().iter().enumerate().filter(|&(_, &byte)| byte == b'\n').map(|(offset, _)| offset + 1);
    let reader = Reader { source, file, line_starts: std::iter::once(0).chain(breaks).collect() };
    let text = str::from_utf8(source.bytes())
        .map_err(|error| source.error(error.valid_up_to(), "JSON must be UTF-8, and this is not"))?;
    let program: JsonProgram = reader.parse(text)?;
    match program.imports.first() {
        Some(import) => Err(reader.error(import.get(), NO_IMPORTS)),
        None => program.functions.iter().map(|function| reader.function(function.get())).collect(),
    }
}

impl Reader<'_> {
    fn offset(&self, part: &str) -> usize {
        part.as_ptr().addr() - self.source.bytes().as_ptr().addr()
    }

    fn position(&self, part: &str) -> Position {
        let line = self.line_starts.partition_point(|&start| start <= self.offset(part));
        Position::new(self.file, line as u32, (self.offset(part) - self.line_starts[line - 1] + 1) as u32)
    }

    fn error(&self, part: &str, message: impl Into<String>) -> Error {
        self.source.error(self.offset(part), message)
    }

    fn parse<'t, T: Deserialize<'t>>(&self, part: &'t str) -> Result<T, Error> {
        serde_json::from_str(part).map_err(|error| {
            let line_start: usize = part.split_inclusive('\n').take(error.line().saturating_sub(1)).map(str::len).sum();
            let message = error.to_string();
            let offset = part.floor_char_boundary(line_start + error.column().saturating_sub(1));
            let error =
                self.error(&part[offset..], message.rsplit_once(" at line ").map_or(&*message, |(what, _)| what));
            if part[offset..].starts_with(['\u{201c}', '\u{201d}']) {
                error.with_help("this is a curly quote; use a straight one")
            } else {
                error
            }
        })
    }

    fn ty(&self, part: &str, mut value: &Value) -> Result<BrilType, Error> {
        let mut pointers = 0;
        while let Some(inner) = value.get("ptr") {
            (value, pointers) = (inner, pointers + 1);
        }
        match value.as_str().unwrap_or_default() {
            "any" => Err(self.error(part, NO_DYNAMIC)),
            name if let Some(primitive) = BrilType::from_name(name) => Ok(BrilType { pointers, ..primitive }),
            name => Err(self.error(part, format!("{value} is not a type")).suggest(name, PRIMITIVES)),
        }
    }

    fn function(&self, part: &str) -> Result<Function<'static>, Error> {
        let json: JsonFunction = self.parse(part)?;
        let mut function = Function {
            name: json.name.into(),
            params: json
                .args
                .into_iter()
                .map(|param| Ok((param.name.into(), self.ty(part, &param.r#type)?)))
                .collect::<Result<_, Error>>()?,
            result: json.r#type.map(|value| self.ty(part, &value)).transpose()?,
            position: self.position(part),
            ..Function::default()
        };
        for part in json.instrs.iter().map(|raw| raw.get()) {
            let json = self.parse::<JsonInstruction>(part)?;
            let first = function.words.len();
            if json.op.is_empty() == json.label.is_none() {
                return Err(self.error(part, "an instruction needs either an `op` or a `label`"));
            }
            let lists = [
                (WordKind::Label, Vec::from_iter(json.label)),
                (WordKind::Variable, json.args),
                (WordKind::Function, json.funcs),
                (WordKind::Label, json.labels),
            ];
            function.words.extend(
                lists.into_iter().flat_map(|(kind, names)| names.into_iter().map(move |name| (kind, name.into()))),
            );
            function.instructions.push(Instruction {
                op: json.op.into(),
                dest: json.dest.map(Into::into),
                ty: json.r#type.map(|value| self.ty(part, &value)).transpose()?,
                value: json.value.as_ref().and_then(literal),
                words: first..function.words.len(),
                position: self.position(part),
            });
        }
        Ok(function)
    }
}

fn literal(value: &Value) -> Option<Literal> {
    match value {
        Value::Bool(value) => Some(Literal::Bool(*value)),
        Value::Number(number) => number.as_i128().map(Literal::Int).or(number.as_f64().map(Literal::Float)),
        _ => value.as_str()?.parse().ok().map(Literal::Char),
    }
}
