//! x86-64 for Linux and Windows, as position-independent GNU assembly or machine code. It needs nothing beyond SSE2,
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
pub(crate) use frame::system_v::unwind_on_entry;
use kempe_ir::{Data, Op, Operand, Symbol, Var};
use kempe_regalloc::{RegSet, RegisterFile};
use lower::Lowering;
use registers::RBP;
use select::{Cx, conditions, memory, overflow};

/// The x86-64 target, for Linux. [`Platform`] has the one for Windows.
#[derive(Clone, Debug)]
pub struct X86_64 {
    registers: RegisterFile,
    with_frame_pointer: RegisterFile,
    convention: Convention,
    features: Features,
    system: System,
}

/// The operating system, which decides the convention, the frames, and how symbols are reached.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum System {
    Linux,
    Windows,
}

impl System {
    fn platform(self) -> Platform {
        match self {
            Self::Linux => Platform::X86_64,
            Self::Windows => Platform::X86_64Windows,
        }
    }
}

impl Default for X86_64 {
    fn default() -> Self {
        Self::new(Cpu::Baseline)
    }
}

impl X86_64 {
    /// The target for code that runs on `cpu`.
    pub fn new(cpu: Cpu) -> Self {
        Self::on(System::Linux, cpu)
    }

    pub(crate) fn on(system: System, cpu: Cpu) -> Self {
        Self {
            registers: registers::file(system, RegSet::EMPTY),
            with_frame_pointer: registers::file(system, RegSet::of(RBP)),
            convention: match system {
                System::Linux => Convention::of(abi::SystemV),
                System::Windows => Convention::of(abi::Microsoft),
            },
            features: Features::of(cpu),
            system,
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
        gnu::begin_unit(self.system.platform(), unit.declarations(), data, out);
    }

    fn print_function(&self, function: &Finished<Self::Op>, out: &mut Output) {
        gnu::function(self.system.platform(), Lowering::new(function, self.system), out);
    }

    fn platform(&self) -> Option<Platform> {
        Some(self.system.platform())
    }

    fn encode_function(&self, function: &Finished<Self::Op>, out: &mut Output) -> Option<Fragment> {
        Some(binary::function(Lowering::new(function, self.system), out))
    }
}
