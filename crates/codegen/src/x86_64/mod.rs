//! x86-64 for the System V ABI, as position-independent GNU assembly or machine code. It needs nothing beyond SSE2,
//! unless it is given a [`Cpu`].

mod abi;
pub(crate) mod encode;
mod features;
mod frame;
mod inst;
mod lower;
mod print;
mod registers;
mod select;

use crate::binary::{self, Fragment};
use crate::emit::gnu;
use crate::{Checked, Convention, Cpu, Finished, Optional, Output, Platform, Target, Unit};
use features::Features;
pub(crate) use frame::unwind_on_entry;
use kempe_ir::{Data, Op, Operand, Symbol, Var};
use kempe_regalloc::{RegSet, RegisterFile};
use lower::Lowering;
use registers::RBP;
use select::{Cx, conditions, memory, overflow};

/// The x86-64 target.
#[derive(Clone, Debug)]
pub struct X86_64 {
    registers: RegisterFile,
    with_frame_pointer: RegisterFile,
    convention: Convention,
    features: Features,
}

impl Default for X86_64 {
    fn default() -> Self {
        Self::new(Cpu::Baseline)
    }
}

impl X86_64 {
    /// The target for code that runs on `cpu`.
    pub fn new(cpu: Cpu) -> Self {
        Self {
            registers: registers::file(RegSet::EMPTY),
            with_frame_pointer: registers::file(RegSet::of(RBP)),
            convention: Convention::of(abi::SystemV),
            features: Features::of(cpu),
        }
    }
}

impl Target for X86_64 {
    type Op = select::op::X86Op;

    fn registers(&self, has_dynamic_frame: bool) -> &RegisterFile {
        if has_dynamic_frame { &self.with_frame_pointer } else { &self.registers }
    }

    fn convention(&self) -> &Convention {
        &self.convention
    }

    fn select(&self, cx: &mut Cx, dest: Option<Var>, op: &Op) {
        select::operation(cx, self.features, dest, op);
    }

    fn selects(&self, operation: Optional) -> bool {
        self.features.select(operation)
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
        memory::thread_local(cx, dest, symbol, offset);
    }

    fn begin_unit(&self, unit: &Unit, data: &[Data], out: &mut String) {
        gnu::begin_unit(Platform::X86_64, unit.declarations(), data, out);
    }

    fn print_function(&self, function: &Finished<Self::Op>, out: &mut Output) {
        gnu::function(Platform::X86_64, Lowering::new(function), out);
    }

    fn platform(&self) -> Option<Platform> {
        Some(Platform::X86_64)
    }

    fn encode_function(&self, function: &Finished<Self::Op>, out: &mut Output) -> Option<Fragment> {
        Some(binary::function(Lowering::new(function), out))
    }
}
