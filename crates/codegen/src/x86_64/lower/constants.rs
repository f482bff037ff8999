//! The shortest way to put a constant or an address in a register.

use super::{Lowering, Out, literal};
use crate::FLOAT;
use crate::emit::{Reach, reach};
use crate::x86_64::System;
use crate::x86_64::inst::{Binary, Inst, Lanes, Memory, Pair, Size, Vector};
use crate::x86_64::registers::Gpr;
use crate::x86_64::select::address::{Usage, is_near, is_small};
use kempe_ir::Operand;
use kempe_regalloc::{Class, Reg};

impl Lowering<'_> {
    pub(super) fn constant(&self, value: Operand, class: Class, to: Reg, out: &mut Out) {
        let unit = self.function.unit();
        let lea = |at| Inst::Lea(Size::Quad, to.into(), at);
        let (inst, remaining) = match value {
            Operand::Const(value) if class != FLOAT => (self.integer(value.bits(), to.into()), 0),
            Operand::Const(value) if value.bits() == 0 => (Inst::Vector(Vector::Xor, to.into(), to.into()), 0),
            Operand::Const(value) => {
                (Inst::Load(Lanes::One(value.ty().into()), to.into(), literal(value.bits(), out)), 0)
            }
            Operand::Slot(slot, offset) => {
                let (base, start) = self.slot(slot);
                let folded = if is_small(offset) { offset } else { 0 };
                (lea(Memory::at(base, start + folded)), offset - folded)
            }
            Operand::Symbol(symbol, offset) if is_near(self.system, unit, symbol, offset, Usage::Address) => {
                (lea(Memory::Symbol(symbol, offset)), 0)
            }
            Operand::Symbol(symbol, offset) => {
                let entry = match (self.system, reach(unit, symbol)) {
                    (System::Linux, Reach::Static) => Memory::StrictGot(symbol),
                    (System::Linux, _) => Memory::Got(symbol),
                    (System::Windows, _) => {
                        out.pool.addresses.push(symbol);
                        Memory::AddressOf(symbol)
                    }
                };
                (Inst::Binary(Binary::Mov, Size::Quad, Pair::Memory(to.into(), entry)), offset)
            }
            Operand::Var(_) => unreachable!("a variable is copied"),
        };
        out.inst(inst);
        if remaining != 0 {
            out.inst(lea(Memory::at(to.into(), remaining)));
        }
    }

    fn integer(&self, bits: u64, to: Gpr) -> Inst {
        let value = bits as i64;
        match bits {
            0 if !self.are_flags_live => Inst::Binary(Binary::Xor, Size::Long, Pair::registers(to, to)),
            0..=0xffff_ffff => Inst::Binary(Binary::Mov, Size::Long, Pair::immediate(to, value)),
            _ if i32::try_from(value).is_ok() => Inst::Binary(Binary::Mov, Size::Quad, Pair::immediate(to, value)),
            _ => Inst::MoveWide(to, value),
        }
    }
}
