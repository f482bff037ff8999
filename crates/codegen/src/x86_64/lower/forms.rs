//! The instructions of each selected form, once its operands have their places.

use super::{Lowering, Out, literal};
use crate::x86_64::inst::{Binary, Float, Inst, Lanes, Memory, Pair, Rm, Size, Vector};
use crate::x86_64::registers::Gpr;
use crate::x86_64::select::op::{Address, Base, Form, Held, Place, Source, Test};
use kempe_regalloc::{Location, Reg};

/// Where one form's operands are.
pub(super) struct Operands<'s, 'a> {
    pub lowering: &'s Lowering<'a>,
    pub locations: &'s [Location],
    pub out: &'s mut Out<'a>,
}

impl Operands<'_, '_> {
    pub fn form(&mut self, form: &Form) {
        let last = match *form {
            Form::Binary(op, size, to, from) => Inst::Binary(op, size, self.pair(to, from)),
            Form::Locked(op, size, to, from) => Inst::Locked(op, size, self.pair(to.into(), from)),
            Form::Exchange(op, size, at, reg) => Inst::Exchange(op, size, self.memory(at), self.reg(reg)),
            Form::Extend(extension, to, from) => Inst::Extend(extension, self.reg(to), self.place(from)),
            Form::Lea(size, to, at) => self.sum(size, self.reg(to), at),
            Form::Unary(op, size, operand) => Inst::Unary(op, size, self.place(operand)),
            Form::Compute(op, size, to, from) => Inst::Compute(op, size, self.reg(to), self.place(from)),
            Form::MultiplyBy(size, to, from, factor) => Inst::MultiplyBy(size, self.reg(to), self.place(from), factor),
            Form::Shift(op, size, to, count) => Inst::Shift(op, size, self.reg(to), count),
            Form::ByteSwap(size, reg) => Inst::ByteSwap(size, self.reg(reg)),
            Form::CopyBytes => Inst::CopyBytes,
            Form::Float(op, precision, to, from) => Inst::Float(op, precision, self.reg(to), self.place(from)),
            Form::Load(precision, to, from) => Inst::Load(Lanes::One(precision), self.reg(to), self.memory(from)),
            Form::Store(precision, to, from) => Inst::Store(Lanes::One(precision), self.memory(to), self.reg(from)),
            Form::Vector(op, to, from) => Inst::Vector(op, self.reg(to), self.reg(from)),
            Form::Round(precision, reg, mode) => Inst::Round(precision, self.reg(reg), self.reg(reg), mode),
            Form::IntToFloat(precision, size, to, from) => {
                // Clearing the destination first spares a wait for its old value.
                self.out.inst(Inst::Vector(Vector::Xor, self.reg(to), self.reg(to)));
                Inst::IntToFloat(precision, size, self.reg(to), self.place(from))
            }
            Form::FloatToInt(size, precision, to, from) => {
                Inst::FloatToInt(size, precision, self.reg(to), self.place(from))
            }
            Form::BitsToFloat(size, to, from) => Inst::BitsToFloat(size, self.reg(to), self.reg(from)),
            Form::BitsToInt(size, to, from) => Inst::BitsToInt(size, self.reg(to), self.reg(from)),
            Form::Fence => Inst::Fence,
            Form::Idiom(idiom) => return self.idiom(idiom),
            Form::Branch(..) | Form::Switch { .. } => unreachable!("a branch or a switch has successors"),
        };
        self.out.inst(last);
    }

    pub fn test(&mut self, test: Test) {
        let inst = match test {
            Test::Integers(op, size, a, b) => match (op, self.pair(a, b)) {
                (Binary::Cmp, Pair::Immediate(Rm::Reg(reg), 0)) => {
                    Inst::Binary(Binary::Test, size, Pair::registers(reg, reg))
                }
                (_, pair) => Inst::Binary(op, size, pair),
            },
            Test::Floats(precision, a, b) => Inst::Float(Float::Compare, precision, self.reg(a), self.place(b)),
            Test::Done => return,
        };
        self.out.inst(inst);
    }

    /// A `lea`, or the shorter `add` if the destination is one of the two terms.
    #[inline]
    fn sum(&self, size: Size, to: Gpr, address: Address) -> Inst {
        let at = self.memory(address);
        let (Base::Register(_), Memory::At { base: Some(base), index, offset }) = (address.base, at) else {
            return Inst::Lea(size, to, at);
        };
        let pair = match (index, offset) {
            (None, _) if base == to => Pair::immediate(to, offset),
            (Some((index, 1)), 0) if base == to => Pair::registers(to, index),
            (Some((index, 1)), 0) if index == to => Pair::registers(to, base),
            _ => return Inst::Lea(size, to, at),
        };
        Inst::Binary(Binary::Add, size, pair)
    }

    #[inline]
    pub fn reg<R: From<Reg>>(&self, Held(index): Held) -> R {
        match self.locations[usize::from(index)] {
            Location::Reg(reg) => reg.into(),
            Location::Slot(_) => unreachable!("the operand had to be in a register"),
        }
    }

    #[inline]
    pub fn place<R: From<Reg>>(&mut self, place: Place) -> Rm<R> {
        match place {
            Place::Operand(index) => self.lowering.locate(self.locations[usize::from(index)]),
            Place::Memory(address) => Rm::Memory(self.memory(address)),
            Place::Literal(bits) => Rm::Memory(literal(bits, self.out)),
        }
    }

    #[inline]
    fn pair(&mut self, to: Place, from: Source) -> Pair {
        match from {
            Source::Place(from) => Pair::new(self.place(to), self.place(from)),
            Source::Immediate(value) => Pair::Immediate(self.place(to), value.into()),
        }
    }

    pub fn memory(&self, Address { base, index, offset }: Address) -> Memory {
        let (base, start) = match base {
            Base::None => (None, 0),
            Base::Register(base) => (Some(self.reg(base)), 0),
            Base::Slot(slot) => {
                let (base, start) = self.lowering.slot(slot);
                (Some(base), start)
            }
            Base::Symbol(symbol) => return Memory::Symbol(symbol, offset),
        };
        Memory::At { base, index: index.map(|(index, scale)| (self.reg(index), scale)), offset: start + offset }
    }
}
