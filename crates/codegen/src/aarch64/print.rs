//! An instruction as text, under the alias that a disassembler would give it. ELF and Mach-O differ in their references.

use super::immediates::{is_scaled_offset, small_float_value};
use super::inst::{
    Alu, Bytes, Code, Extension, Fill, Inst, Move, Multiply, Offset, Reference, Second, Select, Step, Test,
};
use super::registers::{self, SP, ZERO};
use crate::Platform;
use crate::binary::{ObjectFormat, Referent};
use crate::emit::DwarfRegister;
use crate::emit::gnu::{Names, Print, push_number};
use crate::risc::Width::{self, Narrow, Wide};
use crate::risc::{Access, Direction, Register, Text, Transfer};
use kempe_ir::Scalar;

impl Print for Inst {
    const COMMENT: &str = "//";

    fn print(&self, names: &Names, out: &mut String) {
        Text::new(names, out).inst(*self);
    }

    fn register_name(register: DwarfRegister) -> &'static str {
        registers::name(registers::from_dwarf(register), Wide)
    }
}

impl Text<'_, Inst> {
    fn inst(&mut self, inst: Inst) -> &mut Self {
        match inst {
            Inst::Alu(op, width, to, a, b) => self.alu(op, width, to, a, b),
            Inst::Move(op @ (Move::Zero | Move::Not), width, to, bits, shift) => {
                let value = (i64::from(bits) << shift) ^ if op == Move::Not { -1 } else { 0 };
                self.word("mov").registers(width, [to]).number(if width == Narrow {
                    (value as i32).into()
                } else {
                    value
                })
            }
            Inst::Move(op, width, to, bits, shift) => {
                self.word(op.name()).registers(width, [to]).hex(bits.into()).shift("lsl", shift)
            }
            Inst::Extract(fill, width, to, from, low, count) => match (fill, low, count) {
                _ if low + count == width.bits() => {
                    self.word(["asr", "lsr"][fill as usize]).registers(width, [to, from]).number(low)
                }
                (Fill::Sign, 0, 8 | 16 | 32) => {
                    let name = ["sxtb", "sxth", "sxtw"][usize::from(count / 16)];
                    self.word(name).registers(width, [to]).registers(Narrow, [from])
                }
                _ => self.word(fill.name()).word("x").registers(width, [to, from]).number(low).number(count),
            },
            Inst::Insert(Fill::Zero, width, to, from, low, count) if low + count == width.bits() => {
                self.word("lsl").registers(width, [to, from]).number(low)
            }
            Inst::Insert(fill, width, to, from, low, count) => {
                self.word(fill.name()).word("iz").registers(width, [to, from]).number(low).number(count)
            }
            Inst::Funnel(width, to, high, low, count) if high == low => {
                self.word("ror").registers(width, [to, low]).number(count)
            }
            Inst::Funnel(width, to, high, low, count) => {
                self.word("extr").registers(width, [to, high, low]).number(count)
            }
            Inst::Unary(op, width, to, a) => self.word(op.name()).registers(width, [to, a]),
            Inst::Binary(op, width, to, a, b) => self.word(op.name()).registers(width, [to, a, b]),
            Inst::Multiply(op, width, to, a, b, sum) => {
                let alias = match op {
                    Multiply::Add => Some("mul"),
                    Multiply::LongAdd => Some("smull"),
                    Multiply::UnsignedLongAdd => Some("umull"),
                    _ => None,
                };
                let alias = alias.filter(|_| sum == ZERO);
                self.word(alias.unwrap_or(op.name())).registers(width, [to]);
                self.registers(if op.is_long() { Narrow } else { width }, [a, b]);
                if alias.is_some() { self } else { self.registers(width, [sum]) }
            }
            Inst::Select(op, width, to, a, b, code) => self.select(op, width, [to, a, b], code),
            Inst::Page(to, reference) => self.word("adrp").registers(Wide, [to]).reference(reference, false),
            Inst::AddLow(to, page, reference) => {
                self.word("add").registers(Wide, [to, page]).reference(reference, true)
            }
            Inst::Access(access, data, base, offset) => {
                let is_unscaled =
                    matches!(offset, Offset::Fixed(offset, Step::None) if !is_scaled_offset(access, offset));
                self.access(access, if is_unscaled { "ur" } else { "r" }, [data]).address(access, base, offset)
            }
            Inst::Pair(access, data, base, offset, step) => {
                self.access(access, "p", data).address(access, base, Offset::Fixed(offset, step))
            }
            Inst::Ordered(op, width, data, base) => self.word(op.name()).registers(width, [data]).base(base).word("]"),
            Inst::StoreExclusive(width, status, data, base) => {
                self.word("stlxr").registers(Narrow, [status]).registers(width, [data]).base(base).word("]")
            }
            Inst::Fence => self.word("dmb ish"),
            Inst::FloatUnary(op, width, to, a) => self.word(op.name()).registers(width, [to, a]),
            Inst::FloatBinary(op, width, to, a, b) => self.word(op.name()).registers(width, [to, a, b]),
            Inst::FloatCompare(width, a, Some(b)) => self.word("fcmp").registers(width, [a, b]),
            Inst::FloatCompare(width, a, None) => self.word("fcmp").registers(width, [a]).operand("#0.0"),
            Inst::FloatConstant(width, to, code) => self
                .word("fmov")
                .registers(width, [to])
                .operand("#")
                .format(format_args!("{:?}", small_float_value(code))),
            Inst::FloatZero(to) => self.word("movi").registers(Wide, [to]).number(0),
            Inst::Convert(op, width, to, from_width, from) => {
                self.word(op.name()).registers(width, [to]).registers(from_width, [from])
            }
            Inst::Bytes(op, to, from) => match (self.word(op.name()), op, to.number(), from.number()) {
                (text, Bytes::CountOnes, to, from) => text.format(format_args!(" v{to}.8b, v{from}.8b")),
                (text, Bytes::Sum, to, from) => text.format(format_args!(" b{to}, v{from}.8b")),
            },
            Inst::ThreadPointer(to) => self.word("mrs").registers(Wide, [to]).operand("tpidr_el0"),
            Inst::Jump(to) => self.word("b").landing(to),
            Inst::JumpIf(Test::Flags(code), to) => self.word("b.").word(code.name()).landing(to),
            Inst::JumpIf(Test::IsZero(width, value, wanted), to) => {
                self.word(if wanted { "cbz" } else { "cbnz" }).registers(width, [value]).landing(to)
            }
            Inst::JumpIf(Test::IsSet(value, bit, wanted), to) => {
                let width = if bit < 32 { Narrow } else { Wide };
                self.word(if wanted { "tbnz" } else { "tbz" }).registers(width, [value]).number(bit).landing(to)
            }
            Inst::Transfer(how, callee) => match (self.word(if how == Transfer::Call { "bl" } else { "b" }), callee) {
                (text, Ok(symbol))
                    if text.names.platform == Platform::AArch64
                        && looks_like_register(text.names.symbol(symbol).name()) =>
                {
                    text.operand("(").referent(Referent::Symbol(symbol)).word(")")
                }
                (text, Ok(symbol)) => text.operand("").referent(Referent::Symbol(symbol)),
                (text, Err(register)) => text.word("r").registers(Wide, [register]),
            },
            Inst::CallDescriptor(symbol, function) => self
                .word(".tlsdesccall ")
                .referent(Referent::Symbol(symbol))
                .word("\n\tblr")
                .registers(Wide, [function]),
            Inst::Return => self.word("ret"),
            Inst::Trap => self.word("udf").number(0),
        }
    }

    fn alu(&mut self, op: Alu, width: Width, to: Register, a: Register, b: Second) -> &mut Self {
        match (op, to, a, b) {
            (Alu::Add, .., Second::Immediate(0)) if to == SP || a == SP => {
                return self.word("mov").registers(width, [to, a]);
            }
            (Alu::Subs, ZERO, ..) => self.word("cmp").registers(width, [a]),
            (Alu::Adds, ZERO, ..) => self.word("cmn").registers(width, [a]),
            (Alu::Ands, ZERO, ..) => self.word("tst").registers(width, [a]),
            (Alu::Or, _, ZERO, Second::Register(_)) => self.word("mov").registers(width, [to]),
            (Alu::OrNot, _, ZERO, _) => self.word("mvn").registers(width, [to]),
            (Alu::Sub, _, ZERO, _) => self.word("neg").registers(width, [to]),
            _ => self.word(op.name()).registers(width, [to, a]),
        };
        match b {
            Second::Immediate(value) if op.is_logic() => self.hex(value),
            Second::Immediate(value @ 0..4096) => self.number(value as i64),
            Second::Immediate(value) => self.number(value as i64 >> 12).shift("lsl", 12),
            Second::Register(b) => self.registers(width, [b]),
            Second::Shifted(b, shift, count) => self.registers(width, [b]).operand(shift.name()).count(count),
            Second::Extended(b, extension, count) => self.extended(b, extension, count),
        }
    }

    fn select(&mut self, op: Select, width: Width, [to, a, b]: [Register; 3], code: Code) -> &mut Self {
        match (op, a, b) {
            (Select::Increment, ZERO, ZERO) => self.word("cset").registers(width, [to]),
            (Select::Invert, ZERO, ZERO) => self.word("csetm").registers(width, [to]),
            (Select::Increment, ..) if a == b => self.word("cinc").registers(width, [to, a]),
            (Select::Negate, ..) if a == b => self.word("cneg").registers(width, [to, a]),
            _ => return self.word(op.name()).registers(width, [to, a, b]).operand(code.name()),
        }
        .operand(code.negated().name())
    }

    fn access<const N: usize>(&mut self, access: Access, form: &str, data: [Register; N]) -> &mut Self {
        let (sign, width) = match (access.direction, access.scalar) {
            (Direction::Load(width), Scalar::I8 | Scalar::I16) | (Direction::Load(width @ Wide), Scalar::I32) => {
                ("s", width)
            }
            _ => ("", if access.scalar.size() == 8 { Wide } else { Narrow }),
        };
        let size = ["b", "h", if sign.is_empty() { "" } else { "w" }, ""][usize::from(access.scale())];
        self.word(if access.is_load() { "ld" } else { "st" }).word(form).word(sign).word(size).registers(width, data)
    }

    fn address(&mut self, access: Access, base: Register, offset: Offset) -> &mut Self {
        let scale = |is_scaled| if is_scaled { access.scale() } else { 0 };
        self.base(base);
        match offset {
            Offset::Fixed(0, Step::None) => self.word("]"),
            Offset::Fixed(offset, Step::None) => self.number(offset).word("]"),
            Offset::Fixed(offset, Step::Before) => self.number(offset).word("]!"),
            Offset::Fixed(offset, Step::After) => self.word("]").number(offset),
            Offset::Index(index, None, is_scaled) => {
                self.registers(Wide, [index]).shift("lsl", scale(is_scaled)).word("]")
            }
            Offset::Index(index, Some(extension), is_scaled) => {
                self.extended(index, extension, scale(is_scaled)).word("]")
            }
            Offset::Low(reference) => self.reference(reference, true).word("]"),
        }
    }

    fn reference(&mut self, reference: Reference, is_low: bool) -> &mut Self {
        let (referent, offset, prefixes, suffix) = match reference {
            Reference::Direct(referent, offset) => (referent, offset, ["", ":lo12:"], "@PAGE"),
            Reference::Got(symbol) => (Referent::Symbol(symbol), 0, [":got:", ":got_lo12:"], "@GOTPAGE"),
            Reference::Descriptor(symbol) => {
                (Referent::Symbol(symbol), 0, [":tlsdesc:", ":tlsdesc_lo12:"], "@TLVPPAGE")
            }
        };
        match self.names.platform.format() {
            ObjectFormat::MachO => {
                self.operand("").referent(referent).word(suffix).word(if is_low { "OFF" } else { "" })
            }
            _ => self.operand(prefixes[usize::from(is_low)]).referent(referent),
        };
        self.addend(offset)
    }

    fn base(&mut self, base: Register) -> &mut Self {
        self.operand("[").word(registers::name(base, Wide))
    }

    fn extended(&mut self, register: Register, extension: Extension, count: u8) -> &mut Self {
        self.registers(Narrow, [register]).operand(extension.name());
        if count == 0 { self } else { self.count(count) }
    }

    fn shift(&mut self, name: &str, count: u8) -> &mut Self {
        if count == 0 { self } else { self.operand(name).count(count) }
    }

    fn count(&mut self, count: u8) -> &mut Self {
        self.separator = " ";
        self.number(count)
    }

    #[inline]
    fn registers<const N: usize>(&mut self, width: Width, registers: [Register; N]) -> &mut Self {
        registers.into_iter().fold(self, |text, register| text.operand(registers::name(register, width)))
    }

    #[inline]
    fn number(&mut self, number: impl Into<i64>) -> &mut Self {
        push_number(self.operand("#").out, number.into());
        self
    }

    fn hex(&mut self, bits: u64) -> &mut Self {
        self.operand("#").format(format_args!("{bits:#x}"))
    }
}

/// Whether LLVM's assembler might take a callee's name for a register's, unless it is in brackets.
fn looks_like_register(name: &str) -> bool {
    let is_numbered = matches!(name.as_bytes(), [_, b'0'..=b'9'] | [_, _, b'0'..=b'9']);
    is_numbered || ["sp", "wsp", "lr", "fp", "xzr", "wzr"].iter().any(|register| register.eq_ignore_ascii_case(name))
}
