//! From the lines of a finished function to instructions.

use super::frame::Stack;
use super::memory::{is_relative, is_small};
use super::{Access, Base, Form, Instruction, Op, Processor, Register, Transfer, far};
use crate::emit::{Code, Item, Landing, Local, Lower, Unwind};
use crate::finish::line::Step;
use crate::machine::{TailCall, TailCallee};
use crate::{ArgumentPlace, FLOAT, Finished, INT, Label, Line, Signature};
use kempe_ir::{Condition, Linkage, Operand, Slot, Symbol};
use kempe_regalloc::{Class, Location, Reg, RegSet};

pub(crate) struct Lowering<'a, P: Processor> {
    function: &'a Finished<'a, Op<P::Inst>>,
    stack: Stack<P>,
    /// What the unwinder has been told.
    has_frame: bool,
    described: [RegSet; 2],
    /// The saves that it has yet to hear of. They are told together, so that nothing stands between their stores.
    untold: [RegSet; 2],
}

impl<'a, P: Processor> Lower<'a> for Lowering<'a, P> {
    type Op = Op<P::Inst>;
    type Inst = P::Inst;

    fn function(&self) -> &'a Finished<'a, Self::Op> {
        self.function
    }

    fn alignment(&self) -> u32 {
        P::FUNCTION_ALIGNMENT
    }

    fn begin(&mut self, out: &mut Code<'a, P::Inst>) {
        self.stack.begin(out);
    }

    #[inline]
    fn step(&mut self, step: Step<'a, '_, Self::Op>, out: &mut Code<'a, P::Inst>) {
        if self.untold != [RegSet::EMPTY; 2] && !matches!(step, Step::Line(Line::Save(..))) {
            let untold = std::mem::take(&mut self.untold);
            self.describe_saves(out, [0, 1].map(|class| self.described[class] | untold[class]));
        }
        match step {
            Step::Line(line) => self.line(line, out),
            Step::TrapBecause(reason) => out.push(Item::Trap(P::Inst::TRAP, Some(reason))),
            Step::TailCall(call) => self.tail_call(call, out),
        }
    }

    fn end(&mut self, items: &mut Vec<Item<'a, P::Inst>>) {
        P::improve(items);
        far::lengthen(items, self.function.label_count());
    }
}

impl<'a, P: Processor> Lowering<'a, P> {
    pub fn new(function: &'a Finished<'a, Op<P::Inst>>) -> Self {
        let stack = Stack::new(function.frame(), function.signature().popped);
        Self { function, stack, has_frame: false, described: Default::default(), untold: Default::default() }
    }

    #[inline]
    fn line(&mut self, line: Line<Op<P::Inst>>, out: &mut Code<'a, P::Inst>) {
        let frame = self.function.frame();
        match line {
            Line::Start { label, is_target, has_frame, .. } => {
                if std::mem::replace(&mut self.has_frame, has_frame) != has_frame {
                    self.stack.describe(out, has_frame);
                }
                self.describe_saves(out, self.function.saved_at(label));
                if is_target {
                    out.push(Item::Label(label));
                }
            }
            Line::Op(op, locations) => self.operation(op, locations, &[], None, out),
            Line::Branch(op, locations, labels, next) => self.operation(op, locations, labels, next, out),
            Line::Constant { value, class, to, .. } => self.constant(value, P::register(class, to), out),
            Line::Move { class, from, to, .. } => match (to, from) {
                (Location::Reg(to), Location::Reg(from)) => {
                    P::copy(out, P::register(class, to), P::register(class, from))
                }
                (Location::Reg(reg), Location::Slot(slot)) => {
                    self.word(true, class, reg, frame.spill_offset(slot), out)
                }
                (Location::Slot(slot), Location::Reg(reg)) => {
                    self.word(false, class, reg, frame.spill_offset(slot), out)
                }
                (Location::Slot(_), Location::Slot(_)) => unreachable!("an edit has a register at one end"),
            },
            Line::Call(callee, signature) => self.transfer(Transfer::Call, callee, signature, out),
            Line::Enter => {
                self.stack.enter(out);
                self.has_frame = true;
            }
            Line::Leave => {
                // A restored register is also still in the frame, so the unwinder need not be told until now.
                self.describe_saves(out, Default::default());
                self.stack.leave(out);
                self.has_frame = false;
            }
            Line::Save(class, reg) => {
                self.word(false, class, reg, frame.save_offset(class, reg), out);
                self.untold[class.index()].insert(reg);
            }
            Line::Restore(class, reg) => self.word(true, class, reg, frame.save_offset(class, reg), out),
            Line::Jump(to) => out.inst(P::Inst::jump(Landing::Block(to))),
            Line::Return => self.stack.ret(out),
            Line::Trap => out.push(Item::Trap(P::Inst::TRAP, None)),
        }
    }

    /// Tells the unwinder that just these callee-saved registers are in the frame.
    #[inline]
    fn describe_saves(&mut self, out: &mut Code<P::Inst>, saved: [RegSet; 2]) {
        let before = std::mem::replace(&mut self.described, saved);
        for class in [INT, FLOAT].into_iter().filter(|_| before != saved) {
            let (before, now) = (before[class.index()], saved[class.index()]);
            for reg in (before - now).iter() {
                out.unwind(Unwind::Restored(P::dwarf(P::register(class, reg))));
            }
            for reg in (now - before).iter() {
                out.unwind(self.stack.saved(P::register(class, reg), self.function.frame().save_offset(class, reg)));
            }
        }
    }

    /// Loads or stores a whole register at an offset in the frame.
    #[inline]
    fn word(&self, is_load: bool, class: Class, reg: Reg, offset: u64, out: &mut Code<P::Inst>) {
        let (base, offset) = self.stack.locate(Some(offset));
        P::access(out, Access::word(is_load, class), P::register(class, reg), base, offset);
    }

    /// The register and displacement of a slot's start.
    #[inline]
    fn slot(&self, slot: Slot) -> (Register, i32) {
        let frame = self.function.frame();
        if frame.is_outgoing(slot) { (P::STACK, 0) } else { self.stack.locate(frame.slot_offset(slot)) }
    }

    fn constant(&self, value: Operand, to: Register, out: &mut Code<P::Inst>) {
        let remaining = match value {
            Operand::Const(value) => return P::constant(out, to, value),
            Operand::Slot(slot, offset) => {
                let (base, start) = self.slot(slot);
                let folded = if is_small(offset) { offset } else { 0 };
                P::add(out, to, base, start + folded);
                offset - folded
            }
            Operand::Symbol(symbol, offset) => {
                let is_relative = is_relative(self.function.unit(), symbol, 0);
                // Apple's linker takes an address before a symbol to be in another object.
                let folded = if is_relative && offset > 0 && is_small(offset) { offset } else { 0 };
                P::address(out, to, symbol, is_relative.then_some(folded));
                offset - folded
            }
            Operand::Var(_) => unreachable!("a variable is copied"),
        };
        if remaining != 0 {
            P::add(out, to, to, remaining);
        }
    }

    /// `labels` are the successors, if `op` ends its block.
    #[inline]
    fn operation(
        &self,
        op: &Op<P::Inst>,
        locations: &[Location],
        labels: &[Label],
        next: Option<Label>,
        out: &mut Code<'a, P::Inst>,
    ) {
        let placed = |register: Register| match register.as_operand().map(|index| locations[index]) {
            Some(Location::Reg(reg)) => P::register(register.class(), reg),
            Some(Location::Slot(_)) => unreachable!("the operand had to be in a register"),
            None => register,
        };
        let filled = |mut inst: P::Inst| {
            inst.registers(|register| *register = placed(*register));
            inst
        };
        for form in &op.0 {
            match *form {
                Form::Inst(inst) => out.inst(filled(inst)),
                Form::Local(local) => out.push(Item::Local(local)),
                Form::Access(access, data, Base::Register(base), offset) => {
                    P::access(out, access, placed(data), placed(base), offset)
                }
                Form::Access(access, data, Base::Slot(slot), offset) => {
                    let (base, start) = self.slot(slot);
                    P::access(out, access, placed(data), base, start + offset);
                }
                Form::Access(access, data, Base::Symbol(symbol), offset) => {
                    P::access_symbol(out, access, placed(data), symbol, offset)
                }
                Form::Add(to, from, added) => P::add(out, placed(to), placed(from), added),
                Form::RepeatUntilEqual(a, b) => {
                    P::branch_if(out, Condition::Ne, placed(a), placed(b), Landing::Behind(Local::First))
                }
                Form::TrapUnless(branch) => {
                    out.inst(filled(branch).redirected(Landing::Ahead(Local::First)));
                    out.push(Item::Trap(P::Inst::TRAP, Some("division by zero")));
                    out.push(Item::Local(Local::First));
                }
                Form::Alloca { to, limit } => self.stack.alloca(out, placed(to), placed(limit)),
                Form::Branch(branch) => {
                    let (branch, yes, no) = match Some(labels[0]) == next {
                        true => (filled(branch).negated(), labels[1], labels[0]),
                        false => (filled(branch), labels[0], labels[1]),
                    };
                    out.inst(branch.redirected(Landing::Block(yes)));
                    if Some(no) != next {
                        out.inst(P::Inst::jump(Landing::Block(no)));
                    }
                }
                Form::Otherwise(branch) => {
                    out.inst(filled(branch).redirected(Landing::Block(labels[labels.len() - 1])))
                }
                Form::Dispatch(index, ref ways) => {
                    let table = out.pool.table(ways.iter().map(|&way| labels[way as usize]).collect());
                    P::dispatch(out, table, placed(index));
                }
            }
        }
    }

    fn transfer(&self, how: Transfer, callee: Result<Symbol, Reg>, signature: &Signature, out: &mut Code<P::Inst>) {
        let unit = self.function.unit();
        let is_own = |symbol| unit.defines(symbol) && unit.declarations().symbols[symbol].linkage == Linkage::Private;
        let callee = match callee {
            // A linker's stub, and the lazy binding behind it, need keep only the registers that C passes arguments in.
            // In a shared library, even a call to the unit's own export goes through one.
            Ok(symbol) if signature.has_environment && !is_own(symbol) => {
                P::address(out, P::FREE_ON_ENTRY[0], symbol, None);
                Err(P::FREE_ON_ENTRY[0])
            }
            _ => callee.map_err(|reg| P::register(INT, reg)),
        };
        out.inst(P::Inst::transfer(how, callee));
    }

    /// [The frame](super::frame) says how a function that pops is entered.
    fn tail_call(&self, call: &TailCall, out: &mut Code<P::Inst>) {
        let callee = match call.callee {
            TailCallee::Symbol(symbol) => Ok(symbol),
            TailCallee::At(ArgumentPlace::Reg(_, reg)) => Err(reg),
            TailCallee::At(ArgumentPlace::Stack(_)) => unreachable!("there are more free registers than arguments"),
        };
        self.stack.hand_over(out, call.shift, |out| {
            if call.signature.popped > 0 {
                P::add(out, P::LINK, P::LINK, 1);
            }
            self.transfer(Transfer::Jump, callee, &call.signature, out);
        });
    }
}
