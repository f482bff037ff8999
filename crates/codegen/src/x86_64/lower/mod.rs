//! From the lines of a finished function to instructions. This is where the last choices are made, which depend on the
//! registers, the frame and the order of the blocks.

mod constants;
mod forms;
mod idioms;
mod jumps;

use super::frame::Stack;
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
    stack: Stack,
    /// What the unwinder has been told.
    has_frame: bool,
    are_saved: bool,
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
        self.stack.function_alignment()
    }

    fn begin(&mut self, out: &mut Out<'a>) {
        self.stack.begin(out);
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
    pub fn new(function: &'a Finished<'a, X86Op>) -> Self {
        let stack = Stack::new(function.frame(), function.signature().popped);
        Self { function, stack, has_frame: false, are_saved: false, are_flags_live: false }
    }

    #[inline]
    fn line(&mut self, line: Line<X86Op>, out: &mut Out<'a>) {
        match line {
            Line::Start { label, is_target, is_loop_head, has_frame } => {
                if std::mem::replace(&mut self.has_frame, has_frame) != has_frame {
                    self.stack.describe(out, has_frame);
                }
                if std::mem::replace(&mut self.are_saved, has_frame) != has_frame {
                    self.stack.describe_registers(out, has_frame);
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
            Line::Enter => {
                self.stack.enter(out);
                (self.has_frame, self.are_saved) = (true, true);
            }
            Line::Leave => {
                self.stack.leave(out);
                self.has_frame = false;
            }
            Line::Save(..) | Line::Restore(..) => {}
            Line::Jump(to) => out.inst(Inst::Jump(Landing::Block(to))),
            Line::Return => self.stack.ret(out),
            Line::Trap => out.push(Item::Trap(Inst::Trap, None)),
        }
    }

    #[inline]
    fn locate<R: From<Reg>>(&self, location: Location) -> Rm<R> {
        match location {
            Location::Reg(reg) => Rm::Reg(reg.into()),
            Location::Slot(slot) => {
                let (base, offset) = self.stack.locate(Some(self.function.frame().spill_offset(slot)), false);
                Rm::Memory(Memory::Offset(base, offset))
            }
        }
    }

    /// The register and displacement of a slot's start.
    fn slot(&self, slot: Slot) -> (Gpr, i32) {
        let frame = self.function.frame();
        self.stack.locate(frame.slot_offset(slot), frame.is_outgoing(slot))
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
