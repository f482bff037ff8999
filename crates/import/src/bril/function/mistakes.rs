//! The errors of a function that parses but makes no sense. Each looks for what was meant, and names the fix.

use super::Lowering;
use crate::bril::advice;
use crate::bril::operations::{self, Operator};
use crate::bril::tree::{BOOL, BrilType, CHAR, FLOAT, INT, Instruction, Literal, Signature, WordKind};
use kempe_ir::Error;

impl Lowering<'_> {
    pub(super) fn untyped(&self, dest: &str, instruction: &Instruction) -> Error {
        let ty = self.likely_result(instruction);
        self.error(format!("`{dest}` needs a type")).with_help(format!("write `{dest}: {ty} = …`"))
    }

    pub(super) fn unassigned(&self, result: BrilType) -> Error {
        self.error("this gives a result, which needs a destination").with_help(format!("write `x: {result} = …`"))
    }

    /// The type that an instruction gives, as far as it shows.
    fn likely_result(&self, instruction: &Instruction) -> BrilType {
        let first = |kind| self.words(instruction, kind).next();
        let operand = first(WordKind::Variable).and_then(|name| self.vars.get(name)).map(|&(_, ty)| ty);
        let ty = match (instruction.op, instruction.value) {
            ("not", _) | (_, Some(Literal::Bool(_))) => Some(BOOL),
            ("bits2float", _) | (_, Some(Literal::Float(_))) => Some(FLOAT),
            ("int2char", _) | (_, Some(Literal::Char(_))) => Some(CHAR),
            ("alloc", _) | (_, Some(Literal::Null)) => Some(BrilType { pointers: 1, ..INT }),
            ("id" | "ptradd", _) => operand,
            ("load", _) => operand.and_then(BrilType::pointee),
            ("call", _) => first(WordKind::Function).and_then(|name| self.context.callees.get(name)?.signature.result),
            (name, _) => operations::operator(name).map(|(ty, operator)| match operator {
                Operator::Binary(_) => ty,
                Operator::Compare(_) => BOOL,
            }),
        };
        ty.unwrap_or(INT)
    }

    pub(super) fn unknown_variable(&self, name: &str) -> Error {
        self.not_a_variable(name)
            .unwrap_or_else(|| self.error(format!("`{name}` is never assigned")).suggest(name, self.vars.keys()))
    }

    /// An error if `name` stands as a variable and is plainly something else.
    fn not_a_variable(&self, name: &str) -> Option<Error> {
        let (kind, help) = match name {
            _ if self.vars.contains_key(name) => return None,
            _ if advice::is_literal(name) => return Some(advice::literal_operand(name, |message| self.error(message))),
            _ if self.labels.contains_key(name) => ("a label", self.sigil_help('.', name, "labels")),
            _ if self.context.callees.contains_key(name) => ("a function", self.sigil_help('@', name, "funcs")),
            _ if advice::is_operation(name) && !self.context.is_json => {
                ("an operation", "if it starts an instruction, put `;` before it".into())
            }
            _ => return None,
        };
        Some(self.error(format!("`{name}` is {kind}, not a variable")).with_help(help))
    }

    fn sigil_help(&self, sigil: char, name: &str, json_list: &str) -> String {
        if self.context.is_json { format!("name it in `{json_list}`") } else { format!("write `{sigil}{name}`") }
    }

    pub(super) fn unknown_label(&self, name: &str) -> Error {
        let error = self.error(format!("there is no label `.{name}`"));
        match name {
            _ if name.starts_with('.') && self.context.is_json => error.with_help("in JSON, a label has no `.`"),
            _ if advice::is_literal(name) && !matches!(self.op, "jmp" | "br") => {
                advice::literal_operand(&format!(".{name}"), |message| self.error(message))
            }
            _ if self.context.callees.contains_key(name) => {
                error.with_help(format!("to run a function, use `call @{name}`"))
            }
            _ if self.vars.contains_key(name) => error.with_help(format!("a variable has no `.`: write `{name}`")),
            _ => error.suggest(name, self.labels.keys()),
        }
    }

    pub(super) fn unknown_function(&self, name: &str) -> Error {
        let error = self.error(format!("there is no function `@{name}`"));
        match name {
            _ if name.starts_with('@') => error.with_help("in JSON, a function's name has no `@`"),
            _ if advice::is_operation(name) => {
                error.with_help(format!("`{name}` is an operation, and needs no `call`"))
            }
            _ => error.suggest(name, self.context.callees.keys()),
        }
    }

    pub(super) fn unknown_operation(&self, name: &str) -> Error {
        let error = self.error(format!("there is no operation `{name}`"));
        match name {
            "speculate" | "commit" | "guard" => self.error("Bril's speculation extension is not supported"),
            "phi" => self.error("`phi` is no longer part of Bril").with_help("use `set` and `get`"),
            _ if advice::is_literal(name) => error.with_help(format!("write `const {name}`")),
            _ if self.context.callees.contains_key(name) => error.with_help(format!("write `call @{name}`")),
            _ if self.vars.contains_key(name) => match self.args[..] {
                [] => error.with_help(format!("to copy a variable, write `id {name}`")),
                _ => error.with_help("the operation comes before its operands, as in `add a b`"),
            },
            _ => advice::on_operation(error, name),
        }
    }

    /// For an instruction with `given` words of one kind, where it takes `wanted`.
    pub(super) fn wrong_shape(&self, noun: &str, wanted: usize, given: usize) -> Error {
        if let Some(error) = self.args.iter().find_map(|name| self.not_a_variable(name)) {
            return error;
        }
        let (op, plural) = (self.op, if wanted == 1 { "" } else { "s" });
        let error = self.error(format!("`{op}` takes {wanted} {noun}{plural} here, but has {given}"));
        let name = self.signature.name;
        match (op, self.signature.result) {
            ("ret", Some(ty)) => error.with_help(format!("`@{name}` returns one {ty}")),
            ("ret", None) => error.with_help(format!("to return a value, give `@{name}` a type, as in `@f: int {{`")),
            _ if self.context.is_json => {
                error.with_help("variables go in `args`, functions in `funcs` and labels in `labels`")
            }
            ("jmp", _) => error.with_help("write it as `jmp .label;`"),
            ("br", _) => error.with_help("write it as `br condition .then .else;`"),
            ("call", _) => error.with_help("write it as `call @function a b;`"),
            ("store", _) => error.with_help("write it as `store pointer value;`"),
            _ if given > wanted => error.with_help("an instruction has one operation, and ends with `;`"),
            _ => error,
        }
    }

    pub(super) fn wrong_argument_count(&self, callee: &Signature) -> Error {
        self.args.iter().find_map(|name| self.not_a_variable(name)).unwrap_or_else(|| {
            let (name, wanted, given) = (callee.name, callee.params.len(), self.args.len());
            self.error(format!("`@{name}` takes {wanted} argument(s), but the call gives {given}"))
        })
    }

    pub(super) fn wrong_type(&self, name: &str, ty: BrilType, wanted: BrilType) -> Error {
        let error = self.error(format!("`{name}` is {ty}, but must be {wanted}"));
        // An operator for floats or characters has the name of the one for integers, after a letter.
        let base = if wanted == INT { self.op } else { self.op.get(1..).unwrap_or_default() };
        let is_for_type = |twin: &String| operations::operator(twin).is_some_and(|(operand, _)| operand == ty);
        let twin = ["", "f", "c"].into_iter().map(|letter| format!("{letter}{base}")).find(is_for_type);
        match (self.op, twin) {
            (_, Some(twin)) => error.with_help(format!("the operation for {ty} is `{twin}`")),
            ("add", _) if ty.pointers > 0 => error.with_help("the operation for pointers is `ptradd`"),
            ("br", _) => error.with_help("branch on the result of a comparison, such as `eq` or `lt`"),
            _ => error,
        }
    }
}
