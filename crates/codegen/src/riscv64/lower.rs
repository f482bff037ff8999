//! The sequences from which [shared lowering](crate::risc) builds frames, spills, constants and calls.

use super::RiscV64;
use super::inst::{Binary, Immediate, Inst, Offset, Reference, Unary, is_immediate};
use super::registers::{self, T0, T1, T6, ZERO};
use super::select::conditions::branch_on;
use crate::binary::Referent;
use crate::emit::{Code, DwarfRegister, Landing, Table};
use crate::risc::{Access, Processor, Register, Transfer, Width};
use crate::{INT, Unit};
use kempe_ir::{Condition, Const, Scalar, Symbol};
use kempe_regalloc::{Class, Reg};
use smallvec::{SmallVec, smallvec};

type Out<'a> = Code<'a, Inst>;
type Sequence = SmallVec<[Inst; 3]>;

impl Processor for RiscV64 {
    type Inst = Inst;

    const ZERO: Register = ZERO;
    const STACK: Register = registers::SP;
    const FRAME: Register = registers::S0;
    const LINK: Register = registers::RA;
    const FREE_ON_ENTRY: [Register; 3] = [T6, T0, T1];
    const CHAINS_FRAMES: bool = false;
    const FUNCTION_ALIGNMENT: u32 = 2;

    #[inline]
    fn register(class: Class, reg: Reg) -> Register {
        registers::of(class, reg)
    }

    fn dwarf(register: Register) -> DwarfRegister {
        registers::dwarf(register)
    }

    #[inline]
    fn holds_offset(_: Access, offset: i32) -> bool {
        is_immediate(offset.into())
    }

    fn reaches_symbol(_: &Unit, _: Access, _: Symbol, _: i32) -> bool {
        true
    }

    #[inline]
    fn copy(out: &mut Out, to: Register, from: Register) {
        out.inst(Inst::copy(to, from));
    }

    fn constant(out: &mut Out, to: Register, value: Const) {
        let width = Width::from(value.ty());
        let signed = if width == Width::Narrow { (value.bits() as i32).into() } else { value.bits() as i64 };
        let of_bits = |from| Inst::Unary([Unary::SingleOfBits, Unary::DoubleOfBits][width as usize], to, from);
        match integer(if to.is_float() { T6 } else { to }, signed).as_deref() {
            Some(insts) if !to.is_float() => insts.iter().for_each(|&inst| out.inst(inst)),
            _ if signed == 0 => out.inst(of_bits(ZERO)),
            Some(&[only]) => out.insts([only, of_bits(T6)]),
            _ => {
                out.pool.literals.push(value.bits());
                access_directly(
                    out,
                    Access::load(Scalar::from(value.ty()), width),
                    to,
                    Referent::Literal(value.bits()),
                    0,
                );
            }
        }
    }

    fn address(out: &mut Out, to: Register, symbol: Symbol, offset: Option<i32>) {
        out.insts(match offset {
            Some(offset) => [Inst::High(to, Reference::Direct(Referent::Symbol(symbol), offset)), Inst::AddLow(to)],
            None => {
                [Inst::High(to, Reference::Got(symbol)), Inst::Access(Access::word(true, INT), to, to, Offset::Low)]
            }
        });
    }

    #[inline]
    fn add(out: &mut Out, to: Register, from: Register, added: i32) {
        let first = added.clamp(-2048, 2047);
        if is_immediate(added.into()) {
            out.inst(Inst::Immediate(Immediate::Addi, to, from, added));
        } else if is_immediate((added - first).into()) && to != Self::STACK {
            out.insts(
                [(from, first), (to, added - first)]
                    .map(|(from, added)| Inst::Immediate(Immediate::Addi, to, from, added)),
            );
        } else {
            debug_assert!(from != T6);
            narrow(T6, added).into_iter().for_each(|inst| out.inst(inst));
            out.inst(Inst::Binary(Binary::Add, to, from, T6));
        }
    }

    #[inline]
    fn access(out: &mut Out, access: Access, data: Register, mut base: Register, mut offset: i32) {
        if !is_immediate(offset.into()) {
            let near = offset.clamp(-2048, 2047);
            let rest = if is_immediate((offset - near).into()) { offset - near } else { low_part(offset) };
            let rest = if offset.checked_sub(rest).is_some() { rest } else { 0 };
            Self::add(out, T6, base, offset - rest);
            (base, offset) = (T6, rest);
        }
        out.inst(Inst::Access(access, data, base, Offset::Fixed(offset)));
    }

    fn access_symbol(out: &mut Out, access: Access, data: Register, symbol: Symbol, offset: i32) {
        access_directly(out, access, data, Referent::Symbol(symbol), offset);
    }

    fn branch_if(out: &mut Out, condition: Condition, a: Register, b: Register, to: Landing) {
        out.inst(branch_on(condition, a, b, to));
    }

    fn branch_if_odd(out: &mut Out, register: Register, to: Landing) {
        out.insts([Inst::Immediate(Immediate::Andi, T6, register, 1), Inst::jump_unless_zero(T6, to)]);
    }

    /// The index has been multiplied by the size of an entry.
    fn dispatch(out: &mut Out, table: Table, index: Register) {
        out.insts([Inst::High(T6, Reference::Direct(Referent::Table(table), 0)), Inst::AddLow(T6)]);
        out.inst(Inst::Binary(Binary::Add, T6, T6, index));
        out.insts([
            Inst::Access(Access::word(true, INT), T6, T6, Offset::Fixed(0)),
            Inst::Transfer(Transfer::Jump, Err(T6)),
        ]);
    }
}

fn access_directly(out: &mut Out, access: Access, data: Register, referent: Referent, offset: i32) {
    out.insts([Inst::High(T6, Reference::Direct(referent, offset)), Inst::Access(access, data, T6, Offset::Low)]);
}

/// The low twelve bits, with their sign.
#[inline]
pub fn low_part(value: i32) -> i32 {
    value << 20 >> 20
}

fn narrow(to: Register, value: i32) -> Sequence {
    let low = low_part(value);
    match (value.wrapping_sub(low) >> 12, low) {
        (0, _) => smallvec![Inst::Immediate(Immediate::Addi, to, ZERO, low)],
        (upper, 0) => smallvec![Inst::Upper(to, upper)],
        (upper, _) => smallvec![Inst::Upper(to, upper), Inst::Immediate(Immediate::Addiw, to, to, low)],
    }
}

/// The instructions that put `value` in a register, if it is a 32-bit number, or one that a shift has moved.
fn integer(to: Register, value: i64) -> Option<Sequence> {
    if let Ok(value) = i32::try_from(value) {
        return Some(narrow(to, value));
    }
    let (below, above) = (value.trailing_zeros(), value.leading_zeros());
    let shifts = [
        (Immediate::Slli, below, value >> below),
        (Immediate::Slli, below.saturating_sub(12), value >> below.saturating_sub(12)),
        (Immediate::Srli, above, !(!value << above)),
    ];
    let sequences = shifts.into_iter().filter_map(|(op, count, start)| {
        let mut insts = narrow(to, start.try_into().ok()?);
        insts.push(Inst::Immediate(op, to, to, count as i32));
        Some(insts)
    });
    sequences.min_by_key(|insts| insts.len())
}
