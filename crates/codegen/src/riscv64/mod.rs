//! RV64GC for Linux, as position-independent GNU assembly or machine code.

pub(crate) mod abi;
pub(crate) mod encode;
mod extensions;
mod inst;
mod lower;
mod print;
mod registers;
mod select;

use crate::binary::{self, Fragment};
use crate::emit::gnu;
use crate::risc::{self, Lowering};
use crate::{Convention, Finished, Optional, Output, Platform, Target, Unit};
use kempe_ir::{BinaryOp, Data, Function, Op, Operand, Symbol, UnaryOp, Var};
use kempe_regalloc::RegisterFile;
use select::{Cx, conditions, memory};

pub(crate) struct RiscV64 {
    /// Without a frame pointer, and with one.
    registers: [RegisterFile; 2],
    convention: Convention,
}

impl RiscV64 {
    pub fn new() -> Self {
        Self { registers: [false, true].map(registers::file), convention: Convention::of(abi::Lp64d) }
    }
}

impl Target for RiscV64 {
    type Op = risc::Op<inst::Inst>;

    fn registers(&self, has_dynamic_frame: bool) -> &RegisterFile {
        &self.registers[usize::from(has_dynamic_frame)]
    }

    fn convention(&self) -> &Convention {
        &self.convention
    }

    fn prepare(&self, unit: &Unit, function: &mut Function, pieces: &[usize]) {
        extensions::insert(unit, function, pieces);
    }

    fn select(&self, cx: &mut Cx, dest: Option<Var>, op: &Op) {
        select::operation(cx, dest, op);
    }

    fn selects(&self, operation: Optional) -> bool {
        match operation {
            Optional::Unary(UnaryOp::Abs, ty) => ty.is_float(),
            _ => matches!(operation, Optional::Binary(BinaryOp::CopySign, _) | Optional::Atomic(_) | Optional::Fence),
        }
    }

    fn has_tail_calls(&self) -> bool {
        true
    }

    fn select_branch(&self, cx: &mut Cx, condition: Operand) {
        conditions::branch(cx, condition);
    }

    fn select_switch(&self, cx: &mut Cx, value: Operand, cases: &[i64]) {
        conditions::switch(cx, value, cases);
    }

    fn select_thread_local(&self, cx: &mut Cx, dest: Var, symbol: Symbol, offset: i32) {
        risc::memory::displaced(cx, dest, offset, |cx, start| memory::thread_local(cx, start, symbol));
    }

    fn begin_unit(&self, unit: &Unit, data: &[Data], out: &mut String) {
        gnu::begin_unit(Platform::RiscV64, unit.declarations(), data, out);
    }

    fn print_function(&self, function: &Finished<Self::Op>, out: &mut Output) {
        gnu::function(Platform::RiscV64, Lowering::<Self>::new(function), out);
    }

    fn platform(&self) -> Option<Platform> {
        Some(Platform::RiscV64)
    }

    fn encode_function(&self, function: &Finished<Self::Op>, out: &mut Output) -> Option<Fragment> {
        Some(binary::function(Lowering::<Self>::new(function), out))
    }
}
