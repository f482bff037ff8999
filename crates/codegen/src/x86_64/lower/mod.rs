//! From the lines of a finished function to instructions. This is where the last choices are made, which depend on the
//! registers, the frame and the order of the blocks.

mod constants;
mod forms;
mod idioms;
mod jumps;

use super::System;
use super::frame::{Bases, Stack, displacement, system_v, windows};
use super::inst::{Binary, Inst, Lanes, Memory, Pair, Precision, Rm, Size, Vector};
use super::registers::{Gpr, Xmm};
use super::select::op::X86Op;
use crate::emit::{Code, Item, Landing, Lower};
use crate::finish::line::Step;
use crate::{FLOAT, Finished, Line};
use forms::Operands;
use kempe_ir::Slot;
use kempe_regalloc::{Location, Reg};

pub type Out<'a> = Code<'a, Inst>;

pub struct Lowering<'a> {
    function: &'a Finished<'a, X86Op>,
    system: System,
    stack: Stack,
    bases: Bases,
    /// Whether the last instruction has left flags for the next.
    are_flags_live: bool,
}

impl<'a> Lower<'a> for Lowering<'a> {
    type Op = X86Op;
    type Inst = Inst;

    fn function(&self) -> &'a Finished<'a, X86Op> {
        self.function
    }

    fn alignment(&self) -> u32 {
        if let Stack::SystemV(stack) = &self.stack { stack.function_alignment() } else { 16 }
    }

    fn begin(&mut self, out: &mut Out<'a>) {
        match &self.stack {
            Stack::SystemV(stack) => stack.begin(out),
            Stack::Windows(stack) => stack.begin(out),
        }
    }

    fn step(&mut self, step: Step<'a, '_, X86Op>, out: &mut Out<'a>) {
        match step {
            Step::Line(line) => self.line(line, out),
            Step::TrapBecause(reason) => out.push(Item::Trap(Inst::Trap, Some(reason))),
            Step::TailCall(call) => self.tail_call(call, out),
        }
    }
}

impl<'a> Lowering<'a> {
    pub fn new(function: &'a Finished<'a, X86Op>, system: System) -> Self {
        let stack = match system {
            System::Linux => Stack::SystemV(system_v::Stack::new(function.frame(), function.signature().popped)),
            System::Windows => Stack::Windows(windows::Stack::new(function)),
        };
        let bases = match &stack {
            Stack::SystemV(stack) => stack.bases(),
            Stack::Windows(stack) => stack.bases(),
        };
        Self { function, system, stack, bases, are_flags_live: false }
    }

    #[inline]
    fn line(&mut self, line: Line<X86Op>, out: &mut Out<'a>) {
        match line {
            Line::Start { label, is_target, is_loop_head, has_frame } => {
                if let Stack::SystemV(stack) = &mut self.stack {
                    stack.start_block(out, has_frame);
                }
                if is_loop_head {
                    out.push(Item::AlignIfNear { to: 16, most: 10 });
                }
                if is_target {
                    out.push(Item::Label(label));
                }
            }
            Line::Op(op, locations) => {
                self.are_flags_live = op.leaves_flags;
                Operands { lowering: self, locations, out }.form(&op.form);
            }
            Line::Branch(op, locations, labels, next) => {
                self.are_flags_live = false;
                Operands { lowering: self, locations, out }.exit(&op.form, labels, next);
            }
            Line::Constant { value, class, to, .. } => self.constant(value, class, to, out),
            Line::Move { class: FLOAT, from, to, .. } => out.inst(move_float(self.locate(to), self.locate(from))),
            Line::Move { from, to, .. } => {
                out.inst(Inst::Binary(Binary::Mov, Size::Quad, Pair::new(self.locate(to), self.locate(from))))
            }
            Line::Call(Ok(symbol), _) => out.inst(Inst::Call(self.callee(symbol))),
            Line::Call(Err(reg), _) => out.inst(Inst::CallThrough(reg.into())),
            Line::Enter => match &mut self.stack {
                Stack::SystemV(stack) => stack.enter(out),
                Stack::Windows(stack) => stack.enter(out),
            },
            Line::Leave => match &mut self.stack {
                Stack::SystemV(stack) => stack.leave(out),
                // The exit comes next, and decides how the frame goes.
                Stack::Windows(_) => {}
            },
            Line::Save(..) | Line::Restore(..) => {}
            Line::Jump(to) => out.inst(Inst::Jump(Landing::Block(to))),
            Line::Return => match &self.stack {
                Stack::SystemV(stack) => stack.ret(out),
                Stack::Windows(stack) => stack.leave(out, Inst::Return(0)),
            },
            Line::Trap => out.push(Item::Trap(Inst::Trap, None)),
        }
    }

    #[inline]
    fn locate<R: From<Reg>>(&self, location: Location) -> Rm<R> {
        match location {
            Location::Reg(reg) => Rm::Reg(reg.into()),
            Location::Slot(slot) => {
                let offset = displacement(self.function.frame().spill_offset(slot));
                Rm::Memory(Memory::Offset(self.bases.register, self.bases.layout + offset))
            }
        }
    }

    /// The register and displacement of a slot's start.
    fn slot(&self, slot: Slot) -> (Gpr, i32) {
        let frame = self.function.frame();
        match frame.slot_offset(slot) {
            None => (self.bases.register, self.bases.incoming),
            Some(_) if frame.is_outgoing(slot) => (Gpr::Rsp, 0),
            Some(offset) => (self.bases.register, self.bases.layout + displacement(offset)),
        }
    }
}

fn move_float(to: Rm<Xmm>, from: Rm<Xmm>) -> Inst {
    match (to, from) {
        (Rm::Reg(to), Rm::Reg(from)) => Inst::Vector(Vector::Mov, to, from),
        (Rm::Reg(to), Rm::Memory(from)) => Inst::Load(Lanes::One(Precision::Double), to, from),
        (Rm::Memory(to), Rm::Reg(from)) => Inst::Store(Lanes::One(Precision::Double), to, from),
        (Rm::Memory(_), Rm::Memory(_)) => unreachable!("an edit has a register at one end"),
    }
}

fn literal(bits: u64, out: &mut Out) -> Memory {
    out.pool.literals.push(bits);
    Memory::Literal(bits)
}
