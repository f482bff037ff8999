//! Branches, switches, and the transfer to another function.

use super::forms::Operands;
use super::{Lowering, Out};
use crate::emit::{Item, Landing, Local, Reach, reach};
use crate::machine::{TailCall, TailCallee};
use crate::x86_64::System;
use crate::x86_64::frame::Stack;
use crate::x86_64::frame::system_v::TAIL_ENTRY;
use crate::x86_64::inst::{Binary, Callee, Code, Inst, Memory, Pair, Rm, Size};
use crate::x86_64::registers::Gpr;
use crate::x86_64::select::op::{Form, Question, Source, Test};
use crate::{ArgumentPlace, Label};
use kempe_ir::Symbol;

impl Operands<'_, '_> {
    /// Ends a block that has `labels` as its successors.
    pub fn exit(&mut self, form: &Form, labels: &[Label], next: Option<Label>) {
        match *form {
            Form::Branch(test, question) => {
                self.test(test);
                branch(question, [labels[0], labels[1]], next, self.out);
            }
            Form::Switch { index, limit, scratch, ref ways } => {
                if let Some(limit) = limit {
                    self.test(Test::Integers(Binary::Cmp, Size::Quad, index.into(), Source::Immediate(limit)));
                    self.out.inst(Inst::JumpIf(Code::Above, Landing::Block(labels[labels.len() - 1])));
                }
                let table = self.out.pool.table(ways.iter().map(|&way| labels[way as usize]).collect());
                let (base, index) = (self.reg(scratch), self.reg(index));
                self.out.inst(Inst::Lea(Size::Quad, base, Memory::Table(table)));
                let entry = Memory::indexed(base, index, 8);
                match self.lowering.system {
                    System::Linux => self.out.inst(Inst::JumpThrough(Rm::Memory(entry))),
                    // To the unwinder, a jump through memory ends an epilogue.
                    System::Windows => self.out.insts([
                        Inst::Binary(Binary::Mov, Size::Quad, Pair::Memory(base, entry)),
                        Inst::JumpThrough(Rm::Reg(base)),
                    ]),
                }
            }
            _ => unreachable!("only a branch or a switch has successors"),
        }
    }
}

fn branch(question: Question, [yes, no]: [Label; 2], next: Option<Label>, out: &mut Out) {
    let (question, yes, no) = if Some(yes) == next { (question.negated(), no, yes) } else { (question, yes, no) };
    let yes = Landing::Block(yes);
    match question {
        Question::Code(code) => out.inst(Inst::JumpIf(code, yes)),
        Question::FloatEqual => {
            out.inst(Inst::JumpIf(Code::Parity, Landing::Ahead(Local::First)));
            out.inst(Inst::JumpIf(Code::Equal, yes));
            out.push(Item::Local(Local::First));
        }
        Question::FloatNotEqual => {
            out.inst(Inst::JumpIf(Code::Parity, yes));
            out.inst(Inst::JumpIf(Code::NotEqual, yes));
        }
    }
    if Some(no) != next {
        out.inst(Inst::Jump(Landing::Block(no)));
    }
}

impl Lowering<'_> {
    pub(super) fn callee(&self, symbol: Symbol) -> Callee {
        // Windows's linkers make a stub for any function that turns out to be in a DLL.
        if self.system == System::Linux && reach(self.function.unit(), symbol) == Reach::Table {
            Callee::Plt(symbol)
        } else {
            Callee::Direct(symbol, 0)
        }
    }

    /// Each [frame](crate::x86_64::frame) says how a function that pops is entered.
    pub(super) fn tail_call(&self, call: &TailCall, out: &mut Out) {
        let unit = self.function.unit();
        let pops = call.signature.popped > 0;
        let is_here = |symbol| unit.defines(symbol) && !unit.declarations().symbols[symbol].is_replaceable();
        let jump = match call.callee {
            TailCallee::Symbol(symbol) => Inst::JumpTo(self.callee(symbol)),
            TailCallee::At(ArgumentPlace::Reg(_, reg)) if self.system == System::Windows && !pops => {
                Inst::JumpOut(reg.into())
            }
            TailCallee::At(ArgumentPlace::Reg(_, reg)) => Inst::JumpThrough(Rm::Reg(reg.into())),
            TailCallee::At(ArgumentPlace::Stack(_)) => unreachable!("no argument is in `r11`"),
        };
        match (&self.stack, call.callee) {
            (Stack::Windows(stack), _) if pops => stack.hand_over(out, call.signature.popped, jump),
            (Stack::Windows(stack), _) => stack.leave(out, jump),
            (Stack::SystemV(stack), TailCallee::Symbol(symbol)) if pops && is_here(symbol) => {
                stack.hand_over(out, call.shift, &[Inst::JumpTo(Callee::Direct(symbol, TAIL_ENTRY))])
            }
            (Stack::SystemV(stack), _) if pops => {
                let extra_word = Inst::Push(Rm::Memory(Memory::at(Gpr::Rsp, 0)));
                stack.hand_over(out, call.shift, &[extra_word, jump])
            }
            (Stack::SystemV(stack), _) => stack.hand_over(out, call.shift, &[jump]),
        }
    }
}
