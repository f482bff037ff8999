//! Prints a finished function.

use super::address::{Usage, is_near, is_small};
use super::conditions::Code;
use super::data::{self, push_number};
use super::frame::Stack;
use super::op::{Arg, Base, Memory, X86Op};
use super::registers::Width;
use super::symbols::{self, LABEL_PREFIX};
use super::tail_calls;
use crate::finish::line::Step;
use crate::{FLOAT, Finished, Label, Line, Output};
use kempe_ir::syntax::Quoted;
use kempe_ir::{Declarations, Operand, Position, Slot, Type};
use kempe_regalloc::{Class, Location, Reg};
use std::fmt::Write;

pub fn function(function: &Finished<X86Op>, out: &mut Output) {
    let declarations = function.unit().declarations();
    let ir = function.function();
    let symbol = &declarations.symbols[ir.symbol];
    let mut prefix = String::with_capacity(LABEL_PREFIX.len() + symbol.name().len() + "$.".len());
    prefix.push_str(LABEL_PREFIX);
    symbols::push_escaped(&mut prefix, symbol.name());
    prefix.push_str("$.");
    let stack = Stack::new(function.frame(), function.signature().popped);
    let position = Position::default();
    let mut printer = Printer {
        function,
        declarations,
        stack,
        prefix,
        literals: Vec::new(),
        tables: Vec::new(),
        position,
        has_frame: false,
        are_saved: false,
        are_flags_live: false,
    };
    data::begin_symbol(out.text(), symbol, ".text", printer.stack.function_alignment(), "function");
    out.text().push_str("\t.cfi_startproc\n");
    printer.locate(out, ir.position);
    printer.stack.begin(out);
    function.print_steps(out, |out, step, position| {
        // A shared trap has no line, and must not take that of the code before it.
        let is_shared = matches!(step, Step::Line(Line::Trap) | Step::TrapBecause(_)) && position.file().is_none();
        printer.locate(out, if is_shared { ir.position } else { position });
        match step {
            Step::Line(line) => printer.line(out, line),
            Step::TrapBecause(reason) => _ = writeln!(out.instruction(), "\tud2 # {}", Quoted(reason.as_bytes())),
            Step::TailCall(call) => tail_calls::print(out, function.unit(), &printer.stack, call),
        }
    });
    out.text().push_str("\t.cfi_endproc\n");
    data::end_symbol(out.text(), symbol);
    printer.constants(out.text());
}

struct Printer<'a> {
    function: &'a Finished<'a, X86Op>,
    declarations: &'a Declarations,
    stack: Stack,
    /// How the function's labels start.
    prefix: String,
    literals: Vec<u64>,
    tables: Vec<Vec<Label>>,
    position: Position,
    /// What the unwinder has been told.
    has_frame: bool,
    are_saved: bool,
    /// Whether the last instruction has left flags for the next.
    are_flags_live: bool,
}

impl Printer<'_> {
    #[inline]
    fn locate(&mut self, out: &mut Output, position: Position) {
        if let Some(file) =
            position.file().filter(|_| self.declarations.is_recorded(position) && position != self.position)
        {
            self.position = position;
            data::push_position(out.text(), self.function.unit().file_numbers[file], position);
        }
    }

    fn line(&mut self, out: &mut Output, line: Line<X86Op>) {
        match line {
            Line::Start { label, is_target, is_loop_head, has_frame } => {
                if std::mem::replace(&mut self.has_frame, has_frame) != has_frame {
                    self.stack.describe(out, has_frame);
                }
                if std::mem::replace(&mut self.are_saved, has_frame) != has_frame {
                    self.stack.describe_registers(out, has_frame);
                }
                out.text().push_str(if is_loop_head { "\t.p2align 4,,10\n" } else { "" });
                if is_target {
                    self.label(out.text(), label);
                    out.text().push_str(":\n");
                }
            }
            Line::Op(op, _) if let Base::ThreadLocal(symbol) = op.memory.base => {
                symbols::print_thread_local(out, &self.declarations.symbols[symbol])
            }
            Line::Op(op, locations) => self.op(out, op, locations),
            Line::Branch(op, locations, labels, _) if !op.table.is_empty() => self.switch(out, op, locations, labels),
            Line::Branch(op, locations, labels, next) => {
                self.op(out, op, locations);
                self.branch(out, op.code, [labels[0], labels[1]], next);
            }
            Line::Constant { value, class, to, .. } => self.constant(out, value, class, to),
            Line::Move { class, from, to, .. } => {
                let is_in_registers = from.as_reg().and(to.as_reg()).is_some();
                let (name, width) = if class != FLOAT {
                    ("movq", Width::Quad)
                } else {
                    (if is_in_registers { "movaps" } else { "movsd" }, Width::Double)
                };
                out.instruction().extend(["\t", name, " "]);
                self.location(out.text(), from, width);
                out.text().push_str(", ");
                self.location(out.text(), to, width);
                out.text().push('\n');
            }
            Line::Call(Ok(symbol), _) => symbols::print_transfer(out, "call", self.function.unit(), symbol, 0),
            Line::Call(Err(reg), _) => out.instruction().extend(["\tcall *", Width::Quad.register(reg), "\n"]),
            Line::Enter => {
                self.stack.enter(out);
                (self.has_frame, self.are_saved) = (true, true);
            }
            Line::Leave => {
                self.stack.leave(out);
                self.has_frame = false;
            }
            Line::Save(..) | Line::Restore(..) => {}
            Line::Jump(to) => self.jump(out, "mp", to),
            Line::Return => self.stack.ret(out),
            Line::Trap => out.instruction().push_str("\tud2\n"),
        }
    }

    fn label(&self, out: &mut String, label: Label) {
        out.push_str(&self.prefix);
        push_number(out, label.number().into());
    }

    fn jump(&self, out: &mut Output, code: &str, to: Label) {
        out.instruction().extend(["\tj", code, " "]);
        self.label(out.text(), to);
        out.text().push('\n');
    }

    fn branch(&self, out: &mut Output, code: Code, [yes, no]: [Label; 2], next: Option<Label>) {
        let (code, yes, no) = if Some(yes) == next { (code.negated(), no, yes) } else { (code, yes, no) };
        if code == Code::FloatEqual {
            out.instruction().push_str("\tjp 1f\n");
        } else if code == Code::FloatNotEqual {
            self.jump(out, "p", yes);
        }
        self.jump(out, code.name(), yes);
        out.text().push_str(if code == Code::FloatEqual { "1:\n" } else { "" });
        if Some(no) != next {
            self.jump(out, "mp", no);
        }
    }

    fn switch(&mut self, out: &mut Output, op: &X86Op, locations: &[Location], labels: &[Label]) {
        if !op.name.is_empty() {
            self.op(out, op, locations);
            self.jump(out, op.code.name(), labels[labels.len() - 1]);
        }
        let table: Vec<Label> = op.table.iter().map(|&way| labels[way as usize]).collect();
        // Copies of one dispatch are printed near each other.
        let recent =
            self.tables.iter().enumerate().rev().take(8).find(|(_, other)| **other == table).map(|(number, _)| number);
        let number = recent.unwrap_or_else(|| {
            self.tables.push(table);
            self.tables.len() - 1
        });
        let [index, base] = [0, 1].map(|operand| Width::Quad.register(locations[operand].as_reg().unwrap_or_default()));
        _ = writeln!(out.instruction(), "\tleaq {}t{number}(%rip), {base}", self.prefix);
        _ = writeln!(out.instruction(), "\tjmp *({base},{index},8)");
    }

    #[inline]
    fn location(&self, out: &mut String, location: Location, width: Width) {
        match location {
            Location::Reg(reg) => out.push_str(width.register(reg)),
            Location::Slot(slot) => {
                let (base, offset) = self.stack.locate(Some(self.function.frame().spill_offset(slot)), false);
                push_number(out, offset);
                out.extend(["(", base, ")"]);
            }
        }
    }

    fn slot(&self, slot: Slot) -> (&'static str, i64) {
        let frame = self.function.frame();
        self.stack.locate(frame.slot_offset(slot), frame.is_outgoing(slot))
    }

    fn memory(
        &mut self,
        out: &mut String,
        Memory { base, index, offset }: Memory,
        literal: u64,
        locations: &[Location],
    ) {
        let register = |operand: u8| Width::Quad.register(locations[usize::from(operand)].as_reg().unwrap_or_default());
        let (base, start) = match base {
            Base::None | Base::ThreadLocal(_) => ("", 0),
            Base::Operand(operand) => (register(operand), 0),
            Base::Slot(slot) => self.slot(slot),
            Base::Symbol(symbol) => {
                symbols::push_address(out, &self.declarations.symbols[symbol], offset.into());
                return out.push_str("(%rip)");
            }
            Base::Literal => {
                _ = write!(out, "{}c{literal:x}(%rip)", self.prefix);
                return self.literals.push(literal);
            }
        };
        if start + i64::from(offset) != 0 {
            push_number(out, start + i64::from(offset));
        }
        out.push('(');
        out.push_str(base);
        if let Some((index, scale)) = index {
            out.extend([",", register(index), ["", "", ",2", "", ",4", "", "", "", ",8"][usize::from(scale)]]);
        }
        out.push(')');
    }

    /// Prints a shorter form if the registers allow one, and returns whether it did.
    #[inline]
    fn shortened(&self, out: &mut Output, op: &X86Op, locations: &[Location]) -> bool {
        let at = |operand: u8| locations[usize::from(operand)];
        match (op.name, op.memory) {
            ("lea", Memory { base: Base::Operand(base), index, offset }) => {
                let added = match index {
                    None if at(base) == at(0) => None,
                    Some((index, 1)) if offset == 0 && at(base) == at(0) => Some(at(index)),
                    Some((index, 1)) if offset == 0 && at(index) == at(0) => Some(at(base)),
                    _ => return false,
                };
                out.instruction().extend(["\tadd", op.width.suffix(), if added.is_some() { " " } else { " $" }]);
                match added {
                    Some(added) => self.location(out.text(), added, op.width),
                    None => push_number(out.text(), offset.into()),
                }
                out.text().push_str(", ");
                self.location(out.text(), at(0), op.width);
                out.text().push('\n');
                true
            }
            _ => false,
        }
    }

    fn op(&mut self, out: &mut Output, op: &X86Op, locations: &[Location]) {
        self.are_flags_live = op.leaves_flags;
        if op.template.is_empty() || self.shortened(out, op, locations) {
            return;
        }
        let mut rest = op.template;
        if let ("cmp", 0, [Arg::Operand(operand, width), Arg::Immediate, ..]) = (op.name, op.immediate, op.args)
            && let Location::Reg(reg) = locations[usize::from(operand)]
        {
            out.instruction().extend([
                "\ttest",
                width.suffix(),
                " ",
                width.register(reg),
                ", ",
                width.register(reg),
                "\n",
            ]);
            let Some((_, after)) = rest.split_once('\n') else { return };
            rest = after;
        }
        let mut bytes = rest.bytes();
        let mut is_line_start = true;
        while let Some(byte) = bytes.next() {
            if is_line_start && !byte.is_ascii_digit() {
                out.instruction().push('\t');
            }
            is_line_start = byte == b'\n';
            let text = out.text();
            if byte != b'{' {
                text.push(char::from(byte & 0x7f));
                continue;
            }
            let field = bytes.next().unwrap_or_default();
            let width = bytes.next().filter(|&next| next != b'}');
            width.and_then(|_| bytes.next());
            match field {
                b'n' => text.push_str(op.name),
                b's' => text.push_str(op.width.suffix()),
                b'c' => text.push_str(op.code.name()),
                b'i' => push_number(text, op.immediate),
                b'o' => push_number(text, self.function.frame().outgoing_size() as i64),
                digit => match op.args[usize::from(digit - b'0')] {
                    Arg::Operand(operand, own) => {
                        let width = width.map_or(own, |letter| if letter == b'b' { Width::Byte } else { Width::Long });
                        self.location(text, locations[usize::from(operand)], width);
                    }
                    Arg::Immediate => {
                        text.push('$');
                        push_number(text, op.immediate)
                    }
                    Arg::Memory => self.memory(text, op.memory, op.immediate as u64, locations),
                },
            }
        }
        out.text().push('\n');
    }

    fn constant(&mut self, out: &mut Output, value: Operand, class: Class, to: Reg) {
        let register = if class == FLOAT { Width::Double } else { Width::Quad }.register(to);
        let mut load = |printer: &mut Self, name: &str, base, offset, literal| {
            out.instruction().extend(["\t", name, " "]);
            printer.memory(out.text(), Memory { base, index: None, offset }, literal, &[]);
            out.text().extend([", ", register, "\n"]);
        };
        let remaining = match value {
            Operand::Const(value) if class == FLOAT && value.bits() == 0 => {
                return out.instruction().extend(["\txorps ", register, ", ", register, "\n"]);
            }
            Operand::Const(value) if class == FLOAT => {
                return load(
                    self,
                    if value.ty() == Type::F32 { "movss" } else { "movsd" },
                    Base::Literal,
                    0,
                    value.bits(),
                );
            }
            Operand::Const(value) => return integer(out, value.bits(), to, self.are_flags_live),
            Operand::Slot(slot, offset) if is_small(offset) => return load(self, "leaq", Base::Slot(slot), offset, 0),
            Operand::Symbol(symbol, offset) if is_near(self.function.unit(), symbol, offset, Usage::Address) => {
                return load(self, "leaq", Base::Symbol(symbol), offset, 0);
            }
            Operand::Slot(slot, offset) => {
                load(self, "leaq", Base::Slot(slot), 0, 0);
                offset
            }
            Operand::Symbol(symbol, offset) => {
                symbols::print_load_from_table(out, self.function.unit(), symbol, register);
                offset
            }
            Operand::Var(_) => 0,
        };
        if remaining != 0 {
            _ = writeln!(out.instruction(), "\tleaq {remaining}({register}), {register}");
        }
    }

    /// Prints the function's float literals and jump tables.
    fn constants(mut self, out: &mut String) {
        let symbol = &self.declarations.symbols[self.function.function().symbol];
        self.literals.sort_unstable();
        self.literals.dedup();
        if !self.literals.is_empty() {
            data::begin_companion(out, symbol, ".rodata.cst8", "\"aM\",@progbits,8");
        }
        self.literals.iter().for_each(|bits| _ = writeln!(out, "{}c{bits:x}:\n\t.quad {bits:#x}", self.prefix));
        for (number, table) in self.tables.iter().enumerate() {
            data::begin_companion(out, symbol, ".data.rel.ro", "\"aw\"");
            _ = writeln!(out, "{}t{number}:", self.prefix);
            for &label in table {
                out.push_str("\t.quad ");
                self.label(out, label);
                out.push('\n');
            }
        }
    }
}

/// The shortest way to put `bits` in a register.
fn integer(out: &mut Output, bits: u64, to: Reg, keeps_flags: bool) {
    let (name, width) = match bits {
        0 if !keeps_flags => {
            return out.instruction().extend([
                "\txorl ",
                Width::Long.register(to),
                ", ",
                Width::Long.register(to),
                "\n",
            ]);
        }
        0..=0xffff_ffff => ("\tmovl $", Width::Long),
        _ if i32::try_from(bits as i64).is_ok() => ("\tmovq $", Width::Quad),
        _ => ("\tmovabsq $", Width::Quad),
    };
    out.instruction().push_str(name);
    push_number(out.text(), bits as i64);
    out.text().extend([", ", width.register(to), "\n"]);
}
