//! x86-64 for the System V ABI, as position-independent GNU assembly. It needs nothing beyond SSE2, unless it is
//! given a [`Cpu`].

mod address;
mod arithmetic;
mod atomics;
mod bits;
mod conditions;
mod conversions;
mod data;
mod features;
mod frame;
mod memory;
mod op;
mod overflow;
mod print;
mod registers;
mod symbols;
mod tail_calls;

use crate::convention::Style;
use crate::{Checked, Convention, Cpu, Finished, Optional, Output, Selector, Target, Unit};
use features::Features;
use kempe_ir::{AtomicOp, Data, Op, Operand, Symbol, UnaryOp, Var};
use kempe_regalloc::{Reg, RegSet, RegisterFile};
use registers::{R8, R9, RAX, RBP, RCX, RDI, RDX, RSI};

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
        let vectors = |count| (0..count).map(Reg::new).collect();
        let convention = Convention {
            arguments: [vec![RDI, RSI, RDX, RCX, R8, R9], vectors(8)],
            results: [vec![RAX, RDX], vectors(2)],
            style: Style::SystemV { hidden: RAX },
        };
        Self {
            registers: registers::file(RegSet::EMPTY),
            with_frame_pointer: registers::file(RegSet::of(RBP)),
            convention,
            features: Features::of(cpu),
        }
    }
}

type Cx<'a> = Selector<'a, X86_64>;

impl Target for X86_64 {
    type Op = op::X86Op;

    fn registers(&self, has_dynamic_frame: bool) -> &RegisterFile {
        if has_dynamic_frame { &self.with_frame_pointer } else { &self.registers }
    }

    fn convention(&self) -> &Convention {
        &self.convention
    }

    fn select(&self, cx: &mut Cx, dest: Option<Var>, op: &Op) {
        match (dest, op) {
            (Some(dest), &Op::Unary(UnaryOp::LeadingZeros, a)) => bits::leading_zeros(cx, self.features, dest, a),
            (Some(dest), &Op::Unary(UnaryOp::TrailingZeros, a)) => bits::trailing_zeros(cx, self.features, dest, a),
            (Some(dest), &Op::Unary(op, a)) => conversions::unary(cx, dest, op, a),
            (Some(dest), &Op::Binary(op, a, b)) => arithmetic::binary(cx, dest, op, a, b),
            (Some(dest), &Op::Compare(condition, a, b)) => conditions::compare(cx, dest, condition, a, b),
            (Some(dest), &Op::Select(condition, a, b)) => conditions::select(cx, dest, condition, a, b),
            (Some(dest), &Op::Load(scalar, from)) => memory::load(cx, dest, scalar, from),
            (Some(dest), &Op::Alloca(size)) => memory::alloca(cx, dest, size),
            (_, &Op::Store(scalar, to, value)) => memory::store(cx, scalar, to, value),
            (_, &Op::CopyMemory { to, from, size }) => memory::copy(cx, to, from, size),
            (Some(dest), &Op::Overflows(op, a, b)) => overflow::test(cx, dest, op, a, b),
            // Loads are ordered as they are, since every atomic store is locked.
            (Some(dest), &Op::AtomicLoad(ty, from)) => memory::load(cx, dest, ty.into(), from),
            (_, &Op::AtomicStore(ty, to, value)) => atomics::update(cx, None, AtomicOp::Swap, ty, to, value),
            (_, &Op::AtomicUpdate(op, ty, to, value)) => atomics::update(cx, dest, op, ty, to, value),
            (_, &Op::AtomicCas(ty, to, ref values)) => atomics::compare_and_swap(cx, dest, ty, to, **values),
            (_, Op::Fence) => atomics::fence(cx),
            _ => cx.unknown(op.name()),
        }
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
        symbols::select_thread_local(cx, dest, symbol, offset);
    }

    fn begin_unit(&self, unit: &Unit, data: &[Data], out: &mut String) {
        data::begin_unit(unit.declarations(), data, out);
    }

    fn print_function(&self, function: &Finished<Self::Op>, out: &mut Output) {
        print::function(function, out);
    }
}
