//! AArch64 for Linux and macOS, as position-independent assembly or machine code. It needs only Armv8.0.

pub(crate) mod abi;
pub(crate) mod encode;
mod immediates;
mod inst;
mod lower;
mod peephole;
mod print;
mod registers;
mod select;

use crate::binary::{self, Fragment};
use crate::emit::gnu;
use crate::risc::{self, Lowering};
use crate::{Checked, Convention, Finished, Optional, Output, Platform, Target, Unit};
use abi::Aapcs;
use kempe_ir::{BinaryOp, Data, Op, Operand, Symbol, Var};
use kempe_regalloc::RegisterFile;
use select::{Cx, conditions, memory, overflow};

pub(crate) struct AArch64 {
    platform: Platform,
    registers: RegisterFile,
    convention: Convention,
}

impl AArch64 {
    pub fn new(platform: Platform) -> Self {
        let abi = if platform == Platform::AArch64Apple { Aapcs::Apple } else { Aapcs::Standard };
        Self { platform, registers: registers::file(platform), convention: Convention::of(abi) }
    }
}

impl Target for AArch64 {
    type Op = risc::Op<inst::Inst>;

    fn registers(&self, _: bool) -> &RegisterFile {
        &self.registers
    }

    fn convention(&self) -> &Convention {
        &self.convention
    }

    fn select(&self, cx: &mut Cx, dest: Option<Var>, op: &Op) {
        select::operation(cx, dest, op);
    }

    fn selects(&self, operation: Optional) -> bool {
        !matches!(operation, Optional::Binary(BinaryOp::CopySign, _))
    }

    fn has_checked_arithmetic(&self) -> bool {
        true
    }

    fn select_checked(&self, cx: &mut Cx, checked: Checked) {
        overflow::branch(cx, checked);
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
        risc::memory::displaced(cx, dest, offset, |cx, start| memory::thread_local(cx, self.platform, start, symbol));
    }

    fn begin_unit(&self, unit: &Unit, data: &[Data], out: &mut String) {
        gnu::begin_unit(self.platform, unit.declarations(), data, out);
    }

    fn print_function(&self, function: &Finished<Self::Op>, out: &mut Output) {
        gnu::function(self.platform, Lowering::<Self>::new(function), out);
    }

    fn platform(&self) -> Option<Platform> {
        Some(self.platform)
    }

    fn encode_function(&self, function: &Finished<Self::Op>, out: &mut Output) -> Option<Fragment> {
        Some(binary::function(Lowering::<Self>::new(function), out))
    }
}
