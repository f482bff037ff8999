//! Variadic functions: `vastart` and `vaarg`, as branch-free IR.
//!
//! With the simple convention, a list is a pointer to the next word on the stack. With System V's, it is the offsets
//! of the next integer and float in the register area, the stack pointer, and the address of that area.

use super::Selector;
use super::calls::{Arrival, Arrivals, at};
use crate::Target;
use crate::convention::{Style, WORD};
use crate::machine::Operands;
use kempe_ir::{Address, BinaryOp, Condition, Op, Operand, Scalar, Type, Var};

const STACK_FIELD: i32 = 8;
const AREA_FIELD: i32 = 16;

/// One class's part of the register area.
struct Bank {
    ty: Type,
    field: i32,
    start: i32,
    stride: i32,
    end: i32,
}

const BANKS: [Bank; 2] = [
    Bank { ty: Type::I64, field: 0, start: 0, stride: 8, end: 48 },
    Bank { ty: Type::F64, field: 4, start: 48, stride: 16, end: 176 },
];

fn long(value: impl Into<i64>) -> Operand {
    Operand::int(Type::I64, value.into())
}

impl<T: Target> Selector<'_, T> {
    pub(super) fn prepare_variadic(&mut self) {
        if self.function.is_variadic && self.target.convention().style != Style::Simple {
            self.register_area = Some(self.add_slot(BANKS[1].end as u32, 16));
        }
    }

    pub(super) fn receive_variadic(&mut self, operands: &mut Operands, arrivals: &mut Arrivals) {
        let Some(area) = self.register_area else { return };
        let used = self.past_parameters().used;
        for ((bank, regs), used) in BANKS.iter().zip(&self.target.convention().arguments).zip(used) {
            for (index, &reg) in (0..).zip(regs).skip(used) {
                let value = self.temporary(bank.ty);
                operands.push(kempe_regalloc::Operand::write(value).fixed(reg));
                arrivals.push(Arrival::Store(at(area, bank.start + index * bank.stride), value));
            }
        }
    }

    pub(super) fn start_variadic(&mut self, list: Operand) {
        let named = self.past_parameters();
        let field = |offset| Address { base: list, offset };
        self.perform(Op::Store(
            Scalar::I64,
            field(STACK_FIELD),
            Operand::Slot(self.machine.incoming, named.stack_size as i32),
        ));
        let Some(area) = self.register_area else { return };
        self.perform(Op::Store(Scalar::I64, field(AREA_FIELD), Operand::Slot(area, 0)));
        for (bank, used) in BANKS.iter().zip(named.used) {
            self.perform(Op::Store(Scalar::I32, field(bank.field), long(bank.start + used as i32 * bank.stride)));
        }
    }

    pub(super) fn next_variadic(&mut self, dest: Var, list: Operand) {
        let ty = self.ty(dest);
        let field = |offset| Address { base: list, offset };
        let mut compute = |op| self.compute(Type::I64, op);
        let mut address = compute(Op::Load(Scalar::I64, field(STACK_FIELD)));
        let mut stack = compute(Op::Binary(BinaryOp::Add, address, long(WORD)));
        if self.target.convention().style != Style::Simple {
            let bank = &BANKS[usize::from(ty.is_float())];
            let mut compute = |op| self.compute(Type::I64, op);
            let offset = compute(Op::Load(Scalar::U32, field(bank.field)));
            let is_in_area = compute(Op::Compare(Condition::Ult, offset, long(bank.end)));
            let area = compute(Op::Load(Scalar::I64, field(AREA_FIELD)));
            let in_area = compute(Op::Binary(BinaryOp::Add, area, offset));
            let advanced = compute(Op::Binary(BinaryOp::Add, offset, long(bank.stride)));
            let offset = compute(Op::Select(is_in_area, advanced, offset));
            stack = compute(Op::Select(is_in_area, address, stack));
            address = compute(Op::Select(is_in_area, in_area, address));
            self.perform(Op::Store(Scalar::I32, field(bank.field), offset));
        }
        self.perform(Op::Store(Scalar::I64, field(STACK_FIELD), stack));
        self.target.select(self, Some(dest), &Op::Load(ty.into(), address.into()));
    }
}
