//! Branches, switches, and the transfer to another function.

use super::forms::Operands;
use super::{Lowering, Out};
use crate::emit::{Item, Landing, Local, Reach, reach};
use crate::machine::{TailCall, TailCallee};
use crate::x86_64::frame::TAIL_ENTRY;
use crate::x86_64::inst::{Binary, Callee, Code, Inst, Memory, Rm, Size};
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
                self.out.inst(Inst::JumpThrough(Rm::Memory(Memory::indexed(base, index, 8))));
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
        if reach(self.function.unit(), symbol) == Reach::Table {
            Callee::Plt(symbol)
        } else {
            Callee::Direct(symbol, 0)
        }
    }

    /// [The frame](crate::x86_64::frame) says how a function that pops is entered.
    pub(super) fn tail_call(&self, call: &TailCall, out: &mut Out) {
        let unit = self.function.unit();
        let pops = call.signature.popped > 0;
        let is_here = |symbol| unit.defines(symbol) && !unit.declarations().symbols[symbol].is_replaceable();
        let jump = match call.callee {
            TailCallee::Symbol(symbol) if pops && is_here(symbol) => {
                return self.stack.hand_over(out, call.shift, &[Inst::JumpTo(Callee::Direct(symbol, TAIL_ENTRY))]);
            }
            TailCallee::Symbol(symbol) => Inst::JumpTo(self.callee(symbol)),
            TailCallee::At(ArgumentPlace::Reg(_, reg)) => Inst::JumpThrough(Rm::Reg(reg.into())),
            TailCallee::At(ArgumentPlace::Stack(_)) => unreachable!("no argument is in `r11`"),
        };
        let extra_word = Inst::Push(Rm::Memory(Memory::at(Gpr::Rsp, 0)));
        match pops {
            true => self.stack.hand_over(out, call.shift, &[extra_word, jump]),
            false => self.stack.hand_over(out, call.shift, &[jump]),
        }
    }
}
