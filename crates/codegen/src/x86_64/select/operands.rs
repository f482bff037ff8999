//! Collects an instruction's operands for the allocator, and gives back what stands for each in its [`Form`].

use super::Cx;
use super::address::{self, Addressing, Usage};
use super::op::{Address, Base, Form, Held, Place, Source, X86Op};
use crate::machine::Operands;
use kempe_ir::{Operand, Scalar, Var};
use kempe_regalloc::{Operand as Reg, RegSet};

pub struct Asm<'s, 'a> {
    pub cx: &'s mut Cx<'a>,
    pub leaves_flags: bool,
    operands: Operands,
    clobbers: [RegSet; 2],
}

/// Emits the form that `build` makes.
#[inline]
pub fn emit<F: Into<Form>>(cx: &mut Cx, build: impl FnOnce(&mut Asm) -> F) {
    let mut asm = Asm { cx, leaves_flags: false, operands: Operands::new(), clobbers: [RegSet::EMPTY; 2] };
    let form = build(&mut asm).into();
    asm.cx.emit_clobbering(X86Op { form, leaves_flags: asm.leaves_flags }, &asm.operands, asm.clobbers);
}

#[inline]
pub fn as_immediate(operand: Operand) -> Option<i32> {
    operand.as_int()?.try_into().ok()
}

/// Where `value` was loaded from, if reading `wanted` there gives the same.
#[inline]
pub fn foldable_load(cx: &Cx, value: Operand, wanted: impl Into<Scalar>) -> Option<kempe_ir::Address> {
    let wanted = wanted.into();
    let is_wide_enough =
        |loaded: Scalar| if wanted.is_float() { wanted == loaded } else { wanted.size() <= loaded.size() };
    cx.foldable_load(value).filter(|&(loaded, _)| is_wide_enough(loaded)).map(|(_, from)| from)
}

impl Asm<'_, '_> {
    #[inline]
    pub fn operand(&mut self, operand: Reg) -> Held {
        self.operands.push(operand);
        Held(self.operands.len() as u8 - 1)
    }

    pub fn clobber(&mut self, class: kempe_regalloc::Class, regs: RegSet) {
        self.clobbers[class.index()] |= regs;
    }

    /// Adds a read of `value` from a fixed register.
    pub fn input(&mut self, value: Operand, reg: kempe_regalloc::Reg) {
        let var = self.cx.register(value);
        self.operand(Reg::read(var).fixed(reg));
    }

    /// Adds a write of `dest` to a fixed register.
    pub fn output(&mut self, dest: Var, reg: kempe_regalloc::Reg) {
        self.operand(Reg::write(dest).fixed(reg));
    }

    #[inline]
    pub fn write(&mut self, dest: Var) -> Held {
        self.operand(Reg::write(dest))
    }

    /// Adds a destination that starts out as `input`.
    #[inline]
    pub fn overwrite(&mut self, dest: Var, input: Operand) -> Held {
        let Held(index) = self.register(input);
        self.operand(Reg::write(dest).tied(index))
    }

    #[inline]
    pub fn register(&mut self, value: Operand) -> Held {
        let var = self.cx.register(value);
        self.operand(Reg::read(var))
    }

    /// Adds a register that may turn out to be a spill slot.
    #[inline]
    pub fn spillable(&mut self, value: Operand) -> Place {
        let var = self.cx.register(value);
        self.operand(Reg::read(var).or_memory()).into()
    }

    /// Adds a register, a spill slot, a literal, or the memory that `value` was loaded from.
    #[inline]
    pub fn place(&mut self, value: Operand, wanted: impl Into<Scalar>) -> Place {
        match (value, foldable_load(self.cx, value, wanted)) {
            (_, Some(from)) => self.address(from).into(),
            (Operand::Const(value), _) if value.ty().is_float() && value.bits() != 0 => Place::Literal(value.bits()),
            _ => self.spillable(value),
        }
    }

    /// Adds any kind of source.
    #[inline]
    pub fn source(&mut self, value: Operand, wanted: impl Into<Scalar>) -> Source {
        as_immediate(value).map_or_else(|| self.place(value, wanted).into(), Source::Immediate)
    }

    /// Adds a source for an instruction whose destination is memory.
    #[inline]
    pub fn register_or_immediate(&mut self, value: Operand) -> Source {
        as_immediate(value).map_or_else(|| self.register(value).into(), Source::Immediate)
    }

    #[inline]
    pub fn address(&mut self, address: kempe_ir::Address) -> Address {
        self.addressing(address::of(self.cx, address), Usage::Access)
    }

    pub fn addressing(&mut self, Addressing { base, index, offset }: Addressing, usage: Usage) -> Address {
        let is_near = |symbol| {
            index.is_none() && address::is_near(self.cx.target().system, self.cx.unit(), symbol, offset, usage)
        };
        let base = match base {
            None => Base::None,
            Some(Operand::Slot(slot, 0)) => Base::Slot(slot),
            Some(Operand::Symbol(symbol, 0)) if is_near(symbol) => Base::Symbol(symbol),
            Some(other) => Base::Register(self.register(other)),
        };
        if let Base::Slot(slot) = base {
            if usage == Usage::Address { self.cx.expose_slot(slot) } else { self.cx.use_slot(slot) }
        }
        Address { base, index: index.map(|(index, scale)| (self.register(index), scale)), offset }
    }
}
