//! An instruction is a template of one or more lines, with arguments that wait for their registers.
//!
//! In a template, `{0}` to `{3}` are the arguments, and a letter after the digit (`b` or `l`) overrides the width.
//! `{n}` is the name, `{s}` the width's suffix, `{c}` the condition code, `{i}` the bare immediate, and `{o}` the size of
//! the outgoing arguments.

use super::Cx;
use super::address::{self, Addressing, Usage};
use super::conditions::Code;
use super::registers::Width;
use crate::machine::Operands;
use kempe_ir::{Address, Operand, Scalar, Slot, Symbol, Var};
use kempe_regalloc::{Operand as Reg, RegSet};

/// The usual form: the first argument is the destination.
pub const TWO_OPERANDS: &str = "{n}{s} {1}, {0}";

#[derive(Clone, Copy)]
pub enum Arg {
    /// The operand at this index.
    Operand(u8, Width),
    Immediate,
    Memory,
}

#[derive(Clone, Copy, Default, PartialEq)]
pub enum Base {
    #[default]
    None,
    Operand(u8),
    Slot(Slot),
    Symbol(Symbol),
    /// The instruction finds this thread's copy of the symbol, and has no template.
    ThreadLocal(Symbol),
    /// A read-only copy of the instruction's immediate.
    Literal,
}

#[derive(Clone, Copy, Default)]
pub struct Memory {
    pub base: Base,
    /// An operand, and its scale.
    pub index: Option<(u8, u8)>,
    pub offset: i32,
}

/// An instruction of x86-64, or a few that must stay together.
pub struct X86Op {
    pub(super) template: &'static str,
    pub(super) name: &'static str,
    pub(super) width: Width,
    pub(super) args: [Arg; 4],
    pub(super) immediate: i64,
    pub(super) memory: Memory,
    pub(super) code: Code,
    /// Whether the next instruction reads its flags, so that the edits between them must keep those.
    pub(super) leaves_flags: bool,
    /// For a switch, the successor for each index. The last successor is for all other values.
    pub(super) table: Box<[u32]>,
}

/// Builds an instruction, one argument at a time.
pub struct Asm<'s, 'a> {
    pub cx: &'s mut Cx<'a>,
    pub op: X86Op,
    operands: Operands,
    count: usize,
}

#[inline]
pub fn as_immediate(operand: Operand) -> Option<i32> {
    operand.as_int()?.try_into().ok()
}

impl<'s, 'a> Asm<'s, 'a> {
    #[inline]
    pub fn new(cx: &'s mut Cx<'a>, name: &'static str, width: impl Into<Width>) -> Self {
        let args = [Arg::Immediate; 4];
        let memory = Memory::default();
        let table = Box::default();
        let op = X86Op {
            template: "",
            name,
            width: width.into(),
            args,
            immediate: 0,
            memory,
            code: Code::Equal,
            leaves_flags: false,
            table,
        };
        Self { cx, op, operands: Operands::new(), count: 0 }
    }

    #[inline]
    fn arg(&mut self, arg: Arg) -> &mut Self {
        self.op.args[self.count] = arg;
        self.count += 1;
        self
    }

    /// Adds an operand that the template does not name.
    #[inline]
    pub fn implicit(&mut self, operand: Reg) -> &mut Self {
        self.operands.push(operand);
        self
    }

    /// Adds a read of `value` from a fixed register.
    pub fn input(&mut self, value: Operand, reg: kempe_regalloc::Reg) -> &mut Self {
        let var = self.cx.register(value);
        self.implicit(Reg::read(var).fixed(reg))
    }

    #[inline]
    pub fn operand(&mut self, operand: Reg, width: impl Into<Width>) -> &mut Self {
        self.arg(Arg::Operand(self.operands.len() as u8, width.into())).implicit(operand)
    }

    #[inline]
    pub fn write(&mut self, dest: Var) -> &mut Self {
        self.operand(Reg::write(dest), self.cx.ty(dest))
    }

    /// Adds a destination that starts out as `input`.
    #[inline]
    pub fn overwrite(&mut self, dest: Var, input: Operand, width: impl Into<Width>) -> &mut Self {
        let input = self.cx.register(input);
        let index = self.operands.len() as u8;
        self.implicit(Reg::read(input)).operand(Reg::write(dest).tied(index), width)
    }

    #[inline]
    pub fn register(&mut self, value: Operand, width: impl Into<Width>) -> &mut Self {
        let var = self.cx.register(value);
        self.operand(Reg::read(var), width)
    }

    #[inline]
    pub fn immediate(&mut self, value: i64) -> &mut Self {
        self.op.immediate = value;
        self.arg(Arg::Immediate)
    }

    /// Adds a register that may turn out to be a spill slot.
    #[inline]
    pub fn spillable(&mut self, value: Operand, width: impl Into<Width>) -> &mut Self {
        let var = self.cx.register(value);
        self.operand(Reg::read(var).or_memory(), width)
    }

    /// Adds a register, a spill slot, a literal, or the memory that `value` was loaded from.
    #[inline]
    pub fn register_or_memory(&mut self, value: Operand, width: impl Into<Width>) -> &mut Self {
        let width = width.into();
        match (value, foldable_load(self.cx, value, width)) {
            (_, Some(from)) => self.address(from),
            (Operand::Const(value), _) if value.ty().is_float() && value.bits() != 0 => {
                self.op.immediate = value.bits() as i64;
                self.op.memory.base = Base::Literal;
                self.arg(Arg::Memory)
            }
            _ => self.spillable(value, width),
        }
    }

    /// Adds any kind of source.
    #[inline]
    pub fn source(&mut self, value: Operand, width: impl Into<Width>) -> &mut Self {
        match as_immediate(value) {
            Some(value) => self.immediate(value.into()),
            None => self.register_or_memory(value, width),
        }
    }

    #[inline]
    pub fn address(&mut self, address: Address) -> &mut Self {
        self.addressing(address::of(self.cx, address))
    }

    pub fn addressing(&mut self, Addressing { base, index, offset }: Addressing) -> &mut Self {
        let usage = if self.op.name == "lea" { Usage::Address } else { Usage::Access };
        let is_near = |symbol| index.is_none() && address::is_near(self.cx.unit(), symbol, offset, usage);
        let base = match base {
            None => Base::None,
            Some(Operand::Slot(slot, 0)) => Base::Slot(slot),
            Some(Operand::Symbol(symbol, 0)) if is_near(symbol) => Base::Symbol(symbol),
            Some(other) => Base::Operand(self.part(other)),
        };
        if let Base::Slot(slot) = base {
            if usage == Usage::Address { self.cx.expose_slot(slot) } else { self.cx.use_slot(slot) }
        }
        self.op.memory = Memory { base, index: index.map(|(index, scale)| (self.part(index), scale)), offset };
        self.arg(Arg::Memory)
    }

    #[inline]
    fn part(&mut self, value: Operand) -> u8 {
        let var = self.cx.register(value);
        self.implicit(Reg::read(var)).operands.len() as u8 - 1
    }

    #[inline]
    pub fn emit(&mut self, template: &'static str) {
        self.emit_clobbering(template, RegSet::EMPTY);
    }

    #[inline]
    pub fn emit_clobbering(&mut self, template: &'static str, integers: RegSet) {
        self.emit_destroying(template, [integers, RegSet::EMPTY]);
    }

    #[inline]
    pub fn emit_destroying(&mut self, template: &'static str, clobbers: [RegSet; 2]) {
        let op = X86Op { template, table: std::mem::take(&mut self.op.table), ..self.op };
        self.cx.emit_clobbering(op, &self.operands, clobbers);
    }
}

/// Where `value` was loaded from, if reading `width` there gives the same.
#[inline]
pub fn foldable_load(cx: &Cx, value: Operand, width: Width) -> Option<Address> {
    let is_wide_enough =
        |scalar: Scalar| if width >= Width::Single { width == scalar.into() } else { width <= scalar.into() };
    cx.foldable_load(value).filter(|&(scalar, _)| is_wide_enough(scalar)).map(|(_, from)| from)
}
