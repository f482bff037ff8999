//! A target written against version 1, as an outside user would write it. Teach it nothing newer: it stands for every
//! target that has not been touched since. The random programs use it too.

use kempe::Type;
use kempe::codegen::{ArgumentPlace, Convention, FLOAT, Finished, INT, Label, Line, Output, Selector, Signature};
use kempe::codegen::{Target, Unit, class_of};
use kempe::ir::{Address, BinaryOp, Condition, Data, DataItem, Linkage, Op, Operand, Scalar, Symbol, UnaryOp, Var};
use kempe::regalloc::{self, Class, Location, Reg, RegSet, RegisterClass, RegisterFile};

/// Selects every operation of version 1 and refuses any other. It prints pseudo-assembly, so its code can be simulated.
pub struct FirstTarget {
    registers: RegisterFile,
    convention: Convention,
}

/// What [`FirstTarget`] says of an operation that version 1 did not have.
pub const REFUSAL: &str = "this target knows only the operations of version 1";

pub enum Instruction {
    /// Text in which each `?` stands for the next operand, with the class of each.
    Plain(String, Vec<Class>),
    Branch(Type),
    Switch(Type, Vec<i64>),
}

impl Default for FirstTarget {
    fn default() -> Self {
        let class = |name, prefix| {
            RegisterClass::new(name, (0..5).map(|index| format!("{prefix}{index}")))
                .with_callee_saved(RegSet::first(5) - RegSet::first(3))
        };
        // No built-in target has this convention, so shared code cannot get by on assuming theirs.
        let arguments = vec![Reg::new(2), Reg::new(0)];
        Self {
            registers: RegisterFile::new([class("int", 'x'), class("float", 'y')]),
            convention: Convention::new(arguments.clone(), arguments, Reg::new(1), Reg::new(1)),
        }
    }
}

fn unary_mnemonic(op: UnaryOp, from: Type, to: Type) -> Option<String> {
    use UnaryOp::*;
    match op {
        Neg | Sqrt => Some(format!("{op}.{to}")),
        ExtendI8 | ExtendU8 | ExtendI16 | ExtendU16 | ExtendI32 | ExtendU32 => Some(op.to_string()),
        Truncate | IntToFloat | UintToFloat | FloatToInt | FloatToUint | FloatToFloat | Bitcast => {
            Some(format!("{op}.{from}.{to}"))
        }
        _ => None,
    }
}

fn binary_mnemonic(op: BinaryOp, ty: Type) -> Option<String> {
    use BinaryOp::*;
    match op {
        Add | Sub | Mul | Div | Udiv | Rem | Urem | MulHigh | UmulHigh | And | Or | Xor | Shl | Shr | Sar => {
            Some(format!("{op}.{}", type_suffix(ty)))
        }
        _ => None,
    }
}

// The next three have no wildcard, so a new variant of a closed enum fails to compile.

fn condition_mnemonic(condition: Condition) -> &'static str {
    use Condition::*;
    match condition {
        Eq | Ne | Lt | Le | Gt | Ge | Ult | Ule | Ugt | Uge | Ordered | Unordered => condition.name(),
    }
}

fn type_suffix(ty: Type) -> &'static str {
    match ty {
        Type::I32 | Type::I64 | Type::F32 | Type::F64 => ty.name(),
    }
}

fn scalar_suffix(scalar: Scalar) -> &'static str {
    use Scalar::*;
    match scalar {
        I8 | U8 | I16 | U16 | I32 | U32 | I64 | F32 | F64 => scalar.name(),
    }
}

/// An instruction's text and what it reads, or `None` if version 1 had no such operation.
fn translate(selector: &Selector<FirstTarget>, dest: Option<Var>, op: &Op) -> Option<(String, Vec<Operand>)> {
    let result = dest.map(|dest| selector.ty(dest));
    Some(match *op {
        Op::Unary(op, a) => (format!("{} ?, ?", unary_mnemonic(op, selector.ty(a), result?)?), vec![a]),
        Op::Binary(op, a, b) => (format!("{} ?, ?, ?", binary_mnemonic(op, result?)?), vec![a, b]),
        Op::Compare(condition, a, b) => {
            (format!("{}.{} ?, ?, ?", condition_mnemonic(condition), selector.ty(a)), vec![a, b])
        }
        Op::Select(test, a, b) => (format!("select.{} ?, ?, ?, ?", selector.ty(test)), vec![test, a, b]),
        Op::Load(scalar, Address { base, offset }) => {
            (format!("load.{} ?, [?{offset:+}]", scalar_suffix(scalar)), vec![base])
        }
        Op::Store(scalar, Address { base, offset }, value) => {
            (format!("store.{} [?{offset:+}], ?", scalar_suffix(scalar)), vec![base, value])
        }
        Op::CopyMemory { to, from, size } => (format!("memcopy ?, ?, {size}"), vec![to, from]),
        Op::Alloca(size) => ("alloca ?, ?".into(), vec![size]),
        _ => return None,
    })
}

fn read_register(selector: &mut Selector<FirstTarget>, input: Operand) -> regalloc::Operand {
    regalloc::Operand::read(selector.register(input))
}

/// The attributes, keyword and name that start a definition.
fn heading(unit: &Unit, symbol: Symbol, keyword: &str) -> String {
    let export = if unit.declarations().symbols[symbol].linkage == Linkage::Export { "export " } else { "" };
    format!("{export}{keyword} {}", symbol_name(unit, symbol))
}

fn symbol_name(unit: &Unit, symbol: Symbol) -> String {
    format!("${:?}", unit.declarations().name(symbol))
}

fn label_name(label: Label) -> String {
    format!("@l{}", label.number())
}

impl Target for FirstTarget {
    type Op = Instruction;

    fn registers(&self, _: bool) -> &RegisterFile {
        &self.registers
    }

    fn convention(&self) -> &Convention {
        &self.convention
    }

    fn select(&self, selector: &mut Selector<Self>, dest: Option<Var>, op: &Op) {
        let Some((text, inputs)) = translate(selector, dest, op) else { return selector.unsupported(REFUSAL) };
        let mut operands = Vec::from_iter(dest.map(regalloc::Operand::write));
        operands.extend(inputs.into_iter().map(|input| read_register(selector, input)));
        let classes = operands.iter().map(|operand| class_of(selector.ty(operand.var))).collect();
        selector.emit(Instruction::Plain(text, classes), &operands);
    }

    fn select_branch(&self, selector: &mut Selector<Self>, condition: Operand) {
        let tested = read_register(selector, condition);
        selector.emit(Instruction::Branch(selector.ty(condition)), &[tested]);
    }

    fn select_switch(&self, selector: &mut Selector<Self>, value: Operand, cases: &[i64]) {
        let tested = read_register(selector, value);
        selector.emit(Instruction::Switch(selector.ty(value), cases.to_vec()), &[tested]);
    }

    fn begin_unit(&self, unit: &Unit, data: &[Data], out: &mut String) {
        for class in [INT, FLOAT].map(|class| &self.registers[class]) {
            for (kind, set) in [("caller_saved", class.caller_saved()), ("callee_saved", class.callee_saved())] {
                let names: Vec<_> = set.iter().map(|reg| class.register_name(reg)).collect();
                *out += &format!("registers {} {kind} {}\n", class.name(), names.join(" "));
            }
        }
        let item_text = |item: &DataItem| match item {
            DataItem::Bytes(bytes) => {
                format!("\"{}\"", bytes.iter().map(|byte| format!("\\{byte:03o}")).collect::<String>())
            }
            DataItem::Zeros(count) => format!("zeros {count}"),
            DataItem::Address(symbol, offset) => format!("{}{offset:+}", symbol_name(unit, *symbol)),
            // Printing cannot fail, so this is left for the assembler to refuse.
            _ => REFUSAL.into(),
        };
        for object in data {
            let heading = heading(unit, object.symbol, if object.is_read_only { "constant" } else { "data" });
            let items: Vec<_> = object.items.iter().map(item_text).collect();
            *out += &format!("{heading} align {} {{ {} }}\n", object.align, items.join(", "));
        }
    }

    fn print_function(&self, function: &Finished<Instruction>, out: &mut Output) {
        let printer = Printer { registers: &self.registers, function };
        let heading = heading(function.unit(), function.function().symbol, "function");
        *out.text() += &format!("{heading}{} {{\n", printer.signature(function.signature()));
        function.print_lines(out, |out, line, _| printer.line(out, line));
        out.text().push_str("}\n");
    }
}

struct Printer<'a> {
    registers: &'a RegisterFile,
    function: &'a Finished<'a, Instruction>,
}

impl Printer<'_> {
    fn register(&self, class: Class, reg: Reg) -> &str {
        self.registers[class].register_name(reg)
    }

    fn location(&self, class: Class, location: Location) -> String {
        match location {
            Location::Reg(reg) => self.register(class, reg).into(),
            Location::Slot(slot) => format!("[sp+{}]", self.function.frame().spill_offset(slot)),
        }
    }

    fn signature(&self, signature: &Signature) -> String {
        let place = |&place: &ArgumentPlace| match place {
            ArgumentPlace::Reg(class, reg) => self.register(class, reg).into(),
            ArgumentPlace::Stack(offset) => format!("[sp{offset:+}]"),
        };
        let arguments: Vec<String> = signature.arguments.iter().map(place).collect();
        let result = signature.result.as_ref().map_or(String::new(), |result| format!(" -> {}", place(result)));
        format!("({}){result}", arguments.join(", "))
    }

    fn constant(&self, value: Operand) -> String {
        let frame = self.function.frame();
        match value {
            Operand::Const(number) => number.to_string(),
            Operand::Symbol(symbol, offset) => format!("{}{offset:+}", symbol_name(self.function.unit(), symbol)),
            Operand::Slot(slot, offset) => {
                format!("sp{:+}", frame.slot_offset(slot).unwrap_or(frame.size()) as i64 + i64::from(offset))
            }
            Operand::Var(_) => panic!("a variable is no constant"),
        }
    }

    fn line(&self, out: &mut Output, line: Line<Instruction>) {
        let frame = self.function.frame();
        let text = match line {
            Line::Start { label, is_target: _, is_loop_head: _, has_frame: _ } => {
                return *out.text() += &format!("{}:\n", label_name(label));
            }
            Line::Op(Instruction::Plain(text, classes), locations) => {
                let fill = |text: String, (&class, &at)| text.replacen('?', &self.location(class, at), 1);
                classes.iter().zip(locations).fold(text.clone(), fill)
            }
            Line::Branch(Instruction::Branch(ty), &[tested], &[yes, no], next) => {
                let (condition, taken, other) = if next == Some(yes) { ("eq", no, yes) } else { ("ne", yes, no) };
                *out.instruction() +=
                    &format!("  b{condition}.{ty} {}, 0, {}\n", self.location(INT, tested), label_name(taken));
                if next == Some(other) {
                    return;
                }
                format!("jump {}", label_name(other))
            }
            Line::Branch(Instruction::Switch(ty, cases), &[tested], &[ref ways @ .., default], _) => {
                let table: String =
                    cases.iter().zip(ways).map(|(case, &to)| format!("{case}: {}, ", label_name(to))).collect();
                format!("switch.{ty} {}, {table}else {}", self.location(INT, tested), label_name(default))
            }
            Line::Op(..) | Line::Branch(..) => panic!("an instruction came back in another shape"),
            Line::Constant { value, class, to, is_repeated } => {
                let (name, ty) = (if is_repeated { "remat" } else { "const" }, self.function.function().type_of(value));
                format!("{name}.{ty} {}, {}", self.register(class, to), self.constant(value))
            }
            Line::Move { var: _, class, from, to } => {
                let name = match (from, to) {
                    (_, Location::Slot(_)) => "spill",
                    (Location::Slot(_), _) => "reload",
                    (Location::Reg(_), Location::Reg(_)) => "move",
                };
                format!("{name} {}, {}", self.location(class, to), self.location(class, from))
            }
            Line::Call(Ok(symbol), signature) => {
                format!("call {}{}", symbol_name(self.function.unit(), symbol), self.signature(signature))
            }
            Line::Call(Err(reg), signature) => format!("call {}{}", self.register(INT, reg), self.signature(signature)),
            Line::Enter => format!("sub.i64 sp, sp, {}", frame.size()),
            Line::Leave => format!("add.i64 sp, sp, {}", frame.size()),
            Line::Save(class, reg) => {
                format!("save [sp+{}], {}", frame.save_offset(class, reg), self.register(class, reg))
            }
            Line::Restore(class, reg) => {
                format!("restore {}, [sp+{}]", self.register(class, reg), frame.save_offset(class, reg))
            }
            Line::Jump(to) => format!("jump {}", label_name(to)),
            Line::Return => "return".into(),
            Line::Trap => "trap".into(),
        };
        *out.instruction() += &format!("  {text}\n");
    }
}
