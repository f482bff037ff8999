//! The sequences from which [shared lowering](crate::risc) builds frames, spills, constants and calls.

use super::immediates::{is_addend, is_byte_offset, is_scaled_offset, pattern, small_float};
use super::inst::{Alu, Conversion, Extension, FloatUnary, Inst, Move, Offset, Reference, Second, Step, Test};
use super::registers::{self, X16, X17};
use super::select::conditions::integer_code;
use super::{AArch64, peephole};
use crate::binary::Referent;
use crate::emit::{Code, DwarfRegister, Item, Landing, Table};
use crate::risc::{Access, Processor, Register, Transfer, Width};
use crate::{INT, Unit};
use kempe_ir::{Condition, Const, Symbol};
use kempe_regalloc::{Class, Reg};
use smallvec::{SmallVec, smallvec};

type Out<'a> = Code<'a, Inst>;

impl Processor for AArch64 {
    type Inst = Inst;

    const ZERO: Register = registers::ZERO;
    const STACK: Register = registers::SP;
    const FRAME: Register = registers::FRAME;
    const LINK: Register = registers::LINK;
    const FREE_ON_ENTRY: [Register; 3] = [X17, X16, Register::int(10)];
    const CHAINS_FRAMES: bool = true;
    const FUNCTION_ALIGNMENT: u32 = 16;

    #[inline]
    fn register(class: Class, reg: Reg) -> Register {
        registers::of(class, reg)
    }

    fn dwarf(register: Register) -> DwarfRegister {
        registers::dwarf(register)
    }

    #[inline]
    fn holds_offset(access: Access, offset: i32) -> bool {
        is_scaled_offset(access, offset) || is_byte_offset(offset)
    }

    /// The offset within the page is stored as a multiple of the size.
    fn reaches_symbol(unit: &Unit, access: Access, symbol: Symbol, offset: i32) -> bool {
        let size = u64::from(access.scalar.size());
        unit.alignment(symbol) >= size && u64::try_from(offset).is_ok_and(|offset| offset % size == 0)
    }

    #[inline]
    fn copy(out: &mut Out, to: Register, from: Register) {
        out.inst(match to.is_float() {
            true => Inst::FloatUnary(FloatUnary::Move, Width::Wide, to, from),
            false => Inst::copy(Width::Wide, to, from),
        });
    }

    fn constant(out: &mut Out, to: Register, value: Const) {
        let (width, bits) = (Width::from(value.ty()), value.bits());
        if !to.is_float() {
            return integer(to, bits).into_iter().for_each(|inst| out.inst(inst));
        } else if bits == 0 {
            return out.inst(Inst::FloatZero(to));
        }
        match (small_float(value.float()), &integer(X17, bits)[..]) {
            (Some(code), _) => out.inst(Inst::FloatConstant(width, to, code)),
            (_, &[only]) => out.insts([only, Inst::Convert(Conversion::FromBits, width, to, width, X17)]),
            _ => {
                out.pool.literals.push(bits);
                access_directly(out, Access::load(value.ty().into(), width), to, Referent::Literal(bits), 0);
            }
        }
    }

    fn address(out: &mut Out, to: Register, symbol: Symbol, offset: Option<i32>) {
        let reference =
            offset.map_or(Reference::Got(symbol), |offset| Reference::Direct(Referent::Symbol(symbol), offset));
        out.inst(Inst::Page(to, reference));
        out.inst(match offset {
            Some(_) => Inst::AddLow(to, to, reference),
            None => Inst::Access(Access::word(true, INT), to, to, Offset::Low(reference)),
        });
    }

    #[inline]
    fn add(out: &mut Out, to: Register, from: Register, added: i32) {
        let (op, size) = (if added < 0 { Alu::Sub } else { Alu::Add }, u64::from(added.unsigned_abs()));
        let step = |from, second| Inst::Alu(op, Width::Wide, to, from, second);
        if is_addend(size) {
            out.inst(step(from, Second::Immediate(size)));
        } else if is_addend(size & !0xfff) && to != Self::STACK {
            out.insts([step(from, Second::Immediate(size & !0xfff)), step(to, Second::Immediate(size & 0xfff))]);
        } else {
            debug_assert!(from != X17);
            integer(X17, size).into_iter().for_each(|inst| out.inst(inst));
            out.inst(step(from, Second::Register(X17)));
        }
    }

    #[inline]
    fn access(out: &mut Out, access: Access, data: Register, base: Register, offset: i32) {
        let at = |base, offset| Inst::Access(access, data, base, Offset::Fixed(offset, Step::None));
        let low = offset & 0xfff;
        if Self::holds_offset(access, offset) {
            out.inst(at(base, offset));
        } else if Self::holds_offset(access, low) && is_addend((offset - low).unsigned_abs().into()) {
            Self::add(out, X17, base, offset - low);
            out.inst(at(X17, low));
        } else {
            integer(X17, i64::from(offset) as u64).into_iter().for_each(|inst| out.inst(inst));
            out.inst(Inst::Access(access, data, base, Offset::Index(X17, None, false)));
        }
    }

    fn access_symbol(out: &mut Out, access: Access, data: Register, symbol: Symbol, offset: i32) {
        access_directly(out, access, data, Referent::Symbol(symbol), offset);
    }

    fn branch_if(out: &mut Out, condition: Condition, a: Register, b: Register, to: Landing) {
        out.inst(Inst::compare(Width::Wide, a, Second::Register(b)));
        out.inst(Inst::JumpIf(Test::Flags(integer_code(condition)), to));
    }

    fn branch_if_odd(out: &mut Out, register: Register, to: Landing) {
        out.inst(Inst::JumpIf(Test::IsSet(register, 0, true), to));
    }

    /// An index is small, so its low half is all of it.
    fn dispatch(out: &mut Out, table: Table, index: Register) {
        let table = Reference::Direct(Referent::Table(table), 0);
        let entry = Inst::Access(Access::word(true, INT), X17, X17, Offset::Index(index, Some(Extension::U32), true));
        out.insts([Inst::Page(X17, table), Inst::AddLow(X17, X17, table), entry]);
        out.inst(Inst::Transfer(Transfer::Jump, Err(X17)));
    }

    fn improve(items: &mut Vec<Item<Inst>>) {
        peephole::improve(items);
    }
}

fn access_directly(out: &mut Out, access: Access, data: Register, referent: Referent, offset: i32) {
    let reference = Reference::Direct(referent, offset);
    out.insts([Inst::Page(X17, reference), Inst::Access(access, data, X17, Offset::Low(reference))]);
}

/// The fewest instructions that put `bits` in all of a register.
fn integer(to: Register, bits: u64) -> SmallVec<[Inst; 4]> {
    let width = if bits >> 32 == 0 { Width::Narrow } else { Width::Wide };
    let parts = || (0..width.bits()).step_by(16).map(|shift| ((bits >> shift) as u16, shift));
    let count = |filler| parts().filter(|&(part, _)| part != filler).count();
    let (start, filler) = if count(u16::MAX) < count(0) { (Move::Not, u16::MAX) } else { (Move::Zero, 0) };
    if count(filler) > 1 && pattern(bits, width).is_some() {
        return smallvec![Inst::Alu(Alu::Or, width, to, registers::ZERO, Second::Immediate(bits))];
    }
    let mut needed = parts().filter(|&(part, _)| part != filler);
    let (first, shift) = needed.next().unwrap_or((filler, 0));
    let mut insts = smallvec![Inst::Move(start, width, to, first ^ filler, shift)];
    SmallVec::extend(&mut insts, needed.map(|(part, shift)| Inst::Move(Move::Keep, width, to, part, shift)));
    insts
}
