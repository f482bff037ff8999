//! Collects an operation's operands for the allocator, and gives back the register that stands for each.

use super::{Form, Op, Processor, Register};
use crate::machine::Operands;
use crate::{Selector, class_of};
use kempe_ir::{Operand, Slot, Type, Var};
use kempe_regalloc::{Operand as Reg, RegSet};
use smallvec::SmallVec;

/// One operation in the making.
pub(crate) struct Asm<'s, 'a, P: Processor> {
    pub cx: &'s mut Selector<'a, P>,
    pub clobbers: [RegSet; 2],
    /// The slot that it accesses.
    pub(super) slot: Option<Slot>,
    forms: SmallVec<[Form<P::Inst>; 2]>,
    operands: Operands,
}

/// Emits the steps that `build` pushes, and then the one that it returns.
#[inline]
pub(crate) fn emit<P: Processor, F: Into<Form<P::Inst>>>(cx: &mut Selector<P>, build: impl FnOnce(&mut Asm<P>) -> F) {
    let (forms, operands) = Default::default();
    let mut asm = Asm { cx, clobbers: [RegSet::EMPTY; 2], slot: None, forms, operands };
    let last = build(&mut asm);
    asm.push(last);
    if let Some(slot) = asm.slot {
        asm.cx.use_slot(slot);
    }
    asm.cx.emit_clobbering(Op(asm.forms), &asm.operands, asm.clobbers);
}

impl<P: Processor> Asm<'_, '_, P> {
    #[inline]
    pub fn push(&mut self, form: impl Into<Form<P::Inst>>) {
        self.forms.push(form.into());
    }

    #[inline]
    pub fn operand(&mut self, operand: Reg) -> Register {
        self.operands.push(operand);
        Register::operand(class_of(self.cx.ty(operand.var)), self.operands.len() - 1)
    }

    #[inline]
    pub fn read(&mut self, value: Operand) -> Register {
        let var = self.cx.shared_register(value);
        self.operand(Reg::read(var))
    }

    /// The same where the zero register will do for an integer 0.
    #[inline]
    pub fn or_zero(&mut self, value: Operand) -> Register {
        if value.as_int() == Some(0) { P::ZERO } else { self.read(value) }
    }

    /// A destination that is written once every operand has been read.
    #[inline]
    pub fn write(&mut self, dest: Var) -> Register {
        self.operand(Reg::write(dest))
    }

    /// A destination that shares no register with the operands.
    pub fn write_early(&mut self, dest: Var) -> Register {
        self.operand(Reg::write(dest).early())
    }

    /// A destination that starts out as `input`.
    pub fn overwrite(&mut self, dest: Var, input: Operand) -> Register {
        self.read(input);
        self.operand(Reg::write(dest).tied(self.operands.len() as u8 - 1))
    }

    /// A register for the operation's own use.
    pub fn temporary(&mut self) -> Register {
        let var = self.cx.temporary(Type::I64);
        self.write_early(var)
    }
}
