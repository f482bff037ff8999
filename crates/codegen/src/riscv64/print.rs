//! An instruction as text, under the alias that a disassembler would give it. The assembler compresses it where it can.

use super::inst::{Atomic, Binary, Float, Immediate, Inst, Offset, Reference, Test};
use super::registers::{self, T6, ZERO};
use crate::binary::Referent;
use crate::emit::DwarfRegister;
use crate::emit::gnu::{Names, Print, push_number};
use crate::risc::{Access, Direction, Register, Text, Transfer, Width};
use kempe_ir::Scalar;

/// The instruction after an `auipc` names it by this label, which nothing else uses.
const HIGH_LABEL: &str = "3: ";
const LOW: &str = "%pcrel_lo(3b)";

impl Print for Inst {
    const COMMENT: &str = "#";

    fn print(&self, names: &Names, out: &mut String) {
        Text::new(names, out).inst(*self);
    }

    fn register_name(register: DwarfRegister) -> &'static str {
        registers::dwarf_name(register)
    }
}

impl Text<'_, Inst> {
    fn inst(&mut self, inst: Inst) -> &mut Self {
        match inst {
            Inst::Binary(Binary::Sub, to, ZERO, b) => self.word("neg").registers([to, b]),
            Inst::Binary(Binary::Subw, to, ZERO, b) => self.word("negw").registers([to, b]),
            Inst::Binary(Binary::Sltu, to, ZERO, b) => self.word("snez").registers([to, b]),
            Inst::Binary(op, to, a, b) => self.word(op.name()).registers([to, a, b]),
            Inst::Immediate(Immediate::Addi, to, ZERO, value) => self.word("li").registers([to]).number(value),
            Inst::Immediate(Immediate::Addi, to, a, 0) => self.word("mv").registers([to, a]),
            Inst::Immediate(Immediate::Addiw, to, a, 0) => self.word("sext.w").registers([to, a]),
            Inst::Immediate(Immediate::Xori, to, a, -1) => self.word("not").registers([to, a]),
            Inst::Immediate(Immediate::Sltiu, to, a, 1) => self.word("seqz").registers([to, a]),
            Inst::Immediate(op, to, a, value) => self.word(op.name()).registers([to, a]).number(value),
            Inst::Upper(to, value) => self.word("lui").registers([to]).number(value & 0xf_ffff),
            Inst::High(to, reference) => self.word(HIGH_LABEL).word("auipc").registers([to]).reference(reference),
            Inst::AddLow(to) => self.word("addi").registers([to, to]).operand(LOW),
            Inst::Access(access, data, base, offset) => {
                self.word(access_name(access)).registers([data]);
                if let Offset::Fixed(offset) = offset { self.number(offset) } else { self.operand(LOW) }.base(base)
            }
            Inst::Float(op, width, to, a, b) => {
                let alias = match op {
                    Float::CopySign if a == b => Some("fmv"),
                    Float::OppositeSign if a == b => Some("fneg"),
                    Float::MultiplySigns if a == b => Some("fabs"),
                    _ => None,
                };
                self.word(alias.unwrap_or(op.name())).word([".s", ".d"][width as usize]).registers([to, a]);
                if alias.is_some() { self } else { self.registers([b]) }
            }
            Inst::Unary(op, to, a) if !to.is_float() && op.name().starts_with("fcvt") => {
                self.word(op.name()).registers([to, a]).operand("rtz")
            }
            Inst::Unary(op, to, a) => self.word(op.name()).registers([to, a]),
            Inst::Atomic(op, width, to, source, at) => {
                let order = if op == Atomic::StoreIfReserved { ".rl" } else { ".aqrl" };
                self.word(op.name()).word([".w", ".d"][width as usize]).word(order).registers([to]);
                if op == Atomic::Reserve { self } else { self.registers([source]) }.operand("").base(at)
            }
            Inst::Fence(fence) => self.word(fence.name()),
            Inst::Jump(to) => self.word("j").landing(to),
            Inst::FarJump(to) => self.word("jump").landing(to).registers([T6]),
            Inst::JumpIf(test @ (Test::Equal | Test::NotEqual | Test::Less | Test::GreaterOrEqual), a, ZERO, to) => {
                self.word(test.name()).word("z").registers([a]).landing(to)
            }
            Inst::JumpIf(test, a, b, to) => self.word(test.name()).registers([a, b]).landing(to),
            Inst::Transfer(Transfer::Call, Ok(symbol)) => {
                self.word("call").operand("").referent(Referent::Symbol(symbol))
            }
            Inst::Transfer(Transfer::Jump, Ok(symbol)) => {
                self.word("jump").operand("").referent(Referent::Symbol(symbol)).registers([T6])
            }
            Inst::Transfer(how, Err(to)) => {
                self.word(if how == Transfer::Call { "jalr" } else { "jr" }).registers([to])
            }
            Inst::FindThreadLocal => self.word("call").operand(crate::binary::FIND_THREAD_LOCAL),
            Inst::Return => self.word("ret"),
            Inst::Trap => self.word("unimp"),
        }
    }

    fn reference(&mut self, reference: Reference) -> &mut Self {
        let (operator, referent, offset) = match reference {
            Reference::Direct(referent, offset) => ("%pcrel_hi(", referent, offset),
            Reference::Got(symbol) => ("%got_pcrel_hi(", Referent::Symbol(symbol), 0),
            Reference::ThreadIndex(symbol) => ("%tls_gd_pcrel_hi(", Referent::Symbol(symbol), 0),
            Reference::ThreadOffset(symbol) => ("%tls_ie_pcrel_hi(", Referent::Symbol(symbol), 0),
        };
        self.operand(operator).referent(referent).addend(offset).word(")")
    }

    fn base(&mut self, base: Register) -> &mut Self {
        self.word("(").word(registers::name(base)).word(")")
    }

    #[inline]
    fn registers<const N: usize>(&mut self, registers: [Register; N]) -> &mut Self {
        registers.into_iter().fold(self, |text, register| text.operand(registers::name(register)))
    }

    #[inline]
    fn number(&mut self, number: i32) -> &mut Self {
        push_number(self.operand("").out, number.into());
        self
    }
}

fn access_name(access: Access) -> &'static str {
    match (access.direction, access.scalar) {
        (Direction::Store, Scalar::F32) => "fsw",
        (Direction::Store, Scalar::F64) => "fsd",
        (Direction::Store, _) => ["sb", "sh", "sw", "sd"][usize::from(access.scale())],
        (_, Scalar::F32) => "flw",
        (_, Scalar::F64) => "fld",
        (_, Scalar::U8) => "lbu",
        (_, Scalar::U16) => "lhu",
        (Direction::Load(Width::Wide), Scalar::U32) => "lwu",
        _ => ["lb", "lh", "lw", "ld"][usize::from(access.scale())],
    }
}
