//! Bril's JSON form. Functions and instructions are parsed from slices of the text, which gives each a position
//! if it does not name one.

use super::origins::{Field, Origins};
use super::tree::{Body, BrilType, INT, Instruction, Literal, Program, Signature, WordKind};
use super::{NO_DYNAMIC, NO_IMPORTS, advice};
use bumpalo::Bump;
use kempe_ir::{Declarations, Error, File, Position, Source};
use serde::{Deserialize, Deserializer};
use serde_json::Value;
use serde_json::value::RawValue;
use std::borrow::Cow;

/// A string that stays in the text unless it has escapes.
#[derive(Deserialize)]
#[serde(transparent)]
struct Text<'a>(#[serde(borrow)] Cow<'a, str>);

#[derive(Deserialize)]
#[serde(expecting = "an object with `functions`")]
struct JsonProgram<'a> {
    #[serde(borrow, deserialize_with = "list")]
    functions: Vec<&'a RawValue>,
    #[serde(borrow, default, deserialize_with = "list")]
    imports: Vec<&'a RawValue>,
    src: Field<'a>,
}

#[derive(Deserialize)]
#[serde(expecting = "a function: an object with `name` and `instrs`")]
struct JsonFunction<'a> {
    name: Text<'a>,
    #[serde(default, deserialize_with = "list")]
    args: Vec<JsonParam<'a>>,
    r#type: Option<Value>,
    #[serde(borrow, default, deserialize_with = "list")]
    instrs: Vec<&'a RawValue>,
    pos: Field<'a>,
    pos_end: Field<'a>,
    src: Field<'a>,
}

#[derive(Deserialize)]
#[serde(expecting = "a parameter: an object with `name` and `type`")]
struct JsonParam<'a> {
    #[serde(borrow)]
    name: Text<'a>,
    r#type: Value,
}

#[derive(Default, Deserialize)]
#[serde(default, expecting = "an instruction: an object with `op` or `label`")]
struct JsonInstruction<'a> {
    #[serde(borrow)]
    label: Option<Text<'a>>,
    op: Option<Text<'a>>,
    dest: Option<Text<'a>>,
    r#type: Option<Value>,
    value: Value,
    /// A literal here is a common slip, and gets an error of its own.
    #[serde(deserialize_with = "list")]
    args: Vec<&'a RawValue>,
    #[serde(deserialize_with = "list")]
    funcs: Vec<Text<'a>>,
    #[serde(deserialize_with = "list")]
    labels: Vec<Text<'a>>,
    pos: Field<'a>,
    pos_end: Field<'a>,
    src: Field<'a>,
}

/// Go, OCaml and Java write `null` for a list that has nothing in it.
fn list<'de, D: Deserializer<'de>, T: Deserialize<'de>>(deserializer: D) -> Result<Vec<T>, D::Error> {
    Option::deserialize(deserializer).map(Option::unwrap_or_default)
}

struct Reader<'a, 'd> {
    declarations: &'d mut Declarations,
    origins: Origins<'a>,
    source: &'a Source,
    unescaped: &'a Bump,
    file: File,
    line_starts: Vec<usize>,
}

/// Names with escapes are kept in `unescaped`.
pub fn read<'a>(
    source: &'a Source,
    unescaped: &'a Bump,
    declarations: &mut Declarations,
) -> Result<Program<'a>, Error> {
    let file = declarations.add_input_file(source.name());
    let breaks = source.bytes().iter().enumerate().filter(|&(_, &byte)| byte == b'\n').map(|(offset, _)| offset + 1);
    let line_starts = std::iter::once(0).chain(breaks).collect();
    let mut reader =
        Reader { declarations, origins: Origins::new(source.name()), source, unescaped, file, line_starts };
    let text = str::from_utf8(source.bytes())
        .map_err(|error| source.error(error.valid_up_to(), "JSON must be UTF-8, and this is not"))?;
    let json: JsonProgram = reader.parse(text)?;
    if let Some(import) = json.imports.first() {
        return Err(reader.error(import.get(), NO_IMPORTS));
    }
    let mut program = Program { is_json: true, ..Program::default() };
    for function in json.functions {
        let (signature, body) = reader.function(function.get(), json.src)?;
        program.push(signature, body);
    }
    Ok(program)
}

impl<'a> Reader<'a, '_> {
    fn name(&self, text: Text<'a>) -> &'a str {
        match text.0 {
            Cow::Borrowed(name) => name,
            Cow::Owned(name) => self.unescaped.alloc_str(&name),
        }
    }

    fn offset(&self, part: &str) -> usize {
        part.as_ptr().addr() - self.source.bytes().as_ptr().addr()
    }

    /// The position that `part` names with these fields, or else its own.
    fn position(&mut self, part: &str, ends: [Field; 2], src: Field<'a>) -> Position {
        if let Some(named) = self.origins.position(self.declarations, ends, src) {
            return named;
        }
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
            match part[offset..].chars().next() {
                Some('\u{201c}' | '\u{201d}') => error.with_help("this is a curly quote; use a straight one"),
                Some('\'') => error.with_help("JSON's strings have double quotes"),
                Some('#' | '/' | '@') => error.with_help("JSON has no comments; if this is Bril's text, name it .bril"),
                _ => error,
            }
        })
    }

    fn ty(&self, position: Position, mut value: &Value) -> Result<BrilType, Error> {
        let mut pointers = 0;
        while let Some(inner) = value.get("ptr") {
            (value, pointers) = (inner, pointers + 1);
        }
        let error = || self.declarations.error(position, format!("{value} is not a type"));
        match value.as_str().unwrap_or_default() {
            "any" => Err(self.declarations.error(position, NO_DYNAMIC)),
            name if let Some(primitive) = BrilType::from_name(name) => Ok(BrilType { pointers, ..primitive }),
            name if name.starts_with("ptr") => Err(error().with_help(r#"in JSON, a pointer is `{"ptr": "int"}`"#)),
            name => Err(advice::on_type(error(), name)),
        }
    }

    /// `src` is the file of the object around it, which it inherits.
    fn function(&mut self, part: &'a str, src: Field<'a>) -> Result<(Signature<'a>, Body<'a>), Error> {
        let json: JsonFunction = self.parse(part)?;
        let src = json.src.or(src);
        let position = self.position(part, [json.pos, json.pos_end], src);
        let params = json.args.into_iter().map(|param| Ok((self.name(param.name), self.ty(position, &param.r#type)?)));
        let signature = Signature {
            name: self.name(json.name),
            params: params.collect::<Result<_, Error>>()?,
            result: json.r#type.map(|value| self.ty(position, &value)).transpose()?,
            position,
        };
        let mut body = Body::default();
        for instruction in json.instrs {
            self.instruction(instruction.get(), src, &mut body)?;
        }
        Ok((signature, body))
    }

    fn instruction(&mut self, part: &'a str, src: Field<'a>, body: &mut Body<'a>) -> Result<(), Error> {
        let json: JsonInstruction = self.parse(part)?;
        let position = self.position(part, [json.pos, json.pos_end], json.src.or(src));
        let op = json.op.map_or("", |op| self.name(op));
        if op.is_empty() == json.label.is_none() {
            return Err(self.declarations.error(position, "an instruction needs either an `op` or a `label`"));
        }
        let first = body.words.len();
        body.words.extend(json.label.map(|label| (WordKind::Label, self.name(label))));
        for arg in json.args.into_iter().map(RawValue::get) {
            if advice::is_literal(arg) {
                return Err(advice::literal_operand(arg, |message| self.declarations.error(position, message)));
            }
            body.words.push((WordKind::Variable, self.name(self.parse(arg)?)));
        }
        for (kind, names) in [(WordKind::Function, json.funcs), (WordKind::Label, json.labels)] {
            body.words.extend(names.into_iter().map(|name| (kind, self.name(name))));
        }
        let ty = json.r#type.map(|value| self.ty(position, &value)).transpose()?;
        body.instructions.push(Instruction {
            op,
            dest: json.dest.map(|dest| self.name(dest)),
            ty,
            value: literal(&json.value, ty),
            words: first..body.words.len(),
            position,
        });
        Ok(())
    }
}

fn literal(value: &Value, ty: Option<BrilType>) -> Option<Literal> {
    match value {
        Value::Null => ty?.pointee().map(|_| Literal::Null),
        Value::Bool(value) => Some(Literal::Bool(*value)),
        Value::Number(number) => number.as_i128().map(Literal::integer).or_else(|| {
            // JSON has one kind of number, so `5.0` and `1e3` are integers.
            let value = number.as_f64()?;
            Some(match ty {
                Some(INT) if value.abs() >= -(i64::MIN as f64) => Literal::Huge(value),
                Some(INT) if value.fract() == 0.0 => Literal::Int(value as i64),
                _ => Literal::Float(value),
            })
        }),
        _ => value.as_str()?.parse().ok().map(Literal::Char),
    }
}
