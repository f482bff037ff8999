//! Reads one instruction of a `.pasm` file.

use super::parse::Parser;
use super::{Code, Instruction, Purpose, Register, SLOT, STACK_POINTER, Table, ZERO};
use kempe_ir::{AtomicOp, BinaryOp, Condition, Const, Error, Overflow, Scalar, Type, UnaryOp};

const OTHER_MNEMONICS: &[&str] = &[
    "const",
    "remat",
    "move",
    "spill",
    "reload",
    "save",
    "restore",
    "select",
    "load",
    "store",
    "memcopy",
    "alloca",
    "jump",
    "switch",
    "call",
    "tailcall",
    "return",
    "trap",
    "fence",
    "atomic_load",
    "atomic_store",
    "atomic_cas",
];

impl Instruction {
    pub(super) fn new(code: Code) -> Self {
        Self {
            code,
            purpose: Purpose::Program,
            dest: ZERO,
            left: ZERO,
            right: ZERO,
            extra: 0,
            constant: 0,
            immediate: 0,
        }
    }
}

/// What stands in one place of an instruction. A type restricts a register to its class.
#[derive(Clone, Copy)]
enum Field {
    Dest(Option<Type>),
    Left(Option<Type>),
    Right(Option<Type>),
    RightOrImmediate(Type),
    Stored(Type),
    Condition,
    /// A third register, after an address and another.
    Swapped,
    Constant(Type),
    Immediate,
    Address,
    Label,
}

const INT: Option<Type> = Some(Type::I64);

fn decode(mnemonic: &str) -> Option<(Code, Purpose, Vec<Field>)> {
    use Field::*;
    let (name, suffix) = mnemonic.split_once('.').unwrap_or((mnemonic, ""));
    let ty = Type::from_name(suffix);
    let integer = ty.filter(|ty| !ty.is_float());
    let scalar = Scalar::from_name(suffix);
    let purpose = match name {
        "spill" => Purpose::Spill,
        "reload" => Purpose::Reload,
        "save" => Purpose::Save,
        "restore" => Purpose::Restore,
        "move" => Purpose::Move,
        "remat" => Purpose::Remat,
        _ => Purpose::Program,
    };
    let condition = |name: Option<&str>| {
        kempe_ir::Condition::from_name(name?).filter(|condition| ty.is_some_and(|ty| condition.accepts(ty)))
    };
    let (code, fields) = match (name, suffix) {
        ("const" | "remat", _) => (Code::Move, vec![Dest(ty), Constant(ty?)]),
        ("move", "") => (Code::Move, vec![Dest(None), Left(None)]),
        ("spill" | "save", "") => (Code::Store64, vec![Address, Right(None)]),
        ("reload" | "restore", "") => (Code::Load64, vec![Dest(None), Address]),
        ("load", _) => (
            if scalar?.size() == 8 { Code::Load64 } else { Code::Load(scalar?) },
            vec![Dest(Some(scalar?.ty())), Address],
        ),
        ("store", _) => (
            if scalar?.size() == 8 { Code::Store64 } else { Code::Store(scalar?) },
            vec![Address, Stored(scalar?.ty())],
        ),
        ("select", _) => (Code::Select(integer?), vec![Dest(None), Condition, Left(None), Right(None)]),
        ("memcopy", "") => (Code::CopyMemory, vec![Left(INT), Right(INT), Immediate]),
        ("alloca", "") => (Code::Alloca, vec![Dest(INT), RightOrImmediate(Type::I64)]),
        ("jump", "") => (Code::Jump, vec![Label]),
        ("switch", _) => (Code::Switch(integer?), vec![Left(INT)]),
        ("call", "") => (Code::Call, vec![]),
        ("tailcall", "") => (Code::TailCall, vec![]),
        ("fence", "") => (Code::Fence, vec![]),
        ("atomic_load", _) => (Code::AtomicLoad(integer?), vec![Dest(INT), Address]),
        ("atomic_store", _) => (Code::AtomicStore(integer?), vec![Address, Stored(integer?)]),
        ("atomic_cas", _) => (Code::AtomicCas(integer?), vec![Dest(INT), Address, Right(INT), Swapped]),
        ("return", "") => (Code::Return, vec![]),
        ("trap", "") => (Code::Trap, vec![]),
        ("extend", _) => (Code::Unary(UnaryOp::from_name(mnemonic)?, Type::I64, Type::I64), vec![Dest(INT), Left(INT)]),
        _ if let Some(op) = UnaryOp::from_name(name) => {
            let (from, to) = suffix.split_once('.').unwrap_or((suffix, suffix));
            let (from, to) =
                Type::from_name(from).zip(Type::from_name(to)).filter(|&(from, to)| op.accepts(from, to))?;
            (Code::Unary(op, from, to), vec![Dest(Some(to)), Left(Some(from))])
        }
        _ if let Some(op) = BinaryOp::from_name(name) => {
            let code = match (op, ty.filter(|&ty| op.accepts(ty))?) {
                (BinaryOp::Add, Type::I64) => Code::Add64,
                (BinaryOp::Add, Type::I32) => Code::Add32,
                (_, Type::I64) => Code::Binary64(op),
                (_, Type::I32) => Code::Binary32(op),
                (_, ty) => Code::Binary(op, ty),
            };
            (code, vec![Dest(ty), Left(ty), RightOrImmediate(ty?)])
        }
        _ if let Some(op) = Overflow::from_name(name) => {
            (Code::Overflows(op, integer?), vec![Dest(INT), Left(INT), RightOrImmediate(integer?)])
        }
        _ if let Some(op) = AtomicOp::from_name(name) => {
            (Code::AtomicUpdate(op, integer?), vec![Dest(INT), Address, Stored(integer?)])
        }
        _ if let Some(condition) = condition(Some(name)) => {
            (Code::Compare(condition, ty?), vec![Dest(INT), Left(ty), RightOrImmediate(ty?)])
        }
        _ => {
            let code = match (condition(name.strip_prefix('b')), ty?) {
                (Some(condition), Type::I64) => Code::Branch64(condition),
                (Some(condition), Type::I32) => Code::Branch32(condition),
                (Some(condition), ty) => Code::Branch(condition, ty, true),
                (None, ty) => Code::Branch(condition(name.strip_prefix("bn"))?, ty, false),
            };
            (code, vec![Left(ty), RightOrImmediate(ty?), Label])
        }
    };
    Some((code, purpose, fields))
}

/// Every mnemonic that takes at most one type, for suggestions.
fn mnemonics() -> impl Iterator<Item = String> {
    let operators = UnaryOp::ALL.iter().map(|op| op.to_string()).chain(BinaryOp::ALL.iter().map(|op| op.to_string()));
    let operators = operators
        .chain(Overflow::ALL.iter().map(|op| op.to_string()))
        .chain(AtomicOp::ALL.iter().map(|op| op.to_string()));
    let conditions = Condition::ALL.iter().flat_map(|condition| [condition.to_string(), format!("b{condition}")]);
    let names = OTHER_MNEMONICS.iter().map(|name| name.to_string()).chain(operators).chain(conditions);
    let typed = names.flat_map(|name| {
        Scalar::ALL.iter().map(|scalar| format!("{name}.{scalar}")).chain([name.clone()]).collect::<Vec<_>>()
    });
    typed.filter(|mnemonic| decode(mnemonic).is_some())
}

impl Parser<'_> {
    pub fn instruction(&mut self) -> Result<Instruction, Error> {
        let mark = self.scanner.mark();
        let mnemonic = self.scanner.word();
        let Some((code, purpose, fields)) = decode(mnemonic) else {
            self.scanner.rewind(mark);
            return Err(self.scanner.expected("an instruction").suggest(mnemonic, mnemonics()));
        };
        let mut instruction = Instruction { purpose, ..Instruction::new(code) };
        for (index, field) in fields.into_iter().enumerate() {
            if index > 0 {
                self.scanner.expect(",")?;
            }
            self.field(field, &mut instruction)?;
        }
        match code {
            Code::Switch(_) => instruction.extra = self.table()?,
            Code::Trap if self.scanner.peek() == Some(b'"') => {
                instruction.code = Code::TrapBecause;
                instruction.extra = self.assembly.trap_reasons.len() as u32;
                self.assembly.trap_reasons.push(self.scanner.text_string()?);
            }
            Code::Call | Code::TailCall => {
                if self.scanner.peek() == Some(b'$') {
                    self.base(&mut instruction)?
                } else if matches!(code, Code::TailCall) && self.scanner.eat("[") {
                    self.scanner.expect("sp")?;
                    (instruction.code, instruction.left) = (Code::TailCallThrough, STACK_POINTER);
                    instruction.immediate = self.scanner.offset::<i64>()? as u64;
                    self.scanner.expect("]")?;
                } else {
                    instruction.left = self.register(INT)?
                }
                instruction.extra = self.assembly.signatures.len() as u32;
                let signature = self.signature()?;
                self.assembly.signatures.push(signature);
            }
            _ => {}
        }
        Ok(instruction)
    }

    fn field(&mut self, field: Field, instruction: &mut Instruction) -> Result<(), Error> {
        let is_register = self.scanner.peek().is_some_and(|first| first.is_ascii_alphabetic());
        match field {
            Field::Dest(ty) => instruction.dest = self.register(ty)?,
            Field::Left(ty) => instruction.left = self.register(ty)?,
            Field::Right(ty) => instruction.right = self.register(ty)?,
            Field::RightOrImmediate(ty) | Field::Stored(ty) if is_register || ty.is_float() => {
                instruction.right = self.register(Some(ty))?
            }
            Field::RightOrImmediate(_) => instruction.immediate = self.scanner.integer::<i64>()? as u64,
            Field::Stored(_) => instruction.constant = self.scanner.integer()?,
            Field::Immediate => instruction.extra = self.scanner.integer()?,
            Field::Condition => instruction.extra = self.register(INT)?.into(),
            Field::Swapped => instruction.constant = self.register(INT)?.into(),
            Field::Constant(Type::I64) if is_register || matches!(self.scanner.peek(), Some(b'$' | b'&')) => {
                self.base(instruction)?
            }
            Field::Constant(ty) if !ty.is_float() => instruction.immediate = self.scanner.integer::<i64>()? as u64,
            Field::Constant(ty) => {
                let value = self.scanner.number()?;
                let wide = if value.ty().is_float() { value.float() } else { value.signed() as f64 };
                instruction.immediate = if value.ty() == ty {
                    value
                } else if ty == Type::F32 {
                    Const::from(wide as f32)
                } else {
                    wide.into()
                }
                .bits();
            }
            Field::Address => {
                self.scanner.expect("[")?;
                self.base(instruction)?;
                self.scanner.expect("]")?;
            }
            Field::Label => instruction.extra = self.label()?,
        }
        Ok(())
    }

    pub fn register(&mut self, class: Option<Type>) -> Result<Register, Error> {
        let (mark, name) = (self.scanner.mark(), self.scanner.word());
        let found = if name == "sp" { Some(STACK_POINTER) } else { self.registers.get(name).copied() };
        found.filter(|&register| class.is_none_or(|ty| ty.is_float() == self.assembly.is_float(register))).ok_or_else(
            || {
                self.scanner.rewind(mark);
                self.scanner.expected(class.map_or("a declared register", |ty| {
                    if ty.is_float() { "a float register" } else { "an integer register" }
                }))
            },
        )
    }

    /// A register, symbol or slot, plus an offset.
    fn base(&mut self, instruction: &mut Instruction) -> Result<(), Error> {
        let mark = self.scanner.mark();
        match self.scanner.peek() {
            Some(b'$') => {
                let symbol = self.assembly.declarations.symbol(&self.scanner.name(b'$', "a symbol")?);
                self.assembly.relocations.push((self.assembly.code.len(), symbol));
            }
            Some(b'&') => {
                let name = self.scanner.name(b'&', "a slot")?;
                let unknown = || {
                    self.scanner.error(mark, format!("there is no slot `&{name}`")).suggest(&name, self.slots.keys())
                };
                instruction.left = SLOT;
                instruction.extra = *self.slots.get(&name).ok_or_else(unknown)?;
            }
            _ => instruction.left = self.register(INT)?,
        }
        instruction.immediate = self.scanner.offset::<i64>()? as u64;
        Ok(())
    }

    fn label(&mut self) -> Result<u32, Error> {
        let mark = self.scanner.mark();
        self.label_uses.push((self.scanner.name(b'@', "a label")?, mark));
        Ok(self.label_uses.len() as u32 - 1)
    }

    fn table(&mut self) -> Result<u32, Error> {
        let mut cases = Vec::new();
        self.scanner.expect(",")?;
        while !self.scanner.eat_word("else") {
            let case = self.scanner.integer()?;
            self.scanner.expect(":")?;
            cases.push((case, self.label()?));
            self.scanner.expect(",")?;
        }
        cases.sort_by_key(|&(case, _)| case);
        let default = self.label()?;
        self.assembly.tables.push(Table { cases, default });
        Ok(self.assembly.tables.len() as u32 - 1)
    }
}
